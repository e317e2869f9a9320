"""Bounds to compare with, above all for codes of fixed length. Figures are in bits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from .. import checks
from ..channels.model import ChannelModel
from ..channels.user import StoredChannel
from ..numerics.search import least_integer
from .meta_converse import meta_converse

# log2 M from arrays of n, the channel's parameter and eps.
Bound = Callable[[Any, Any, Any], Any]


def _gaussian(n: float, snr: float, eps: float) -> float:
    from .cone_packing import log_messages

    if n >= 2:
        return log_messages(n, snr, eps)
    return math.log(2) if math.erfc(math.sqrt(snr / 2)) / 2 <= eps else 0.0  # one antipodal symbol


def _elementwise(bound: Callable[[Any, Any, float], float]) -> Bound:
    """From one point in nats to arrays in bits."""

    def one(n: float, value: Any, eps: float) -> float:
        return bound(n, value, eps) / math.log(2) if eps < 1 else math.inf

    def every(*arrays: Any) -> Any:
        points = np.broadcast(*arrays)
        return np.reshape([one(*point) for point in points], points.shape)[()]

    return every


def _binary(name: str) -> Bound:
    def bound(n: float, p: float, eps: float) -> float:
        return float(getattr(import_module(".binary", __package__), name)(int(n), p, eps))

    return _elementwise(bound)


def _from_two_messages(bound: Bound, *point: Any) -> Any:
    """A union over the rivals means nothing with less than one rival, and may pass the converse."""
    found = bound(*point)
    return np.where(found >= 1 - 1e-9, found, 0.0)[()]


_UNION_BOUNDS = {
    "gaussian": _elementwise(_gaussian),
    "complex-gaussian": _elementwise(lambda n, snr, eps: _gaussian(2 * n, snr, eps)),
    "bsc": _binary("bsc_achievability"),
    "bec": _binary("bec_achievability"),
}
ACHIEVABILITY = {name: partial(_from_two_messages, each) for name, each in _UNION_BOUNDS.items()}

CONVERSE: dict[str, Bound] = {
    "gaussian": meta_converse,
    "complex-gaussian": lambda n, snr, eps: meta_converse(2 * n, snr, eps),
    "bsc": _binary("bsc_converse"),
    "bec": _binary("bec_converse"),
}


def per_use(channel: ChannelModel, per_step: Callable[[Any], float], values: Any) -> Any:
    """Turn a figure of one step, such as C, into one for a channel use, at each value."""
    values = np.asarray(values, object)
    found = [per_step(channel.parameter.check(value)) for value in values.flat]
    return np.reshape(found, values.shape).astype(float)[()] / channel.uses_per_step


def capacity(channel: ChannelModel, values: Any) -> Any:
    nats = per_use(channel, lambda value: channel.constants(value, np).information, values)
    return nats / math.log(2)


def normal_approximation(channel: ChannelModel, n: Any, values: Any, eps: Any) -> Any:
    from scipy.special import ndtri  # slow to import, and not needed for a first result

    variance = n * per_use(channel, channel.dispersion, values)
    if channel.energy:  # codewords on the power sphere beat independent Gaussian symbols
        variance = variance * (1 + 1 / (1 + np.asarray(values, float))) / 2
    nats = np.sqrt(variance) * np.where(variance > 0, ndtri(eps), 0)
    nats = nats + (0 if channel.singular else np.log(n) / 2)
    return n * capacity(channel, values) + nats / math.log(2)


def feedback_converse(channel: ChannelModel, n: Any, values: Any, eps: Any) -> Any:
    from scipy.special import entr

    entropy = (entr(eps) + entr(1 - eps)) / math.log(2)
    with np.errstate(divide="ignore"):
        return np.divide(n * capacity(channel, values) + entropy, 1 - eps)


def bounds_on(channel: ChannelModel) -> dict[str, Bound]:
    """Return every bound that holds on this channel, by its name in tables."""
    found = {
        "feedback_converse": channel.input_is_optimal and partial(feedback_converse, channel),
        "fixed_converse": CONVERSE.get(channel.name),
        "fixed_achievability": ACHIEVABILITY.get(channel.name),
        "fixed_normal": partial(normal_approximation, channel),
    }
    return {} if isinstance(channel, StoredChannel) else {k: f for k, f in found.items() if f}


@dataclass(frozen=True)
class FixedLength:
    """A good fixed-length code: by an achievability bound, or else the normal approximation."""

    channel: ChannelModel

    @property
    def method(self) -> str:
        return (
            "achievability bound" if self.channel.name in ACHIEVABILITY else "normal approximation"
        )

    def bits(self, n: int, value: Any, eps: float) -> float:
        bound = ACHIEVABILITY.get(self.channel.name, partial(normal_approximation, self.channel))
        return float(bound(n, value, eps))

    def length(self, bits: float, value: Any, eps: float) -> int | None:
        """Return the fewest channel uses for these bits, or None beyond the limit on lengths."""
        uses = self.channel.uses_per_step
        guess = bits * math.log(2) / self.channel.constants(value, np).information
        steps = least_integer(
            lambda k: self.bits(k * uses, value, eps) >= bits,
            int(guess),
            1,
            10 * checks.MAX_LENGTH // uses,
        )
        return steps and steps * uses
