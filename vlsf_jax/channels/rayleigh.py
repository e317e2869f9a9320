"""Rayleigh block fading, with a gain that the receiver knows or estimates from pilots."""

import math
from functools import lru_cache, partial
from types import ModuleType
from typing import Any

import numpy as np

from ..laws.step_law import Points
from ..numerics.streams import RandomStream
from ..support import checks
from ..support.lazy import Array, jax, jnp
from ..support.naming import valued
from ..support.runtime import map_rows
from ..support.text import counted
from .lookup import channel_of, stored_channel
from .model import ChannelUse, KnownLaw, MetricKind, step_law
from .parts.block_law import block_points, gain_nodes
from .parts.gain import Gain, RayleighGain
from .parts.signal import Disturbance, Mismatch, Signal
from .parts.tilting import Tilt, Tilted, resampled_step
from .step import Constants, Cumulants, OtherWords, Step

# How strongly a tilt's slope bends the draws. Any values are unbiased: these measured best.
_FADE_TILT, _ERROR_TILT = 3.0, 2.0
MAX_BLOCK = 10_000
METRICS = "nearest", "mmse"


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


class Rayleigh(KnownLaw):
    """Y = H·√snr·X + CN(0, 1), with a new gain H ~ CN(0, 1) in each block.

    A channel use is a complex symbol, pilots included, and snr is the mean Es/N0. The receiver
    judges at the end of each block, so every stopping time is a multiple of `block`.

    Args:
        constellation: The input: a name such as "qpsk" or "complex-gaussian", or a
            `Constellation`. Real points lie on the real axis of the complex symbol.
        block: Channel uses for which the gain holds.
        pilots: How many of them carry pilots. With none, the receiver knows H. Otherwise it has
            Ĥ = H + CN(0, 1/(pilots·snr)), and scores words by a mismatched metric.
        metric: With pilots, "nearest" decodes as if Ĥ were H. "mmse" uses the mean and the
            variance of H given Ĥ. It carries more, and on PSK it works at every SNR.

    Examples:
        >>> from vlsf_jax import bounds
        >>> print(f"{bounds.capacity(10.0, channel=Rayleigh('qpsk', 36, 6)):.3f} bits")
        1.402 bits
    """

    use = ChannelUse("complex channel uses, snr = mean Es/N0", is_complex=True, fades=True)
    gain: Gain = RayleighGain()

    def __init__(
        self, constellation: Any, block: int = 1, pilots: int = 0, metric: str = "nearest"
    ) -> None:
        signal = channel_of(constellation)
        if not isinstance(signal, Signal):
            raise ValueError(
                f"Rayleigh fading has no meaning on {signal.name!r}: it needs a constellation, "
                "such as 'qpsk', or 'complex-gaussian'"
            )
        block = checks.integer("block", block, 1, MAX_BLOCK)
        pilots = checks.integer("pilots", pilots, 0)
        if pilots >= block:
            raise ValueError(
                f"{valued('pilots', pilots)} fills the block of {block} and leaves no room for "
                "data: use fewer pilots or a longer block"
            )
        checks.choice("metric", metric, METRICS)
        self._signal, self._pilots, self._data = signal, pilots, block - pilots
        self._mmse = bool(pilots) and metric == "mmse"  # with a known gain the metrics agree
        self.uses_per_step, self.cost = block, self._data * signal.cost + 1
        self.metric_kind = MetricKind.MISMATCHED if pilots else MetricKind.MATCHED
        self.may_tie, self.letters = signal.may_tie, signal.letters
        self.input_is_optimal = not pilots and signal.input_is_optimal
        self.symmetric = not pilots and signal.symmetric
        self.feedback_adds_rate = signal.letters == math.inf  # by power control
        chosen = ", metric=mmse" if self._mmse else ""
        self.name = f"Rayleigh({signal.name}, block={block}, pilots={pilots}{chosen})"
        shape = [f"block {block}", *[counted(pilots, "pilot")] * (pilots > 0)]
        shape += ["MMSE metric"] * self._mmse
        self.label = f"Rayleigh {signal.label}" + (f" ({', '.join(shape)})" if block > 1 else "")

    def description(self) -> dict[str, Any]:
        shape = {"block": self.uses_per_step, "pilots": self._pilots}
        metric = {"metric": "mmse"} if self._mmse else {}
        return {"kind": "rayleigh", "input": self._signal.description(), **shape, **metric}

    def with_better_metric(self) -> "Rayleigh | None":
        if self._mmse or not self._pilots:
            return None
        return Rayleigh(self._signal, self.uses_per_step, self._pilots, "mmse")

    def with_binary_input(self) -> "Rayleigh | None":
        is_binary = self._signal.with_binary_input() == self._signal
        return self if is_binary and not self._pilots else None

    def _estimate(self, snr: Any) -> tuple[Any, Mismatch | None]:
        """The mean SNR that the receiver assumes, and how the true gain differs from it."""
        if not self._pilots:
            return snr, None
        believed = snr + 1 / self._pilots
        shrink, leak = snr / believed, snr / (self._pilots * believed)
        if not self._mmse:
            return believed, Mismatch(shrink, leak)
        # The receiver shrinks its estimate, and counts the leak as noise.
        return shrink * snr / (1 + leak), Mismatch(1.0, leak / (1 + leak), 1 / (1 + leak))

    def density_points(self, value: Any, power: float, fine: bool) -> Points:
        believed, mismatch = self._estimate(value)
        if mismatch is not None:  # rescale to a noise of variance 1
            believed, power = believed / mismatch.noise, power * mismatch.noise
            mismatch = Mismatch(mismatch.shrink, mismatch.leak / mismatch.noise)
        gains, weights = gain_nodes(
            self.gain, believed, mismatch, self._data, self._signal.mirrored, fine
        )
        symbol_law = partial(self._signal.symbol_law, power)
        return block_points(symbol_law, gains, weights, self._data, fine)

    def _moments(self, snr: Any, xp: ModuleType) -> tuple[Any, Any]:
        """The mean of i for a block, and its variance if the receiver knows the gain."""
        believed, mismatch = self._estimate(snr)
        powers, weights = self.gain.quadrature()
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

    def _block(
        self, constants: Constants, slope: Array | None, stream: RandomStream
    ) -> tuple[Step, Any]:
        """A block, as `resampled_step` asks. A slope favours deep fades and poor estimates."""
        parts = self._data + 1
        gain_stream, error_stream = stream.split_along_axis(range(1), parts).split(2)
        believed, mismatch = self._estimate(constants.parameters)
        gain, disturbance = self.gain.draw(gain_stream), None
        log_ratio = jnp.zeros_like(gain)
        if slope is not None and self._data > 1:  # on one symbol, the noise matters as much
            gain, log_ratio = self.gain.deepened(gain, 1 + _FADE_TILT * slope)
        snr = believed * gain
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
        return self._block(constants, None, stream)[0]

    def tilted_step(self, constants: Constants, stream: RandomStream, tilt: Tilt) -> Tilted:
        return resampled_step(partial(self._block, constants, tilt.slope), stream, tilt.slope)


@lru_cache(maxsize=4096)
def _host_moments(channel: Rayleigh, snr: float) -> tuple[Any, Any]:
    return channel._moments(snr, np)


def build(description: dict[str, Any]) -> Rayleigh:
    signal = stored_channel(description["input"])
    metric = description.get("metric", "nearest")
    return Rayleigh(signal, description["block"], description["pilots"], metric)
