"""Refuse a length whose error is neither proven nor confirmed by a sample."""

from ..engine.layout import WalkSpec
from ..results.point_result import Result
from ..rules.true_error import TrueError, is_unconfirmed, why_unconfirmed
from ..support.meter import part
from .arguments import Point, expected_length
from .sample import sample

# A small batch is confirmed on a larger sample, which takes a second or so.
_CONFIRMING_TRIALS, _CONFIRMING_USES = 20_000, 4_000_000


def _measured(point: Point, trials: int) -> TrueError:
    with part(1, 1):
        result, _ = sample(point._replace(batch=trials), WalkSpec(point.words, point.rule))
    return TrueError(result.error, result.error_stderr)


def confirm_error(point: Point, result: Result | None = None) -> None:
    """Raise unless the error is within eps. A `result` at this point may already show that."""
    if not point.rule.accounting.must_confirm(point.channel, point.M):
        return
    length = expected_length(point.channel, point.snr, point.level)
    trials = min(_CONFIRMING_TRIALS, int(_CONFIRMING_USES / (length + 1)))
    error = TrueError(result.error, result.error_stderr) if result else None
    if error is None or (is_unconfirmed(error, point.eps) and trials > point.batch):
        error = _measured(point, trials)
    if result is None and is_unconfirmed(error, point.eps) and point.batch > trials:
        error = _measured(point, point.batch)
    if is_unconfirmed(error, point.eps):
        raise ValueError(why_unconfirmed(error, point.eps))
