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
from ..numerics.search import least_whole
from .meta_converse import meta_converse

# log2 M from arrays of n, the channel's parameter and eps.
Bound = Callable[[Any, Any, Any], Any]


def _gaussian(n: float, snr: float, eps: float) -> float:
    from .cone_packing import log_messages  # SciPy's solvers are slow to import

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
        return float(getattr(import_module(".binary_bounds", __package__), name)(int(n), p, eps))

    return _elementwise(bound)


def _from_two_messages(bound: Bound) -> Bound:
    """A union over the rivals means nothing with less than one rival, and may pass the converse."""

    def bits(*point: Any) -> Any:
        found = bound(*point)
        return np.where(found >= 1 - 1e-9, found, 0.0)[()]

    return bits


ACHIEVABILITY: dict[str, Bound] = {
    "gaussian": _from_two_messages(_elementwise(_gaussian)),
    "complex-gaussian": _from_two_messages(
        _elementwise(lambda n, snr, eps: _gaussian(2 * n, snr, eps))
    ),
    "bsc": _from_two_messages(_binary("bsc_achievability")),
    "bec": _from_two_messages(_binary("bec_achievability")),
}
CONVERSE: dict[str, Bound] = {
    "gaussian": meta_converse,
    "complex-gaussian": lambda n, snr, eps: meta_converse(2 * n, snr, eps),
    "bsc": _binary("bsc_converse"),
    "bec": _binary("bec_converse"),
}


def per_use(channel: ChannelModel, per_step: Callable[[Any], float], values: Any) -> Any:
    """A figure of one step, such as C, for each value of the channel's parameter."""
    values = np.asarray(values, object)
    found = [per_step(channel.parameter.check(value)) for value in values.flat]
    return np.reshape(found, values.shape).astype(float)[()] / channel.uses_per_step


def capacity(channel: ChannelModel, values: Any) -> Any:
    return per_use(
        channel, lambda value: channel.constants(value, np).information, values
    ) / math.log(2)


def normal_approximation(channel: ChannelModel, n: Any, values: Any, eps: Any) -> Any:
    from scipy.special import ndtri  # slow to import, and not needed for a first result

    variance = n * per_use(channel, channel.fixed_length_dispersion, values)
    nats = np.sqrt(variance) * np.where(variance > 0, ndtri(eps), 0) + channel.log_term * np.log(n)
    return n * capacity(channel, values) + nats / math.log(2)


def feedback_converse(channel: ChannelModel, n: Any, values: Any, eps: Any) -> Any:
    from scipy.special import entr

    entropy = (entr(eps) + entr(1 - eps)) / math.log(2)
    with np.errstate(divide="ignore"):
        return np.divide(n * capacity(channel, values) + entropy, 1 - eps)


def bounds_on(channel: ChannelModel) -> dict[str, Bound]:
    """Every bound that holds on this channel, by its name in tables."""
    if not channel.can_run:
        return {}
    found = {
        "feedback_converse": partial(feedback_converse, channel)
        if channel.input_is_optimal
        else None,
        "fixed_converse": CONVERSE.get(channel.name),
        "fixed_achievability": ACHIEVABILITY.get(channel.name),
        "fixed_normal": partial(normal_approximation, channel),
    }
    return {name: bound for name, bound in found.items() if bound}


@dataclass(frozen=True)
class FixedLength:
    """By an achievability bound where there is one, and by the normal approximation elsewhere."""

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
        """The least number of channel uses for these bits, or None beyond the limit on lengths."""
        uses = self.channel.uses_per_step
        guess = bits * math.log(2) / self.channel.constants(value, np).information
        steps = least_whole(
            lambda k: self.bits(k * uses, value, eps) >= bits,
            int(guess),
            1,
            10 * checks.MAX_LENGTH // uses,
        )
        return steps and steps * uses
