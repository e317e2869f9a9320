"""Run the decoder and count its errors: on a whole codebook, or against the nearest rival."""

import warnings
from typing import Any

import numpy as np

from ..engine.layout import WalkSpec
from ..results.point_result import DecodeResult
from ..sampling.arguments import Messages, Point, checked_point, expected_length
from ..sampling.confirmation import confirm_error
from ..sampling.sample import sample
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter
from ..words.codebook import MAX_CODEBOOK
from ..words.codewords import Codewords
from ..words.nearest import NearestRival

_SLOW_NEAREST = 5e6  # channel uses: about a minute on two cores


def decoded(point: Point, words: Codewords) -> DecodeResult:
    result, errors = sample(point, WalkSpec(words, point.rule))
    if point.level == 0:  # nothing is sent, so the decoder guesses
        errors = np.random.default_rng(point.seed).random(point.batch) >= 1 / point.M
    return DecodeResult(**vars(result), errors=errors)


@with_shared_arguments
def decode(
    key: Any,
    batch: int | float,
    M: Messages,
    snr: float,
    eps: float,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    progress: ProgressOption = None,
) -> DecodeResult:
    """Run the code of Theorem 1: M random codewords, and the decoder that takes the closest.

    The sent word and the channel are those of `simulate` with the same key, and each trajectory
    has a codebook of its own. A tie for the closest word counts as an error, as in the paper.

    Args:
        M: The number of codewords. Up to 2**16 they are all drawn. Above that, the threshold and
            the posterior rule sample the few that matter, which has the same law. A code from
            `vlsf_jax.codes` in its place runs that code's receiver.
        rule: As in `simulate`, but applied to the closest codeword. "posterior" stops instead
            when one message has a posterior of at least 1 − eps. Above 2**16 it is
            `simulate`'s decoder, which sees only a shortlist and is a little longer.

    Returns:
        A `DecodeResult`: a `Result` that also says where the decoder was wrong.

    Examples:
        >>> r = decode(0, 100_000, 16, 1.0, 1e-2)
        >>> print(f"{r.mean:.1f} channel uses, error rate {r.error_rate:.3f}")
        19.8 channel uses, error rate 0.006
    """
    point = checked_point(key, batch, M, snr, eps, channel, rule)
    with meter("Decoding", progress):
        result = decoded(point, point.rule.codebook(point.channel, point.M))
    if point.M > MAX_CODEBOOK:  # a whole codebook needs no estimate of the unlisted words
        confirm_error(point, result)
    return result


@with_shared_arguments
def simulate_nearest(
    key: Any,
    batch: int | float,
    M: int | float,
    snr: float,
    eps: float,
    *,
    progress: ProgressOption = None,
) -> DecodeResult:
    """`decode` for any M, with the nearest rival's distance V₂ sampled as in Appendix B.

    The law of V₂ is exact at each n. The law of its path is the paper's Markov approximation.
    It runs the paper's rule on the real Gaussian channel.

    Args:
        snr: The linear signal-to-noise ratio, 2·Es/N0.

    Returns:
        A `DecodeResult`.

    Examples:
        >>> r = simulate_nearest(0, 300, 2**30, 1.0, 1e-3)
        >>> print(f"{r.mean:.0f} channel uses")
        79 channel uses
    """
    point = checked_point(key, batch, checks.messages(M), snr, eps)
    uses = max(point.batch, 32) * expected_length(point.channel, point.snr, point.level)
    if uses > _SLOW_NEAREST:
        warnings.warn(
            f"simulate_nearest needs about {uses:.0e} steps of a costly integral here, which takes "
            "minutes to days: error_bound and decode(rule='threshold') are far quicker at any M",
            RuntimeWarning,
            stacklevel=2,
        )
    with meter("Decoding", progress):
        return decoded(point, NearestRival(point.channel))
