"""Theorem 2's λ, with its arguments checked and broadcast."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..channels.parts import gaussian_tails
from ..numerics.derivatives import with_exact_derivatives
from ..numerics.sharding import elementwise
from ..rules import levels
from ..support import checks
from ..support.runtime import is_traced, library_settings, real_array


@jax.jit
@elementwise
@with_exact_derivatives
def _log_lambda(v: Array, nu: Array, n: Array, log_rivals: Array, snr: Array) -> Array:
    valid = (v >= 0) & (nu >= 0) & ((n == 0) | (n >= 1)) & (snr > 0)
    return jnp.where(valid, gaussian_tails.log_lambda(v, nu, n, log_rivals, snr), jnp.nan)


@library_settings()
def log_lambda(v: ArrayLike, nu: ArrayLike, n: ArrayLike, M: Any, snr: ArrayLike) -> Array:
    """ln λ(v, ν) of Theorem 2: the chance that the closest codeword, at distance v, is wrong.

    Arguments broadcast. It works under `jax.jit` and `jax.vmap`, and is differentiable in v, nu
    and snr. An invalid value raises if it is concrete, and gives NaN if it is traced.

    Args:
        v: The squared distance ‖xⁿ − yⁿ‖².
        nu: The output energy ν = ‖yⁿ‖².
        n: The number of channel uses. At n = 0, λ = (M−1)/M.
        M: The number of messages. A Python integer may be of any size, unless it is traced.
        snr: The signal-to-noise ratio γ, linear and not in dB.

    Returns:
        ln λ, in the shape to which the arguments broadcast.

    Examples:
        >>> print(f"{log_lambda(90.119003, 174.802292, 100, 2**44, 1.0):.3f}")
        -3.336
    """
    log_rivals: Any
    if is_traced(M):
        log_rivals = jnp.log((M - 1).astype(float))
    else:
        exact = np.asarray(M, object)
        log_rivals = np.reshape(
            [levels.log_rivals(checks.messages(m)) for m in exact.flat], exact.shape
        )
    if not is_traced(snr):
        checks.each(checks.snr, snr)
        snr = real_array("snr", snr)
    n = real_array("n", n)
    if not is_traced(n) and np.any(fractions := np.asarray(n, float) % 1):
        raise ValueError(
            f"n must be a whole number of channel uses, got {np.asarray(n)[fractions > 0].flat[0]}"
        )
    arrays = real_array("v", v), real_array("nu", nu), n, log_rivals, snr
    result: Array = _log_lambda(*arrays)
    return result
