"""A measured scheme against the SNR, beside the bound and a code of fixed length."""

import math
from collections.abc import Sequence
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..channels.model import ChannelModel
from ..schemes.comparison import fixed_length, fixed_length_snr_db
from ..schemes.measurement import Measurement
from ..support import checks
from ..support.meter import meter
from ..support.text import Row
from . import style
from .own_points import Tables, shared_parameter, table_look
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


def _of_lengths(lengths: Any, errors: Any, bits: Any, y: str) -> Any:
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
        "attempts": "Not yet delivered right",
    }
    if y in ("error", "attempts"):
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
) -> list[bool]:
    """Draw random codes and a fixed-length one, and say whether each has any point."""
    channel, bits, errors = run._channel, run._outline.bits, _column(rows, "bound_error")
    shown, means = _column(rows, channel.parameter.column), _column(rows, "mean")
    if y == "error":
        # Both move sideways, to the SNR at which they have the row's error and its length. A row
        # that saw no error of its own has only a limit, from which nothing follows.
        gaps = np.where(_column(rows, "errors") > 0, _column(rows, "gap_db"), math.nan)
        fixed = [
            fixed_length_snr_db(channel, bits, int(mean), error) if math.isfinite(gap) else gap
            for mean, error, gap in zip(means, errors, gaps, strict=True)
        ]
        along = _along(rows, channel, x, means)
        lines = [(along - gaps, errors), (along - shown + fixed, errors)]
    else:
        values = 10 ** (shown / 10) if channel.parameter.in_db else shown
        lengths = [fixed_length(channel, bits, *each) for each in zip(values, errors, strict=True)]
        lines = [
            (_along(rows, channel, x, uses), _of_lengths(uses, errors, bits, y))
            for uses in (_column(rows, "bound"), np.array(lengths, float))
        ]
    for line, look in zip(lines, (_BOUND, _FIXED), strict=True):
        ax.plot(*line, color=colour, **look)
    return [bool(np.isfinite(np.add(*line)).any()) for line in lines]


def _draw_attempts(ax: Axes, run: Measurement, x: str, name: str, colour: Any) -> list[Any]:
    """A line for the error after each attempt, or after six of them."""
    rows = run.table(bound=False)
    along = _along(rows, run._channel, x, _column(rows, "mean"))
    shares = np.reshape(run.undelivered, (len(run._values), -1))[np.atleast_1d(run.trials) > 0]
    shares, order, lines = np.where(shares, shares, np.nan), np.argsort(along), []
    attempts = np.unique(np.linspace(0, shares.shape[1] - 1, 6).round().astype(int))
    for k, attempt in enumerate(attempts):
        look = {"linestyle": style.dashes(k), "marker": style.marker(k), "color": colour}
        look["label"] = f"{name}, attempt {attempt + 1}"
        lines += ax.plot(along[order], shares[order, attempt], linewidth=1, markersize=3.5, **look)
    return [line for line in lines if np.isfinite(line.get_ydata()).any()]


def _draw_published(ax: Axes, tables: Tables, run: Measurement, x: str, y: str) -> list[Any]:
    channel = run._channel
    shared_parameter(tables, channel.parameter.column)
    lines: Tables = {}
    for label, points in tables.items():
        for point in points:
            error = point.eps if point.error is None else point.error
            if point.snr is None or (error is None and y != "length"):
                raise ValueError(
                    f"{label} needs columns for the SNR and the error, such as snr_db and FER"
                )
            size = describe_bits(point.bits) * (
                {each.bits for each in points} != {run._outline.bits}
            )
            name = ", ".join(filter(None, (plain(label), plain(point.name), size)))
            lines.setdefault(name, []).append(point._replace(error=error or 0))
    drawn = []
    for index, (name, points) in enumerate(lines.items()):
        snr, bits, lengths, errors = np.array(
            sorted((p.snr, p.bits, p.length, p.error) for p in points)
        ).T
        along = channel.use.ebn0_db(10 ** (snr / 10), bits / lengths) if x == "ebn0" else snr
        heights = np.where(errors, errors, np.nan)
        heights = (
            _of_lengths(lengths, errors, bits, y) if y in ("length", "throughput") else heights
        )
        drawn += ax.plot(along, heights, label=name, linewidth=0.7, **table_look(index))
    return drawn


def scheme(
    *measurements: Measurement,
    x: str = "snr",
    y: str = "throughput",
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
    **link: Any,
) -> Axes:
    """Measured schemes with their 95% intervals, each beside its bound and a fixed-length code.

    On the axes of throughput and length, both have the scheme's error at each SNR. On that of the
    error, both have its mean length too, at the SNR that they need for that. An arrow marks the
    upper limit where no error was seen.

    Args:
        *measurements: Results of `measure` or `load`, on channels with the same kind of use.
        x: "snr", which is the probability on the BSC and the BEC, or "ebn0", which each line
            takes at its own mean length.
        y: "throughput", "length", "error", or "attempts" for the error after each attempt.
        labels: A name for each. By default it is the scheme's.
        ax: Matplotlib axes to draw on.
        **link: Arguments of `Measurement.on_link`, but for `eps`, to draw the figures on that link.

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
    return draw_schemes(style.axes(ax), measurements, labels, {}, x, y, link)


def draw_schemes(
    ax: Axes,
    measurements: Sequence[Measurement],
    labels: Sequence[str] | None,
    tables: Tables,
    x: str,
    y: str,
    link: dict[str, Any],
) -> Axes:
    x, y = checks.choice("x", x, ("snr", "ebn0")), checks.choice("y", y, [*_COLUMNS, "attempts"])
    measurements = [run._on(**link) if link else run for run in measurements]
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

    colours, entries, compared = style.colours(len(names)), [], np.zeros(2, bool)
    for i, run in enumerate(measurements):
        if y == "attempts":
            entries += _draw_attempts(ax, run, x, names[i], colours[i])
            continue
        look = {"marker": style.marker(i), "color": colours[i]}
        with meter("Bounding"):
            rows = sorted(run.table(), key=itemgetter(run._channel.parameter.column))
        along = _along(rows, run._channel, x, _column(rows, "mean"))
        entries.append(_draw_points(ax, along, rows, y, label=names[i], **look))
        compared |= _draw_comparisons(ax, rows, run, x, y, colours[i] if len(names) > 1 else "0.3")
    entries += _draw_published(ax, tables, measurements[0], x, y)
    same = "same length and error" if y == "error" else "same error"
    kinds = (f"Random codes, same times, {same}", _BOUND), (f"Fixed length, {same}", _FIXED)
    for label, look in compress(kinds, compared):
        entries += ax.plot([], [], color="0.3", label=label, **look)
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
