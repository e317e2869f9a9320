"""The meta-converse on the real Gaussian channel (Polyanskiy, Poor and Verdú, 2010)."""

import math
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.chi2.density import Ncx2Point
from ..numerics.chi2.tails import log_tails
from ..support.programs import compiled
from ..support.runtime import chosen_devices, in_double

_GROUP = 32  # points per call, so that one compilation serves all shapes


def _nats(n: Array, snr: Array, eps: Array) -> Array:
    """With m = n + 1 and S(t; m, m/γ) = ε, ln M ≤ −ln F(t/(1+γ); m, m(1+γ)/γ)."""
    m = n + 1

    def tails(x: Array, nc: Array) -> tuple[Array, Array]:
        return log_tails(Ncx2Point(x, jnp.log(x), x - nc - m, m, nc))

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        beyond = tails(middle**2, m / snr)[1] < jnp.log(eps)
        return jnp.where(beyond, low, middle), jnp.where(beyond, middle, high)

    # The square root of the variable is within 40 of its mean's, down to the least eps.
    root = jnp.sqrt(m + m / snr)
    _, high = lax.fori_loop(0, 60, halve, (jnp.maximum(root - 40, 0), root + 40))
    log_cdf, _ = tails(high**2 / (1 + snr), m * (1 + snr) / snr)
    return -log_cdf


@cache
def _program(device: Any) -> Any:
    """A compiled program is bound to the default device, which is therefore the key."""
    return compiled(_nats, (), (np.zeros(_GROUP),) * 3)


def meta_converse(n: Any, snr: Any, eps: Any) -> Any:
    """Return the limit on log2 M at length n, under the maximal power constraint."""
    n, snr, eps = np.broadcast_arrays(n, snr, eps)
    padded = [
        np.resize(x.astype(float), n.size + -n.size % _GROUP).reshape(-1, _GROUP)
        for x in (n, snr, eps)
    ]
    device = chosen_devices()[0]
    nats = in_double(lambda: np.ravel(jax.device_get(list(map(_program(device), *padded)))))
    return np.where(eps < 1, nats[: n.size].reshape(n.shape), np.inf) / math.log(2)
