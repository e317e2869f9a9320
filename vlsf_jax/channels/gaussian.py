"""The Gaussian channel with a Gaussian codebook. A complex use is two real ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..laws.step_law import Points
from ..numerics.elementary import total
from ..numerics.streams import RandomStream
from ..support.lazy import Array, jnp, lax
from . import constellation
from .model import COMPLEX_USE, REAL_USE, ChannelModel, KnownLaw
from .parts.densities import Gains, SymbolLaw, gaussian_symbol, normal_nodes, quadratic_form
from .parts.gaussian_leaps import GaussianLeaps
from .parts.gaussian_tails import GaussianTails
from .parts.modem import Modem
from .parts.signal import Disturbance, Mismatch, Signal
from .parts.tilting import Tilt, Tilted
from .step import Constants, Cumulants, OtherWords, Step


class Snr(NamedTuple):
    """Functions of the SNR γ, formed on the host in float64 whenever γ is concrete."""

    inverse: Array
    signal_share: Array  # γ/(1+γ)
    cross: Array  # √γ/(1+γ)

    @classmethod
    def at(cls, snr: Any, xp: ModuleType) -> "Snr":
        return cls(1 / snr, snr / (1 + snr), xp.sqrt(snr) / (1 + snr))


def _posterior_centred_i(snr: Snr, y: Array, innovation: Array) -> Array:
    """(y² − z²)/2 in one dimension, for a word drawn from the posterior of the output y.

    All three of y, the noise z = (y − √γ·innovation)/√(1+γ) and `innovation` are standard normal.
    """
    spread = y * y - innovation * innovation
    return snr.signal_share * spread / 2 + snr.cross * y * innovation


def _prior_centred_i(snr: Snr, y: Array, x: Array) -> Array:
    """The same for a code symbol x that is independent of y."""
    return (jnp.sqrt(1 + snr.inverse) * x * y - (x * x + y * y) / 2) / snr.inverse


@dataclass
class GaussianStep(Step):
    snr: Snr
    outputs: Sequence[Array]  # one for each real dimension, scaled to a variance of 1
    centred_i: Array
    energy: Array | None = None
    offset: Array | float = 0.0  # added to every word's centred i

    def other_words(self, stream: RandomStream) -> OtherWords:
        draws = [part.normals() for part in stream.split(len(self.outputs))]

        def pair(centred_i: Callable[..., Array]) -> Any:
            each = (
                map(partial(centred_i, self.snr), self.outputs, x) for x in zip(*draws, strict=True)
            )
            return tuple(total(terms) + self.offset for terms in each)

        return OtherWords(pair(_prior_centred_i), pair(_posterior_centred_i))

    def posterior_cumulants(self) -> Cumulants:
        share, dimensions = self.snr.signal_share, len(self.outputs)
        energy = total(y * y for y in self.outputs)
        linear = self.snr.cross**2 * energy
        return Cumulants(
            share * (energy - dimensions) / 2 + self.offset,
            dimensions * share**2 / 2 + linear,
            -share * (dimensions * share**2 + 3 * linear),
        )


class _Energy(NamedTuple):
    """The output's energy γν/(1+γ), less its mean."""

    dimensions: int

    def centred_i_scale(self, constants: Constants, xp: ModuleType) -> Any:
        return xp.sqrt(1 + constants.parameters.inverse)

    def gallager_tilts(self, value: Any, slopes: Any) -> tuple[Any, Any, Any]:
        softened = (1 - slopes) * value
        energy = slopes**2 * value / (2 + 2 * softened)
        exponent = slopes / (1 - slopes) * np.log1p(softened) / 2
        return energy, self.dimensions * (exponent + energy), -self.dimensions * exponent


