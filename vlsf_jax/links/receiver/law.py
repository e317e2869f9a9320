"""The law of a receiver that judges only at given times, its *looks*, and where it comes from."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Floats
from ...rules.levels import log_rivals

Times = tuple[int, ...]  # forward channel uses by each look

_TABLE_SIZE = 64_000  # levels times looks


class LookLaw(NamedTuple):
    """Probabilities of [look, level], with perfect feedback."""

    undecided: Floats  # after this look
    wrong: Floats  # decided wrongly at it
    wrong_guess: Floats  # undecided after it, and the most likely message is wrong

    def at(self, index: Any) -> "LookLaw":
        return LookLaw(*(field[index] for field in self))

    def with_guess_bound(self, bound: float) -> "LookLaw":
        """Limit the errors at the last look, where the receiver gives its most likely message."""
        wrong, guess = self.wrong.copy(), self.wrong_guess.copy()
        guess[-1] = np.minimum(guess[-1], bound)
        wrong[-1] = np.minimum(wrong[-1], bound - guess[-1])
        return LookLaw(self.undecided, wrong, guess)


class Level(NamedTuple):
    """In nats. For each message, the receiver takes a lower one with some chance."""

    usual: float
    lower: float = 0.0
    lower_chance: float = 0.0


class Table(NamedTuple):
    """A law at some levels."""

    levels: Floats  # a row of `Level`'s fields for each
    law: LookLaw
    limit: LookLaw  # the law with room for its error. A choice is made on this one.

    @classmethod
    def of(cls, levels: Floats, law: LookLaw, limit: LookLaw | None = None) -> "Table":
        return cls(np.pad(levels[:, None], [(0, 0), (0, 2)]), law, limit or law)

    def ending(self, looks: int, guess_bound: float) -> "Table":
        both = (x.at(np.s_[:looks]).with_guess_bound(guess_bound) for x in (self.law, self.limit))
        return Table(self.levels, *both)


class LawSource(ABC):
    """It is computed or sampled."""

    trials = 0  # in a sample

    @abstractmethod
    def table(self, times: Times) -> Table:
        """Return the law on which to choose."""

    @abstractmethod
    def guess_bound(self, uses: int) -> float:
        """Bound the chance that the most likely message is wrong after these channel uses."""


def level_grid(M: int, eps: float, looks: int) -> Floats:
    """Return the levels that eps could need.

    All grids lie within one, so that a looser eps or more rounds lose no level. Nearby values of
    eps share theirs, and so the laws that are kept.
    """
    rivals = log_rivals(M)
    lowest, highest = max(rivals - 6, 0.05), rivals + 10 * math.ceil(0.8 - math.log(eps) / 10)
    step = 0.005 if rivals < 8 else 0.01 if rivals < 20 else 0.02
    while highest - lowest > step * (_TABLE_SIZE // looks + 300):
        step *= 2
    return step * np.arange(math.ceil(lowest / step), highest // step)
