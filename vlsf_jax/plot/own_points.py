"""A user's own codes, beside our curves."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..channels.model import ChannelModel
from ..reading.own_results import OwnPoint
from . import style
from .series import SETTINGS
from .text import describe_bits, describe_eps, plain, with_minus

Tables = dict[str, list[OwnPoint]]  # by their labels
_MARKERS, _COLOURS = "*XPhd", ("black", "#c2185b", "#00838f", "#5d4037", "#f57f17")


def _placed(
    axis: str, points: Sequence[OwnPoint], length: Any, channel: ChannelModel | None
) -> Any:
    bits, snr = np.array([(point.bits, point.snr) for point in points], float).T
    # A measured error rate stands in for eps. One of 0 has no place on a logarithmic axis.
    eps = np.array([p.eps or p.error or None for p in points], float)
    if axis == "ebn0":
        assert channel is not None
        return channel.use.ebn0_db(10 ** (snr / 10), bits / length)
    return {"bits": bits, "length": length, "rate": bits / length, "snr": snr, "eps": eps}[axis]


def _name(point: OwnPoint, setting: str) -> str:
    value = getattr(point, setting)
    if setting != "snr":
        return {"bits": describe_bits, "eps": describe_eps}[setting](value)
    return with_minus(f"{value:g} dB" if point.parameter == "snr_db" else f"{value:g}")


def shared_parameter(tables: Tables, of_runs: str | None = None) -> str:
    """Name the channel's parameter, which must be of one kind in all the tables and the runs."""
    kinds = {
        point.parameter: label
        for label, points in tables.items()
        for point in points
        if point.snr is not None
    }
    kinds |= {of_runs: "the run"} if of_runs else {}
    if len(kinds) > 1:
        (kind, label), (other, its_label), *_ = kinds.items()
        raise ValueError(
            f"{label} has a column {kind!r}, but {its_label} is on a channel with {other!r}: draw "
            "them apart, or drop that column"
        )
    return next(iter(kinds), "snr_db")


def with_settings(label: str, points: list[OwnPoint], shared: dict[str, Any]) -> list[OwnPoint]:
    """Fill in the settings that a table lacks from those that all our curves share."""
    errors = [point.error or 0 for point in points if point.eps is None]
    if shared["eps"] and max(errors, default=0) > shared["eps"]:
        warnings.warn(
            f"{label} has error rates up to {max(errors):g}, but the run has eps {shared['eps']:g}",
            stacklevel=2,
        )
    for name, value in shared.items():
        theirs = {getattr(point, name) for point in points} - {None}
        if not theirs and not (name == "eps" and any(errors)):
            points = [point._replace(**{name: value}) for point in points]
        elif value is not None and len(theirs) == 1 and not np.isclose(min(theirs), value, 1e-4, 0):
            setting = f"{name.replace('snr', 'the SNR')} {theirs.pop():g}"
            warnings.warn(f"{label} has {setting}, but the run has {value:g}", stacklevel=2)
    return points


def table_look(index: int) -> dict[str, Any]:
    marker = _MARKERS[index] if index < len(_MARKERS) else style.marker(index + 5)
    look = {"marker": marker, "ms": 5, "markeredgewidth": 0, "zorder": 3}
    return look | {"color": _COLOURS[index % len(_COLOURS)]}


def draw_tables(
    ax: Axes, tables: Tables, x: str, y: str, along: str, channel: ChannelModel | None
) -> None:
    """Draw a line for each table, and within it for each value of the settings but `along`."""
    needed = {"snr": "snr", "ebn0": "snr", "eps": "eps"}.get(x)
    lines: Tables = {}
    for label, points in tables.items():
        if needed and np.isnan(_placed(needed, points, 1, channel)).all():
            raise ValueError(
                f"{label} has no column {needed.replace('snr', 'snr_db')!r}, which the x axis "
                "needs: add it, or choose another axis"
            )
        varying = [s for s in SETTINGS if s != along and len({getattr(p, s) for p in points}) > 1]
        # Sizes that were worked out from a rate differ by rounding, or from point to point.
        varying = [s for s in varying if s != "bits" or all(p.bits % 1 == 0 for p in points)]
        for point in points:
            names = map(plain, filter(None, (label, point.name)))
            name = ", ".join([*names, *(_name(point, setting) for setting in varying)])
            lines.setdefault(name, []).append(point)

    for index, (name, line) in enumerate(lines.items()):
        line.sort(key=lambda point: (getattr(point, along) or 0, point.error or 0))
        length, half = np.array([(point.length, 1.96 * point.stderr) for point in line]).T
        across, look = _placed(x, line, length, channel), table_look(index)
        places = {(getattr(point, along), point.error) for point in line}
        look["linewidth"] = 0.7 if len(places) > 1 else 0
        ax.plot(across, _placed(y, line, length, channel), label=name, **look)
        if half.any():
            ends = np.maximum(length - half, length / 10), length + half
            ax.vlines(
                across, *(_placed(y, line, n, channel) for n in ends), color=look["color"], lw=0.6
            )
