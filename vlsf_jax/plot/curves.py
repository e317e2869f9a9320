"""Curves, on axes of the caller's choice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..channels.model import ChannelModel, MetricKind
from ..channels.user import StoredChannel
from ..results.curve_result import Curve
from ..statistics import estimate
from ..support import checks
from ..support.naming import valued
from . import style
from .comparisons import LABELS, Codes, at_capacity, comparisons
from .own_points import Tables, draw_tables, shared_parameter, with_settings
from .series import SETTINGS, Dot, dots_of, lines_of, most_varied
from .text import checked_labels, typeset
from .traits import Styles, Traits, styles_of, title_of, traits_of

X_AXES, Y_AXES = ("length", "bits", "snr", "ebn0", "eps"), ("rate", "length")
_PLAIN = {"linewidth": 1.1, "markersize": 3.5, "markerfacecolor": "white", "markeredgewidth": 0.8}


class _View(NamedTuple):
    x: str
    y: str
    along: str  # the setting that varies along each line


def _placed(axis: str, channel: ChannelModel, codes: Codes) -> Any:
    if axis == "rate":
        return codes.bits / codes.length
    if axis == "ebn0":
        return channel.use.ebn0_db(codes.snr, codes.bits / codes.length)
    return channel.parameter.displayed(codes.snr) if axis == "snr" else getattr(codes, axis)


def _axis_label(axis: str, dots: Sequence[Dot], parameter: str = "snr_db") -> str:
    uses = {style.use_of(dot.channel) for dot in dots}
    parameter = dots[0].channel.parameter.column if dots else parameter
    use = uses.pop() if len(uses) == 1 else "channel use"
    return {
        "rate": f"Rate (bits per {use})",
        "length": f"Mean blocklength ({use}s)",
        "bits": "Message size (bits)",
        "snr": "SNR (dB)" if parameter == "snr_db" else f"{parameter.title()} probability",
        "ebn0": "$E_b/N_0$ (dB)",
        "eps": "Error probability ε",
    }[axis]


def _checked_axes(dots: Sequence[Dot], x: str | None, y: str) -> tuple[str, str]:
    """The x axis, and the setting that varies along each line."""
    checks.choice("y", y, Y_AXES)
    columns = {dot.channel.parameter.column if dot.snr is not None else None for dot in dots}
    has_one_parameter = len(columns) == 1 and None not in columns
    if x is None:
        along = most_varied(dots, SETTINGS if has_one_parameter else ("bits", "eps"))
        return ("length" if along == "bits" and y == "rate" else along), along
    checks.choice("x", x, X_AXES)
    if x == y:
        raise ValueError("x and y are both 'length': put 'bits' along x")
    has_energy = all(dot.channel.use.is_complex is not None for dot in dots)
    if (x == "snr" and not has_one_parameter) or (x == "ebn0" and not has_energy):
        names = " and ".join(sorted({dot.channel.name for dot in dots}))
        raise ValueError(
            f"{valued('x', repr(x))} has no meaning on {names}: use 'length', 'bits' or 'eps'"
        )
    if x in ("length", "ebn0"):
        order = ("snr", "bits", "eps") if x == "ebn0" else SETTINGS
        return x, most_varied(dots, [name for name in order if has_one_parameter or name != "snr"])
    return x, x


def _draw_line(ax: Axes, x: str, y: str, line: list[Dot], look: dict[str, Any], order: int) -> None:
    first = line[0]
    codes = Codes(*(np.array([getattr(dot, name) for dot in line]) for name in (*SETTINGS, "mean")))
    across = _placed(x, first.channel, codes)
    every = (0.04 * (order % 3), 0.12) if len(line) > 16 else None
    ax.plot(across, _placed(y, first.channel, codes), markevery=every, **look)
    if first.trials > 1:
        stderr = np.array([dot.stderr for dot in line])
        short, long = estimate.interval(codes.length, stderr, first.trials, 0.95)
        lengths = np.maximum(short, codes.length / 10), long
        ends = (_placed(y, first.channel, codes._replace(length=n)) for n in lengths)
        ax.vlines(across, *ends, color=look["color"], linewidth=0.6)


def _draw_comparisons(ax: Axes, view: _View, settings: list[tuple[list[Dot], Any]]) -> list[Line2D]:
    """Draw the capacity for each setting, and with just one setting the bounds too."""
    x, y, along = view
    channels = [line[0].channel for line, _ in settings]
    name = "Capacity" if all(x.input_is_optimal for x in channels) else "Mutual information"
    if any(x.metric_kind is MetricKind.MISMATCHED for x in channels):
        name = "Mean of the metric"
    if y != "rate":
        name = "At capacity" if name == "Capacity" else f"At the {name.lower()}"
    thin: dict[str, Any] = {"linewidth": 0.7, "zorder": 1.4}
    for line, colour in settings:
        channel, codes = line[0].channel, at_capacity(line, along)
        heights = _placed(y, channel, codes)
        if y == "rate" and along != "snr":
            ax.axhline(heights[0], color=colour, label=name, **thin)
        else:
            ax.plot(_placed(x, channel, codes), heights, color=colour, label=name, **thin)
    coloured = len({str(colour) for _, colour in settings}) > 1
    entries = [Line2D([], [], color="0.55", label=f"{name} (thin)" if coloured else name, **thin)]
    if len(settings) == 1:
        ((line, _),) = settings
        grey: dict[str, Any] = {"color": "0.25", "linewidth": 0.8, "zorder": 1.5, "scalex": False}
        for bound, codes in comparisons(line, along):
            label, dashes = LABELS[bound]
            where = (_placed(axis, line[0].channel, codes) for axis in (x, y))
            entries += ax.plot(*where, linestyle=dashes, label=label, **grey)
    return entries


def _draw_lines(
    ax: Axes, view: _View, lines: list[list[Dot]], traits: list[Traits], styles: Styles
) -> list[tuple[list[Dot], Any]]:
    """Draw our lines. Return the dots and the colour of each setting that they have."""
    sparse = max(map(len, lines)) <= 16 or len(lines) == 1
    sets_capacity = "channel", "snr", *(["bits"] if view.y == "length" else [])
    coloured = any("color" in x for name in sets_capacity for x in styles.get(name, {}).values())
    settings: dict[Any, tuple[list[Dot], Any]] = {}
    for order, (line, words) in enumerate(zip(lines, traits, strict=True)):
        look = {**_PLAIN, "color": style.colours(1)[0], "marker": "o" if sparse else ""}
        for name in styles:
            look |= styles[name][words[name]]
        label = ", ".join(words[name] for name in styles) or words["rule"]
        _draw_line(ax, view.x, view.y, line, look | {"label": typeset(label)}, order)
        if not isinstance(line[0].channel, StoredChannel):
            setting = tuple(words.get(name) for name in ("channel", *SETTINGS))
            dots = [*settings.get(setting, ([],))[0], *line]
            dots.sort(key=lambda dot: getattr(dot, view.along) or 0)
            settings[setting] = dots, look["color"] if coloured else "0.55"
    return list(settings.values())


def _limit_height(ax: Axes, y: str, dots: Sequence[Dot]) -> None:
    """Keep our lines and the capacity in view, and let the bounds run out of it."""
    if y == "rate":
        ours = (x for x in ax.lines if not str(x.get_label()).startswith(("Fixed", "Converse")))
        ax.set_ylim(0, 1.08 * max(np.nanmax(np.asarray(x.get_ydata(), float)) for x in ours))
    elif ax.get_yscale() == "linear":
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.6 * max(dot.mean for dot in dots)))


def _scale(ax: Axes, x: str, y: str, lines: list[list[Dot]], along: str) -> None:
    """Frame our own lines, before the comparisons are added."""
    ends = [max(dot.mean for dot in line) for line in lines]
    means = [dot.mean for line in lines for dot in line]
    spread = max(ends) > 5 * min(ends) or (along != "bits" and max(means) > 20 * min(means))
    if x == "eps":
        ax.set_xscale("log")
    for name, axis in (("x", x), ("y", y)):
        if axis == "length" and spread:
            style.logarithmic(ax, name)
    ax.autoscale_view()
    left, right = ax.get_xlim()
    ax.set_xlim(0 if x in ("length", "bits") and ax.get_xscale() == "linear" else left, right)


def _draw_dots(ax: Axes, dots: list[Dot], view: _View, labels: Sequence[str]) -> None:
    x, y, along = view
    lines = lines_of(dots, along)
    traits = traits_of(lines, along, labels)
    styles = styles_of(traits)
    settings = _draw_lines(ax, view, lines, traits, styles)
    _scale(ax, x, y, lines, along)

    key: dict[str, Any] = {**_PLAIN, "color": "0.15"}
    values = (pair for each in styles.values() for pair in each.items())
    entries = [Line2D([], [], label=text, **key | look) for text, look in values] or ax.lines[-1:]
    if settings:
        entries += _draw_comparisons(ax, view, settings)
    _limit_height(ax, y, dots)
    title = title_of(traits[0], styles)
    style.finish(ax, _axis_label(x, dots), _axis_label(y, dots), title, entries)


def _draw_tables_alone(ax: Axes, tables: Tables, x: str | None, y: str) -> Axes:
    points = [point for table in tables.values() for point in table]
    along = max(SETTINGS, key=lambda name: len({getattr(point, name) for point in points}))
    x = x or ("length" if along == "bits" and y == "rate" else along)
    if x in ("ebn0", y):
        raise ValueError(
            f"{valued('x', repr(x))} needs a run file for its channel, and another y: use 'bits'"
        )
    draw_tables(ax, tables, x, y, along if x == "length" else x, None)
    ax.set_xscale("log" if x == "eps" else "linear")
    return style.finish(ax, _axis_label(x, [], shared_parameter(tables)), _axis_label(y, []), "")


def draw_curves(
    curves: Sequence[Curve],
    labels: Sequence[str],
    tables: Tables,
    x: str | None,
    y: str,
    ax: Axes | None,
    **where: Any,
) -> Axes:
    """Do as `rate` does, with a user's tables too."""
    if not curves:
        return _draw_tables_alone(style.axes(ax), tables, x, y)
    dots = list(dots_of(curves, **where))
    if not dots:
        raise ValueError("every point stops at n = 0, so there is no rate to draw: lower eps")
    x, along = _checked_axes(dots, x, y)
    ax, channel = style.axes(ax), dots[0].channel
    _draw_dots(ax, dots, _View(x, y, along), labels)
    if not tables:
        return ax
    if len({dot.channel.parameter.column for dot in dots}) == 1:
        shared_parameter(tables, channel.parameter.column)
    snr = dots[0].snr if len({dot.snr for dot in dots}) == 1 else None
    shared = {
        "snr": None if snr is None else float(channel.parameter.displayed(snr)),
        "eps": dots[0].eps if len({dot.eps for dot in dots}) == 1 else None,
    }
    filled = {label: with_settings(label, points, shared) for label, points in tables.items()}
    draw_tables(ax, filled, x, y, along, channel)
    return style.legend(ax)


