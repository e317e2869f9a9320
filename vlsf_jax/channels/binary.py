"""The binary symmetric and the binary erasure channel, whose probability stands in for `snr`."""

import math
from types import ModuleType
from typing import Any

import numpy as np

from ..laws.counts import Flips, Unerased
from ..laws.step_law import Points, matrix_points
from ..numerics.binomial import log_survival_and_hazard
from ..numerics.chi2.saddlepoint import ceiling_of_minus_log_q
from ..numerics.streams import RandomStream, uniform
from ..support.lazy import Array, jnp
from .model import ChannelUse, KnownLaw
from .parameters import probability_parameter
from .parts.alphabet import Alphabet, FiniteStep, Reception
from .parts.distances import CountTails, Tails
from .parts.modem import Erasing, Flipping, Modem
from .parts.tilting import Tilt, Tilted
from .step import Constants, Position, Step, rounding_margin

_BITS = Alphabet.of_indices(np.full(2, 0.5))  # by symmetry, the sent bit is always the first


def _bit_step(sent: Array, other: Array, constants: Constants) -> Step:
    reception = Reception(_BITS, sent, lambda index: other if index[0] else sent)
    return FiniteStep([reception], constants.information)


def _tilted_coin(chance: Array, factor: Array, stream: RandomStream) -> tuple[Array, Array]:
    """Toss a coin whose odds are raised by `factor`, and give the log weight that undoes that."""
    factor = jnp.where(chance > 0, factor, 1)
    normaliser = 1 - chance + chance * factor
    heads = uniform(stream.bits()[0]) < chance * factor / normaliser
    return heads, jnp.log(normaliser) - jnp.where(heads, jnp.log(factor), 0)


class _HammingTails(CountTails):
    def lattice(self, value: float) -> Flips:
        return Flips(min(value, 1 - value))

    def _flips(self, constants: Constants, at: Position) -> Array:
        """The Hamming distance: each flip above the mean takes ln((1−p)/p) from the centred i."""
        p = constants.parameters
        extra = jnp.where(p > 0, at.centred_i / (jnp.log(p) - jnp.log1p(-p)), 0)
        return jnp.clip(jnp.rint(at.n * p + extra), 0, at.n)

    def _sent(self, constants: Constants, at: Position) -> tuple[Array, Array]:
        odds = constants.parameters / (1 - constants.parameters)
        return log_survival_and_hazard(self._flips(constants, at), at.n, odds)

    def exact(self, constants: Constants, at: Position) -> Tails:
        sent, _ = self._sent(constants, at)
        rival, _ = log_survival_and_hazard(self._flips(constants, at), at.n, 1.0)
        return Tails(sent, rival, jnp.zeros_like(sent))

    def log_hazard(self, constants: Constants, at: Position) -> Array:
        return self._sent(constants, at)[1]

    def ceiling(self, constants: Constants, at: Position) -> Array:
        """By Slud's inequality, the normal tail lies below S₁ from np to n(1 − p)."""
        p, flips = constants.parameters, self._flips(constants, at)
        t = jnp.maximum(flips - at.n * p, 0) / jnp.sqrt(at.n * p * (1 - p) + 1e-30)
        return jnp.where(flips <= at.n * (1 - p), ceiling_of_minus_log_q(t), jnp.inf)

    def _first_below(self, constants: Constants, at: Position) -> tuple[Position, Array]:
        """The closest word that is below this centred i, or too near it to tell, if any."""
        p, centred_i = constants.parameters, at.centred_i + rounding_margin(at.n)
        per_flip = jnp.log(jnp.maximum(p, 1e-37)) - jnp.log1p(-p)
        flips = jnp.maximum(jnp.floor(at.n * p + centred_i / per_flip - 1e-7 * at.n * p) + 1, 0)
        exists = flips <= jnp.where(p > 0, at.n, 0)
        return at._replace(centred_i=(flips - at.n * p) * per_flip), exists

    def log_below(self, constants: Constants, at: Position) -> Array:
        first, exists = self._first_below(constants, at)
        return jnp.where(exists, self._sent(constants, first)[0], -jnp.inf)

    def floor_below(self, constants: Constants, at: Position) -> Array:
        first, exists = self._first_below(constants, at)
        return jnp.where(exists, -self.ceiling(constants, first), -jnp.inf)


