"""The law of a fading gain's power |H|², with the mean 1. Walks and exact laws all read it here."""

from abc import ABC, abstractmethod

import numpy as np

from ...numerics import Floats
from ...numerics.elementary import log1mexp
from ...numerics.streams import RandomStream, exponential
from ...support.lazy import Array, jnp


class Gain(ABC):
    largest: float  # the power beyond which the law has no mass that matters
    log_nodes: Floats  # evenly spaced logs of the power, on which smooth means converge

    @abstractmethod
    def density(self, power: Floats) -> Floats:
        """Return the probability density."""

    @abstractmethod
    def draw(self, stream: RandomStream) -> Array:
        """Draw a power for each element of the stream."""

    @abstractmethod
    def deepened(self, power: Array, exponent: Array) -> tuple[Array, Array]:
        """Raise a draw's quantile to `exponent`. Also give ln(the old density over the new)."""

    def quadrature(self) -> tuple[Floats, Floats]:
        """Return the powers and the weights of the trapezoid rule on `log_nodes`."""
        powers = np.exp(self.log_nodes)
        return powers, powers * self.density(powers) / (powers @ self.density(powers))


class RayleighGain(Gain):
    """One antenna and no line of sight: the power is a unit exponential."""

    largest, log_nodes = 45, np.linspace(-22, 3.6, 74)

    def density(self, power: Floats) -> Floats:
        return np.exp(-power)

    def draw(self, stream: RandomStream) -> Array:
        return exponential(stream.bits()[0])

    def deepened(self, power: Array, exponent: Array) -> tuple[Array, Array]:
        log_quantile = log1mexp(-jnp.maximum(power, 1e-10))  # a draw can round to 0
        return -log1mexp(exponent * log_quantile), jnp.log(exponent) + (exponent - 1) * log_quantile
