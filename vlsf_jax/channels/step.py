"""One step of a channel: a channel use, or a fading block. Information is in nats.

With i the information density and C its mean for a step, a word's *centred i* after n steps is
i − nC. Carrying that in place of i keeps float32 accurate on long walks.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from ..numerics.streams import RandomStream
from ..support.lazy import Array, jnp


class Position(NamedTuple):
    """Where a word stands after n steps. All arrays have one shape."""

    n: Array
    centred_i: Array
    energy: Any = None  # of the output, less its mean, on a channel that has an `Energy`
    rivals: Any = None  # what the words tell the rule of the others, such as `ListSummary`


class Constants(NamedTuple):
    """A channel at one value of its parameter. New values need no new compilation."""

    information: Any  # C
    parameters: Any  # whatever else the channel's steps read, such as the SNR


def rounding_margin(n: Array) -> Array:
    """Bound how far rounding moves a centred i in n steps. Values this close count as equal."""
    return jnp.minimum(2 * float(jnp.finfo(n.dtype).eps) * (n + 8), 1e-3)


class Leap(NamedTuple):
    """The sums over many steps. They have the right law in the elements that are `accepted`."""

    centred_i: Array
    energy: Array
    accepted: Array


class Cumulants(NamedTuple):
    """The first three cumulants, which add over independent steps."""

    mean: Array
    variance: Array
    third: Array


class OtherWords(NamedTuple):
    """The centred i of two words."""

    prior: tuple[Array, Array]  # if they are independent of the output
    posterior: tuple[Array, Array]  # if their law is e^i times that


class Step(ABC):
    """A step whose output is drawn. Every array is an increment, and elements are independent."""

    centred_i: Array  # of the sent word
    energy: Array | None = None

    @abstractmethod
    def other_words(self, stream: RandomStream) -> OtherWords:
        """Draw two more words in each way, from the same bits. XLA drops what nobody reads."""

    @abstractmethod
    def posterior_cumulants(self) -> Cumulants:
        """Return the cumulants of the centred i of a word from the posterior."""

    def llrs(self) -> Array:
        """Return the log-likelihood ratio of each code bit, if zeros were sent.

        Only a channel that `with_binary_input` gave has them. They lie along the last axis but one.
        """
        raise NotImplementedError
