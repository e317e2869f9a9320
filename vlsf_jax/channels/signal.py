"""An input law for Gaussian noise, which can also be sent through a fading gain."""

from abc import abstractmethod
from types import ModuleType
from typing import Any, NamedTuple

from jax import Array

from ..numerics.streams import RandomStream
from .model import ChannelModel
from .step import Step


class Mismatch(NamedTuple):
    """The true gain over the one that the receiver assumes, as a law.

    The output is shrink·√snr·X plus noise, whose variance is 1 + leak·|X|² times the nominal one.
    """

    shrink: Any
    leak: Any


class Signal(ChannelModel):
    """An input that can fade. Its `snr` is a complex symbol's, as the receiver believes it."""

    @abstractmethod
    def faded_step(
        self, snr: Array, error: tuple[Array, Array] | None, stream: RandomStream
    ) -> Step:
        """Draw a step whose surplus is i itself. It splits the stream in two.

        `error` is the true amplitude less √snr, as its real and imaginary parts.
        """

    @abstractmethod
    def faded_moments(self, snr: Any, mismatch: Mismatch | None, xp: ModuleType) -> Any:
        """Return [E i, Var i] at this SNR. With a mismatch only the mean holds."""


def times(a: tuple[Any, Any], b: tuple[Any, Any]) -> tuple[Any, Any]:
    """Multiply two complex numbers that are given as their real and imaginary parts."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
