"""The binomial tail, from ratios of neighbouring probabilities. No factorial is formed."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_HUGE = 1e30  # a side this heavy leaves the other nothing, and float32 still holds it


class _Sides(NamedTuple):
    """Sums of P(D = k)/P(D = v) outward from v, and the last term of each."""

    distance: Array
    above: Array
    below: Array
    term_above: Array
    term_below: Array


def log_survival_and_hazard(v: Array, n: Array, odds: Array | float) -> tuple[Array, Array]:
    """ln P(D ≥ v) and ln[P(D = v)/P(D ≥ v)] for D ~ Bin(n, p), where odds = p/(1 − p).

    The first is accurate down to 1e-30. The second is accurate where it is above that.
    """

    def widen(sides: _Sides) -> _Sides:
        k, going = sides.distance, unfinished(sides)
        rise = jnp.maximum(n - v - k, 0) / (v + k + 1) * odds
        fall = jnp.where(v > k, (v - k) / ((n - v + k + 1) * odds), 0)
        up = jnp.where(going, sides.term_above * rise, 0)
        down = jnp.where(going, sides.term_below * fall, 0)
        return _Sides(k + 1, sides.above + up, sides.below + down, up, down)

    def unfinished(sides: _Sides) -> Array:
        total, small = sides.above + sides.below, jnp.finfo(v.dtype).eps / 8
        growing = (sides.term_above > small * sides.above) | (sides.term_below > small * total)
        return jnp.logical_and(growing, total < _HUGE)

    one = jnp.ones_like(v)
    start = _Sides(jnp.zeros((), v.dtype), one, 0 * one, one, one)
    sides = lax.while_loop(lambda sides: unfinished(sides).any(), widen, start)
    return -jnp.log1p(sides.below / sides.above), -jnp.log(sides.above)
