"""One step of a channel: a channel use, or a fading block. Information is in nats.

With i the information density and C its mean for a step, a word's *surplus* after n steps is
i − nC. Carrying that in place of i keeps float32 accurate on long walks.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from ..numerics.lazy import Array, jnp
from ..numerics.streams import RandomStream


class Position(NamedTuple):
    """Where a word stands after n steps. All arrays have one shape."""

    n: Array
    surplus: Array
    energy: Any = None  # of the output, less its mean, on a channel that has an `Energy`
    rivals: Any = None  # what the words tell the rule of the others, such as `Standings`


class Constants(NamedTuple):
    """A channel at one value of its parameter. New values need no new compilation."""

    information: Any  # C
    law: Any  # whatever else the channel's steps read, such as the SNR


def rounding_margin(n: Array) -> Array:
    """Bound how far rounding moves a surplus in n steps. Values this close count as equal."""
    return jnp.minimum(2 * float(jnp.finfo(n.dtype).eps) * (n + 8), 1e-3)


class Cumulants(NamedTuple):
    """The first three cumulants, which add over independent steps."""

    mean: Array
    variance: Array
    third: Array


class Step(ABC):
    """A step whose output is drawn. Every array is an increment, and elements are independent."""

    surplus: Array  # of the sent word
    energy: Array | None = None

    @abstractmethod
    def from_prior(self, stream: RandomStream) -> tuple[Array, Array]:
        """Draw the surplus of two more words that are independent of the output."""

    @abstractmethod
    def from_posterior(self, stream: RandomStream) -> tuple[Array, Array]:
        """Draw the surplus of two more words, whose law is e^i times the prior."""

    def from_both(self, stream: RandomStream) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Return `from_prior` and `from_posterior` of one stream, which a subclass reads once."""
        return self.from_prior(stream), self.from_posterior(stream)

    @abstractmethod
    def posterior_cumulants(self) -> Cumulants:
        """Return the cumulants of the surplus of a word from the posterior."""

    def llrs(self) -> Array:
        """Return the log-likelihood ratio of each code bit, if zeros were sent.

        Only a channel that `with_binary_input` gave has them. They lie along the last axis but one.
        """
        raise NotImplementedError
