"""The inverse questions: the most bits within a length, and the SNR that a length needs."""

import math
import warnings
from collections.abc import Callable
from functools import cache
from itertools import count
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..channels.model import ChannelModel
from ..laws.passage import MEAN_TOLERANCE
from ..numerics.search import least_integer
from ..rules.rule import Rule
from ..sampling.arguments import Point, checked_pair, expected_length, seed_of
from ..sampling.confirmation import confirm_error
from ..sampling.methods import checked_method
from ..sampling.tallies import tally_point
from ..statistics.spans import Span
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter, part
from ..support.naming import argument, valued
from .exact_laws import exact_laws, has_exact_law
from .snr_search import DB_LIMITS, refined_root

_MEAN_DEPTH = 1e-7  # of the tail. What lies beyond adds nothing that shows to a mean.
_FINEST = 1e-9  # a tolerance that asks for the finest lattice
_DB_PRECISION = 0.01  # a numerical error that could move an SNR by more decides the answer

Answer = TypeVar("Answer")


class Unreachable(ValueError):
    """No supported SNR gives this length."""


def checked_length(length: Any) -> float:
    length = checks.number("length", length)
    if not 0 < length <= checks.MAX_LENGTH:
        raise ValueError(
            f"{argument('length')} must be above 0 and at most {checks.MAX_LENGTH:,} channel uses, "
            f"got {length}"
        )
    return float(length)


class _Mean(NamedTuple):
    """The range that an exact law's numerical error leaves. For a sample, both are its mean."""

    least: float
    most: float


class _Lengths:
    """E[τ] from M and the channel's parameter: exact, or always on the same trajectories."""

    def __init__(
        self, span: Span, channel: ChannelModel, rule: Rule, eps: float, method: str
    ) -> None:
        self.method = checked_method(method, channel, rule)
        self.start = Point(span.seed, span.stop, 2, None, eps, 0.0, channel, rule)
        self.calls, self.mean = count(), cache(self._mean)
        self.tolerance = MEAN_TOLERANCE

    def point(self, M: int, value: Any) -> Point:
        return self.start._replace(M=M, snr=value, level=self.start.rule.level(M, self.start.eps))

    def _mean(self, M: int, value: Any) -> _Mean:
        point = self.point(M, value)
        channel, rule = point.channel, point.rule
        done = 0.75 ** next(self.calls)  # how many calls a search needs is not known
        with part(1 - done, 1 - 0.75 * done):
            if has_exact_law(channel, rule, value, point.level):
                (law,) = exact_laws(
                    channel, rule, value, [(M, point.eps)], _MEAN_DEPTH, self.tolerance
                )
                mean, error = float(law.survival.sum()), float(law.stderr.sum())
                return _Mean(mean - error, mean + error)
            rule.accounting.check(channel, value)
            mean = float(tally_point(point, self.method).estimate()[0][0])
            return _Mean(mean, mean)

    def safe_answer(self, search: Callable[[], Answer], doubt: Callable[[Answer], str]) -> Answer:
        """Search on the longest possible means, and refine the laws if that may have cost anything.

        `doubt` names a better answer that the numerical error leaves open, or returns "".
        """
        answer = search()
        if doubt(answer):
            self.tolerance = _FINEST
            self.mean.cache_clear()
            answer = search()
            if better := doubt(answer):
                warnings.warn(
                    f"the exact law's numerical error decides this answer. It is on the safe "
                    f"side, but {better} may do: check that with simulate, or change eps by a few "
                    "percent",
                    RuntimeWarning,
                    stacklevel=3,
                )
        return answer


