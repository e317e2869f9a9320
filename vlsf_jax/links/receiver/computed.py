"""The law of random codes under the threshold rule, with no sampling."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...laws.passage import Passage, runs_of
from ...laws.random_coding import WholeLaw, guessing_error
from ...numerics import Floats
from ...numerics.search import least_integer
from ...rules.levels import log_rivals, union_bound, union_level
from ...statistics.confidence import skewed_limit
from .law import LawSource, LookLaw, Table, Times

MAX_ROUNDS, _MOST_UNEVEN, _MOST_RUNS = 1024, 512, 2500  # which keep one law within seconds
_JUMP, _FINEST_MIX = 0.01, 0.001  # in the chance of no decision, from one level to the next


def why_too_many(times: Times) -> str | None:
    gaps = tuple(np.diff(times, prepend=0).tolist())
    if len(set(gaps)) == 1 and len(gaps) <= MAX_ROUNDS:
        return None
    if len(gaps) <= _MOST_UNEVEN and len(runs_of(gaps)) <= _MOST_RUNS:
        return None
    return (
        f"{len(times):,} times are too many for the bound, which takes up to {_MOST_UNEVEN} "
        "evenly spaced ones, or 70 of any spacing"
    )


def _with_mixed_levels(table: Table, blur: Floats) -> Table:
    """Fill each jump of the law with receivers that draw their level from its two sides.

    Near saturation most messages have the same i at a look, so a level accepts all of them or none.
    """
    is_clear = blur <= 3e-4 + 10 * np.median(blur)  # the rest lie too near a jump for the lattice
    step = table.levels[1, 0] - table.levels[0, 0]
    levels, laws = table.levels[is_clear, 0], np.array([table.law, table.limit])[..., is_clear]
    jumps = np.diff(laws[0, 0]).max(axis=0)
    jumps[jumps < max(_JUMP, step / 2)] = 0
    counts = 1 + (jumps / max(_FINEST_MIX, jumps.sum() / levels.size)).astype(int)
    upper = np.repeat(np.arange(1, levels.size), counts)
    chance = (np.cumsum(counts)[upper - 1] - 1 - np.arange(upper.size)) / counts[upper - 1]
    mixed = (1 - chance) * laws[..., upper] + chance * laws[..., upper - 1]
    described = np.column_stack([levels[upper], levels[upper - 1] * (chance > 0), chance])
    return Table(described, LookLaw(*mixed[0]), LookLaw(*mixed[1]))


@dataclass(frozen=True, eq=False)
class ComputedLaw(LawSource):
    law: WholeLaw
    M: int
    levels: Floats

    def _of_passage(self, passage: Passage) -> LookLaw:
        # The numerical error grows with the looks, but the chance of no decision cannot.
        undecided = np.minimum.accumulate(np.minimum(passage.undecided, 1))
        # Rivals pass with the level's odds at most, in all. Under another metric, that is all.
        rival = passage.rival if self.law.matched else np.ones_like(undecided)
        left = np.maximum(1 - np.cumsum(rival, axis=0) + rival, 0)
        wrong = union_bound(self.M, self.levels) * np.minimum(rival, left)
        return LookLaw(undecided, wrong, undecided)

    def table(self, times: Times) -> Table:
        found, error = np.array(self.law.passage(self.levels, times))[:, :, 1:]
        undecided, rival = skewed_limit(found, error)
        undecided = np.minimum(undecided, self.law.undecided_bound(self.levels, times))
        limit = self._of_passage(Passage(undecided, rival))
        law = self._of_passage(Passage(np.minimum(found[0], limit.undecided), found[1]))
        table = Table.of(self.levels, law, limit)
        return _with_mixed_levels(table, error.max(axis=(0, 1))) if self.levels.size > 1 else table

    def guess_bound(self, uses: int) -> float:
        return guessing_error(self.law, uses, log_rivals(self.M))


@dataclass(frozen=True, eq=False)
class Sketch(ComputedLaw):
    """A quick estimate, for the search among times. It judges each look as if it were the first."""

    eps: float
    latest: int  # channel uses

    @cached_property
    def _total(self) -> Any:
        return lru_cache(maxsize=256)(lambda uses: self.law.rough_total(uses, self.levels))

    @cached_property
    def _alone(self) -> Any:
        return lru_cache(maxsize=256)(lambda uses: self._total(uses).at_levels(self.levels))

    def _first_below(self, chance: float, nats: float) -> int:
        """The first time at which i, less an exponential, is that unlikely to lie below `nats`."""
        found = least_integer(lambda n: self._total(n).error(nats) <= chance, 64, 1, self.latest)
        return found or self.latest

    def span(self) -> tuple[int, int]:
        """Return times from before nearly every decision, to where a loss is negligible."""
        level = union_level(self.M, self.eps)
        return self._first_below(0.999, level - 2), self._first_below(self.eps / 50, level + 1)

    def table(self, times: Times) -> Table:
        passage = Passage(*np.swapaxes(list(map(self._alone, times)), 0, 1))
        return Table.of(self.levels, self._of_passage(passage))

    def _rough_guess(self, uses: int) -> float:
        rivals, law = log_rivals(self.M), self.law
        testing = self._total(uses).error(rivals - math.log(2) * law.matched)
        union = (law.rough_total(uses, self.levels, power).error(rivals) for power in (0.55, 0.75))
        return float(max(min(testing, *union), 1e-300))

    @cached_property
    def _guess_scale(self) -> float:
        """The true bound over the rough one, where they matter."""
        uses = self._first_below(max(self.eps, 1e-12) / 2, log_rivals(self.M))
        return min(super().guess_bound(uses) / self._rough_guess(uses), 100)

    def guess_bound(self, uses: int) -> float:
        return self._guess_scale * self._rough_guess(uses)