class _ErasureTails(CountTails):
    """Every word that fits the output is at distance 0, so both tails are 1."""

    def lattice(self, value: float) -> Unerased:
        return Unerased(1 - value)

    def ceiling(self, constants: Constants, at: Position) -> Array:
        return jnp.zeros_like(at.n)

    log_hazard = ceiling

    def exact(self, constants: Constants, at: Position) -> Tails:
        zero = jnp.zeros_like(at.n)
        return Tails(zero, zero, zero)

    def log_below(self, constants: Constants, at: Position) -> Array:
        """Every word that fits the output has the same i, so none is below one that is listed."""
        return jnp.full_like(at.n, -jnp.inf)

    floor_below = log_below


class _BitChannel(KnownLaw):
    use = ChannelUse("one bit to a channel use")
    input_is_optimal = on_lattice = tilts_every_step = symmetric = True
    tilt_cost, letters = 1, 2

    def with_binary_input(self) -> "_BitChannel":
        return self


class Bsc(_BitChannel):
    """A receiver that knows p > 1/2 flips every bit, so p and 1 − p are one channel."""

    name, label, tails = "bsc", "BSC", _HammingTails()
    parameter = probability_parameter("crossover", useless=0.5)

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        p = xp.minimum(value, 1 - value)
        flipped = p * xp.log(2 * xp.where(p > 0, p, 1))
        return Constants(flipped + (1 - p) * xp.log1p(1 - 2 * p), p)

    def step(self, constants: Constants, stream: RandomStream) -> Step:
        return self._step_of(constants, uniform(stream.bits()[0]) < constants.parameters)

    def tilted_step(self, constants: Constants, stream: RandomStream, tilt: Tilt) -> Tilted:
        p = constants.parameters
        flipped, log_weight = _tilted_coin(p, ((1 - p) / p) ** tilt.slope, stream)
        return self._step_of(constants, flipped), log_weight

    def _step_of(self, constants: Constants, flipped: Array) -> Step:
        agrees, differs = jnp.log1p(1 - 2 * constants.parameters), jnp.log(2 * constants.parameters)
        sent, other = jnp.where(flipped, differs, agrees), jnp.where(flipped, agrees, differs)
        return _bit_step(sent, other, constants)

    def modem(self) -> Modem:
        return Flipping()

    def dispersion(self, value: Any) -> float:
        return value * (1 - value) * math.log(1 / value - 1) ** 2 if 0 < value < 1 else 0.0

    def density_points(self, value: Any, power: float, fine: bool) -> Points:
        law = np.array([[1 - value, value], [value, 1 - value]])
        return matrix_points(law, _BITS.probabilities, power)


class Bec(_BitChannel):
    name, label, tails = "bec", "BEC", _ErasureTails()
    parameter = probability_parameter("erasure", useless=1)
    singular = True

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        return Constants((1 - value) * math.log(2), 1 - value)

    def step(self, constants: Constants, stream: RandomStream) -> Step:
        return self._step_of(constants, uniform(stream.bits()[0]) <= constants.parameters)

    def tilted_step(self, constants: Constants, stream: RandomStream, tilt: Tilt) -> Tilted:
        erased, log_weight = _tilted_coin(1 - constants.parameters, 2**tilt.slope, stream)
        return self._step_of(constants, ~erased), log_weight

    def _step_of(self, constants: Constants, seen: Array) -> Step:
        return _bit_step(jnp.where(seen, math.log(2), 0), jnp.where(seen, -jnp.inf, 0), constants)

    def modem(self) -> Modem:
        return Erasing()

    def dispersion(self, value: Any) -> float:
        return float(value * (1 - value) * math.log(2) ** 2)

    def density_points(self, value: Any, power: float, fine: bool) -> Points:
        law = np.array([[1 - value, value, 0], [0, value, 1 - value]])
        return matrix_points(law, _BITS.probabilities, power)


def build(description: str) -> Bsc | Bec:
    return Bsc() if description == Bsc.name else Bec()
