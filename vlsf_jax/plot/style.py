"""What all figures share: their size, their type, and a legend that keeps off the data."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..channels.model import ChannelModel

FIGURE_SIZE = (3.5, 2.9)  # inches, before the legend is added below
FONT = 8
OWN_FIGURE = "vlsf"  # the name of axes whose figure may grow to hold the legend
MARKERS = "os^Dv<>PX*"
DASHES: list[Any] = [
    "-",
    (0, (4, 1.5)),
    (0, (1, 1.2)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (8, 2)),
    (0, (4, 1, 1, 1, 1, 1)),
]
_COLOURS = "#00325a", "#c8501e", "#2d8c5a", "#7d3c98", "#9a7d0a", "#1b9ecb"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def colours(count: int, ordered: bool = False) -> list[Any]:
    """List colours, from dark to light if the values have an order, which greyscale keeps."""
    if count > len(_COLOURS) or (ordered and count > 2):
        return list(colormaps["viridis"](np.linspace(0, 0.8, count)))
    return list(_COLOURS[:count])


def power_of_ten(value: float) -> str:
    """Write a number as 10⁻⁶ or 5 × 10⁻⁶, but a large one as 0.05."""
    mantissa, exponent = f"{value:.3e}".split("e")
    if int(exponent) > -3 and (float(mantissa) != 1 or int(exponent) == 0):
        return f"{value:g}"
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(mantissa) == 1 else f"{float(mantissa):g} × {power}"


def use_of(channel: ChannelModel) -> str:
    if channel.use.is_complex is None:
        return "channel use"
    return "complex channel use" if channel.use.is_complex else "real channel use"


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot(label=OWN_FIGURE)


def finish(
    ax: Axes, x_label: str, y_label: str, title: str, entries: list[Any] | None = None
) -> Axes:
    ax.set_xlabel(x_label, fontsize=FONT)
    ax.set_ylabel(y_label, fontsize=FONT)
    ax.set_title(title, fontsize=FONT, wrap=True)
    ax.tick_params(which="both", labelsize=FONT - 1, direction="in")
    ax.grid(color="0.9", linewidth=0.5)
    ax.set_axisbelow(True)
    entries = ax.get_legend_handles_labels()[0] if entries is None else entries
    if entries:
        longest = max(len(str(entry.get_label())) for entry in entries)
        columns = min(max(56 // (longest + 7), 1), 4)
        ax.legend(
            handles=entries,
            loc="upper center",
            bbox_to_anchor=(0.46, 0),
            borderaxespad=4.2,  # in font sizes, which clears the axis label
            ncols=columns,
            fontsize=FONT - 1,
            frameon=False,
            handlelength=2.4,
            labelspacing=0.3,
            columnspacing=1,
        )
        if ax.get_label() == OWN_FIGURE:
            figure: Any = ax.figure
            figure.set_figheight(FIGURE_SIZE[1] + 0.135 * math.ceil(len(entries) / columns))
    return ax
