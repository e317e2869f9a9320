"""An input law for Gaussian noise, which can also be sent through a fading gain."""

from abc import abstractmethod
from types import ModuleType
from typing import Any, NamedTuple

from jax import Array

from ..numerics.streams import Dice
from .model import ChannelModel, Step


class Mismatch(NamedTuple):
    """The true gain over the one that the receiver assumes, as a law.

    The output is shrink·√snr·X plus noise, whose variance is 1 + leak·|X|² times the nominal one.
    """

    shrink: Any
    leak: Any


class Signal(ChannelModel):
    """Here `snr` is that of one complex symbol, as the receiver believes it to be."""

    @abstractmethod
    def faded_step(self, snr: Array, error: tuple[Array, Array] | None, dice: Dice) -> Step:
        """A step whose surplus is i itself. It splits the dice in two.

        `error` is the true amplitude less √snr, as its real and imaginary parts.
        """

    @abstractmethod
    def faded_moments(self, snr: Any, mismatch: Mismatch | None, xp: ModuleType) -> Any:
        """The mean and the variance of i, as one array. With a mismatch only the mean holds."""


def times(a: tuple[Any, Any], b: tuple[Any, Any]) -> tuple[Any, Any]:
    """The product of two complex numbers, given as parts."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
