"""What a caller asks of a link, once checked."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks
from ..support.naming import argument, valued
from .feedback_link import Feedback
from .receiver.computed import MAX_ROUNDS
from .receiver.law import Times

MAX_CHOSEN_ROUNDS, MAX_DELAY = 32, 10**9


class BadFrame(ValueError):
    """The parts of a frame do not fit together."""


def checked_delay(delay: Any) -> int:
    """Round it up to whole channel uses. A product of seconds and a rate may be a hair above."""
    if not 0 <= checks.number("delay", delay) <= MAX_DELAY:
        raise ValueError(
            f"{argument('delay')} is a wait, and must be from 0 to {MAX_DELAY:.0e} channel uses, "
            f"got {checks.shown(delay)}"
        )
    return math.ceil(checks.number("delay", delay) - 1e-6)


def _equal_rounds(frame: Any, rounds: Any, deadline: int | None, uses: int, delay: int) -> Times:
    frame = checks.integer("frame", frame, 1)
    if uses >= frame:
        raise BadFrame(
            f"{valued('feedback_uses', uses)} fills the frame of {frame}, and leaves no room for "
            "data: use fewer"
        )
    if rounds is None and deadline is None:
        raise ValueError(f"give the deadline as {argument('rounds')} or as {argument('deadline')}")
    count = math.inf if rounds is None else checks.integer("rounds", rounds, 1)
    if deadline is not None:
        count = max(min(count, (deadline + uses + delay) // (frame + delay)), 1)
    count = checks.integer("rounds", count, 1, MAX_ROUNDS, ": use a longer frame")
    checks.integer(
        "frame × rounds", frame * count, 1, checks.MAX_LENGTH, ": use an earlier deadline"
    )
    return tuple((frame - uses) * look for look in range(1, count + 1))


def _checked_times(
    times: Any, frame: Any, rounds: Any, deadline: int | None, uses: int, delay: int
) -> Times:
    """The looks that fit the deadline, or none if they are to be chosen."""
    if (times is None) == (frame is None):
        raise ValueError(
            f"give either {argument('frame')} for equal rounds, or {argument('times')} for the "
            f"channel uses by each look{', and not both' * (frame is not None)}"
        )
    if isinstance(times, str):
        checks.choice(argument("times"), times, ["best"])
        if rounds is None:
            raise ValueError(
                f"{valued('times', 'best')} needs {argument('rounds')}, the most looks"
            )
        return ()
    if frame is not None:
        looks = _equal_rounds(frame, rounds, deadline, uses, delay)
    elif rounds is not None:
        raise ValueError(
            f"{argument('times')} has a time for each round: leave out {argument('rounds')}"
        )
    else:
        looks = checks.rising("times", times, "channel uses")
        checks.integer(f"the number of {argument('times')}", len(looks), 1, MAX_ROUNDS)
    if deadline is not None and looks[0] > deadline:
        raise BadFrame(
            f"the first round takes {looks[0]} forward uses, which is longer than the deadline of "
            f"{deadline}: shorten it"
        )
    return tuple(t for k, t in enumerate(looks) if t + k * (uses + delay) <= (deadline or math.inf))


@dataclass(frozen=True)
class Request:
    times: Times  # or none, if they are to be chosen
    rounds: int  # the most looks
    deadline: float  # on the latency of the last look
    feedback: Feedback
    delay: int = 0
    guess: bool = False
    level: float | None = None
    undetected: float = math.inf

    @property
    def is_fixed(self) -> bool:
        """Whether it leaves nothing to choose."""
        is_tuned = self.feedback.detector is not None or not self.feedback.has_detector
        return bool(self.times) and self.level is not None and is_tuned

    @classmethod
    def checked(
        cls,
        feedback: Feedback,
        *,
        times: Any,
        frame: Any,
        rounds: Any,
        deadline: Any,
        delay: Any,
        guess: Any = True,
        level: Any = None,
        undetected: Any = None,
    ) -> "Request":
        delay = checked_delay(delay)
        deadline = None if deadline is None else checks.integer("deadline", deadline, 1)
        looks = _checked_times(times, frame, rounds, deadline, int(feedback.uses), delay)
        advice = f": to have more, give {argument('frame')}"
        most = len(looks) or checks.integer("rounds", rounds, 1, MAX_CHOSEN_ROUNDS, advice)
        if not isinstance(guess, bool | np.bool_):
            raise TypeError(f"guess must be True or False, got {checks.shown(guess)}")
        if level is not None:
            checks.at_least("level", level := float(checks.number("level", level)), 1e-3)
        cap = math.inf if undetected is None else checks.probability("undetected", undetected)
        if cap < checks.MIN_EPS:
            raise ValueError(f"{valued('undetected', cap)} can never be met: give one such as 1e-7")
        return cls(looks, most, deadline or math.inf, feedback, delay, bool(guess), level, cap)
