"""The inverse questions under a deadline: the least SNR, or the most bits. See guide/link.md."""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import count
from typing import Any

from ..channels.parameters import from_db
from ..codes.code import Code
from ..fixed_length.bounds import FixedLength
from ..lengths.snr_search import DB_LIMITS, fixed_length_db, within_limits
from ..lengths.solve import Unreachable
from ..numerics.search import least_integer
from ..results.link_results import DeadlineLink, Harq
from ..rules.rule import Rule
from ..sampling.arguments import Messages, Point, checked_coding, checked_point, why_hopeless
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter, part
from ..support.naming import argument, valued
from .design import Refusal, designed
from .feedback_link import Feedback
from .request import Request

_DB_STEP = 0.01


class _Question:
    """One request at any size and SNR, beside a code as long as its last look."""

    def __init__(
        self, point_at: Callable[..., Point], request: Request, code: FixedLength, rule: Rule
    ) -> None:
        # A rule that weighs its errors, or an approximate code, need not stay within that code.
        self.may_beat_bound = bool(rule.accounting.sums) or not code.is_bound
        self.point_at, self.request, self.code, self.rule = point_at, request, code, rule
        self.deadline = valued("deadline", request.deadline, "")
        self.forward = request.times[-1] if request.times else int(request.deadline)
        self.answer, self.calls = cache(self._answer), count()

    def _answer(self, M: Any, snr: Any) -> Harq | Refusal:
        size = M if isinstance(M, int) else 1 << M.bits
        if reason := why_hopeless(self.code.channel, snr, self.rule.level(size, self.code.eps)):
            return Refusal(reason)
        done = 0.7 ** (1 + next(self.calls))  # how many calls a search needs is not known
        with part(1 - done, 1 - 0.7 * done):
            return designed(self.point_at(M, snr), self.request)

    def why_not(self, M: Any, snr: Any) -> str | None:
        found = self.answer(M, snr)
        return found.reason if isinstance(found, Refusal) else None

    def least_snr(self, M: Any, bits: float) -> float:
        """Start a hair above where the guess alone meets eps, which leaves some for early stops."""
        start = within_limits(fixed_length_db(self.code, self.forward, bits) + _DB_STEP / 2)

        def snr(steps: int) -> float:
            return from_db(within_limits(start + steps * _DB_STEP))

        below, above = (math.ceil(abs(limit - start) / _DB_STEP) for limit in DB_LIMITS)
        if self.why_not(M, snr(0)) and (reason := self.why_not(M, snr(above))):
            raise Unreachable(
                f"{self.deadline} is unreachable at any SNR. At {checks.MAX_SNR_DB} dB, {reason}"
            )
        steps = least_integer(
            lambda k: not self.why_not(M, snr(k)), 0, -below * self.may_beat_bound, above
        )
        return snr(steps or 0)

    def most_bits(self, snr: Any) -> int:
        guess = int(max(self.code.bits(self.forward, snr), 0)) + 1

        def fails(bits: int) -> bool:
            return (bits >= guess and not self.may_beat_bound) or bool(self.why_not(1 << bits, snr))

        too_many = least_integer(fails, guess, 1, checks.MAX_BITS)
        if too_many == 1 and (reason := self.why_not(2, snr)):
            raise Unreachable(f"not even one bit meets {self.deadline}: {reason}")
        if too_many is None:
            raise ValueError(
                f"{self.deadline} holds the limit of {checks.MAX_BITS:,} bits or more: use an "
                "earlier one"
            )
        return max(too_many - 1, 1)


@with_shared_arguments
def meet_deadline(
    key: Any,
    batch: int | float,
    M: Messages | None,
    snr: Any,
    eps: float,
    *,
    deadline: int,
    frame: int | None = None,
    times: Any = None,
    rounds: int | None = None,
    delay: float = 0,
    feedback_uses: int = 0,
    feedback_snr: float | None = None,
    feedback_errors: tuple[float, float] | None = None,
    channel: Any = "gaussian",
    rule: Any = None,
    progress: ProgressOption = None,
) -> DeadlineLink:
    """The least SNR, or the most bits, at which a message is wrong or late with a chance of eps.

    The link is that of `harq` with a guess. If there is no such link, it raises `Unreachable`.

    Args:
        M: The number of messages or an explicit code, or None to find the most whole bits.
        snr: As in `simulate`, or None with M given to find the least, to 0.01 dB. With both given,
            it designs the link there.
        deadline: The longest latency, in channel uses. The link gets as many looks as fit.
        frame: Channel uses in a round.
        times: In its place, as in `harq`.
        rounds: As in `harq`.
        delay: As in `harq`.
        feedback_uses: As in `harq`.
        feedback_snr: As in `harq`.
        feedback_errors: As in `harq`.

    Returns:
        A `DeadlineLink`, with the `bits`, the `snr`, the mean `share` of the deadline that the
        sender uses, and the answer for a code of fixed length.

    Examples:
        >>> found = meet_deadline(0, 1, 2**64, None, 1e-5, deadline=200, frame=20, channel="bpsk")
        >>> print(f"{found.snr_db:.1f} dB, {found.share:.0%} of the deadline")
        0.9 dB, 79% of the deadline
    """
    size, channel, rule_object = checked_coding(
        2 if M is None else M, channel, rule, has_deadline=True
    )
    eps = checks.eps(eps, *rule_object.accounting.eps_limits)
    if eps == 1:
        raise ValueError(
            f"{valued('eps', eps)} lets every message fail, so any link meets it: give one below 1"
        )
    deadline = checks.integer("deadline", deadline, 1, checks.MAX_LENGTH)
    feedback = Feedback.checked(feedback_uses, feedback_snr, feedback_errors)
    request = Request.checked(
        feedback, times=times, frame=frame, rounds=rounds, deadline=deadline, delay=delay
    )
    code, bits = FixedLength(channel, eps), math.log2(checks.integer("M", size, 2))
    point_at = partial(
        checked_point, key, batch, eps=eps, channel=channel, rule=rule, has_deadline=True
    )
    question = _Question(point_at, request, code, rule_object)
    M = M if M is None or isinstance(M, Code) else size
    fixed: dict[str, Any] = {}

    with meter("Solving", progress):
        if M is None:
            if snr is None and channel.parameter.column:
                raise ValueError(f"give {argument('bits', 'M')}, {argument('snr')} or both")
            snr = channel.parameter.check(snr)
            bits = question.most_bits(snr)
            M = 1 << bits
            fixed["fixed_length_bits"] = code.whole_bits(deadline, snr)
        elif snr is None and channel.parameter.in_db:
            snr = question.least_snr(M, bits)
            db = fixed_length_db(code, deadline, bits)
            fixed["fixed_length_snr_db"] = db if math.isfinite(db) else None
        elif not question.why_not(M, snr := channel.parameter.check(snr)):
            fixed["fixed_length"] = code.length(bits, snr)
        if isinstance(link := question.answer(M, snr), Refusal):
            raise Unreachable(link.reason)
    return DeadlineLink(bits, snr, deadline, link, setting=link.setting, **fixed)
