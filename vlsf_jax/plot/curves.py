"""Curves, on axes of the caller's choice."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .. import checks
from ..channels.model import ChannelModel
from ..results import estimate
from ..results.curve_result import Curve
from . import style
from .comparisons import LABELS, Codes, at_capacity, comparisons
from .series import SETTINGS, Dot, dots_of, lines_of, most_varied

X_AXES, Y_AXES = ("length", "bits", "snr", "ebn0", "eps"), ("rate", "length")
# What may differ between lines. The first that does gets colour, but ε prefers dashes.
_TRAITS = "snr", "bits", "channel", "rule", "run", "eps"


def _placed(axis: str, channel: ChannelModel, codes: Codes) -> Any:
    if axis == "rate":
        return codes.bits / codes.length
    if axis == "ebn0":
        return channel.ebn0_db(codes.snr, codes.bits / codes.length)
    return channel.parameter.displayed(codes.snr) if axis == "snr" else getattr(codes, axis)


def _axis_label(axis: str, dots: Sequence[Dot]) -> str:
    uses, parameter = {style.use_of(dot.channel) for dot in dots}, dots[0].channel.parameter
    use = uses.pop() if len(uses) == 1 else "channel use"
    return {
        "rate": f"Rate (bits per {use})",
        "length": f"Mean blocklength ({use}s)",
        "bits": "Message size (bits)",
        "snr": "SNR (dB)" if parameter.in_db else f"{parameter.name.title()} probability",
        "ebn0": "$E_b/N_0$ (dB)",
        "eps": "Error probability ε",
    }[axis]


def _checked_axes(dots: Sequence[Dot], x: str | None, y: str) -> tuple[str, str]:
    """The x axis, and the setting that varies along each line."""
    checks.choice("y", y, Y_AXES)
    columns = {dot.channel.parameter.column if dot.snr is not None else None for dot in dots}
    shared_parameter = len(columns) == 1 and None not in columns
    if x is None:
        along = most_varied(dots, SETTINGS if shared_parameter else ("bits", "eps"))
        return ("length" if along == "bits" and y == "rate" else along), along
    checks.choice("x", x, X_AXES)
    if x == y:
        raise ValueError("x and y are both 'length': put 'bits' along x")
    if (x == "snr" and not shared_parameter) or (
        x == "ebn0" and any(dot.channel.is_complex is None for dot in dots)
    ):
        names = " and ".join(sorted({dot.channel.name for dot in dots}))
        raise ValueError(f"x = {x!r} has no meaning on {names}: use 'length', 'bits' or 'eps'")
    if x in ("length", "ebn0"):
        order = ("snr", "bits", "eps") if x == "ebn0" else SETTINGS
        return x, most_varied(dots, [name for name in order if shared_parameter or name != "snr"])
    return x, x


def _traits(lines: list[list[Dot]], along: str, labels: Sequence[str]) -> list[dict[str, str]]:
    """What each line is, in words. Runs are named only where nothing else tells them apart."""
    mixed = len({line[0].channel.is_complex for line in lines}) > 1
    described = []
    for first, *_ in lines:
        words = {name: first.describe(name) for name in _TRAITS if name not in (along, "run")}
        kind = style.use_of(first.channel).split()[0]
        if mixed and first.channel.is_complex is not None and kind not in words["channel"]:
            words["channel"] += f" ({kind})"
        described.append(words)
    if len({tuple(words.values()) for words in described}) < len(lines):
        for words, line in zip(described, lines, strict=True):
            words["run"] = labels[line[0].run]
    return described


def _looks(traits: list[dict[str, str]]) -> dict[str, dict[str, dict[str, Any]]]:
    """For each trait that varies, how each of its values is drawn."""
    values = {
        name: list(dict.fromkeys(each[name] for each in traits))
        for name in _TRAITS
        if name in traits[0]
    }
    varying = [name for name in values if len(values[name]) > 1]
    free, looks = ["color", "linestyle", "marker"], {}
    if len(varying) > len(free):
        raise ValueError(
            f"{', '.join(varying)} all vary, which is too much for one figure: slice by bits, SNR "
            "or eps"
        )
    for name in sorted(varying, key=lambda name: name != "eps" or len(varying) == 1):
        count = len(values[name])
        dashed = name == "eps" and len(varying) > 1 and count <= len(style.DASHES)
        kind = (
            "linestyle"
            if dashed
            else "marker"
            if name in ("rule", "run") and "color" not in free and "marker" in free
            else free[0]
        )
        free.remove(kind)
        options = {
            "color": style.colours(count, name in SETTINGS),
            "linestyle": style.DASHES,
            "marker": list(style.MARKERS),
        }[kind]
        looks[name] = {
            value: {kind: options[i % len(options)]} for i, value in enumerate(values[name])
        }
        if len(varying) == 1:  # a second cue, for greyscale
            for i, look in enumerate(looks[name].values()):
                look["marker"] = style.MARKERS[i % len(style.MARKERS)]
    return {name: looks[name] for name in varying}


def _draw_line(ax: Axes, x: str, y: str, line: list[Dot], look: dict[str, Any], order: int) -> None:
    first = line[0]
    codes = Codes(*(np.array([getattr(dot, name) for dot in line]) for name in (*SETTINGS, "mean")))
    across = _placed(x, first.channel, codes)
    every = (0.04 * (order % 3), 0.12) if len(line) > 16 else None
    ax.plot(across, _placed(y, first.channel, codes), markevery=every, **look)
    if first.trials > 1:
        short, long = estimate.interval(
            codes.length, np.array([dot.stderr for dot in line]), first.trials, 0.95
        )
        ends = (
            _placed(y, first.channel, codes._replace(length=n))
            for n in (np.maximum(short, codes.length / 10), long)
        )
        ax.vlines(across, *ends, color=look["color"], linewidth=0.6)


def _draw_comparisons(
    ax: Axes, x: str, y: str, along: str, settings: list[tuple[list[Dot], Any]]
) -> list[Line2D]:
    """The capacity for each setting, and with just one setting the bounds too."""
    optimal = all(line[0].channel.input_is_optimal for line, _ in settings)
    name = (
        ("Capacity" if optimal else "Mutual information")
        if y == "rate"
        else "At capacity"
        if optimal
        else "At the mutual information"
    )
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
        for bound, codes in comparisons(line, along):
            label, dashes = LABELS[bound]
            where = (_placed(axis, line[0].channel, codes) for axis in (x, y))
            entries += ax.plot(
                *where,
                linestyle=dashes,
                color="0.25",
                linewidth=0.8,
                label=label,
                zorder=1.5,
                scalex=False,
            )
    return entries


def _scale(ax: Axes, x: str, y: str, lines: list[list[Dot]], along: str) -> None:
    """Frame our own lines, before the comparisons are added."""
    ends = [max(dot.mean for dot in line) for line in lines]
    means = [dot.mean for line in lines for dot in line]
    spread = max(ends) > 5 * min(ends) or (along != "bits" and max(means) > 20 * min(means))
    if x == "eps" or (x == "length" and spread):
        ax.set_xscale("log")
    if y == "length" and spread:
        ax.set_yscale("log")
    ax.autoscale_view()
    ax.set_xlim(
        0 if x in ("length", "bits") and ax.get_xscale() == "linear" else ax.get_xlim()[0],
        ax.get_xlim()[1],
    )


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
    labels = labels or [f"Run {number}" for number in range(1, len(curves) + 1)]
    if len(labels) != len(curves):
        raise ValueError(f"labels must name each of the {len(curves)} curves, got {len(labels)}")
    dots = list(dots_of(curves, bits, snr_db, snr, eps))
    if not dots:
        raise ValueError("every point stops at n = 0, so there is no rate to draw: lower eps")
    x, along = _checked_axes(dots, x, y)
    lines = lines_of(dots, along)
    traits = _traits(lines, along, labels)
    looks, ax = _looks(traits), style.axes(ax)

    plain: dict[str, Any] = {
        "linewidth": 1.1,
        "markersize": 3.5,
        "markerfacecolor": "white",
        "markeredgewidth": 0.8,
    }
    sparse = max(map(len, lines)) <= 16 or len(lines) == 1
    settings: dict[Any, tuple[list[Dot], Any]] = {}
    for order, (line, words) in enumerate(zip(lines, traits, strict=True)):
        look = {**plain, "color": style.colours(1)[0], "marker": "o" if sparse else ""}
        for name in looks:
            look |= looks[name][words[name]]
        label = ", ".join(words[name] for name in looks) or words["rule"]
        _draw_line(ax, x, y, line, look | {"label": label}, order)
        if line[0].channel.can_run:  # a run file does not hold a user's channel
            setting = tuple(words.get(name) for name in ("channel", *SETTINGS))
            by_setting = any(
                "color" in looks.get(name, {}).get(words.get(name, ""), {})
                for name in ("channel", "snr", *(["bits"] if y == "length" else []))
            )
            whole = sorted(
                [*settings.get(setting, ([],))[0], *line], key=lambda dot: getattr(dot, along) or 0
            )
            settings[setting] = whole, look["color"] if by_setting else "0.55"
    _scale(ax, x, y, lines, along)

    key = {**plain, "color": "0.15"}
    entries = [
        Line2D([], [], label=value, **(key | look))
        for name in looks
        for value, look in looks[name].items()
    ]
    entries = entries or list(ax.lines[-1:])
    if settings:
        entries += _draw_comparisons(ax, x, y, along, list(settings.values()))
    if y == "rate":
        tops = [
            np.nanmax(np.asarray(line.get_ydata(), float))
            for line in ax.lines
            if not str(line.get_label()).startswith(("Fixed", "Converse"))
        ]
        ax.set_ylim(0, 1.08 * max(tops))
    elif ax.get_yscale() == "linear":
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.6 * max(dot.mean for dot in dots)))
    common = [
        traits[0][name]
        for name in ("rule", "channel", *SETTINGS)
        if name not in looks and traits[0].get(name)
    ]
    title = ", ".join(common if looks else common[1:])
    return style.finish(
        ax, _axis_label(x, dots), _axis_label(y, dots), title[:1].upper() + title[1:], entries
    )
