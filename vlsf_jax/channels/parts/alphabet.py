"""What every finite input shares: i, the prior and the posterior are sums over its letters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...numerics import Floats
from ...numerics.elementary import total
from ...numerics.streams import RandomStream, uniform
from ...support.lazy import Array, jax, jnp, lax
from ..step import Cumulants, OtherWords, Step

Carry = TypeVar("Carry")

MAX_LETTERS = 1024
# Written out, a sum over the letters fuses into one kernel. Longer ones would compile slowly.
_MOST_UNROLLED = 32


class Letter(NamedTuple):
    """One input. Its fields are Python numbers where the sum is written out."""

    value: tuple[Any, ...]  # its coordinates, or its index
    probability: Any
    threshold: Any  # the least 32 bits that draw it, or a later letter


def thresholds(probabilities: Floats) -> NDArray[np.uint32]:
    """Return where each outcome's share of the 2³² values of a random word begins."""
    starts = np.rint((np.cumsum(probabilities) - probabilities) * 2.0**32)
    return np.asarray(np.clip(starts, 0, 2**32 - 1).astype(np.uint32))


@dataclass(frozen=True, eq=False)
class Alphabet:
    values: NDArray[Any]  # [letter, coordinate]
    probabilities: Floats  # all positive

    @classmethod
    def of_indices(cls, probabilities: Floats) -> "Alphabet":
        (used,) = np.nonzero(probabilities)
        return cls(used.astype(np.int32)[:, None], probabilities[used])

    def fold(self, add: Callable[[Carry, Letter], Carry], start: Carry) -> Carry:
        """Apply `add` to the running value and each letter in turn, as `reduce` does."""
        starts = thresholds(self.probabilities)
        # A loop's carry must have its full shape, which it has after two letters.
        written_out = starts.size if starts.size <= _MOST_UNROLLED else 2
        carry = start
        for index in range(written_out):
            carry = add(carry, self._letter(index, starts))
        if written_out < starts.size:
            columns = Letter(tuple(self.values.T), self.probabilities, starts)
            rest = jax.tree.map(lambda column: jnp.asarray(column[written_out:]), columns)
            carry, _ = lax.scan(lambda carry, each: (add(carry, each), None), carry, rest, unroll=8)
        return carry

    def _letter(self, index: int, starts: NDArray[np.uint32]) -> Letter:
        value = tuple(self.values[index].tolist())
        return Letter(value, float(self.probabilities[index]), starts[index])

    def draw(self, bits: Array, read: Callable[[tuple[Any, ...]], Any]) -> Any:
        """Draw a letter from the prior, and `read` its value. Unlike a gather, this vectorises."""

        def keep(chosen: Any, letter: Letter) -> Any:
            drawn = bits >= letter.threshold
            return jax.tree.map(lambda a, b: jnp.where(drawn, a, b), read(letter.value), chosen)

        return self.fold(keep, read(tuple(self.values[0].tolist())))


class Reception(NamedTuple):
    """One received letter: the information density of the sent input, and of any other."""

    alphabet: Alphabet
    sent: Array
    density: Callable[[tuple[Any, ...]], Any]

    @classmethod
    def from_ratios(
        cls, alphabet: Alphabet, log_ratio: Callable[[tuple[Any, ...]], Any], bounded: bool
    ) -> "Reception":
        """Form i from ln W(y|x) − ln W(y|sent). If that is `bounded`, its exp cannot overflow."""
        peak: Any = 0.0
        if not bounded:
            peak = alphabet.fold(lambda top, x: jnp.maximum(top, log_ratio(x.value)), peak)

        def add(partial: Any, letter: Letter) -> Any:
            return partial + letter.probability * jnp.exp(log_ratio(letter.value) - peak)

        sent = -jnp.log(alphabet.fold(add, 0.0)) - peak
        return cls(alphabet, sent, lambda value: sent + log_ratio(value))

    def from_prior(self, bits: Array) -> Array:
        return jnp.asarray(self.alphabet.draw(bits, self.density))

    def from_posterior(self, bits: Array) -> Array:
        point = uniform(bits)

        def keep(carry: tuple[Any, Array], letter: Letter) -> tuple[Any, Array]:
            start, chosen = carry
            density = self.density(letter.value)
            end = start + letter.probability * jnp.exp(density)
            return end, jnp.where((start <= point) & (point < end), density, chosen)

        # If rounding leaves the point beyond every interval, the sent letter stands in.
        return self.alphabet.fold(keep, (0.0, self.sent))[1]

    def posterior_cumulants(self) -> Cumulants:
        def moment(power: int, centre: Any) -> Array:
            def add(partial: Any, letter: Letter) -> Any:
                density = jnp.maximum(self.density(letter.value), -1e4)  # its weight is 0 by then
                return partial + letter.probability * jnp.exp(density) * (density - centre) ** power

            return jnp.asarray(self.alphabet.fold(add, 0.0))

        mean = moment(1, 0.0)
        return Cumulants(mean, moment(2, mean), moment(3, mean))


class FiniteStep(Step):
    """A step of independent letters, such as the two halves of a QAM symbol."""

    def __init__(self, receptions: Sequence[Reception], information: Array | float) -> None:
        self.receptions, self.information = receptions, information
        self.centred_i = total(reception.sent for reception in receptions) - information

    def other_words(self, stream: RandomStream) -> OtherWords:
        draws = [part.bits() for part in stream.split(len(self.receptions))]

        def pair(density: Callable[[Reception, Array], Array]) -> Any:
            words = zip(*draws, strict=True)
            return tuple(total(map(density, self.receptions, x)) - self.information for x in words)

        return OtherWords(pair(Reception.from_prior), pair(Reception.from_posterior))

    def posterior_cumulants(self) -> Cumulants:
        parts = (reception.posterior_cumulants() for reception in self.receptions)
        mean, variance, third = map(total, zip(*parts, strict=True))
        return Cumulants(mean - self.information, variance, third)

    def llrs(self) -> Array:
        """A symmetric channel always sends its first letter, which so stands for the bit 0."""
        ratios = (x.sent - x.density(tuple(x.alphabet.values[1].tolist())) for x in self.receptions)
        return jnp.concatenate(list(ratios), axis=-2)
