"""From code bits to their exact log-likelihood ratios (LLRs), in NumPy, for a user's scheme.

Arrays have a row for each message. Rows are drawn in order, so later ones never affect earlier.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ...numerics import Floats
from .gain import Gain

CERTAIN = 100.0  # the LLR of a bit that cannot be wrong. An infinite one breaks most decoders.


class Fades(NamedTuple):
    """What the receiver believes of each symbol, and how the truth differs."""

    snr: Any  # of [message, symbol]
    error: Any = None  # with pilots: the true amplitude less the believed one, which is real
    noise: float = 1.0  # the noise's deviation over the believed one

    def at(self, index: Any) -> "Fades":
        return Fades(self.snr[index], None if self.error is None else self.error[index], self.noise)


class Modem(ABC):
    bits_per_use = 1

    def uses(self, symbols: int) -> int:
        """Count the channel uses that so many symbols take."""
        return symbols

    def fades(self, value: Any, rng: Generator, messages: int, symbols: int) -> Fades | None:
        return None

    @abstractmethod
    def llrs(self, bits: Any, value: Any, rng: Generator, fades: Fades | None = None) -> Floats:
        """Send whole symbols. `value` is the channel's parameter, or the SNR of each symbol."""


class Flipping(Modem):
    def llrs(self, bits: Any, value: Any, rng: Generator, fades: Fades | None = None) -> Floats:
        size = math.log((1 - value) / value) if 0 < value < 1 else CERTAIN * (1 - 2 * value)
        return np.asarray(size - 2 * size * (bits ^ (rng.random(bits.shape) < value)))


class Erasing(Modem):
    def llrs(self, bits: Any, value: Any, rng: Generator, fades: Fades | None = None) -> Floats:
        return np.where(rng.random(bits.shape) < value, 0.0, CERTAIN - 2 * CERTAIN * bits)


def _log_sum_exp(terms: Floats) -> Floats:
    """Along the first axis. SciPy's is several times slower."""
    largest = terms.max(axis=0)
    return np.asarray(largest + np.log(np.exp(terms - largest).sum(axis=0)))


@dataclass(frozen=True)
class GrayModem(Modem):
    """Gray-labelled PAM in one or two dimensions. With two, a symbol's bits alternate."""

    depth: int  # bits in a dimension
    dimensions: int

    @property
    def bits_per_use(self) -> int:  # type: ignore[override]
        return self.depth * self.dimensions

    @cached_property
    def _labels(self) -> Any:
        """Of [bit, level]. A level's index is its label, with the first bit as the highest."""
        return np.arange(2**self.depth) >> np.arange(self.depth)[::-1, None] & 1

    @cached_property
    def _levels(self) -> Floats:
        """The first bit is the sign, and each later one picks the inner or the outer half."""
        levels = np.zeros(2**self.depth)
        for place, bits in enumerate(self._labels[::-1]):
            levels = (1 - 2 * bits) * (2**place - levels)
        return np.asarray(levels / math.sqrt(np.mean(levels**2)))

    def llrs(self, bits: Any, value: Any, rng: Generator, fades: Fades | None = None) -> Floats:
        symbols = bits.reshape(len(bits), -1, self.depth, self.dimensions)
        amplitude = np.sqrt(value)[..., None]  # in each dimension, over the noise's deviation
        received = rng.standard_normal(symbols[:, :, 0].shape)
        has_error = fades is not None and fades.error is not None
        if self.depth == 1 and not has_error:
            received += amplitude * (1 - 2 * symbols[:, :, 0].view(np.int8))
            received *= 2 * amplitude
            return np.asarray(received.reshape(bits.shape))
        index = sum(symbols[:, :, k] << (self.depth - 1 - k) for k in range(self.depth))
        if fades and has_error:
            axes = np.array([1, 1j][: self.dimensions])
            leak = fades.error * (self._levels[index] @ axes)
            received = fades.noise * received + (leak[..., None] * axes.conj()).real
        received += amplitude * self._levels[index]
        logs = np.array([-((received - amplitude * x) ** 2) / 2 for x in self._levels])
        by_bit = [_log_sum_exp(logs[x == 0]) - _log_sum_exp(logs[x == 1]) for x in self._labels]
        return np.stack(by_bit, axis=2).reshape(bits.shape)


@dataclass(frozen=True)
class FadingModem(GrayModem):
    """With the gains known, combining the antennas leaves one whose power is their sum."""

    gain: Gain
    block: int

    def fades(self, value: Any, rng: Generator, messages: int, symbols: int) -> Fades:
        powers = self.gain.sample(rng, (messages, -(-symbols // self.block)))
        # The noise is complex, so only half of it lies along a real signal.
        powers *= self.gain.antennas * 2 / self.dimensions
        return Fades(value * powers[:, np.arange(symbols) // self.block])


@dataclass(frozen=True)
class PilotModem(GrayModem):
    """The LLRs of the `mmse` metric, which counts the error of the estimated gain as noise."""

    estimate: Callable[[float], Any]  # as `BlockFading` gives it
    pilots: int
    data: int  # symbols that follow them in a block

    def uses(self, symbols: int) -> int:
        return symbols + self.pilots * -(-symbols // self.data)

    def fades(self, value: Any, rng: Generator, messages: int, symbols: int) -> Fades:
        (believed, mismatch, gain), blocks = self.estimate(value), np.arange(symbols) // self.data
        (gains, errors), shape = rng.spawn(2), (messages, int(blocks[-1]) + 1)
        snr = believed * gain.sample(gains, shape) * 2 / self.dimensions
        error = errors.standard_normal((*shape, 2)) @ [1, 1j]
        error *= math.sqrt(mismatch.leak / self.dimensions)
        return Fades(snr[:, blocks], error[:, blocks], math.sqrt(mismatch.noise))