@with_shared_arguments
def max_bits(
    key: Any,
    batch: int | float,
    length: float,
    snr: Any,
    eps: float,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    method: str = "screened",
    progress: ProgressOption = None,
) -> int:
    """The most whole bits whose mean length is at most `length`.

    The mean is that of `exact` where it applies, and otherwise that of `simulate`.

    Args:
        length: The mean number of channel uses.

    Returns:
        log2 M. It is 0 if not even one bit fits.

    Examples:
        >>> max_bits(0, 10_000, 200, 1.0, 1e-3)
        90
    """
    channel, rule = checked_pair(channel, rule)
    span, length = Span(seed_of(key), 0, checks.batch(batch)), checked_length(length)
    snr, eps = channel.parameter.check(snr), checks.eps(eps)
    nats = length / expected_length(channel, snr, 1e-9) * 1e-9
    lengths = _Lengths(span, channel, rule, eps, method)

    def mean(bits: int) -> _Mean:
        # This spares a long walk where even one bit is far too many.
        far_too_many = rule.least_information(1 << bits, eps) > 2 * nats
        return _Mean(math.inf, math.inf) if far_too_many else lengths.mean(1 << bits, snr)

    def first_too_long() -> int | None:
        guess = round((nats + math.log(eps)) / math.log(2)) + 1
        return least_integer(lambda bits: mean(bits).most > length, guess, 1, checks.MAX_BITS)

    def doubt(first: int | None) -> str:
        return "one more bit" if first and mean(first).least <= length else ""

    with meter("Solving", progress):
        first = lengths.safe_answer(first_too_long, doubt)
    if first is None:
        raise ValueError(
            f"{valued('length', length)} holds the limit of {checks.MAX_BITS:,} bits or more: use "
            f"a shorter one, or a smaller {argument('eps')}"
        )
    confirm_error(lengths.point(1 << (first - 1), snr))
    return first - 1


@with_shared_arguments
def required_snr(
    key: Any,
    batch: int | float,
    M: int | float,
    length: float,
    eps: float,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    method: str = "screened",
    progress: ProgressOption = None,
) -> float:
    """The SNR at which the mean length is `length`, by `exact` where it applies or by `simulate`.

    If no SNR from −40 to 60 dB gives that length, it raises `Unreachable`.

    Args:
        length: The mean number of channel uses.

    Returns:
        The linear SNR, in the sense in which `simulate` takes it on this channel.

    Examples:
        >>> print(f"{required_snr(0, 10_000, 2**100, 200, 1e-3):.2f}")
        1.13
    """
    channel, rule = checked_pair(channel, rule)
    span, length = Span(seed_of(key), 0, checks.batch(batch)), checked_length(length)
    M, eps = checks.messages(M), checks.eps(eps)
    if channel.parameter.column != "snr_db":
        raise ValueError(f"channel {channel.name!r} has no SNR to solve for: solve for the bits")
    level, lengths = rule.level(M, eps), _Lengths(span, channel, rule, eps, method)

    def spare_nats(db: float) -> float:
        """What the length carries at this SNR, less the level."""
        information = float(channel.constants(10 ** (db / 10), np).information)
        return float(length / channel.uses_per_step * information - level)

    def rough(db: float) -> float:
        """The share of the length that is spare, if the mean were the level over C."""
        return float(1 - level / max(level + spare_nats(db), 1e-9 * level, 1e-300))

    def mean(db: float) -> _Mean:
        hopeless = spare_nats(db) < -0.95 * level and db < DB_LIMITS[1]  # too slow to walk
        return _Mean(2 * length, 2 * length) if hopeless else lengths.mean(M, 10 ** (db / 10))

    def least_db() -> float:
        return refined_root(lambda db: 1 - mean(db).most / length, rough, 0)

    def doubt(db: float) -> str:
        lower = min(db - _DB_PRECISION, DB_LIMITS[1])
        found = mean(lower) if lower > DB_LIMITS[0] else None
        return "a lower SNR" if found and found.least <= length < found.most else ""

    with meter("Solving", progress):
        db = lengths.safe_answer(least_db, doubt)
    if db == math.inf:
        raise Unreachable(
            f"{valued('length', length)} is unreachable: even at {checks.MAX_SNR_DB} dB the mean "
            f"is {mean(DB_LIMITS[1]).most:.4g}. Allow more, or send fewer bits"
        )
    if db == -math.inf:
        raise Unreachable(
            f"{valued('length', length)} is more than even {checks.MIN_SNR_DB} dB needs: use a "
            "shorter one"
        )
    confirm_error(lengths.point(M, 10 ** (db / 10)))
    return float(10 ** (db / 10))
