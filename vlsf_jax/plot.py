"""Pictures sized for one column of a two-column paper, and readable in greyscale.

Each function draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes.
"""

from collections.abc import Iterator
from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from . import bounds
from .channels.model import ChannelModel
from .results import estimate
from .results.curve_result import Curve
from .results.distribution import quantile_of

__all__ = ["distribution", "rate"]

FIGURE_SIZE = (3.5, 2.9)  # inches
_FONT = 8
_COLOURS = ("#00325a", "#c8501e", "#2d8c5a", "#7d3c98", "#9a7d0a")
_MARKERS = "os^Dv<>P"


class _Series(NamedTuple):
    name: str
    channel: ChannelModel
    eps: float
    parameter: NDArray[Any]
    bits: NDArray[np.float64]
    mean: NDArray[np.float64]
    stderr: NDArray[np.float64]
    trials: int


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()


def _finish(ax: Axes, x_label: str, y_label: str, **legend: Any) -> Axes:
    ax.set_xlabel(x_label, fontsize=_FONT)
    ax.set_ylabel(y_label, fontsize=_FONT)
    ax.tick_params(which="both", labelsize=_FONT - 1, direction="in")
    ax.grid(color="0.9", linewidth=0.5)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=_FONT - 2, handlelength=2.6, labelspacing=0.3, framealpha=0.9, **legend)
    return ax


def _series(curve: Curve, along_channel: bool) -> Iterator[_Series]:
    """The lines of a curve: along the message size, or along the channel's parameter."""
    grid = curve.grid
    rule = f"{curve.rule.capitalize()} rule"
    kinds = {rule: np.array(curve.columns[:2])}
    if curve.calibrations:
        tuned = np.array([(code.mean, code.stderr) for code in curve.calibrations]).T
        kinds[f"{rule}, calibrated"] = tuned
    parameter, eps, bits = map(np.array, zip(*grid.points, strict=True))
    lines = np.arange(grid.size).reshape(grid.full_shape)
    lines = lines[:, :, 0].T if along_channel else lines.reshape(-1, len(grid.bits))
    for line, (name, values) in product(lines, kinds.items()):
        line = line[np.argsort((parameter if along_channel else bits)[line])]
        line = line[values[0, line] > 0]  # a guess at n = 0 has no finite rate
        if line.size:
            mean, stderr = values[:, line]
            setting = grid.channel, eps[line[0]], parameter[line], bits[line]
            yield _Series(name, *setting, mean, stderr, curve.trials)


def _draw_series(
    ax: Axes, x: Any, series: _Series, label: str, colour: str, marker: str, phase: float
) -> None:
    every = (phase, 0.12) if series.mean.size > 16 else None
    style: dict[str, Any] = {"markersize": 3.5, "markerfacecolor": "white", "markeredgewidth": 0.8}
    rates = series.bits / series.mean
    ax.plot(
        x, rates, color=colour, linewidth=1, marker=marker, markevery=every, label=label, **style
    )
    if series.trials > 1:
        short, long = estimate.interval(series.mean, series.stderr, series.trials, 0.95)
        low, high = series.bits / long, series.bits / np.maximum(short, series.mean / 10)
        ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        ax.vlines(x, low, high, color=colour, linewidth=0.5)


def _draw_bounds(ax: Axes, n: Any, channel: ChannelModel, parameter: Any, eps: float) -> None:
    lines = []
    if channel.input_is_optimal:
        converse = bounds.feedback_converse(n, parameter, eps, channel=channel)
        lines.append(("Converse with feedback", converse / n, ":"))
    if channel.name == "gaussian":
        converse = bounds.fixed_length_converse(n, parameter, eps)
        lines.append(("Fixed length: converse", converse / n, "-."))
    normal = bounds.normal_approximation(n, parameter, eps, channel=channel)
    lines.append(("Fixed length: normal approximation", normal / n, "--"))
    for label, rates, dashes in lines:
        ax.plot(n, rates, dashes, color="0.25", linewidth=0.9, label=label, zorder=1.5)


def _use(channel: ChannelModel) -> str:
    if channel.is_complex is None:
        return "channel use"
    return "complex channel use" if channel.is_complex else "real channel use"


def _channel_label(channel: ChannelModel, mixed: bool) -> str:
    """Where real and complex channels share a figure, each says which it is."""
    kind = _use(channel).split()[0]
    unsaid = mixed and channel.is_complex is not None and kind not in channel.label
    return f"{channel.label} ({kind})" if unsaid else channel.label


