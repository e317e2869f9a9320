"""Steps from the law tilted by e^(−s·i), for any channel: draw several, and keep one by weight."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ...numerics.elementary import total
from ...numerics.streams import RandomStream, uniform
from ...support.lazy import Array, jnp
from ..step import Step

Tilted = tuple[Step, Array]  # a step, and the log weight that undoes its tilt

DRAWS = 32
_GOLDEN = 0x9E3779B8  # 2³²/φ, made even


class Tilt(NamedTuple):
    """A step's law is multiplied by exp(−slope·i − energy·y²)."""

    slope: Any
    energy: Any  # 0, unless the channel gave it in `gallager_tilts`


def pick(log_weights: Array, bits: Array) -> tuple[Array, Array]:
    """Draw an index along the first axis by weight. Also return ln of the weights' sum."""
    peak = log_weights.max(axis=0)
    running = list(accumulate(jnp.exp(log_weights - peak[None])))
    point = uniform(bits) * running[-1]
    index = total((partial < point).astype("i4") for partial in running[:-1])
    return index, jnp.log(running[-1]) + peak


def _spread(index: Array) -> tuple[Array, Array]:
    """Offsets that space the draws evenly over the random bits. Each alone is still uniform.

    Neighbours differ in the lowest bit, which negates a pair of normals.
    """
    index = index.astype("u4")
    return index * np.uint32(2**32 // DRAWS), (index >> 1) * np.uint32(_GOLDEN) + (index & 1)


def resampled_step(
    propose: Callable[[RandomStream], tuple[Step, Array | float]],
    stream: RandomStream,
    slope: Array,
) -> Tilted:
    """Draw `DRAWS` steps, and keep one with a probability proportional to e^(−slope·i).

    Its weight is unbiased with no normaliser. `propose` draws a step, and gives the log ratio of
    the channel's law to the one it drew from. A step too rare to be among the draws is not
    favoured.
    """
    # `propose` splits its stream as it likes, so the pick takes counters that no split reaches.
    picking = stream._replace(second=-2 - stream.second)
    index = jnp.arange(DRAWS).reshape((-1,) + (1,) * stream.second.ndim)
    steps, log_ratios = propose(stream.with_new_axis()._replace(offsets=_spread(index)))
    picked, log_sum = pick(log_ratios - slope * steps.centred_i, picking.bits()[0])
    step, _ = propose(stream._replace(offsets=_spread(picked)))
    return step, log_sum - math.log(DRAWS) + slope * step.centred_i
