"""Bounds to compare with, above all for codes of fixed length. Figures are in bits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np

from ..channels.model import ChannelModel, check_has_mean
from ..channels.user import StoredChannel
from ..laws.gain_mixture import GainMixture
from ..laws.random_coding import MIN_EPS, achievable_size, largest_size, rough_size
from ..numerics.search import least_integer
from ..support import checks
from ..support.naming import valued

# log2 M from arrays of n, the channel's parameter and eps.
Bound = Callable[[Any, Any, Any], Any]


def _gaussian(n: float, snr: float, eps: float) -> float:
    from .cone_packing import log_messages

    # Two antipodal words beat random ones, where those carry less than a bit.
    antipodal = math.erfc(math.sqrt(math.floor(n) * snr / 2)) / 2 <= eps
    return max(log_messages(n, snr, eps) if n >= 2 else 0.0, antipodal * math.log(2))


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


def _on_lattice(channel: ChannelModel, converse: bool) -> Bound:
    def bound(n: float, value: Any, eps: float) -> float:
        law = channel.whole_law(channel.parameter.check(value), converse)
        assert law is not None
        if not converse:
            return achievable_size(law, int(n), eps)
        uses = int(n) + (channel.letters == math.inf)  # one more gives all words the same energy
        return min(largest_size(law, uses, eps), _alphabet_limit(channel, n, eps) * math.log(2))

    return _elementwise(bound)


def _from_two_messages(bound: Bound, *point: Any) -> Any:
    """A union over the rivals means nothing with less than one rival, and may pass the converse."""
    found = bound(*point)
    return np.where(found >= 1 - 1e-9, found, 0.0)[()]


def _meta_converse(dimensions: int, n: Any, snr: Any, eps: Any) -> Any:
    from .meta_converse import meta_converse  # it loads JAX

    return meta_converse(dimensions * n, snr, eps)


# Channels that have bounds of their own, which are tighter than those from the law of a step.
_ACHIEVABILITY = {
    "gaussian": _elementwise(_gaussian),
    "complex-gaussian": _elementwise(lambda n, snr, eps: _gaussian(2 * n, snr, eps)),
    "bsc": _binary("bsc_achievability"),
    "bec": _binary("bec_achievability"),
}
_CONVERSE: dict[str, Bound] = {
    "gaussian": partial(_meta_converse, 1),
    "complex-gaussian": partial(_meta_converse, 2),
    "bsc": _binary("bsc_converse"),
    "bec": _binary("bec_converse"),
}


def why_no_bound(channel: ChannelModel, eps: float, converse: bool) -> str | None:
    """Say why the channel has no such fixed-length bound at this eps, or return None."""
    if not channel.whole_law(1):
        return "we can only sample it. Use normal_approximation"
    if channel.name in _CONVERSE:
        return None
    if converse and not channel.whole_law(1, for_converse=True):
        return (
            "ours holds for every code only if the metric is the true one, and every input gives "
            "i the same law, as on PSK. Compare with 'gaussian' or 'complex-gaussian'"
        )
    if eps < MIN_EPS:
        return f"{valued('eps', eps)} is below its limit of {MIN_EPS:g}. Use normal_approximation"
    return None


def achievability(channel: ChannelModel) -> Bound:
    return partial(
        _from_two_messages, _ACHIEVABILITY.get(channel.name) or _on_lattice(channel, False)
    )


def converse(channel: ChannelModel) -> Bound:
    return _CONVERSE.get(channel.name) or _on_lattice(channel, True)


def _alphabet_limit(channel: ChannelModel, n: Any, eps: Any) -> Any:
    """No code has more distinct words than the alphabet gives."""
    with np.errstate(divide="ignore"):
        return n * math.log2(channel.letters) - np.log2(1 - eps)


def per_use(channel: ChannelModel, per_step: Callable[[Any], float], values: Any) -> Any:
    """Turn a figure of one step, such as C, into one for a channel use, at each value."""
    values = np.asarray(values, object)
    found = [per_step(channel.parameter.check(value)) for value in values.flat]
    return np.reshape(found, values.shape).astype(float)[()] / channel.uses_per_step


def capacity(channel: ChannelModel, values: Any) -> Any:
    check_has_mean(channel)
    nats = per_use(channel, lambda value: channel.constants(value, np).information, values)
    return nats / math.log(2)


def _normal_given_the_gain(channel: ChannelModel, n: float, value: Any, eps: float) -> float:
    value = channel.parameter.check(value)
    law = channel.whole_law(value, for_converse=True) or channel.whole_law(value)
    assert isinstance(law, GainMixture)
    return law.normal_approximation(n, eps) + math.log(n) / 2


def outage_capacity(channel: ChannelModel, values: Any, eps: Any) -> Any:
    def nats(_: float, value: Any, eps: float) -> float:
        value = channel.parameter.check(value)
        if isinstance(law := channel.whole_law(value), GainMixture):
            return law.outage_information(eps)
        return float(channel.constants(value, np).information)

    return _elementwise(nats)(1, np.asarray(values, object), eps)


def normal_approximation(channel: ChannelModel, n: Any, values: Any, eps: Any) -> Any:
    from scipy.special import ndtri  # slow to import, and not needed for a first result

    if channel.needs_deadline:
        return _elementwise(partial(_normal_given_the_gain, channel))(n, values, eps)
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


def possible_normal(channel: ChannelModel, n: Any, values: Any, eps: Any) -> Any:
    """Return the normal approximation, or NaN where it is negative or no code can reach it."""
    bits, limit = normal_approximation(channel, n, values, eps), _alphabet_limit(channel, n, eps)
    if not why_no_bound(channel, float(np.min(eps, initial=1)), converse=True):
        limit = converse(channel)(n, values, eps)
    return np.where((bits >= 0) & (bits <= limit), bits, np.nan)[()]


def why_no_feedback_converse(channel: ChannelModel) -> str | None:
    if not channel.input_is_optimal:
        return "another law of its input may carry more"
    if channel.feedback_adds_rate:
        return "a sender who learns the gain can control its power, and so carry more"
    return None


def bounds_on(channel: ChannelModel, eps: float) -> dict[str, Bound]:
    """Return every bound that holds on this channel down to this eps, by its name in tables."""
    found: dict[str, Bound] = {}
    if not why_no_feedback_converse(channel):
        found["feedback_converse"] = partial(feedback_converse, channel)
    if not why_no_bound(channel, eps, converse=True):
        found["fixed_converse"] = converse(channel)
    if not why_no_bound(channel, eps, converse=False):
        found["fixed_achievability"] = achievability(channel)
    if not isinstance(channel, StoredChannel):
        found["fixed_normal"] = partial(possible_normal, channel)
    return found


@dataclass(frozen=True)
class FixedLength:
    """A good fixed-length code: by an achievability bound, or else the normal approximation."""

    channel: ChannelModel
    eps: float

    @property
    def is_bound(self) -> bool:
        return not why_no_bound(self.channel, self.eps, converse=False)

    @property
    def beats_random_codes(self) -> bool:
        """Whether the channel has a bound of its own, which is tighter than that on a guess."""
        return self.channel.name in _ACHIEVABILITY

    @property
    def method(self) -> str:
        return "achievability bound" if self.is_bound else "normal approximation"

    def bits(self, n: int, value: Any) -> float:
        """Return log2 M. It rises with n and the SNR, but may not be `possible`."""
        channel = self.channel
        bound = achievability(channel) if self.is_bound else partial(normal_approximation, channel)
        return float(bound(n, value, self.eps))

    def whole_bits(self, n: int, value: Any) -> int | None:
        """Return them rounded down, or None if there is no figure to give."""
        return math.floor(self.bits(n, value)) if self.possible(n, value) else None

    def rough_bits(self, n: int, value: Any) -> float:
        """Estimate that quickly, for a search to start from."""
        channel = self.channel
        is_quick = self.is_bound and not (channel.needs_deadline or self.beats_random_codes)
        if is_quick and (law := channel.whole_law(value)):
            return rough_size(law, n, self.eps) / math.log(2)
        return float(normal_approximation(self.channel, n, value, self.eps))

    def possible(self, n: int, value: Any) -> bool:
        return self.is_bound or not math.isnan(possible_normal(self.channel, n, value, self.eps))

    def length(self, bits: float, value: Any) -> int | None:
        """Return the fewest channel uses for these bits, or None if there is no figure to give."""
        channel, most = self.channel, 10 * checks.MAX_LENGTH
        information = channel.constants(value, np).information
        backoff = math.sqrt(-2 * math.log(self.eps) * channel.dispersion(value) / information)
        root = (backoff + math.sqrt(backoff**2 + 4 * bits * math.log(2))) / 2
        n = int(root**2 / information * channel.uses_per_step)
        rough, carried = (cache(partial(x, value=value)) for x in (self.rough_bits, self.bits))

        def least(size: Callable[[int], float], needed: float, near: int) -> int | None:
            return least_integer(lambda n: size(n) >= needed, near, 1, most)

        # The bound is costly, so the rough figure leads to it, corrected once by its shortfall.
        n = least(rough, bits, n) or most
        n = least(rough, bits + rough(n) - carried(n), n) or n
        found = least(carried, bits, n)
        return found if found and self.possible(found, value) else None
