"""The law of a word's distance from the output, where it is known, as the paper's rule needs."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ...laws.counts import Lattice
from ...support.lazy import Array, jnp
from ..step import Constants, Position


class Tails(NamedTuple):
    """ln S₁ and ln S₂, with a bound on the sum of their errors.

    They are the chances, given the output, that the sent word and a rival are no closer to it
    than the word in hand.
    """

    sent: Array
    rival: Array
    margin: Array

    @property
    def correction(self) -> Array:
        return self.rival - self.sent


class DistanceTails(ABC):
    """A channel's `tails`. Its distances are either continuous or counts."""

    first_step_is_irregular = False  # whether a farther word can outscore a closer one at n = 1

    @abstractmethod
    def exact(self, constants: Constants, at: Position) -> Tails:
        """Return both tails, to the precision of the floats."""

    @abstractmethod
    def ceiling(self, constants: Constants, at: Position) -> Array:
        """Return a cheap upper bound on −ln S₁."""

    @abstractmethod
    def log_below(self, constants: Constants, at: Position) -> Array:
        """Return ln of the chance, given the output, that the sent word lies below this centred i.

        It is asked only once some word has reached that centred i.
        """

    @abstractmethod
    def floor_below(self, constants: Constants, at: Position) -> Array:
        """Return a cheap lower bound on `log_below`."""


class ContinuousTails(DistanceTails):
    """No two words tie, and the exact tails are costly."""

    @abstractmethod
    def estimated(self, constants: Constants, at: Position) -> Tails:
        """Return both tails cheaply, with a margin for their error."""

    @abstractmethod
    def centred_i_at_zero(self, at: Position) -> Array:
        """Return the centred i of a word at distance 0."""

    def _reachable(self, at: Position) -> Position:
        return at._replace(
            centred_i=jnp.minimum(at.centred_i, self.centred_i_at_zero(at) * (1 - 1e-6))
        )

    def log_below(self, constants: Constants, at: Position) -> Array:
        return self.exact(constants, self._reachable(at)).sent

    def floor_below(self, constants: Constants, at: Position) -> Array:
        return -self.ceiling(constants, self._reachable(at))

    def bracket_below(self, constants: Constants, at: Position) -> tuple[Array, Array]:
        """Return close lower and upper bounds on `log_below`."""
        log_chance, _, margin = self.estimated(constants, self._reachable(at))
        return log_chance - margin, log_chance + margin


class CountTails(DistanceTails):
    """The distance is a binomial count, so words can tie."""

    @abstractmethod
    def log_hazard(self, constants: Constants, at: Position) -> Array:
        """Return ln P(D = v)/P(D ≥ v), for the sent word's distance D at this word's v."""

    @abstractmethod
    def lattice(self, value: float) -> Lattice:
        """Return the count's lattice, on which the law of τ follows exactly."""
