"""The exact law of τ at one point."""

from typing import Any

from ..channels.lookup import channel_of
from ..channels.model import ChannelModel, check_has_mean
from ..channels.parameters import probability_parameter
from ..results.distribution import Distribution
from ..results.setting import Setting
from ..rules.lookup import rule_of
from ..rules.rule import Rule
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter
from .exact_laws import distribution_of, exact_laws, is_counted


def exact_rule(given: Any, channel: ChannelModel) -> Rule:
    """Return the given rule. With none, take the channel's default if that has an exact law."""
    rule = rule_of(given, channel)
    keep = given is not None or is_counted(channel, rule)
    return rule if keep else rule_of("threshold", channel)


@with_shared_arguments
def exact(
    M: int | float,
    snr: Any,
    eps: float,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    progress: ProgressOption = None,
) -> Distribution:
    """The law of τ, computed and not sampled, down to a tail of 1e-15.

    It covers the threshold rule on every built-in channel. On a matrix, or a constellation at a
    very high SNR, the mean may be up to 20,000 channel uses, and elsewhere up to 1e6.

    Args:
        rule: "threshold", or on "bsc" and "bec" also "distance", which is the default there.

    Returns:
        A `Distribution`, whose `stderr` is a limit on the numerical error of its `mean`.

    Examples:
        >>> law = exact(2**30, 1.0, 1e-3, channel="bpsk")
        >>> print(f"{law.mean:.2f} channel uses", law.quantile(1 - 1e-7))
        83.10 channel uses 232
    """
    channel = channel_of(channel)
    check_has_mean(channel)
    rule, M = exact_rule(rule, channel), checks.messages(M)
    snr, eps = channel.parameter.check(snr), checks.eps(eps)
    with meter("Solving", progress):
        (law,) = exact_laws(channel, rule, snr, [(M, eps)])
    return distribution_of(law, M, Setting.of(channel, rule, M).at(channel, M, snr, eps))


@with_shared_arguments
def bsc(
    M: int | float, p: float, eps: float, *, rule: str = "distance", progress: ProgressOption = None
) -> Distribution:
    """`exact` for Theorem 1, on the binary symmetric channel with crossover p.

    Args:
        p: The crossover probability.
        rule: "threshold" stops when the information density reaches ln((M−1)/ε) instead.

    Returns:
        A `Distribution`, whose `stderr` is 0.

    Examples:
        >>> print(f"{bsc(2**100, 0.11, 1e-3).mean:.6f} channel uses")
        218.239526 channel uses
    """
    p = probability_parameter("p", useless=0.5).check(p)
    return exact(M, p, eps, channel="bsc", rule=rule, progress=progress)


@with_shared_arguments
def bec(
    M: int | float,
    erasure: float,
    eps: float,
    *,
    rule: str = "distance",
    progress: ProgressOption = None,
) -> Distribution:
    """`exact` for Theorem 1, on the binary erasure channel.

    Args:
        erasure: The erasure probability.
        rule: "threshold" stops when the information density reaches ln((M−1)/ε) instead.

    Returns:
        A `Distribution`, whose `stderr` is 0.

    Examples:
        >>> print(f"{bec(2**100, 0.5, 1e-3).mean:.6f} channel uses")
        220.000000 channel uses
    """
    return exact(M, erasure, eps, channel="bec", rule=rule, progress=progress)
