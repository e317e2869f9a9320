"""Block fading, with gains that the receiver knows or estimates from pilots.

Its metric reads only the part of the output that lies along those gains. So several antennas act as
one whose power is the sum of theirs, and only the law of that power changes.
"""

import math
from dataclasses import replace
from functools import lru_cache, partial
from types import ModuleType
from typing import Any

import numpy as np

from ..laws.independent_steps import IndependentSteps
from ..laws.step_law import Points, StepLaw
from ..numerics.streams import RandomStream
from ..support import checks
from ..support.lazy import Array, jax, jnp
from ..support.naming import valued
from ..support.runtime import map_rows
from ..support.text import counted
from .lookup import channel_of
from .model import ChannelUse, KnownLaw, MetricKind, step_law
from .parts.block_law import block_points, gain_nodes
from .parts.gain import Gain, gain_of
from .parts.modem import FadingModem, GrayModem, PilotModem
from .parts.signal import Disturbance, Mismatch, Signal
from .parts.tilting import Tilt, Tilted, resampled_step
from .step import Constants, Cumulants, OtherWords, Step

_ERROR_TILT = 2.0  # how strongly a slope widens the estimate's error. This value measured best.
MAX_BLOCK, MAX_ANTENNAS = 10_000, 64


class _BlockStep(Step):
    """The data symbols of a block, which lie along the first axis of `symbols`, added up."""

    def __init__(self, symbols: Step, information: Array) -> None:
        self.symbols, self.information = symbols, information
        self.centred_i = self._added(symbols.centred_i)

    def _added(self, densities: Array) -> Array:
        return densities.sum(axis=0) - self.information

    def other_words(self, stream: RandomStream) -> OtherWords:
        count = self.symbols.centred_i.shape[0]
        by_symbol = self.symbols.other_words(stream.split_along_axis(range(count), count))
        return OtherWords(*jax.tree.map(self._added, by_symbol))

    def posterior_cumulants(self) -> Cumulants:
        mean, variance, third = self.symbols.posterior_cumulants()
        return Cumulants(self._added(mean), variance.sum(axis=0), third.sum(axis=0))

    def llrs(self) -> Array:
        by_symbol = jnp.moveaxis(self.symbols.llrs(), 0, -3)
        return by_symbol.reshape(*by_symbol.shape[:-3], -1, by_symbol.shape[-1])


