"""The decoder that a family of codes must offer.

It reads a *table*: for each code bit of one period, the sum of its log-likelihood ratios (LLRs)
so far. A word's *cost* is the sum of |LLR| over the bits on which it disagrees with the LLR's
sign, so its likelihood is proportional to e^−cost. The *odds* against a word are the likelihoods
of all the others over its own.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..support.lazy import Array, jnp


class Leader(NamedTuple):
    """The most likely of some words."""

    cost: Array
    odds: Array


class Screen(NamedTuple):
    """A lower bound on some odds, as a function of a table."""

    least_odds: Callable[[Array], Array]
    work: int


def likelihood_ratio(cost: Array, least_cost: Array) -> Array:
    """Return e^(least_cost − cost), rounded up so that huge costs cannot turn a tie into a lead."""
    rounding = 16 * float(jnp.finfo(cost.dtype).eps) * least_cost
    return jnp.exp(jnp.minimum(least_cost - cost + rounding, 0))


def bit_costs(table: Array) -> tuple[Array, Array]:
    """Return what a 0 and what a 1 costs. Neither is negative, so their sums cancel nothing."""
    return jnp.maximum(-table, 0), jnp.maximum(table, 0)


class Decoder(ABC):
    """Any search for the most likely word. It promises nothing, so its errors must be counted."""

    size: int  # entries in a table
    order: NDArray[Any]  # the entry of each bit that is sent, over one period
    work: int  # of one search or sum, in multiplications or so
    # Whether adding a codeword to the sent one only relabels its result. Zeros may then be sent.
    treats_words_alike = False
    finds_message = False  # whether `decide` costs no more than `leader`

    @abstractmethod
    def leader(self, table: Array) -> Leader:
        """Find the most likely word, for any finite table."""

    @abstractmethod
    def message(self, table: Array) -> Array:
        """Return that word's message, as a vector of bits."""

    def decide(self, table: Array) -> tuple[Leader, Array]:
        """Return both, in one search if it can."""
        return self.leader(table), self.message(table)

    def screens(self, against_zero: bool) -> Sequence[Screen]:
        """List bounds that spare a search, cheapest first: for any leader, or for the zero word."""
        return ()

    def most_change(self, llr: Any) -> Any:
        """Bound how far one more LLR moves the leader's log odds. A receiver skips steps by it."""
        return math.inf

    @property
    def leader_screen(self) -> Callable[[Array], Array] | None:
        """One more bound on the leader's odds, if any pays against a search in float64."""
        return None


class ExactDecoder(Decoder):
    """By subclassing this, a decoder states that its odds are a sum over every word.

    Only then is the error proven, and may a simulation send the zero word alone and skip steps.
    """

    def most_change(self, llr: Any) -> Any:
        return abs(llr)

    @abstractmethod
    def odds_against_zero(self, table: Array) -> Array:
        """Return the odds against the zero word, which must be the word that was sent.

        Another word's LLRs could overflow. These overflow only where the odds are vast.
        """

    def least_odds_against_zero(self, tables: Array) -> Array:
        """Return a cheap lower bound on that, for each column of `tables`."""
        return jnp.zeros_like(tables[0])
