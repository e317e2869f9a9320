"""The inverse questions under a deadline: the least SNR, or the most bits. See docs/link.md."""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import count
from typing import Any

from ..bounds.fixed_length import FixedLength
from ..channels.parameters import from_db
from ..lengths.snr_search import DB_LIMITS, fixed_length_db, within_limits
from ..lengths.solve import Unreachable
from ..numerics.search import least_integer
from ..results.link_results import DeadlineLink, Harq
from ..rules.rule import Rule
from ..sampling.arguments import Hopeless, Messages, checked_coding
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter, part
from ..support.naming import argument, valued
from .harq import NoSetting, check_frame, harq, rounds_within

_DB_STEP = 0.01


class _Question:
    """`harq` with a guess, at any size and SNR, beside a code of the deadline's length."""

    def __init__(
        self, design: Callable[..., Harq], code: FixedLength, uses: int, forward: int, rule: Rule
    ) -> None:
        # A rule that weighs its errors, or an approximate code, need not stay within that code.
        self.may_beat_bound = bool(rule.accounting.sums) or not code.is_bound
        self.design, self.code, self.uses, self.forward = design, code, uses, forward
        self.link, self.calls, self.refusal = cache(self._link), count(), ""

    def _link(self, M: Any, snr: Any) -> Harq | None:
        done = 0.7 ** (1 + next(self.calls))  # how many calls a search needs is not known
        try:
            with part(1 - done, 1 - 0.7 * done):
                return self.design(M=M, snr=snr)
        except (NoSetting, Hopeless) as error:
            self.refusal = str(error)
            return None

    def least_snr(self, M: Any, bits: float) -> float:
        """Start a hair above where the guess alone meets eps, which leaves some for early stops."""
        start = within_limits(fixed_length_db(self.code, self.forward, bits) + _DB_STEP / 2)

        def snr(steps: int) -> float:
            return from_db(within_limits(start + steps * _DB_STEP))

        below, above = (math.ceil(abs(limit - start) / _DB_STEP) for limit in DB_LIMITS)
        if not self.link(M, snr(0)) and not self.link(M, snr(above)):
            raise Unreachable(
                f"{valued('deadline', self.uses)} is unreachable at any SNR. At "
                f"{checks.MAX_SNR_DB} dB, {self.refusal}"
            )
        steps = least_integer(
            lambda k: bool(self.link(M, snr(k))), 0, -below * self.may_beat_bound, above
        )
        return snr(steps or 0)

    def most_bits(self, snr: Any) -> int:
        guess = int(max(self.code.bits(self.forward, snr), 0)) + 1

        def fails(bits: int) -> bool:
            return (bits >= guess and not self.may_beat_bound) or not self.link(1 << bits, snr)

        too_many = least_integer(fails, guess, 1, checks.MAX_BITS)
        if too_many == 1 and not self.link(2, snr):
            raise Unreachable(
                f"not even one bit meets {valued('deadline', self.uses)}: {self.refusal}"
            )
        if too_many is None:
            raise ValueError(
                f"{valued('deadline', self.uses)} holds the limit of {checks.MAX_BITS:,} bits or "
                "more: use an earlier one"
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
    frame: int,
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
        deadline: Channel uses. The link gets as many whole frames as fit.
        frame: Channel uses in a round.
        feedback_uses: How many of them carry feedback. With 0 the feedback is perfect.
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
    frame, eps = checks.integer("frame", frame, 1), checks.eps(eps)
    if eps == 1:
        raise ValueError(
            f"{valued('eps', eps)} lets every message fail, so any link meets it: give one below 1"
        )
    deadline = checks.integer("deadline", deadline, 1, checks.MAX_LENGTH)
    rounds = rounds_within(deadline, frame)
    feedback: dict[str, Any] = {
        "feedback_uses": feedback_uses,
        "feedback_snr": feedback_snr,
        "feedback_errors": feedback_errors,
    }
    design = partial(
        harq,
        key,
        batch,
        eps=eps,
        frame=frame,
        rounds=rounds,
        guess=True,
        channel=channel,
        rule=rule,
        **feedback,
    )
    forward = rounds * (frame - check_frame(channel, frame, feedback_uses))
    code, bits = FixedLength(channel, eps), math.log2(checks.integer("M", size, 2))
    question = _Question(design, code, deadline, forward, rule_object)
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
        elif question.link(M, snr := channel.parameter.check(snr)):
            fixed["fixed_length"] = code.length(bits, snr)
        if not (link := question.link(M, snr)):
            raise Unreachable(question.refusal)
    return DeadlineLink(bits, snr, deadline, link, setting=link.setting, **fixed)
