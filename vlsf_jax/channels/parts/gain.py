"""The law of a fading gain's power, scaled to the mean 1. Walks and exact laws all read it here."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ...numerics import Floats
from ...numerics.elementary import log1mexp
from ...numerics.streams import RandomStream, exponential, uniform
from ...support.lazy import Array, jnp, lax

# How strongly a tilt's slope bends the draws. Any value is unbiased: this one measured best.
_FADE_TILT = 3.0
_MOST_DIRECT = 1e8  # times the scattered power. A stronger line of sight makes no difference.
_MOST_WRITTEN_OUT = 3  # pairs of antennas. More would compile slowly, so they go in a loop.


class Gain(ABC):
    antennas: int
    k_factor: Any  # the power of the line of sight over the scattered power

    @property
    def spread(self) -> Any:
        """The scattered part's amplitude at one antenna, beside a total power of 1."""
        return (self.antennas * (1 + self.k_factor)) ** -0.5

    @abstractmethod
    def extent(self, depth: float = 45, xp: ModuleType = np) -> tuple[Any, Any]:
        """Return powers below and above which the law has a mass of at most e^−depth."""

    @abstractmethod
    def density(self, power: Floats) -> Floats:
        """Return the probability density."""

    @abstractmethod
    def draw(self, stream: RandomStream, slope: Array | None) -> tuple[Array, Array]:
        """Draw powers, which a slope makes lower. Also give ln(the true density over theirs)."""

    @abstractmethod
    def quadrature(self, xp: ModuleType) -> tuple[Any, Any]:
        """Return powers with evenly spaced logs, and weights with which smooth means converge."""

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Draw powers with NumPy."""
        freedom = 2 * self.antennas
        x = rng.noncentral_chisquare(freedom, freedom * self.k_factor, shape)
        return np.asarray(x * self.spread**2 / 2)

    def quantile(self, chance: float) -> float:
        """Return the power below which the gain lies with this probability."""
        low, high = self.extent(min(25 - math.log(chance), 700))
        logs = np.linspace(math.log(low), math.log(high), 100_001)
        masses = np.exp(logs) * self.density(np.exp(logs))
        below = np.cumsum(masses) - masses / 2
        return float(np.exp(np.interp(chance * masses.sum(), below, logs)))


@dataclass(frozen=True)
class RayleighGain(Gain):
    """One antenna and no line of sight: the power is a unit exponential."""

    antennas, k_factor = 1, 0.0

    def extent(self, depth: float = 45, xp: ModuleType = np) -> tuple[Any, Any]:
        return math.exp(-depth), depth

    def density(self, power: Floats) -> Floats:
        return np.exp(-power)

    def draw(self, stream: RandomStream, slope: Array | None) -> tuple[Array, Array]:
        power = exponential(stream.bits()[0])
        if slope is None:
            return power, jnp.zeros_like(power)
        exponent = 1 + _FADE_TILT * slope  # to which the draw's quantile is raised
        log_quantile = log1mexp(-jnp.maximum(power, 1e-10))  # a draw can round to 0
        return -log1mexp(exponent * log_quantile), jnp.log(exponent) + (exponent - 1) * log_quantile

    def quadrature(self, xp: ModuleType) -> tuple[Any, Any]:
        powers = np.exp(np.linspace(-22, 3.6, 74))
        return powers, powers * self.density(powers) / (powers @ self.density(powers))


@dataclass(frozen=True)
class RicianGain(Gain):
    """The powers of r antennas, added: a noncentral χ² with 2r degrees of freedom, scaled.

    In the methods, x is that power in units of one antenna's scattered power.
    """

    antennas: int
    k_factor: Any  # it may be traced

    def extent(self, depth: float = 45, xp: ModuleType = np) -> tuple[Any, Any]:
        """The amplitude is concentrated as a normal is, and P(x < t) is at most t^r/r!."""
        reach, r = (math.sqrt(depth) + 1) * self.spread, self.antennas
        near_zero = math.exp((math.lgamma(r + 1) - depth) / r) * self.spread**2
        return xp.maximum(xp.maximum(1 - reach, 0) ** 2, near_zero), (1 + reach) ** 2

    def density(self, power: Floats) -> Floats:
        from scipy.special import ive  # slow to import

        r, scale = self.antennas, self.spread**-2
        x, direct = scale * power, r * self.k_factor
        z = x * direct
        series = np.log1p(z / r * (1 + z / (2 * r + 2))) - math.lgamma(r) - x - direct
        z = np.maximum(z, 1e-3)  # below that the Bessel function can underflow
        bessel = np.log(ive(r - 1, 2 * np.sqrt(z))) - (r - 1) / 2 * np.log(z)
        logs = np.where(z > 1e-3, bessel - (np.sqrt(x) - math.sqrt(direct)) ** 2, series)
        return np.asarray(scale * np.exp(logs + (r - 1) * np.log(x)))

    def quadrature(self, xp: ModuleType) -> tuple[Any, Any]:
        logs = xp.linspace(*map(xp.log, self.extent(22, xp)), 200)
        powers = xp.exp(logs)
        if xp is np:
            weights = powers * self.density(powers)
        else:
            from ...numerics.chi2.density import Ncx2Point, log_density  # it loads JAX

            mean, df = 2 * self.spread**-2, jnp.full_like(logs, 2 * self.antennas)
            x, excess = mean * powers, mean * jnp.expm1(logs)
            point = Ncx2Point(x, jnp.log(x), excess, df, df * self.k_factor)
            weights = x * jnp.exp(log_density(point))
        return powers, weights / weights.sum()

    def draw(self, stream: RandomStream, slope: Array | None) -> tuple[Array, Array]:
        """Turned so that one antenna has all of the line of sight, the others are exponentials."""
        r, direct = self.antennas, self.antennas * self.k_factor
        has_direct = not isinstance(direct, float) or direct > 0
        scattered = _gamma(stream, r - has_direct)
        shrink: Any = 1.0
        if slope is not None:  # half of the draws are from the law times e^(−tilt·x)
            tilt = _FADE_TILT * slope * (r + 2 * direct) ** -0.5
            shrink = jnp.where(stream.unrelated(0).bits()[0] >> 31 == 1, 1 / (1 + tilt), 1)
        x = shrink * scattered
        if has_direct:
            real, imag = (part * (shrink / 2) ** 0.5 for part in stream.normals())
            x = x + (shrink * direct**0.5 + real) ** 2 + imag**2
        if slope is None:
            return x * self.spread**2, jnp.zeros_like(x)
        log_tilted = tilt * (direct / (1 + tilt) - x) + r * jnp.log1p(tilt)
        return x * self.spread**2, math.log(2) - jnp.logaddexp(0, log_tilted)


def _gamma(stream: RandomStream, count: int) -> Any:
    """Draw the sum of `count` unit exponentials. Two share a block of bits, and a logarithm."""

    def some(index: Any, both: bool) -> Array:
        first, second = map(uniform, stream.unrelated(1 + index).bits())
        return -jnp.log(first * second if both else first)

    pairs, odd = divmod(count, 2)
    if pairs > _MOST_WRITTEN_OUT:
        found = lax.fori_loop(1, pairs, lambda k, x: x + some(k, True), some(0, True))
    else:
        found = sum(some(k, True) for k in range(pairs))
    return found + some(pairs, False) if odd else found


def gain_of(antennas: int, k_factor: Any) -> Gain:
    if not isinstance(k_factor, float):
        return RicianGain(antennas, jnp.minimum(k_factor, _MOST_DIRECT / antennas))
    if (antennas, k_factor) == (1, 0):
        return RayleighGain()
    return RicianGain(antennas, min(k_factor, _MOST_DIRECT / antennas))
