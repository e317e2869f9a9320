"""The Gaussian channel with a Gaussian codebook. A complex use is two real ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.elementary import total
from ..numerics.streams import Dice
from . import gaussian_tails
from .gaussian_tails import Distances
from .model import COMPLEX_USES, REAL_USES, Constants, Cumulants, KnownTails, Position, Step, Tails
from .signal import Mismatch, Signal, times
from .tilting import Tilt


class Snr(NamedTuple):
    """Functions of the SNR γ, formed on the host in float64 whenever γ is concrete."""

    inverse: Array
    signal_share: Array  # γ/(1+γ)
    cross: Array  # √γ/(1+γ)

    @classmethod
    def at(cls, snr: Any, xp: ModuleType) -> "Snr":
        return cls(1 / snr, snr / (1 + snr), xp.sqrt(snr) / (1 + snr))


def _posterior_surplus(snr: Snr, y: Array, innovation: Array) -> Array:
    """(y² − z²)/2 in one dimension, for a word drawn from the posterior of the output y.

    All three of y, the noise z = (y − √γ·innovation)/√(1+γ) and `innovation` are standard normal.
    """
    spread = y * y - innovation * innovation
    return snr.signal_share * spread / 2 + snr.cross * y * innovation


def _prior_surplus(snr: Snr, y: Array, x: Array) -> Array:
    """The same for a code symbol x that is independent of y."""
    return (jnp.sqrt(1 + snr.inverse) * x * y - (x * x + y * y) / 2) / snr.inverse


@dataclass
class GaussianStep(Step):
    snr: Snr
    outputs: Sequence[Array]  # one for each real dimension, scaled to a variance of 1
    surplus: Array
    controls: Mapping[str, Array] = field(default_factory=dict)
    offset: Array | float = 0.0  # added to every word's surplus

    def _pair(self, surplus: Callable[..., Array], dice: Dice) -> tuple[Array, Array]:
        draws = [part.normals() for part in dice.split(len(self.outputs))]
        first, second = (
            total(surplus(self.snr, y, x) for y, x in zip(self.outputs, word, strict=True))
            for word in zip(*draws, strict=True)
        )
        return first + self.offset, second + self.offset

    def from_prior(self, dice: Dice) -> tuple[Array, Array]:
        return self._pair(_prior_surplus, dice)

    def from_posterior(self, dice: Dice) -> tuple[Array, Array]:
        return self._pair(_posterior_surplus, dice)

    def posterior_cumulants(self) -> Cumulants:
        share, dimensions = self.snr.signal_share, len(self.outputs)
        energy = total(y * y for y in self.outputs)
        linear = self.snr.cross**2 * energy
        return Cumulants(
            share * (energy - dimensions) / 2 + self.offset,
            dimensions * share**2 / 2 + linear,
            -share * (dimensions * share**2 + 3 * linear),
        )


class Gaussian(KnownTails):
    """Y = √γ·X + N(0, 1) with X ~ N(0, 1). Its control `energy` is γν/(1+γ) less its mean."""

    name, label, convention = "gaussian", "real Gaussian", REAL_USES
    is_complex = False
    dimensions = 1
    control_names = ("energy",)
    input_is_optimal = first_step_is_irregular = True
    may_tie = False
    tilt_cost = 1

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        return Constants(self.dimensions * xp.log1p(value) / 2, Snr.at(value, xp))

    def step(self, constants: Constants, dice: Dice) -> GaussianStep:
        draws = [part.polar() for part in dice.split(self.dimensions)]
        # The surplus is quadratic in the pair, so the radius can be taken out.
        surplus = total(
            pair.squared_radius * _posterior_surplus(constants.own, pair.cosine, pair.sine)
            for pair in draws
        )
        energy = total(pair.squared_radius * (pair.cosine * pair.cosine) - 1 for pair in draws)
        outputs = [pair.normals()[0] for pair in draws]
        return GaussianStep(constants.own, outputs, surplus, {"energy": energy})

    def tilted_step(self, constants: Constants, dice: Dice, tilt: Tilt) -> tuple[Step, Array]:
        """The tilt is quadratic, so the output and the innovation stay jointly normal."""
        snr = constants.own
        inner, coupling = 1 - tilt.slope * snr.signal_share, tilt.slope * snr.cross
        outer = 2 - inner + 2 * tilt.energy - coupling**2 / inner  # two precisions
        draws = [part.normals() for part in dice.split(self.dimensions)]
        outputs = [a * lax.rsqrt(outer) for a, _ in draws]
        surplus = total(
            _posterior_surplus(snr, y, b * lax.rsqrt(inner) - coupling / inner * y)
            for y, (_, b) in zip(outputs, draws, strict=True)
        )
        power = total(y * y for y in outputs)
        log_weight = (
            tilt.slope * surplus
            + tilt.energy * power
            - self.dimensions * jnp.log(inner * outer) / 2
        )
        return GaussianStep(snr, outputs, surplus, {"energy": power - self.dimensions}), log_weight

    def rank_tilts(self, value: Any, slopes: Any) -> tuple[Any, Any, Any]:
        softened = (1 - slopes) * value
        energy, exponent = (
            slopes**2 * value / (2 + 2 * softened),
            slopes / (1 - slopes) * np.log1p(softened) / 2,
        )
        return energy, self.dimensions * (exponent + energy), -self.dimensions * exponent

    def dispersion(self, value: Any) -> float:
        return float(self.dimensions * value / (1 + value))

    def fixed_length_dispersion(self, value: Any) -> float:
        """Codewords on the power sphere do better than independent Gaussian symbols."""
        return float(self.dimensions * value * (value + 2) / (2 * (1 + value) ** 2))

    def control_scales(self, constants: Constants, xp: ModuleType) -> dict[str, Any]:
        return {"energy": 1.0, "surplus": xp.sqrt(1 + constants.own.inverse)}

    def _distances(self, at: Position) -> Distances:
        return Distances.from_centred(self.dimensions * at.n, at.controls["energy"], at.surplus)

    def tails(self, constants: Constants, at: Position) -> Tails:
        return gaussian_tails.exact_tails(constants.own.inverse, self._distances(at))

    def estimated_tails(self, constants: Constants, at: Position) -> Tails:
        return gaussian_tails.estimated_tails(constants.own.inverse, self._distances(at))

    def tail_ceiling(self, constants: Constants, at: Position) -> Array:
        state = self.dimensions * at.n, at.controls["energy"], at.surplus
        return gaussian_tails.tail_ceiling(constants.own.inverse, *state)

    def surplus_at_zero(self, at: Position) -> Array:
        return self._distances(at).output / 2


class ComplexGaussian(Gaussian, Signal):
    """Y = √γ·X + CN(0, 1) with X ~ CN(0, 1)."""

    name, label, convention = "complex-gaussian", "complex Gaussian", COMPLEX_USES
    is_complex = True
    dimensions = cost = 2
    first_step_is_irregular = False

    def faded_step(self, snr: Array, error: tuple[Array, Array] | None, dice: Dice) -> Step:
        symbol, noise = (part.normals() for part in dice.split(2))
        if error is not None:
            leak = times(error, symbol)
            noise = noise[0] + leak[0], noise[1] + leak[1]
        snr = jnp.maximum(snr, 1e-30)  # a gain can round to 0
        scale, offset = 1 / jnp.sqrt(1 + snr), jnp.log1p(snr)
        outputs = [(jnp.sqrt(snr) * x + z) * scale for x, z in zip(symbol, noise, strict=True)]
        surplus = total((y * y - z * z) / 2 for y, z in zip(outputs, noise, strict=True))
        return GaussianStep(Snr.at(snr, jnp), outputs, surplus + offset, offset=offset)

    def faded_moments(self, snr: Any, mismatch: Mismatch | None, xp: ModuleType) -> Any:
        mean = xp.log1p(snr)
        if mismatch is not None:
            shrink, leak = mismatch
            output, noise = 1 + leak + shrink**2 * snr, 1 + leak + (1 - shrink) ** 2 * snr
            mean = mean + output / (1 + snr) - noise
        return xp.stack([mean, 2 * snr / (1 + snr)])


def build(description: str) -> Gaussian:
    return Gaussian() if description == Gaussian.name else ComplexGaussian()
