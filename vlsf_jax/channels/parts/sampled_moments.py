"""The law of one step's i by Monte Carlo, for what no quadrature gives."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ...numerics.streams import RandomStream
from ...support.lazy import Array, jit, jnp, lax
from ...support.runtime import in_double
from ..model import ChannelModel
from ..step import Constants, Step

SAMPLES = 2**20
_KEY = 0x9E3779B9, 0x7F4A7C15  # fixed, so that the figures repeat


def _over_samples(channel: ChannelModel, law: Any, summary: Callable[[Step], Array]) -> Array:
    """`summary` of each row of the `SAMPLES` steps, whose centred i is i itself."""
    width = 2**14 >> min(channel.cost.bit_length() // 2, 8)
    key = jnp.uint32(_KEY[0]), jnp.uint32(_KEY[1])

    def of_row(row: Array) -> Array:
        stream = RandomStream(key, jnp.arange(width, dtype="i4"), jnp.full(width, row))
        return summary(channel.step(Constants(0.0, law), stream))

    return jnp.asarray(lax.map(of_row, jnp.arange(SAMPLES // width, dtype="i4")))


@jit(static_argnums=(0, 2))
def traced_moments(channel: ChannelModel, law: Any, centred: bool = False) -> Array:
    """Estimate [E i, Var i], given the `law` of the channel's constants.

    If `centred`, i is taken less its posterior mean, which leaves a mean of 0 under a true metric.
    """

    def moments(step: Step) -> Array:
        density = step.centred_i - step.posterior_cumulants().mean if centred else step.centred_i
        return jnp.stack([density.mean(), density.var()])

    means, variances = _over_samples(channel, law, moments).T
    return jnp.stack([means.mean(), variances.mean() + means.var()])


@jit(static_argnums=0)
def _densities(channel: ChannelModel, law: Any) -> Array:
    return _over_samples(channel, law, lambda step: step.centred_i)


@lru_cache(maxsize=256)
def sampled_densities(channel: ChannelModel, value: Any) -> tuple[Any, Any]:
    """Sample a fine histogram of i: the mean in each occupied bin, and its count."""
    law = channel.constants(value, np).parameters
    densities = in_double(lambda: np.asarray(_densities(channel, law))).ravel()
    bins = ((densities - densities.min()) * (4096 / (np.ptp(densities) or 1))).astype(int)
    counts = np.bincount(bins)
    return np.bincount(bins, densities)[counts > 0] / counts[counts > 0], counts[counts > 0]


@lru_cache(maxsize=4096)
def sampled_moments(
    channel: ChannelModel, law: float | None, centred: bool = False
) -> tuple[float, float]:
    mean, variance = in_double(lambda: np.asarray(traced_moments(channel, law, centred)).tolist())
    return mean, variance
