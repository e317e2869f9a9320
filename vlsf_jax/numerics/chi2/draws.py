"""Draws from the χ² law, less its mean, which float32 then holds at any degrees of freedom."""

from ...support.lazy import Array, jnp, lax
from ..elementary import log1p_remainders


def proposed_excess(df: Array, normal: Array) -> tuple[Array, Array]:
    """Propose χ²(df) − df from a standard normal, for df ≥ 2 (Marsaglia and Tsang, 2000).

    Also return its cost. The proposals that are kept with the probability e^−cost have exactly
    that law. From df = 7 on, over 99% are kept.
    """
    d = df / 2 - 1 / 3
    u = normal * lax.rsqrt(9 * d)  # the proposal is 2d·(1 + u)³
    # Their test compares z²/2 + d·(1 − v + ln v) at v = (1 + u)³. Here its large terms cancel.
    _, remainder = log1p_remainders(u, jnp.log(jnp.maximum(1 + u, 1e-30)))
    cost = normal * normal * u * (1 / 3 - remainder) / 3
    return 2 * (d * u * (3 + u * (3 + u)) - 1 / 3), jnp.where(u > -1, cost, jnp.inf)
