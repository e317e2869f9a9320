"""A measured scheme against the SNR, beside the bound and a code of fixed length."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..channels.model import ChannelModel
from ..schemes.comparison import fixed_length, fixed_length_error
from ..schemes.measurement import Measurement
from ..support import checks
from ..support.meter import meter
from ..support.text import Row
from . import style
from .text import checked_labels, describe_bits, describe_eps, plain

_COLUMNS = {"throughput": "throughput", "length": "mean", "error": "error"}
_BOUND: dict[str, Any] = {"linestyle": style.dashes(1), "linewidth": 1, "marker": ".", "ms": 3}
_FIXED: dict[str, Any] = _BOUND | {"linestyle": style.dashes(2), "marker": "x"}


def _column(rows: Sequence[Row], name: str) -> Any:
    return np.array([math.nan if row[name] is None else row[name] for row in rows], float)


def _along(rows: Sequence[Row], channel: ChannelModel, x: str, lengths: Any) -> Any:
    """Place codes of these mean lengths, at each of which Eb/N0 is taken."""
    if not channel.parameter.column or (x == "ebn0" and not channel.parameter.in_db):
        raise ValueError(f"channel {channel.name!r} has no SNR to draw along x = {x!r}")
    shown = _column(rows, channel.parameter.column)
    return (
        channel.use.ebn0_db(10 ** (shown / 10), rows[0]["bits"] / lengths) if x == "ebn0" else shown
    )


def _of_lengths(lengths: Any, errors: Any, bits: int, y: str) -> Any:
    return lengths if y == "length" else bits * (1 - errors) / lengths


def _finish(
    ax: Axes, channel: ChannelModel, x: str, y: str, about: str, entries: list[Any] | None = None
) -> Axes:
    x_label = "$E_b/N_0$ at the mean length (dB)" if x == "ebn0" else "SNR (dB)"
    if not channel.parameter.in_db:
        x_label = f"{channel.parameter.name.title()} probability"
    y_label = {
        "throughput": "Throughput (bits per channel use)",
        "length": "Mean length (channel uses)",
        "error": "Messages wrong or lost",
    }
    if y == "error":
        ax.set_yscale("log")
        ax.set_ylim(top=min(ax.get_ylim()[1], 1.5))
    return style.finish(ax, x_label, y_label[y], f"{about}\n{channel.use.convention}", entries)


def _draw_points(ax: Axes, along: Any, rows: list[Row], y: str, **look: Any) -> Any:
    value, low, high = (_column(rows, _COLUMNS[y] + end) for end in ("", "_low", "_high"))
    if y == "error":  # where none was seen, only the limit is known
        unseen = value == 0
        arrow = {"yerr": 0.4 * high[unseen], "uplims": True, "fmt": "_", "capsize": 1.5}
        ax.errorbar(along[unseen], high[unseen], color=look["color"], linewidth=0.7, **arrow)
        value[unseen] = math.nan
    spread = np.abs([value - low, high - value])
    return ax.errorbar(along, value, spread, linewidth=1, elinewidth=0.7, markersize=3.5, **look)


def _draw_comparisons(
    ax: Axes, rows: list[Row], run: Measurement, x: str, y: str, colour: Any
) -> None:
    channel, bits, errors = run._channel, run._outline.bits, _column(rows, "bound_error")
    shown = _column(rows, channel.parameter.column)
    values = 10 ** (shown / 10) if channel.parameter.in_db else shown
    if y == "error":
        means = _column(rows, "mean")
        along = _along(rows, channel, x, means)
        ax.plot(along - _column(rows, "gap_db"), errors, color=colour, **_BOUND)
        points = zip(values, means, strict=True)
        fixed = np.array([fixed_length_error(channel, bits, *point) for point in points])
        fixed[fixed < errors.min() / 30] = math.nan  # it would flatten the rest
        ax.plot(along, fixed, color=colour, **_FIXED)
        return
    lengths = [fixed_length(channel, bits, *each) for each in zip(values, errors, strict=True)]
    for uses, look in ((_column(rows, "bound"), _BOUND), (np.array(lengths, float), _FIXED)):
        heights = _of_lengths(uses, errors, bits, y)
        ax.plot(_along(rows, channel, x, uses), heights, color=colour, **look)


def scheme(
    *measurements: Measurement,
    x: str = "snr",
    y: str = "throughput",
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Measured schemes with their 95% intervals, each beside its bound and a fixed-length code.

    On the axes of throughput and length, both have the scheme's error at each SNR. On that of the
    error, both have its mean length, and an arrow marks the upper limit where no error was seen.

    Args:
        *measurements: Results of `measure` or `load`, on channels with the same kind of use.
        x: "snr", which is the probability on the BSC and the BEC, or "ebn0", which each line
            takes at its own mean length.
        y: "throughput", "length" or "error".
        labels: A name for each. By default it is the scheme's.
        ax: Matplotlib axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import vlsf_jax
        >>> mine = vlsf_jax.schemes.FromCode(vlsf_jax.codes.Linear.design(8), [20, 40], 0.05)
        >>> scheme(vlsf_jax.measure(0, 500, mine, [0.5, 1.0]), y="error").get_yscale()
        'log'
    """
    if not measurements or not all(isinstance(run, Measurement) for run in measurements):
        raise TypeError("measurements must be one or more results of measure")
    x, y = checks.choice("x", x, ("snr", "ebn0")), checks.choice("y", y, list(_COLUMNS))
    channels = [run._channel for run in measurements]
    if len({(each.use.is_complex, each.parameter.name) for each in channels}) > 1:
        raise ValueError(
            f"the channels {' and '.join(dict.fromkeys(each.label for each in channels))} differ "
            "in what a use or the SNR is: draw them apart"
        )
    facts = [(describe_bits(run._outline.bits), run._channel.label) for run in measurements]
    shared = [fact for fact in facts[0] if all(fact in each for each in facts)]
    names = [
        ", ".join([plain(run._outline.name), *(fact for fact in each if fact not in shared)])
        for run, each in zip(measurements, facts, strict=True)
    ]
    names = list(checked_labels(labels or names, len(names), "measurements"))

    ax, colours, entries = style.axes(ax), style.colours(len(names)), []
    for i, run in enumerate(measurements):
        with meter("Bounding"):
            rows = sorted(run.table(), key=itemgetter(run._channel.parameter.column))
        along = _along(rows, run._channel, x, _column(rows, "mean"))
        look = {"marker": style.marker(i), "label": names[i]}
        entries.append(_draw_points(ax, along, rows, y, color=colours[i], **look))
        _draw_comparisons(ax, rows, run, x, y, colours[i] if len(names) > 1 else "0.3")
    same = "same mean length" if y == "error" else "same error"
    if y != "error" or channels[0].parameter.in_db:
        entries += ax.plot([], [], color="0.3", label=f"Random codes, same times, {same}", **_BOUND)
    entries += ax.plot([], [], color="0.3", label=f"Fixed length, {same}", **_FIXED)
    return _finish(ax, channels[0], x, y, ", ".join(shared), entries)


def draw_bound(ax: Axes, rows: list[Row], channel: ChannelModel, x: str, y: str) -> Axes:
    """Draw the rows of `bound_table`."""
    bits, eps = rows[0]["bits"], rows[0]["eps"]
    order = np.argsort(_along(rows, channel, "snr", None))
    lines = {
        "bound": ("Random codes at the given times", _BOUND),
        "fixed_length": ("Fixed length", _FIXED),
    }
    for (name, (label, look)), colour in zip(lines.items(), style.colours(2), strict=True):
        lengths = _column(rows, name)
        along, heights = _along(rows, channel, x, lengths), _of_lengths(lengths, eps, bits, y)
        ax.plot(along[order], heights[order], color=colour, label=label, **look)
    return _finish(
        ax, channel, x, y, f"{describe_bits(bits)}, {channel.label}, {describe_eps(eps)}"
    )