class Gaussian(KnownLaw):
    """Y = √γ·X + N(0, 1) with X ~ N(0, 1)."""

    name, label, use = "gaussian", "real Gaussian", REAL_USE
    dimensions = tilt_cost = 1
    input_is_optimal, tilts_every_step, may_tie = True, True, False

    def __init__(self) -> None:
        self.tails, self.energy = GaussianTails(self.dimensions), _Energy(self.dimensions)
        self.leaps = GaussianLeaps(self.dimensions)

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        return Constants(self.dimensions * xp.log1p(value) / 2, Snr.at(value, xp))

    def step(self, constants: Constants, stream: RandomStream) -> GaussianStep:
        draws = [part.polar() for part in stream.split(self.dimensions)]
        # The centred i is quadratic in the pair, so the radius can be taken out.
        centred_i = total(
            pair.squared_radius * _posterior_centred_i(constants.parameters, pair.cosine, pair.sine)
            for pair in draws
        )
        energy = total(pair.squared_radius * (pair.cosine * pair.cosine) - 1 for pair in draws)
        outputs = [pair.normals()[0] for pair in draws]
        return GaussianStep(constants.parameters, outputs, centred_i, energy)

    def tilted_step(self, constants: Constants, stream: RandomStream, tilt: Tilt) -> Tilted:
        """The tilt is quadratic, so the output and the innovation stay jointly normal."""
        snr = constants.parameters
        inner, coupling = 1 - tilt.slope * snr.signal_share, tilt.slope * snr.cross
        outer = 2 - inner + 2 * tilt.energy - coupling**2 / inner  # two precisions
        draws = [part.normals() for part in stream.split(self.dimensions)]
        outputs = [a * lax.rsqrt(outer) for a, _ in draws]
        centred_i = total(
            _posterior_centred_i(snr, y, b * lax.rsqrt(inner) - coupling / inner * y)
            for y, (_, b) in zip(outputs, draws, strict=True)
        )
        power = total(y * y for y in outputs)
        log_normaliser = self.dimensions * jnp.log(inner * outer) / 2
        log_weight = tilt.slope * centred_i + tilt.energy * power - log_normaliser
        return GaussianStep(snr, outputs, centred_i, power - self.dimensions), log_weight

    def dispersion(self, value: Any) -> float:
        return float(self.dimensions * value / (1 + value))

    def with_binary_input(self) -> ChannelModel:
        """±1 in each real dimension has the same power."""
        return constellation.build("qpsk" if self.use.is_complex else "bpsk")

    def modem(self) -> Modem | None:
        return self.with_binary_input().modem()

    def density_points(self, value: Any, power: float, fine: bool) -> Points:
        """i_s is a quadratic form in two normals. It is half of a complex symbol's."""
        constant, rise, fall = quadratic_form(Gains.known(value), power)
        nodes, weights = normal_nodes(1200 if fine else 700)
        others, other_weights = normal_nodes(1022 if fine else 586)  # so that few values coincide
        values = constant + rise * nodes[nodes > 0, None] ** 2 - fall * others[others > 0] ** 2
        masses = np.outer(weights[nodes > 0], other_weights[others > 0])
        return Points.of(values / 2, np.where(masses > 1e-28, masses, 0))


class ComplexGaussian(Gaussian, Signal):
    """Y = √γ·X + CN(0, 1) with X ~ CN(0, 1)."""

    name, label, use = "complex-gaussian", "complex Gaussian", COMPLEX_USE
    dimensions = cost = 2

    def density_points(self, value: Any, power: float, fine: bool) -> Points:
        return self.unfaded_points(value, power, 50_000 if fine else 20_000)

    def symbol_law(self, power: float, gains: Gains, work: int) -> SymbolLaw:
        return gaussian_symbol(gains, power, work)

    def faded_step(self, snr: Array, disturbance: Disturbance | None, stream: RandomStream) -> Step:
        symbol, noise = (part.normals() for part in stream.split(2))
        if disturbance is not None:
            noise = disturbance.added(symbol, noise, 1.0)
        snr = jnp.maximum(snr, 1e-30)  # a gain can round to 0
        scale, offset = 1 / jnp.sqrt(1 + snr), jnp.log1p(snr)
        outputs = [(jnp.sqrt(snr) * x + z) * scale for x, z in zip(symbol, noise, strict=True)]
        centred_i = total((y * y - z * z) / 2 for y, z in zip(outputs, noise, strict=True))
        return GaussianStep(Snr.at(snr, jnp), outputs, centred_i + offset, offset=offset)

    def faded_moments(self, snr: Any, mismatch: Mismatch | None, xp: ModuleType) -> Any:
        mean = xp.log1p(snr)
        if mismatch is not None:
            shrink, leak, floor = mismatch
            output, noise = floor + leak + shrink**2 * snr, floor + leak + (1 - shrink) ** 2 * snr
            mean = mean + output / (1 + snr) - noise
        return xp.stack([mean, 2 * snr / (1 + snr)])


def build(description: str) -> Gaussian:
    return Gaussian() if description == Gaussian.name else ComplexGaussian()
