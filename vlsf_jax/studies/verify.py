"""Measure the error that a rule promises, by the error bound and by a real codebook."""

from typing import Any, NamedTuple

from ..results.error_result import ErrorBound
from ..results.point_result import DecodeResult
from ..words.codebook import MAX_CODEBOOK
from .arguments import checked_point, expected_length
from .decode import decoded
from .error_bound import error_bound

CONFIDENCE = 0.99
# Work that the real codebook may do unasked: some ten seconds on two cores.
_CODEBOOK_BUDGET = 4e9


class Verification(NamedTuple):
    bound: ErrorBound
    bound_limit: float
    counted: DecodeResult | None
    counted_limit: float
    holds: bool
    verdict: str


def _verdict(eps: float, upper: float, bound_low: float, counted_low: float) -> tuple[bool, str]:
    level = f"{CONFIDENCE:.0%} confidence"
    if counted_low > eps:
        return (
            False,
            f"the promise FAILS. A real codebook errs more often than {eps:g}, at {level}.",
        )
    if upper <= eps:
        return True, f"the promise holds. The error is at most {upper:.3g}, at {level}."
    if bound_low > eps:
        return False, "not confirmed. The bound exceeds eps, though it may be loose at a large eps."
    return False, f"not confirmed. The limit {upper:.3g} is above eps: raise --trials."


def verify(
    seed: int,
    trials: int,
    M: int,
    snr: Any,
    eps: float,
    channel: Any,
    rule: Any,
    codebook_trials: int | None,
) -> Verification:
    point = checked_point(seed, trials, M, snr, eps, channel, rule)
    channel, rule, counted = point.channel, point.rule, None
    # A rule with rivals of its own is counted with them, so that both rows are of one decoder.
    if rule.weighs_errors or codebook_trials or M <= MAX_CODEBOOK:
        words = rule.words(channel, M) if rule.weighs_errors else rule.codebook(channel, M)
        if codebook_trials is None:
            steps = expected_length(channel, snr, point.level) / channel.uses_per_step + 1
            codebook_trials = min(trials, int(_CODEBOOK_BUDGET / (words.cost * steps)) + 1)
        counted = decoded(point._replace(batch=codebook_trials), words) if codebook_trials else None
    options = {"channel": channel, "rule": rule}
    bound = error_bound(seed, trials, M, snr, eps, **options)

    # Either measurement may confirm, so each takes half the risk.
    limit = bound.upper((1 + CONFIDENCE) / 2 if counted else CONFIDENCE)
    low, high = counted.error_interval(CONFIDENCE) if counted else (0.0, 1.0)
    verdict = _verdict(eps, min(limit, high), bound.value - 3 * bound.stderr, low)
    return Verification(bound, limit, counted, high, *verdict)
