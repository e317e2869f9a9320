"""Measure the error that a rule promises, by the error bound and by a real codebook."""

from typing import NamedTuple

from ..results.error_result import ErrorBound
from ..results.point_result import DecodeResult
from ..sampling.arguments import Point, expected_length
from ..statistics.confidence import CONFIDENCE, SKEWED_MARGIN
from ..support.naming import argument, chosen, valued
from ..words.codebook import Codebook
from ..words.codewords import Codewords
from .decode import decoded
from .error_bound import bound_at
from .weights import compile_weights_ahead

# Work that the real codebook may do unasked: some ten seconds on two cores.
_CODEBOOK_BUDGET = 4e9


class Verification(NamedTuple):
    bound: ErrorBound | None  # None if only a count tells the error
    bound_limit: float
    counted: DecodeResult | None
    counted_limit: float
    counted_on: str  # the name of its row
    holds: bool
    verdict: str


def _verdict(eps: float, upper: float, bound_low: float, counted_low: float) -> tuple[bool, str]:
    level = f"{CONFIDENCE:.0%} confidence"
    if counted_low > eps:
        return False, f"the promise FAILS. A real codebook errs more than {eps:g}, at {level}."
    if upper <= eps * (1 + 1e-12):  # a proven limit is eps itself, but for rounding
        return True, f"the promise holds. The error is at most {upper:.3g}, at {level}."
    if bound_low > eps:
        return False, "not confirmed. The bound exceeds eps, though it may be loose at a large eps."
    return False, f"not confirmed. The limit {upper:.3g} is above eps: raise {argument('batch')}."


def _codebook(point: Point) -> Codewords:
    try:
        return point.rule.codebook(point.channel, point.M)
    except ValueError:
        raise ValueError(
            "under this rule a real codebook holds at most 2**16 words: leave out "
            f"{argument('codebook_trials')}, or use {valued('bits', 16)} or "
            + chosen("rule", "threshold")
        ) from None


def verify(point: Point, codebook_trials: int | None, most_counted: int) -> Verification:
    """Bound the error, count it where that is affordable, and judge the promise."""
    _, _, M, snr, eps, _, channel, rule = point
    if rule.accounting.counts_errors:
        count = decoded(point._replace(batch=codebook_trials or point.batch), _codebook(point))
        low, high = count.error_interval(2 * CONFIDENCE - 1)  # each side holds by itself
        return Verification(None, 1, count, high, "counted", *_verdict(eps, high, 0, low))
    words, counted = rule.accounting.counted_words(channel, M), None
    if words := words or (_codebook(point) if codebook_trials else None):
        if codebook_trials is None:
            steps = expected_length(channel, snr, point.level) / channel.uses_per_step + 1
            cost = words.cost + words.decoder_work / 128  # few steps end in a sum
            codebook_trials = min(most_counted, int(_CODEBOOK_BUDGET / (cost * steps)) + 1)
        compile_weights_ahead(point)
        counted = decoded(point._replace(batch=codebook_trials), words) if codebook_trials else None
    bound = bound_at(point)

    # Either measurement may confirm, so each takes half the risk.
    limit = bound.upper((1 + CONFIDENCE) / 2 if counted else CONFIDENCE)
    low, high = counted.error_interval(CONFIDENCE) if counted else (0.0, 1.0)
    verdict = _verdict(eps, min(limit, high), bound.value - SKEWED_MARGIN * bound.stderr, low)
    counted_on = "real codebook" if type(words) is Codebook else "counted"
    return Verification(bound, limit, counted, high, counted_on, *verdict)