def rate(*curves: Curve, ax: Axes | None = None) -> Axes:
    """Rate against mean blocklength, with its 95% interval and the capacity.

    When all lines share one channel and eps, the normal approximation and the converses are drawn
    too. Curves of one message size at several SNRs are drawn against the SNR instead.
    """
    if not curves or not all(isinstance(curve, Curve) for curve in curves):
        raise TypeError("rate takes one or more Curve objects, and axes by keyword: rate(c, ax=ax)")
    along_channel = all(
        curve.grid.channel.parameter.column == curves[0].grid.channel.parameter.column
        and len(curve.grid.bits) == 1 < len(curve.grid.parameters)
        for curve in curves
    )
    lines = [series for curve in curves for series in _series(curve, along_channel)]
    if not lines:
        raise ValueError("every point stops at n = 0, so there is no rate to draw: lower eps")
    ax = _axes(ax)

    uses = {_use(series.channel) for series in lines}
    use = next(iter(uses)) if len(uses) == 1 else "channel use"
    y_label = f"Rate (bits per {use})"

    def traits(s: _Series) -> tuple[str, str, str, str]:
        fixed = (
            f"{s.bits[0]:g} bits" if along_channel else s.channel.parameter.describe(s.parameter[0])
        )
        return s.name, _channel_label(s.channel, len(uses) > 1), fixed, f"ε = {s.eps:g}"

    varies = [len(set(column)) > 1 for column in zip(*map(traits, lines), strict=True)]
    named = [varies[0] or not any(varies), *varies[1:]]
    for i, (series, colour, marker) in enumerate(zip(lines, cycle(_COLOURS), cycle(_MARKERS))):
        label = ", ".join(
            text for text, shown in zip(traits(series), named, strict=True) if shown and text
        )
        x = series.channel.parameter.displayed(series.parameter) if along_channel else series.mean
        _draw_series(ax, x, series, label, colour, marker, 0.04 * (i % 3))
    common = (
        text for text, shown in zip(traits(lines[0]), named, strict=True) if text and not shown
    )
    ax.set_title(", ".join(common), fontsize=_FONT, wrap=True)

    top = max(np.max(s.bits / s.mean) for s in lines)
    # A run file does not hold a user's channel, so that has no lines of its own.
    known = [s for s in lines if s.channel.can_run]
    name = "Capacity" if all(s.channel.input_is_optimal for s in known) else "Mutual information"
    capacity: dict[str, Any] = {"color": "0.55", "linewidth": 1.2, "zorder": 1.4, "label": name}
    if along_channel:
        parameter = lines[0].channel.parameter
        values = np.concatenate([s.parameter for s in lines])
        spacing = np.geomspace if parameter.in_db else np.linspace
        values = spacing(values.min(), values.max(), 60)
        for channel in {s.channel: None for s in known}:
            rates = np.maximum(bounds.capacity(values, channel=channel), 0)
            ax.plot(parameter.displayed(values), rates, **capacity)
            capacity["label"] = None
        ax.set_ylim(bottom=0)
        x_label = "SNR (dB)" if parameter.in_db else f"{parameter.name.title()} probability"
        return _finish(ax, x_label, y_label)

    for channel, value in {(s.channel, s.parameter[0]): None for s in known}:
        height = bounds.capacity(value, channel=channel)
        ax.axhline(height, **capacity)
        top, capacity["label"] = max(top, height), None
    ends = [s.mean.max() for s in lines]
    if max(ends) > 5 * min(ends):
        ax.set_xscale("log")
    else:
        ax.set_xlim(0, 1.04 * max(ends))
    if known and not any(varies[1:]):
        n = np.geomspace(1, max(1.04 * max(ends), 2), 128)
        _draw_bounds(ax, n, lines[0].channel, lines[0].parameter[0], lines[0].eps)
    ax.set_ylim(0, 1.1 * top)
    columns = 2 if len(lines) > 8 else 1
    place = "best" if any(varies[1:]) else "lower right"
    return _finish(ax, f"Mean blocklength ({use}s)", y_label, loc=place, ncols=columns)


def distribution(law: Any, *, times: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """The distribution of τ, with feedback `times` drawn over it if they are given.

    `law` is a pmf, or anything that has one: a `Result`, `Curve.at(...)`, `bsc(...)`.
    """
    pmf = np.asarray(getattr(law, "pmf", law), float)
    if pmf.ndim != 1 or not abs(pmf.sum() - 1) < 1e-6:
        raise ValueError(
            f"law must be one whole distribution, got shape {pmf.shape} and mass {pmf.sum():.6g}: "
            "on a curve, choose a point with at()"
        )
    ax = _axes(ax)
    first, last = quantile_of(pmf / pmf.sum(), [1e-5, 1 - 1e-5])
    # Wide supports are averaged in bins, which hides the noise of single values.
    width = (last - first) // 300 + 1
    edges = np.arange(first, last + width + 1, width)
    heights = np.add.reduceat(np.pad(pmf, (0, width + 1))[: edges[-1]], edges[:-1]) / width
    ax.stairs(heights, edges - 0.5, fill=True, facecolor="0.8", edgecolor="0.2", linewidth=0.6)
    mean = pmf @ np.arange(pmf.size)
    ax.axvline(mean, color="black", linewidth=0.9, linestyle="--", label=f"Mean τ = {mean:.1f}")
    if times is not None:
        ax.vlines(
            times, 0, 1.05 * heights.max(), _COLOURS[1], linewidth=0.9, label="Feedback times"
        )
    ax.set_ylim(0, 1.25 * heights.max())
    if setting := getattr(law, "setting", None):
        ax.set_title(setting.summary, fontsize=_FONT, wrap=True)
    return _finish(ax, "Stopping time τ (channel uses)", "Probability", loc="upper right")