class BlockFading(KnownLaw):
    """What `Rayleigh` and `Fading` share. Each gives its `name`, `label` and `description`."""

    use = ChannelUse("complex channel uses, snr = mean Es/N0", is_complex=True, fades=True)
    gain: Gain

    def __init__(
        self,
        constellation: Any,
        block: int,
        pilots: int,
        mmse: bool,
        antennas: int,
        k_factor: float,
    ) -> None:
        signal = channel_of(constellation)
        if not isinstance(signal, Signal):
            raise ValueError(
                f"fading has no meaning on {signal.name!r}: it needs a constellation, "
                "such as 'qpsk', or 'complex-gaussian'"
            )
        block = checks.integer("block", block, 1, MAX_BLOCK)
        pilots = checks.integer("pilots", pilots, 0)
        if pilots >= block:
            raise ValueError(
                f"{valued('pilots', pilots)} fills the block of {block} and leaves no room for "
                "data: use fewer pilots or a longer block"
            )
        self._antennas = checks.integer("antennas", antennas, 1, MAX_ANTENNAS, ": use fewer")
        self._k_factor = float(checks.number("k_factor", k_factor))
        if not 0 <= self._k_factor < math.inf:
            raise ValueError(
                f"k_factor must be finite and at least 0, got {k_factor}: it is linear and not dB, "
                "and 0 is Rayleigh fading"
            )
        self.gain = gain_of(self._antennas, self._k_factor)
        self._signal, self._pilots, self._data = signal, pilots, block - pilots
        self._mmse = bool(pilots) and mmse  # with a known gain the metrics agree
        self.uses_per_step, self.cost = block, self._data * signal.cost + 1
        self.metric_kind = MetricKind.MISMATCHED if pilots else MetricKind.MATCHED
        self.may_tie, self.letters = signal.may_tie, signal.letters
        self.input_is_optimal = not pilots and signal.input_is_optimal
        self.symmetric = not pilots and signal.symmetric
        self.feedback_adds_rate = signal.letters == math.inf  # by power control

    def _labelled(self, kind: str, *details: str) -> str:
        block = self.uses_per_step
        shape = [f"block {block}" if block > 1 else "a new gain for each symbol"]
        shape += [counted(self._pilots, "pilot")] * (self._pilots > 0)
        shape += details
        return f"{kind} {self._signal.label} ({', '.join(shape)})"

    def _shape(self) -> dict[str, Any]:
        return {
            "input": self._signal.description(),
            "block": self.uses_per_step,
            "pilots": self._pilots,
        }

    def with_binary_input(self) -> "BlockFading | None":
        is_binary = self._signal.with_binary_input() == self._signal
        return self if is_binary and not self._pilots else None

    def modem(self, block: int | None = None) -> GrayModem | None:
        unfaded = self._signal.modem()
        if not isinstance(unfaded, GrayModem) or (self._pilots and not self._mmse):
            return None
        if self._pilots:
            shape = unfaded.depth, unfaded.dimensions
            return PilotModem(*shape, self._estimate, self._pilots, self._data)
        return FadingModem(
            unfaded.depth, unfaded.dimensions, self.gain, block or self.uses_per_step
        )

    def _estimate(self, snr: Any) -> tuple[Any, Mismatch | None, Gain]:
        """The mean SNR that the receiver assumes, how the truth differs, and its gain's law."""
        if not self._pilots:
            return self._antennas * snr, None, self.gain
        scattered = snr / (1 + self._k_factor)  # only this part needs estimating
        believed = scattered + 1 / self._pilots
        shrink, leak = scattered / believed, scattered / (self._pilots * believed)
        if not self._mmse:
            return believed, Mismatch(shrink, leak), self.gain
        # The receiver shrinks its estimate, and counts the leak as noise.
        believed = self._antennas * (shrink + self._k_factor) * scattered / (1 + leak)
        gain = gain_of(self._antennas, self._k_factor and self._k_factor / shrink)
        return believed, Mismatch(1.0, leak / (1 + leak), 1 / (1 + leak)), gain

    def density_points(self, value: Any, power: float, fine: bool) -> Points:
        return self._points_of(self._data, value, power, fine)

    def independent_steps(self, value: Any) -> IndependentSteps:
        return replace(
            super().independent_steps(value),
            uses_per_step=self.uses_per_step,
            pilots=self._pilots,
            part_block=partial(_part_block, self, value),
        )

    def _points_of(self, symbols: int, value: Any, power: float, fine: bool) -> Points:
        believed, mismatch, gain = self._estimate(value)
        if mismatch is not None:  # rescale to a noise of variance 1
            believed, power = believed / mismatch.noise, power * mismatch.noise
            mismatch = Mismatch(mismatch.shrink, mismatch.leak / mismatch.noise)
        gains, weights = gain_nodes(gain, believed, mismatch, symbols, self._signal.mirrored, fine)
        symbol_law = partial(self._signal.symbol_law, power)
        return block_points(symbol_law, gains, weights, symbols, fine)

    def _moments(self, snr: Any, xp: ModuleType) -> tuple[Any, Any]:
        """The mean of i for a block, and its variance if the receiver knows the gain."""
        believed, mismatch, law = self._estimate(snr)
        powers, weights = law.quadrature(xp)
        given_gain = map_rows(
            lambda gain: self._signal.faded_moments(believed * gain, mismatch, xp), powers, xp
        )
        means, variances = self._data * given_gain.T
        weights = xp.asarray(weights, float)
        mean = weights @ means
        return mean, weights @ (variances + (means - mean) ** 2)

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        mean, _ = _host_moments(self, value) if xp is np else self._moments(value, xp)
        return Constants(mean, value)

    def dispersion(self, value: Any) -> float:
        law = step_law(self, value) if self._pilots else None
        return law.points(fine=False).variance if law else float(_host_moments(self, value)[1])

    def draw_block(
        self,
        constants: Constants,
        slope: Array | None,
        stream: RandomStream,
        gains: RandomStream | None = None,
    ) -> tuple[Step, Any]:
        """A block, as `resampled_step` asks. A slope favours deep fades and poor estimates.

        The gain comes from the stream `gains`, if that is given.
        """
        parts = self._data + 1
        gain_stream, error_stream = stream.split_along_axis(range(1), parts).split(2)
        believed, mismatch, law = self._estimate(constants.parameters)
        # In a block of one symbol the noise matters as much as the gain, which is then not tilted.
        gain, log_ratio = law.draw(gains or gain_stream, slope if self._data > 1 else None)
        snr, disturbance = believed * gain, None
        if mismatch is not None:  # Ĥ is taken as real: rotating it changes no law
            polar = error_stream.polar()
            if slope is not None:
                widening = 1 + _ERROR_TILT * slope
                log_ratio += jnp.log(widening) - (widening - 1) * polar.squared_radius / 2
                polar = polar._replace(squared_radius=widening * polar.squared_radius)
            real, imag = (jnp.sqrt(mismatch.leak / 2) * part for part in polar.normals())
            error = real + (mismatch.shrink - 1) * jnp.sqrt(snr), imag
            disturbance = Disturbance(error, jnp.sqrt(mismatch.noise) if self._mmse else None)
        symbol_stream = stream.split_along_axis(range(1, parts), parts)
        symbols = self._signal.faded_step(snr, disturbance, symbol_stream)
        return _BlockStep(symbols, constants.information), log_ratio[0]

    def step(self, constants: Constants, stream: RandomStream) -> Step:
        return self.draw_block(constants, None, stream)[0]

    def tilted_step(self, constants: Constants, stream: RandomStream, tilt: Tilt) -> Tilted:
        return resampled_step(partial(self.draw_block, constants, tilt.slope), stream, tilt.slope)


@lru_cache(maxsize=4096)
def _host_moments(channel: BlockFading, snr: float) -> tuple[Any, Any]:
    return channel._moments(snr, np)


@lru_cache(maxsize=16)
def _part_block(channel: BlockFading, snr: float, symbols: int) -> StepLaw:
    return StepLaw(partial(channel._points_of, symbols, snr))
