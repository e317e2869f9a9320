"""Bounds to compare with. They are in bits, except for `random_coding_length`.

Arguments broadcast, `snr` is as in `simulate`, and results are NumPy float64 whatever JAX's
precision.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .channels.lookup import channel_of
from .channels.model import check_has_mean
from .fixed_length import bounds as fixed_length
from .laws.random_coding import MIN_EPS
from .links.given_times import GivenTimes
from .numerics import Floats
from .support import checks
from .support.docstrings import with_shared_arguments
from .support.meter import in_parts

__all__ = [
    "capacity",
    "dispersion",
    "feedback_converse",
    "fixed_length_achievability",
    "fixed_length_converse",
    "normal_approximation",
    "outage_capacity",
    "random_coding_length",
]


def _checked(n: Any, eps: Any, shortest: int = 1) -> tuple[Floats, ...]:
    checks.at_least("n", n, shortest)
    return np.asarray(n, float), checks.each(checks.eps, eps)


@with_shared_arguments
def capacity(snr: ArrayLike | None, *, channel: Any = "gaussian") -> Any:
    """The mutual information of the channel's input. By default it is ½ log2(1 + snr).

    With pilots it is the mean of the mismatched density that replaces i, and may be negative. For
    a `Channel` of your own it is a Monte Carlo estimate from 2²⁰ uses, good to about 1e-3 bits.

    Returns:
        Bits per channel use, with pilots counted as uses.

    Examples:
        >>> print(capacity(3.0), f"{capacity(1.0, channel='bpsk'):.5f}")
        1.0 0.48594
    """
    return fixed_length.capacity(channel_of(channel), snr)


@with_shared_arguments
def outage_capacity(snr: ArrayLike | None, eps: ArrayLike, *, channel: Any = "gaussian") -> Any:
    """The rate that the channel's input carries with a probability of 1 − eps over the gain.

    Long codes with no feedback approach it in quasi-static fading.

    Args:
        channel: A `QuasiStatic` one. With no fading, this is `capacity`.

    Returns:
        Bits per channel use.

    Examples:
        >>> from vlsf_jax.channels import QuasiStatic
        >>> print(f"{outage_capacity(100.0, 0.01, channel=QuasiStatic('complex-gaussian')):.4f}")
        1.0036
    """
    model = channel_of(channel)
    if model.use.fades and not model.needs_deadline:
        raise ValueError(
            f"on {model.name!r} a long code sees every gain, and has no outage: use capacity, or "
            "the channel QuasiStatic"
        )
    return fixed_length.outage_capacity(model, snr, checks.each(checks.eps, eps))


@with_shared_arguments
def dispersion(snr: ArrayLike | None, *, channel: Any = "gaussian") -> Any:
    """The variance of the information density, for independent symbols from the channel's input.

    On the Gaussian channels, fixed-length codes on the power sphere have a smaller one, which
    `normal_approximation` uses. For a `Channel` of your own, this is a Monte Carlo estimate from
    2²⁰ uses.

    Returns:
        Bits squared per channel use.

    Examples:
        >>> print(f"{dispersion(1.0, channel='bpsk'):.5f}")
        0.65968
    """
    model = channel_of(channel)
    check_has_mean(model)
    return fixed_length.per_use(model, model.dispersion, snr) / math.log(2) ** 2


@with_shared_arguments
def normal_approximation(
    n: ArrayLike, snr: ArrayLike | None, eps: ArrayLike, *, channel: Any = "gaussian"
) -> Any:
    """log2 M ≈ nC − √(nV)·Q⁻¹(ε) + ½ log2 n, for fixed length n and no feedback.

    After Polyanskiy, Poor and Verdú (2010). On the Gaussian channels V is that of their eq. 296,
    under the maximal power constraint. Elsewhere it is `dispersion`. A channel like the BEC has no
    logarithm. It is an approximation and not a bound, and is negative for short n.

    Returns:
        log2 M.

    Examples:
        >>> print(f"{normal_approximation(200, 1.0, 1e-3):.4f}")
        65.2122
    """
    n, eps = _checked(n, eps)
    return fixed_length.normal_approximation(channel_of(channel), n, snr, eps)


@with_shared_arguments
def feedback_converse(
    n: ArrayLike, snr: ArrayLike | None, eps: ArrayLike, *, channel: Any = "gaussian"
) -> Any:
    """log2 M ≤ (nC + h(ε))/(1 − ε), for any code with feedback and mean length n.

    On the Gaussian channels it assumes the expected energy constraint E[Σ X²] ≤ P·E[τ]. With
    fading it is for codes that stop at the end of a block.

    Args:
        n: The mean length in channel uses.
        channel: One whose input achieves its capacity: Gaussian, the BSC, the BEC, or PSK with
            no fading or a known gain.

    Returns:
        A limit on log2 M.

    Examples:
        >>> print(f"{feedback_converse(200, 1.0, 1e-3):.2f}")
        100.11
    """
    model, (n, eps) = channel_of(channel), _checked(n, eps, shortest=0)
    check_has_mean(model)
    if reason := fixed_length.why_no_feedback_converse(model):
        raise ValueError(
            f"channel {model.name!r} has no converse here, because {reason}: compare with "
            "'gaussian' or 'complex-gaussian'"
        )
    return fixed_length.feedback_converse(model, n, snr, eps)


def _fixed_length(converse: bool, n: Any, snr: Any, eps: Any, channel: Any) -> Any:
    model, (n, eps) = channel_of(channel), _checked(n, eps)
    if reason := fixed_length.why_no_bound(model, float(np.min(eps, initial=1)), converse):
        kind = "converse" if converse else "achievability bound"
        raise ValueError(f"channel {model.name!r} has no fixed-length {kind} here: {reason}")
    if not model.energy and (np.any(n % 1) or np.any(n > 10 * checks.MAX_LENGTH)):
        raise ValueError(
            f"n must be a whole number of at most 1e7 on {model.name!r}, got "
            f"{checks.shown(n.tolist())}"
        )
    fixed_length.per_use(model, lambda _: 0, snr)  # checks each value
    bound = (fixed_length.converse if converse else fixed_length.achievability)(model)
    return bound(n, np.asarray(snr, float if model.parameter.column else object), eps)


@with_shared_arguments
def fixed_length_achievability(
    n: ArrayLike, snr: ArrayLike | None, eps: ArrayLike, *, channel: Any = "gaussian"
) -> Any:
    """A size of code that exists, for fixed length n, no feedback and an average error of eps.

    On the Gaussian channels it is Shannon's bound (1959), under the maximal power constraint. On
    the BSC and the BEC it is the better of the random-coding union and dependence-testing bounds.
    Elsewhere it is the better of the latter and RCUs, for words drawn from the channel's input.
    With pilots it is for the channel's metric.

    Args:
        channel: Any built-in channel. A length may end within a fading block.

    Returns:
        log2 M, with M not rounded down to a whole number. It is 0 where M would be below 2.

    Examples:
        >>> print(f"{fixed_length_achievability(100, 1.0, 1e-3):.2f}")
        27.73
    """
    return _fixed_length(False, n, snr, eps, channel)


@with_shared_arguments
def fixed_length_converse(
    n: ArrayLike, snr: ArrayLike | None, eps: ArrayLike, *, channel: Any = "gaussian"
) -> Any:
    """A size that no code exceeds, for fixed length n, no feedback and an average error of eps.

    These are the converses of Polyanskiy, Poor and Verdú (2010). On the Gaussian channels they
    assume the maximal power constraint.

    Args:
        channel: A Gaussian one, or one on which every input gives i the same law: the BSC, the
            BEC, a symmetric matrix, or PSK with no fading or a known gain. `QuasiStatic` may also
            have a Gaussian input.

    Returns:
        A limit on log2 M.

    Examples:
        >>> print(f"{fixed_length_converse(200, 1.0, 1e-3):.4f}")
        70.0929
    """
    return _fixed_length(True, n, snr, eps, channel)


@with_shared_arguments
def random_coding_length(
    times: ArrayLike, M: int, snr: ArrayLike | None, eps: ArrayLike, *, channel: Any = "gaussian"
) -> Any:
    """A mean length that some code reaches, if its receiver may decode only at these times.

    Feedback is free, and a message that is wrong or lost counts as an error. This is the bound
    that `measure` sets beside a scheme. It is computed, for random codes under the threshold rule.

    Args:
        times: Rising numbers of channel uses. The last is a deadline.
        channel: Any built-in channel. A length may end within a fading block.

    Returns:
        Channel uses, or inf where the bound cannot meet eps by the last time.

    Examples:
        >>> times = [96, 120, 144, 216]
        >>> print(f"{random_coding_length(times, 2**64, 1.3, 1e-3, channel='bpsk'):.1f}")
        141.1
    """
    model, M = channel_of(channel), checks.integer("M", checks.messages(M), 2)
    codes = GivenTimes(model, M, checks.rising("times", times, "channel uses"))
    if reason := codes.why_none():
        raise ValueError(reason)
    errors = checks.each(lambda each: checks.eps(each, MIN_EPS), eps)
    grid = np.broadcast(np.asarray(snr, object), errors)
    points = [(model.parameter.check(value), each) for value, each in grid]
    return np.reshape(in_parts(lambda point: codes.length(*point), points), grid.shape)[()]
