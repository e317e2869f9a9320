"""The binary symmetric and the binary erasure channel, whose probability stands in for `snr`."""

import math
from functools import partial
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import checks
from ..numerics.binomial import log_survival_and_hazard
from ..numerics.saddlepoint import ceiling_of_minus_log_q
from ..numerics.streams import Dice, uniform
from .alphabet import Alphabet, FiniteStep, Reception
from .lattices import Flips, Unerased
from .model import Constants, KnownTails, Position, Step, Tails
from .parameters import Parameter
from .tilting import Tilt

_BITS = Alphabet.of_indices(np.full(2, 0.5))  # by symmetry, the sent bit is always the first


def checked_probability(name: str, useless: float, value: Any) -> float:
    probability = checks.probability(name, value)
    if probability == useless:
        raise ValueError(
            f"{name} = {value:g} leaves the channel no capacity, so no message gets through: "
            "use another value"
        )
    return probability


def _probability(name: str, useless: float) -> Parameter:
    return Parameter(name, name, partial(checked_probability, name, useless), (0, 1))


def _bit_step(sent: Array, other: Array, constants: Constants) -> Step:
    reception = Reception(_BITS, sent, lambda index: other if index[0] else sent)
    return FiniteStep([reception], constants.information)


def _tilted_coin(chance: Array, factor: Array, dice: Dice) -> tuple[Array, Array]:
    """A toss whose odds are raised by `factor`, and the log weight that undoes that."""
    factor = jnp.where(chance > 0, factor, 1)
    whole = 1 - chance + chance * factor
    heads = uniform(dice.bits()[0]) < chance * factor / whole
    return heads, jnp.log(whole) - jnp.where(heads, jnp.log(factor), 0)


class Bsc(KnownTails):
    """A receiver that knows p > 1/2 flips every bit, so p and 1 − p are one channel."""

    name, label, convention = "bsc", "BSC", "one bit to a channel use"
    parameter = _probability("crossover", 0.5)
    input_is_optimal = on_lattice = True
    tilt_cost = 1

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        p = xp.minimum(value, 1 - value)
        flipped = p * xp.log(2 * xp.where(p > 0, p, 1))
        return Constants(flipped + (1 - p) * xp.log1p(1 - 2 * p), p)

    def step(self, constants: Constants, dice: Dice) -> Step:
        return self._step_of(constants, uniform(dice.bits()[0]) < constants.own)

    def tilted_step(self, constants: Constants, dice: Dice, tilt: Tilt) -> tuple[Step, Array]:
        p = constants.own
        flipped, log_weight = _tilted_coin(p, ((1 - p) / p) ** tilt.slope, dice)
        return self._step_of(constants, flipped), log_weight

    def _step_of(self, constants: Constants, flipped: Array) -> Step:
        p = constants.own
        agrees, differs = jnp.log1p(1 - 2 * p), jnp.log(2 * p)
        sent, other = jnp.where(flipped, differs, agrees), jnp.where(flipped, agrees, differs)
        return _bit_step(sent, other, constants)

    def dispersion(self, value: Any) -> float:
        return value * (1 - value) * math.log(1 / value - 1) ** 2 if 0 < value < 1 else 0.0

    def lattice(self, value: Any) -> Flips:
        return Flips(min(value, 1 - value))

    def _flips(self, constants: Constants, at: Position) -> Array:
        """The Hamming distance: each flip above the mean takes ln((1−p)/p) from the surplus."""
        p = constants.own
        extra = jnp.where(p > 0, at.surplus / (jnp.log(p) - jnp.log1p(-p)), 0)
        return jnp.clip(jnp.rint(at.n * p + extra), 0, at.n)

    def _sent(self, constants: Constants, at: Position) -> tuple[Array, Array]:
        odds = constants.own / (1 - constants.own)
        return log_survival_and_hazard(self._flips(constants, at), at.n, odds)

    def tails(self, constants: Constants, at: Position) -> Tails:
        sent, _ = self._sent(constants, at)
        rival, _ = log_survival_and_hazard(self._flips(constants, at), at.n, 1.0)
        return Tails(sent, rival, jnp.zeros_like(sent))

    def log_hazard(self, constants: Constants, at: Position) -> Array:
        return self._sent(constants, at)[1]

    def tail_ceiling(self, constants: Constants, at: Position) -> Array:
        """By Slud's inequality, the normal tail lies below S₁ from np to n(1 − p)."""
        p, flips = constants.own, self._flips(constants, at)
        t = jnp.maximum(flips - at.n * p, 0) / jnp.sqrt(at.n * p * (1 - p) + 1e-30)
        return jnp.where(flips <= at.n * (1 - p), ceiling_of_minus_log_q(t), jnp.inf)


class Bec(KnownTails):
    """Every word that fits the output is at distance 0, so both tails are 1."""

    name, label, convention = "bec", "BEC", "one bit to a channel use"
    parameter = _probability("erasure", 1)
    input_is_optimal = on_lattice = True
    tilt_cost = 1
    log_term = 0.0

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        return Constants((1 - value) * math.log(2), 1 - value)

    def step(self, constants: Constants, dice: Dice) -> Step:
        return self._step_of(constants, uniform(dice.bits()[0]) <= constants.own)

    def tilted_step(self, constants: Constants, dice: Dice, tilt: Tilt) -> tuple[Step, Array]:
        erased, log_weight = _tilted_coin(1 - constants.own, 2**tilt.slope, dice)
        return self._step_of(constants, ~erased), log_weight

    def _step_of(self, constants: Constants, seen: Array) -> Step:
        return _bit_step(jnp.where(seen, math.log(2), 0), jnp.where(seen, -jnp.inf, 0), constants)

    def dispersion(self, value: Any) -> float:
        return float(value * (1 - value) * math.log(2) ** 2)

    def lattice(self, value: Any) -> Unerased:
        return Unerased(1 - value)

    def tail_ceiling(self, constants: Constants, at: Position) -> Array:
        return jnp.zeros_like(at.n)

    def log_hazard(self, constants: Constants, at: Position) -> Array:
        return jnp.zeros_like(at.n)

    def tails(self, constants: Constants, at: Position) -> Tails:
        zero = jnp.zeros_like(at.n)
        return Tails(zero, zero, zero)


def build(description: str) -> Bsc | Bec:
    return Bsc() if description == Bsc.name else Bec()
