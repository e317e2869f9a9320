"""Steps from the law tilted by e^(−s·i), for any channel: draw several, and keep one by weight."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.elementary import total
from ..numerics.streams import Dice, uniform

if TYPE_CHECKING:
    from .model import Step

DRAWS = 32
_GOLDEN = 0x9E3779B8  # 2³²/φ, made even


class Tilt(NamedTuple):
    """A step's law is multiplied by exp(−slope·i − energy·y²)."""

    slope: Any
    energy: Any  # 0, unless the channel gave it in `rank_tilts`


def pick(log_weights: Array, bits: Array) -> tuple[Array, Array]:
    """An index along the first axis, drawn by weight, and the log of the weights' sum."""
    peak = log_weights.max(axis=0)
    running = list(accumulate(jnp.exp(log_weights - peak[None])))
    point = uniform(bits) * running[-1]
    return total((partial < point).astype("i4") for partial in running[:-1]), jnp.log(
        running[-1]
    ) + peak


def _spread(index: Array) -> tuple[Array, Array]:
    """Offsets that space the draws evenly over the dice. Each alone is still uniform.

    Neighbours differ in the lowest bit, which turns a pair of normals about.
    """
    index = index.astype("u4")
    return index * np.uint32(2**32 // DRAWS), (index >> 1) * np.uint32(_GOLDEN) + (index & 1)


def resampled_step(
    propose: Callable[[Dice], tuple["Step", Array | float]], dice: Dice, slope: Array
) -> tuple["Step", Array]:
    """The step and its log weight, which is unbiased with no normaliser.

    `propose` draws a step, and gives the log ratio of the channel's law to the one it drew from.
    A step that is too rare to be among its draws cannot be favoured.
    """
    drawing, picking = dice.split(2)
    index = jnp.arange(DRAWS).reshape((-1,) + (1,) * dice.second.ndim)
    steps, log_ratios = propose(drawing.with_new_axis()._replace(offsets=_spread(index)))
    picked, log_sum = pick(log_ratios - slope * steps.surplus, picking.bits()[0])
    step, _ = propose(drawing._replace(offsets=_spread(picked)))
    return step, log_sum - math.log(DRAWS) + slope * step.surplus
