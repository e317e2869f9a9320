"""The points of some curves, sliced and grouped into lines."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..channels.model import ChannelModel
from ..results.curve_result import Curve
from .text import describe_bits, describe_eps, with_minus

SETTINGS = "bits", "snr", "eps"


class Dot(NamedTuple):
    run: int
    channel: ChannelModel
    rule: str  # with ", calibrated" if it is
    bits: int
    snr: Any  # the channel's parameter
    eps: float
    mean: float
    stderr: float
    trials: int

    def describe(self, trait: str) -> str:
        if trait == "snr":
            return with_minus(self.channel.parameter.describe(self.snr))
        words = {"bits": describe_bits(self.bits), "eps": describe_eps(self.eps)}
        return (words | {"rule": self.rule, "channel": self.channel.label})[trait]


def dots_of(curves: Sequence[Curve], bits: Any, snr_db: Any, snr: Any, eps: Any) -> Iterator[Dot]:
    """Yield the wanted points. A guess at n = 0 has no finite rate, and is left out."""
    for run, curve in enumerate(curves):
        grid, rule = curve.grid, curve.grid.rule.label_on(curve.grid.channel).capitalize()
        wanted = grid.slice(bits=bits, snr=snr, snr_db=snr_db, eps=eps)
        for index in sorted(set(wanted) & set(curve.data.solved)):
            value, error, size = grid.points[index]
            codes = {rule: (curve.columns[0][index], curve.columns[1][index])}
            if curve.calibrations and (code := curve.calibrations[index]):
                codes[f"{rule}, calibrated"] = code.mean, code.stderr
            for name, (mean, stderr) in codes.items():
                if mean > 0:
                    yield Dot(
                        run, grid.channel, name, size, value, error, mean, stderr, curve.trials
                    )


def most_varied(dots: Sequence[Dot], among: Sequence[str] = SETTINGS) -> str:
    """Return the setting that has the most values within one run. A tie goes to the first."""
    runs = {dot.run for dot in dots}
    counts = [
        max(len({getattr(dot, name) for dot in dots if dot.run == run}) for run in runs)
        for name in among
    ]
    return among[int(np.argmax(counts))]


def lines_of(dots: Sequence[Dot], along: str) -> list[list[Dot]]:
    lines: dict[Any, list[Dot]] = {}
    for dot in dots:
        fixed = (getattr(dot, name) for name in SETTINGS if name != along)
        lines.setdefault((dot.run, dot.rule, *fixed), []).append(dot)
    return [sorted(line, key=lambda dot: getattr(dot, along) or 0) for line in lines.values()]
