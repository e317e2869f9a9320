"""The mean and variance of i by Monte Carlo, for channels that no quadrature serves."""

from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.runtime import in_double
from ..numerics.streams import Dice
from .model import ChannelModel, Constants

SAMPLES = 2**20
_KEY = 0x9E3779B9, 0x7F4A7C15  # fixed, so that the figures repeat


@partial(jax.jit, static_argnums=(0, 2))
def traced_moments(channel: ChannelModel, own: Any, centred: bool = False) -> Array:
    """[E i, Var i] over `SAMPLES` steps, given the `own` part of the channel's constants.

    If `centred`, i is taken less its posterior mean, which leaves a mean of 0 under a true metric.
    """
    width = 2**14 >> min(channel.cost.bit_length() // 2, 8)
    key = jnp.uint32(_KEY[0]), jnp.uint32(_KEY[1])

    def moments(row: Array) -> Array:
        dice = Dice(key, jnp.arange(width, dtype="i4"), jnp.full(width, row))
        step = channel.step(Constants(0.0, own), dice)
        density = step.surplus - step.posterior_cumulants().mean if centred else step.surplus
        return jnp.stack([density.mean(), density.var()])

    means, variances = lax.map(moments, jnp.arange(SAMPLES // width, dtype="i4")).T
    return jnp.stack([means.mean(), variances.mean() + means.var()])


@lru_cache(maxsize=4096)
def sampled_moments(
    channel: ChannelModel, own: float | None, centred: bool = False
) -> tuple[float, float]:
    mean, variance = in_double(lambda: np.asarray(traced_moments(channel, own, centred)).tolist())
    return mean, variance
