"""An input law for Gaussian noise, which can also be sent through a fading gain."""

from abc import abstractmethod
from types import ModuleType
from typing import Any, NamedTuple

from ...laws.step_law import Points
from ...numerics.streams import RandomStream
from ...support.lazy import Array
from ..model import KnownLaw
from ..step import Step
from .densities import Gains, SymbolLaw


class Mismatch(NamedTuple):
    """The true gain over the one that the receiver assumes, as a law.

    The output is shrink·√snr·X plus noise, whose variance is noise + leak·|X|² times the nominal.
    """

    shrink: Any
    leak: Any
    noise: Any = 1.0


class Disturbance(NamedTuple):
    """What one block's output has, that its receiver does not expect."""

    error: tuple[Array, Array]  # the true amplitude less √snr, as its real and imaginary parts
    noise: Any  # the noise's deviation over the nominal one, or None if they are equal

    def added(self, symbol: Any, normals: tuple[Array, Array], scale: Any) -> tuple[Array, Array]:
        """Return all that the receiver takes for noise. `scale` puts the symbol in its units."""
        if self.noise is not None:
            normals = self.noise * normals[0], self.noise * normals[1]
        (a, b), (x, y) = self.error, symbol
        return normals[0] + scale * (a * x - b * y), normals[1] + scale * (a * y + b * x)


class Signal(KnownLaw):
    """An input that can fade. Its `snr` is a complex symbol's, as the receiver believes it."""

    mirrored = True  # whether the input's law is its own complex conjugate

    @abstractmethod
    def faded_step(self, snr: Array, disturbance: Disturbance | None, stream: RandomStream) -> Step:
        """Draw a step whose centred i is i itself. It splits the stream in two."""

    @abstractmethod
    def faded_moments(self, snr: Any, mismatch: Mismatch | None, xp: ModuleType) -> Any:
        """Return [E i, Var i] at this SNR. With a mismatch only the mean holds."""

    @abstractmethod
    def symbol_law(self, power: float, gains: Gains, work: int) -> SymbolLaw:
        """Return the law of a symbol's i_s at each gain, from about `work` terms for each."""

    def unfaded_points(self, snr: float, power: float, work: int) -> Points:
        values, masses, cases, copies = self.symbol_law(power, Gains.known(snr), work)
        return Points.of(values, masses * cases[:, None, None], copies)