def rate(
    *curves: Curve,
    x: str | None = None,
    y: str = "rate",
    bits: Any = None,
    snr: Any = None,
    snr_db: Any = None,
    eps: Any = None,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Curves with their 95% intervals, the capacity, and for one setting the comparison bounds.

    Each setting that varies between lines gets its own colour, dashes or markers.

    Args:
        *curves: One or more results of `curve` or `load`.
        x: "length", "bits", "snr", "ebn0" or "eps". By default the setting with the most values
            goes along x, and message sizes are shown by their mean length.
        y: "rate" or "length".
        bits: Draw only this message size, or these.
        snr: Likewise for the linear SNR, or the BSC's or the BEC's probability.
        snr_db: The same in dB.
        eps: Likewise for the error probability.
        labels: A name for each curve, used where nothing else tells two apart.
        ax: Matplotlib axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import vlsf_jax
        >>> c = vlsf_jax.curve(0, 1000, [8, 16, 32], [1.0, 10.0], 1e-3)
        >>> rate(c, x="bits", y="length").get_xlabel()
        'Message size (bits)'
    """
    if not curves or not all(isinstance(curve, Curve) for curve in curves):
        raise TypeError("rate takes one or more Curve objects, and axes by keyword: rate(c, ax=ax)")
    labels = checked_labels(labels, len(curves), "curves")
    return draw_curves(curves, labels, {}, x, y, ax, bits=bits, snr=snr, snr_db=snr_db, eps=eps)
