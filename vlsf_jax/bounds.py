"""Bounds to compare with, in bits.

Arguments broadcast, `snr` is as in `simulate`, and results are NumPy float64 whatever JAX's
precision.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks, ncx2, registry
from .channels.model import ChannelModel
from .numerics.runtime import in_double

__all__ = [
    "capacity",
    "dispersion",
    "feedback_converse",
    "fixed_length_converse",
    "normal_approximation",
]

_GROUP = 128  # points per call of the compiled tails, so that one compilation serves all shapes


def _per_use(channel: ChannelModel, per_step: Callable[[Any], float], snr: Any) -> Any:
    values = np.asarray(snr, object)
    found = [per_step(channel.parameter.check(value)) for value in values.flat]
    return np.reshape(found, values.shape).astype(float)[()] / channel.uses_per_step


def _checked(n: Any, eps: Any, shortest: int = 1) -> tuple[NDArray[np.float64], ...]:
    checks.at_least("n", n, shortest)
    return np.asarray(n, float), checks.each(checks.eps, eps)


def capacity(snr: ArrayLike | None, *, channel: Any = "gaussian") -> Any:
    """The mutual information of the channel's input. By default it is ½ log2(1 + snr).

    With pilots it is the mean of the mismatched density that replaces i, and may be negative. For
    a `Channel` of your own it is a Monte Carlo estimate from 2²⁰ uses, good to about 1e-3 bits.

    Args:
        snr: As in `simulate`, or an array.
        channel: As in `simulate`.

    Returns:
        Bits per channel use, with pilots counted as uses.

    Examples:
        >>> print(capacity(3.0), f"{capacity(1.0, channel='bpsk'):.5f}")
        1.0 0.48594
    """
    model = registry.channel(channel)
    return _per_use(model, lambda value: model.constants(value, np).information, snr) / math.log(2)


def dispersion(snr: ArrayLike | None, *, channel: Any = "gaussian") -> Any:
    """The variance of the information density, for independent symbols from the channel's input.

    On the Gaussian channels, fixed-length codes on the power sphere have a smaller one, which
    `normal_approximation` uses. With pilots, and for a `Channel` of your own, this is a Monte Carlo
    estimate from 2²⁰ steps.

    Args:
        snr: As in `simulate`, or an array.
        channel: As in `simulate`.

    Returns:
        Bits squared per channel use.

    Examples:
        >>> print(f"{dispersion(1.0, channel='bpsk'):.5f}")
        0.65968
    """
    model = registry.channel(channel)
    return _per_use(model, model.dispersion, snr) / math.log(2) ** 2


def normal_approximation(
    n: ArrayLike, snr: ArrayLike | None, eps: ArrayLike, *, channel: Any = "gaussian"
) -> Any:
    """log2 M ≈ nC − √(nV)·Q⁻¹(ε) + ½ log2 n, for fixed length n and no feedback.

    After Polyanskiy, Poor and Verdú (2010). On the Gaussian channels V is that of their eq. 296,
    under the maximal power constraint. Elsewhere it is `dispersion`. A channel like the BEC has no
    logarithm. It is an approximation and not a bound, and is negative for short n.

    Args:
        n: The length in channel uses.
        snr: As in `simulate`.
        eps: The error probability.
        channel: As in `simulate`.

    Returns:
        log2 M.

    Examples:
        >>> print(f"{normal_approximation(200, 1.0, 1e-3):.4f}")
        65.2122
    """
    from scipy.special import ndtri  # slow to import, and not needed for a first result

    model, (n, eps) = registry.channel(channel), _checked(n, eps)
    variance = n * _per_use(model, model.fixed_length_dispersion, snr)
    nats = np.sqrt(variance) * np.where(variance > 0, ndtri(eps), 0) + model.log_term * np.log(n)
    return n * capacity(snr, channel=model) + nats / math.log(2)


def feedback_converse(
    n: ArrayLike, snr: ArrayLike, eps: ArrayLike, *, channel: Any = "gaussian"
) -> Any:
    """log2 M ≤ (nC + h(ε))/(1 − ε), for any code with feedback and mean length n.

    On the Gaussian channels it assumes the expected energy constraint E[Σ X²] ≤ P·E[τ].

    Args:
        n: The mean length in channel uses.
        snr: As in `simulate`.
        eps: The error probability.
        channel: One whose input achieves its capacity: Gaussian, PSK, the BSC or the BEC.

    Returns:
        A limit on log2 M.

    Examples:
        >>> print(f"{feedback_converse(200, 1.0, 1e-3):.2f}")
        100.11
    """
    from scipy.special import entr

    model, (n, eps) = registry.channel(channel), _checked(n, eps, shortest=0)
    if not model.input_is_optimal:
        raise ValueError(
            f"channel {model.name!r} has no converse here, because another law of its input may "
            "carry more: compare with 'gaussian' or 'complex-gaussian'"
        )
    entropy = (entr(eps) + entr(1 - eps)) / math.log(2)
    with np.errstate(divide="ignore"):
        return np.divide(n * capacity(snr, channel=model) + entropy, 1 - eps)


def fixed_length_converse(n: ArrayLike, snr: ArrayLike, eps: ArrayLike) -> Any:
    """The meta-converse on log2 M, for fixed length n, no feedback and maximal power.

    It is for the real Gaussian channel.

    With m = n + 1 and S(t; m, m/γ) = ε, ln M ≤ −ln F(t/(1+γ); m, m(1+γ)/γ), where F and S are
    the noncentral χ² cdf and survival function.

    Args:
        n: The length in channel uses.
        snr: The linear SNR γ.
        eps: The error probability.

    Returns:
        A limit on log2 M.

    Examples:
        >>> print(f"{fixed_length_converse(200, 1.0, 1e-3):.4f}")
        70.0929
    """
    n, eps, snr = np.broadcast_arrays(*_checked(n, eps), checks.each(checks.snr, snr))
    padded = [np.resize(x, n.size + -n.size % _GROUP).reshape(-1, _GROUP) for x in (n, snr, eps)]
    nats = np.ravel(in_double(lambda: list(map(_meta_converse, *padded))))[: n.size].reshape(
        n.shape
    )
    return np.where(eps < 1, nats, np.inf) / math.log(2)


def _meta_converse(n: NDArray[Any], snr: NDArray[Any], eps: NDArray[Any]) -> NDArray[Any]:
    m = n + 1
    # The square root of the variable is within 40 of its mean's, down to the least eps.
    root = np.sqrt(m + m / snr)
    low, high = np.maximum(root - 40, 0), root + 40
    for _ in range(70):
        middle = (low + high) / 2
        beyond = np.asarray(ncx2.logsf(middle**2, m, m / snr)) < np.log(eps)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return -np.asarray(ncx2.logcdf(high**2 / (1 + snr), m, m * (1 + snr) / snr))
