"""One curve on several processes. Process 0 deals out each segment and adds up the answers."""

from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any, cast

from ..engine.hosts import Team
from ..lengths.curve import curve_of
from ..results.curve_result import Curve
from ..results.grid import Grid
from ..statistics.spans import Span
from ..support.runtime import precision
from .runformat import decode, encode


class CurveTeam:
    def __init__(self, team: Team, grid: Grid, seed: int, trials: int) -> None:
        self.team, self.grid, self.share = team, grid, -(-trials // team.size)
        self.settings = {**grid.settings(), "seed": seed, "precision": precision()}
        self.settings["method"] = grid.method

    def compute(self, span: Span) -> Curve:
        """On process 0, share a span among all processes, and add up their curves."""
        count, size = span.stop - span.start, self.team.size
        cuts = [span.start - (-count * i // size) for i in range(size + 1)]
        mine, *theirs = (Span(span.seed, *ends) for ends in pairwise(cuts))
        self.team.order([{"span": part, "settings": self.settings} for part in theirs])
        parts = [curve_of(self.grid, mine, self.share)]
        for rank, answer in enumerate(self.team.answers(), 1):
            if answer:
                parts.append(cast(Curve, decode(answer, f"the answer of process {rank}")))
        return reduce(add, parts)

    def answer(self, order: dict[str, Any]) -> bytes:
        """On another process, compute the part that process 0 ordered."""
        for name, value in self.settings.items():
            if order["settings"].get(name) != value:
                raise ValueError(f"{name} differs from process 0's: give all the same options")
        span = Span(*order["span"])
        return encode(curve_of(self.grid, span, self.share)) if span.stop > span.start else b""
