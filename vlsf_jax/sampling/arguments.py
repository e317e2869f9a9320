"""Check a caller's key and parameters, once for every public function."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..channels.lookup import channel_of
from ..channels.model import ChannelModel, MetricKind, check_has_mean
from ..channels.step import Constants
from ..codes.code import Code
from ..results.setting import Setting
from ..rules.lookup import rule_of
from ..rules.rule import Rule
from ..statistics.spans import Span
from ..support import checks
from ..support.lazy import jax, jnp
from ..support.naming import argument, chosen, valued
from ..support.runtime import is_traced, library_settings
from ..words.codewords import Codewords

Sizes = Sequence[tuple[int, float]]  # pairs of M and eps
Messages = int | float | Code  # how many, or an explicit code that has them


@library_settings()
def key_words(key: Any) -> Any:
    """Return the two 32-bit words of a typed key, a legacy key or an integer seed."""
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", ())
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        if shape == ():
            words = jax.random.key_data(key)
            return words if words.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)
    elif dtype == np.uint32 and shape == (2,):
        return key
    elif dtype == np.uint32 and shape == (4,):  # a legacy key of the rbg generator
        return key_words(jax.random.wrap_key_data(key, impl="rbg"))
    elif shape == () and is_traced(key) and jnp.issubdtype(key.dtype, jnp.integer):
        return jax.random.key_data(jax.random.key(key, impl="threefry2x32"))
    elif shape == () and not is_traced(key) and np.issubdtype(dtype or type(key), np.integer):
        # Split here: without x64, jax.random.key drops the high word.
        return np.array(divmod(checks.seed(key), 2**32), np.uint32)
    raise TypeError(
        f"key must be one JAX key or an integer seed, got {checks.shown(key)}: "
        "pass jax.random.key(0) or 0"
    )


def seed_of(key: Any) -> int:
    """Return the integer seed that names the same trajectories as a concrete key."""
    if type(key) is int:  # which needs no JAX
        return checks.seed(key)
    words = key_words(key)
    if is_traced(words):
        raise TypeError("key is traced: only `simulate` works inside jax.jit and jax.vmap")
    with library_settings():
        high, low = np.asarray(words).tolist()
    return int(high << 32 | low)


def checked_pair(channel: Any, rule: Any) -> tuple[ChannelModel, Rule]:
    model = channel_of(channel)
    check_has_mean(model)
    return model, rule_of(rule, model)


def checked_coding(
    M: Any, channel: Any, rule: Any, has_deadline: bool
) -> tuple[int, ChannelModel, Rule]:
    """Check `M`, which may be an explicit code, with the channel and the rule that run it."""
    model = channel_of(channel)
    if not has_deadline:
        check_has_mean(model)
    if isinstance(M, Code):
        return 1 << M.bits, model, rule_of(rule, model, [M])
    return checks.messages(M), model, rule_of(rule, model)


class Hopeless(ValueError):
    """The channel carries nothing at this `snr`, or too little for the limit on the length."""


def _length(channel: ChannelModel, value: Any, level: float) -> float:
    return level / float(channel.constants(value, np).information) * channel.uses_per_step


def why_hopeless(channel: ChannelModel, value: Any, level: float) -> str | None:
    """Say why the channel cannot reach this level within the limit on the length, if it cannot."""
    information = float(channel.constants(value, np).information)
    where = channel.label if value is None else valued(channel.parameter.name, value)
    if not information > 0:
        cause = f"use a higher {argument('snr')}, and check the log-likelihood against the sampler"
        if channel.metric_kind is MetricKind.MISMATCHED:
            better = f"{chosen('metric', 'mmse')}, " if channel.with_better_metric() else ""
            cause = f"the gain is estimated too poorly: use {better}a higher {argument('snr')}"
            cause += " or more pilots"
        return (
            f"{channel.label} has no capacity at {where}, where i has the mean {information:.3g} "
            f"and no message gets through; {cause}"
        )
    if (length := _length(channel, value, level)) > checks.MAX_LENGTH:
        return (
            f"the expected length at {where} is about {length:.3g} channel uses, above the limit "
            f"of {checks.MAX_LENGTH:,}: use a better channel, fewer bits or a larger "
            f"{argument('eps')}"
        )
    return None


def expected_length(channel: ChannelModel, value: Any, level: float) -> float:
    """Estimate the channel uses that a level takes as θ/C, and refuse what is too long."""
    if reason := why_hopeless(channel, value, level):
        raise Hopeless(reason)
    return _length(channel, value, level)


def checked_rule_level(rule: Rule, level: Any) -> float:
    checks.at_least(f"the level of rule {rule.name!r}", level, 0)
    return float(np.max(level))


class Point(NamedTuple):
    """`simulate`'s arguments once checked, and their level."""

    seed: int
    batch: int
    M: int
    snr: Any  # the channel's parameter
    eps: float
    level: float
    channel: ChannelModel
    rule: Rule

    @property
    def setting(self) -> Setting:
        return self.setting_with(None)

    def setting_with(self, remark: str | None) -> Setting:
        """Describe the point, with this remark on the error in place of the rule's."""
        setting = Setting.of(self.channel, self.rule, self.M, remark)
        return setting.at(self.channel, self.M, self.snr, self.eps)

    @property
    def span(self) -> Span:
        return Span(self.seed, 0, self.batch)

    @property
    def words(self) -> Codewords:
        return self.rule.words(self.channel, self.M)

    @property
    def constants(self) -> Constants:
        return self.words.channel.constants(self.snr, np)


def checked_point(
    key: Any,
    batch: Any,
    M: Any,
    snr: Any,
    eps: Any,
    channel: Any = "gaussian",
    rule: Any = None,
    has_deadline: bool = False,
) -> Point:
    batch, (M, channel, rule) = checks.batch(batch), checked_coding(M, channel, rule, has_deadline)
    snr, eps = channel.parameter.check(snr), checks.eps(eps, *rule.accounting.eps_limits)
    level = checked_rule_level(rule, rule.level(M, eps))
    expected_length(channel, snr, level)
    rule.accounting.check(channel, snr)
    return Point(seed_of(key), batch, M, snr, eps, level, channel, rule)
