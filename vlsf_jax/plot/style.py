"""What all figures share: their size, their type, and a legend that keeps off the data."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.container import ErrorbarContainer
from matplotlib.lines import Line2D

from ..channels.model import ChannelModel
from .text import typeset

FIGURE_SIZE = (3.5, 2.9)  # inches, before the legend is added below
FONT = 8
_OWN_FIGURE = "vlsf"  # the name of axes whose figure may grow to hold the legend
# The pad is in font sizes, and clears the axis label.
_BELOW: Any = {"loc": "upper center", "bbox_to_anchor": (0.46, 0), "borderaxespad": 4.2}
_COMPACT: Any = {"fontsize": FONT - 1, "frameon": False, "handlelength": 2.4}
_COMPACT |= {"labelspacing": 0.3, "columnspacing": 1}
_MARKERS = "os^Dv<>PX*"
_DASHES = "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2))
_COLOURS = "#00325a", "#c8501e", "#2d8c5a", "#7d3c98", "#9a7d0a", "#1b9ecb"


def colours(count: int, ordered: bool = False) -> list[Any]:
    """List colours, from dark to light if the values have an order, which greyscale keeps."""
    if count > len(_COLOURS) or (ordered and count > 2):
        return list(colormaps["viridis"](np.linspace(0, 0.8, count)))
    return list(_COLOURS[:count])


def dashes(index: int) -> Any:
    """No two are alike: after the plain ones come one to three dashes, and ever more dots."""
    if index < len(_DASHES):
        return _DASHES[index]
    dots, extra = divmod(index - len(_DASHES), 3)
    return 0, (4, 1) * (1 + extra) + (1, 1) * (dots + 1 + (extra == 0))


def marker(index: int) -> Any:
    """No two are alike: after the named ones come polygons and stars of ever more corners."""
    if index < len(_MARKERS):
        return _MARKERS[index]
    corners, kind = divmod(index - len(_MARKERS), 3)
    return 5 + corners, kind, 180


def use_of(channel: ChannelModel) -> str:
    if channel.use.is_complex is None:
        return "channel use"
    return "complex channel use" if channel.use.is_complex else "real channel use"


def own_axes(new_figure: Callable[..., Any]) -> Axes:
    with rc_context({"axes.formatter.use_mathtext": True}):  # a font may lack the minus sign
        figure = new_figure(figsize=FIGURE_SIZE, layout="constrained")
        ax: Axes = figure.add_subplot(label=_OWN_FIGURE)
    return ax


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return own_axes(pyplot.figure)


def logarithmic(ax: Axes, name: str) -> None:
    """Give an axis of lengths a logarithmic scale. Call it once the data are drawn."""
    getattr(ax, f"set_{name}scale")("log")
    ax.autoscale_view()
    axis = getattr(ax, f"{name}axis")
    low, high = axis.get_view_interval()
    if high < 300 * low:  # Matplotlib's own labels would be too few, or on top of each other
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def _save_for_print(figure: Any, *arguments: Any, **options: Any) -> None:
    with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # publishers refuse Type 3 fonts
        type(figure).savefig(figure, *arguments, **options)


class _Legend(NamedTuple):
    """What axes remember of their legend, so that it can be added to."""

    entries: list[Any]
    seen: list[Any]  # the labelled artists at the time


def _set_legend(ax: Axes, entries: list[Any]) -> None:
    vars(ax)["_vlsf_legend"] = _Legend(entries, ax.get_legend_handles_labels()[0])
    if not entries:
        return
    labels = [str(entry.get_label()) for entry in entries]
    longest = max(len(re.sub(r"\\[a-z]+|[${}^]", "", label)) for label in labels)
    columns = min(max(56 // (longest + 7), 1), 4)
    ax.legend(entries, list(map(typeset, labels)), ncols=columns, **_BELOW, **_COMPACT)
    if ax.get_label() == _OWN_FIGURE:
        figure: Any = ax.figure
        figure.set_figheight(FIGURE_SIZE[1] + 0.135 * math.ceil(len(entries) / columns))


def finish(
    ax: Axes, x_label: str, y_label: str, title: str, entries: list[Any] | None = None
) -> Axes:
    ax.set_xlabel(typeset(x_label), fontsize=FONT)
    ax.set_ylabel(typeset(y_label), fontsize=FONT)
    ax.set_title(typeset(title), fontsize=FONT, wrap=True)
    ax.tick_params(which="both", labelsize=FONT - 1, direction="in")
    ax.grid(color="0.9", linewidth=0.5)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ticker.ScalarFormatter):
            formatter.set_useMathText(True)
    _set_legend(ax, ax.get_legend_handles_labels()[0] if entries is None else entries)
    figure: Any = ax.figure.figure  # the whole one, if the axes are in a subfigure
    figure.savefig = partial(_save_for_print, figure)
    return ax


def _widen_view(ax: Axes, points: Any) -> None:
    for name, values in zip("xy", np.transpose(points), strict=True):
        scale = getattr(ax, f"{name}axis").get_transform()
        with np.errstate(all="ignore"):
            low, high = scale.transform(getattr(ax, f"get_{name}lim")())
            values = scale.transform(values)
        values, margin = values[np.isfinite(values)], 0.04 * (high - low)
        low = low if values.min(initial=low) >= low else values.min() - margin
        high = max(high, values.max(initial=low) + margin)
        getattr(ax, f"set_{name}lim")(scale.inverted().transform([low, high]))


def legend(ax: Axes) -> Axes:
    """Add to our legend whatever you have drawn with a label, and bring it into view.

    Args:
        ax: What `rate`, `distribution` or `service` returned.

    Returns:
        The axes.

    Examples:
        >>> import vlsf_jax
        >>> ax = vlsf_jax.plot.rate(vlsf_jax.curve(0, 1000, [8, 16], 1.0, 1e-3))
        >>> _ = ax.plot([30, 52], [8 / 30, 16 / 52], "k*", label="My code")
        >>> legend(ax).get_legend().get_texts()[-1].get_text()
        'My code'
    """
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be Matplotlib axes, got {type(ax).__name__}")
    entries, seen = vars(ax).get("_vlsf_legend", _Legend([], []))
    new = [x for x in ax.get_legend_handles_labels()[0] if not any(x is old for old in seen)]
    for artist in new:
        drawn: Any = artist[0] if isinstance(artist, ErrorbarContainer) else artist
        if isinstance(drawn, Line2D) and drawn.get_transform() is ax.transData:
            _widen_view(ax, drawn.get_xydata())
        elif isinstance(drawn, PathCollection):
            _widen_view(ax, np.asarray(drawn.get_offsets()))
    _set_legend(ax, [*entries, *new])
    return ax
