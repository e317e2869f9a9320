"""Noisy stop feedback with a deadline. docs/harq.md has the model."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..bounds.fixed_length import FixedLength
from ..channels.model import ChannelModel
from ..results.link_results import Harq
from ..rules.levels import log_rivals
from ..sampling.arguments import Messages, Point, checked_point
from ..sampling.late_stops import late_stops
from ..statistics.confidence import last_confirmed, skewed_limit
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter, part
from ..support.naming import argument, valued
from ..support.text import counted
from .feedback_link import GivenErrors, feedback_link, given_errors
from .model import Design, Figures, Plans, figures
from .receivers import Receiver, receiver_for

MAX_ROUNDS = 1024
_TABLE_SIZE = 16_000  # levels times rounds


class BadFrame(ValueError):
    """The parts of a frame do not fit together."""


class NoSetting(ValueError):
    """No level and detector are confirmed to meet eps.

    Attributes:
        least_error: The least bound on the error that was found, or 1.
    """

    def __init__(self, message: str, least_error: float = 1) -> None:
        super().__init__(message)
        self.least_error = least_error


def _results(design: Design, receiver: Receiver, plans: Plans, fresh: bool) -> list[Harq]:
    found, stderr = receiver.judged(plans, fresh)
    shape = design.frame, design.link.uses, design.rounds
    origin = {"trials": receiver.trials, "setting": design.point.setting_with(receiver.remark)}
    guessed = found.missed_deadline * design.guess
    error, undetected = np.minimum([found.error, found.wrong + guessed], 1)
    columns = found.service, abs(stderr.service), found.latency, error, stderr.error, undetected
    rows = np.transpose([*columns, *plans, guessed]).tolist()  # in the order of `Harq`'s fields
    return [Harq(*row, *shape, wrong_guess=last, **origin) for *row, last in rows]  # type: ignore[arg-type,call-arg,misc]


def _never_stopping(design: Design) -> Harq | None:
    """A code of fixed length, if one meets eps. Its sender ignores the feedback, however noisy."""
    point, uses = design.point, design.frame * design.rounds
    if not design.guess or point.words.codes:
        return None
    code, steps = FixedLength(point.channel, point.eps), int(design.steps[-1])
    forward = steps * point.channel.uses_per_step
    if not code.is_bound or code.bits(forward, point.snr) < math.log2(point.M):
        return None
    error = min(late_stops(point).wrong_guess_bound(steps), point.eps)
    setting = point.setting_with("; a fixed-length code, with no early stop")
    figures = uses, 0, uses, error, 0, error, math.inf, design.link.deaf_detector
    shape = design.frame, design.link.uses, design.rounds
    return Harq(*figures, *shape, wrong_guess=error, setting=setting)


def held_to(link: Harq, eps: float | None) -> Harq:
    """Record which eps a link with fixed settings was meant to meet."""
    return replace(link, setting=link.setting and replace(link.setting, eps=eps))


def _why_not(design: Design, expected: Figures, hint: str) -> NoSetting:
    best = np.unravel_index(expected.error.argmin(), expected.error.shape)
    error, wrong, late = (
        x[best] for x in (expected.error, expected.wrong, expected.missed_deadline)
    )
    deadline = counted(design.rounds, "round")
    at_deadline = "wrong guesses" if design.guess else "missed deadlines"
    cause = f"the deadline of {deadline} is too short: allow more, or raise {argument('snr')}"
    if error > 2 * (late + wrong):
        cause = f"the given {argument('detector')} hears too many false stops: leave it out"
        if isinstance(design.link, GivenErrors):
            cause = f"{argument('feedback_errors')} has too many false stops: lower them"
    elif design.point.channel.needs_deadline:
        cause = f"the outage is above eps: add antennas or rounds, or raise {argument('snr')}"
    return NoSetting(
        f"no setting meets {valued('eps', design.point.eps)}. The bound on the least error is "
        f"about {min(error, 1):.2g}, of which {min(wrong, 1):.2g} is wrong decisions and "
        f"{min(late, 1):.2g} {at_deadline}, so {cause}{hint}",
        min(error, 1),
    )


def _optimised(design: Design, level: float | None, detector: float | None) -> Harq:
    point, eps = design.point, design.point.eps
    aim = level or max(point.level, 1)
    lowest, highest = max(log_rivals(point.M) - 6, 0.05), aim + 10
    count = min(int((highest - lowest) / 0.02), _TABLE_SIZE // design.rounds + 200)
    levels = np.linspace(lowest, highest, count) if level is None else np.array([level])
    false_stops = np.geomspace(1e-6 * eps, 0.9, 600)
    detectors = design.link.detectors(false_stops) if detector is None else np.array([detector])

    with part(0, 0.5):
        receiver = receiver_for(design, levels, aim)
        expected = figures(design, receiver.expected(design.guess), detectors)
    least = expected.error.min()
    if least > eps:
        hint = ""
        if not design.guess:
            guessing = figures(design, receiver.expected(guess=True), detectors).error.min()
            if guessing <= eps or _never_stopping(design._replace(guess=True)):
                flag = argument("guess", "guess=True")
                hint = f". A guess at the deadline would meet it: use {flag}"
        if level is not None:
            raise NoSetting(
                f"no link meets {valued('eps', eps)} at {valued('level', level)}. The least bound "
                f"there is about {min(least, 1):.2g}: leave {argument('level')} out{hint}"
            )
        raise _why_not(design, expected, hint)

    # The best plan for each of a rising row of targets. The fresh sample says how far up to go.
    targets = np.geomspace(max(least, eps / 50), eps, 12)
    targets = np.union1d(targets, np.maximum(eps * np.linspace(0.7, 1, 61), least))
    if design.guess:  # the guess may leave only a sliver of eps for the level
        targets = np.union1d(targets, np.linspace(least, eps, 9)[:-1])
    chosen = [np.where(expected.error <= x, expected.service, np.inf).argmin() for x in targets]
    which, at = np.unravel_index(chosen, expected.error.shape)
    with part(0.5, 1):
        results = _results(design, receiver, Plans(levels[at], detectors[which]), fresh=True)
    best = last_confirmed(np.array([skewed_limit(h.error, h.error_stderr) for h in results]), eps)
    if best is None:
        raise NoSetting(
            f"no setting is confirmed to meet {valued('eps', eps)}. The least bound is about "
            f"{results[0].error:.2g} ± {results[0].error_stderr:.1g}, which is too close to tell: "
            f"raise {argument('batch')}, or allow more rounds",
            least,
        )
    return results[best]


def rounds_within(deadline: Any, frame: int) -> int:
    rounds = checks.integer("deadline", deadline, 1) // frame
    if not rounds:
        raise BadFrame(f"a frame of {frame} is longer than the deadline of {deadline}: shorten it")
    return rounds


def check_frame(channel: ChannelModel, frame: int, feedback_uses: Any) -> int:
    """Return the feedback uses, if the parts of the frame fit together."""
    uses = checks.integer("feedback_uses", feedback_uses, 0)
    if uses >= frame:
        raise BadFrame(
            f"{valued('feedback_uses', uses)} fills the frame of {frame}, and leaves no room for "
            "data: use fewer"
        )
    if (frame - uses) % channel.uses_per_step:
        raise BadFrame(
            f"a fading block of {channel.uses_per_step} does not fit the {frame - uses} forward "
            "uses of a frame: give it whole blocks besides its feedback uses"
        )
    return uses


def _checked_design(
    point: Point,
    frame: Any,
    feedback_uses: Any,
    rounds: Any,
    feedback_snr: Any,
    feedback_errors: Any,
    guess: Any,
) -> Design:
    channel = point.channel
    frame = checks.integer("frame", frame, 1)
    uses = check_frame(channel, frame, feedback_uses)
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS, ": use a longer frame")
    checks.integer(
        "frame × rounds", frame * rounds, 1, checks.MAX_LENGTH, ": use an earlier deadline"
    )
    checks.integer("M", point.M, 2)
    if not isinstance(guess, bool | np.bool_):
        raise TypeError(f"guess must be True or False, got {checks.shown(guess)}")
    if feedback_errors is not None:
        return Design(point, given_errors(uses, feedback_errors), frame, rounds, bool(guess))
    if feedback_snr is None and uses and (point.snr is None or not channel.parameter.in_db):
        raise ValueError(
            f"channel {channel.name!r} has no SNR for the feedback to share: give "
            f"{argument('feedback_snr')}"
        )
    if feedback_snr is not None:
        feedback_snr = checks.snr(feedback_snr, "feedback_snr")
    return Design(
        point, feedback_link(channel, uses, feedback_snr or point.snr), frame, rounds, bool(guess)
    )


@with_shared_arguments
def harq(
    key: Any,
    batch: int | float,
    M: Messages,
    snr: Any,
    eps: float | None,
    *,
    frame: int,
    feedback_uses: int,
    rounds: int,
    guess: bool = False,
    feedback_snr: float | None = None,
    feedback_errors: tuple[float, float] | None = None,
    level: float | None = None,
    detector: float | None = None,
    channel: Any = "gaussian",
    rule: Any = None,
    progress: ProgressOption = None,
) -> Harq:
    """A link whose "stop" can be misheard, and whose messages have a deadline.

    It finds the level and the detector with the least service time, at an error of at most eps.
    Under the threshold rule on a built-in channel that is computed. Otherwise it is confirmed on
    a fresh sample, at 99% confidence. If no setting meets eps, it raises `NoSetting`.

    Args:
        eps: The most that may be wrong or lost. If `level` and `detector` are given, the link is
            only evaluated, and the call warns if it misses eps. Then eps may also be None.
        frame: Channel uses in a round.
        feedback_uses: How many of them, at the end, carry feedback. With 0 the feedback is perfect.
        rounds: The deadline.
        guess: Whether a receiver that is undecided at the deadline gives its most likely message.
            Otherwise it declares a loss.
        feedback_snr: The linear SNR of the feedback link. By default it is `snr`.
        feedback_errors: The chances that "stop" is missed, and that it is heard when not sent. They
            replace our model of the feedback link, with its SNR and its detector.
        level: Fix the receiver's level θ, in nats.
        detector: Fix the sender's threshold for hearing "stop".

    Returns:
        A `Harq`, with the `service` time, the `latency`, the `error` and the chosen settings.

    Examples:
        >>> link = {"frame": 40, "feedback_uses": 4, "rounds": 10, "channel": "bpsk"}
        >>> h = harq(0, 100_000, 2**30, 1.0, 1e-3, **link)
        >>> print(f"{h.service:.0f} channel uses", h.error <= 1e-3)
        123 channel uses True
    """
    if feedback_errors is not None and (feedback_snr, detector) != (None, None):
        raise ValueError(
            f"{argument('feedback_errors')} describes the whole feedback link: leave out "
            f"{argument('feedback_snr')} and {argument('detector')}"
        )
    for name, value in (("feedback_snr", feedback_snr), ("detector", detector)):
        if feedback_uses == 0 and value is not None:
            raise ValueError(
                f"{argument(name)} has no effect with {valued('feedback_uses', 0)}, which is "
                "perfect feedback: give it some uses, or leave it out"
            )
    no_detector = feedback_uses == 0 or feedback_errors is not None
    evaluates = level is not None and (detector is not None or (no_detector and eps is None))
    if no_detector:
        detector = 0.0
    point = checked_point(
        key, batch, M, snr, 0.5 if evaluates else eps, channel, rule, has_deadline=True
    )
    design = _checked_design(
        point, frame, feedback_uses, rounds, feedback_snr, feedback_errors, guess
    )
    late_stops(point).check_batch()
    if level is not None:
        level = float(checks.number("level", level))
        checks.at_least("level", level, 1e-3)
    if detector is not None:
        detector = float(checks.number("detector", detector))
        checks.at_least("detector", detector, design.link.least_detector)
    with meter("Designing the link", progress):
        if level is None or detector is None or not evaluates:
            try:
                return _optimised(design, level, detector)
            except NoSetting:
                is_free = level is None and (no_detector or detector is None)
                if is_free and (fixed := _never_stopping(design)):
                    return fixed
                raise
        levels = np.array([level])
        plans = Plans(levels, np.array([detector]))
        (link,) = _results(design, receiver_for(design, levels, level), plans, fresh=False)
    link = held_to(link, None if eps is None else checks.probability("eps", eps))
    if link._misses_eps:
        warnings.warn(
            f"this link misses {valued('eps', eps)}: the bound on its error is {link.error:.2g} ± "
            f"{link.error_stderr:.1g}. Leave {argument('level')} out, or {argument('detector')}",
            RuntimeWarning,
            stacklevel=2,
        )
    return link
