"""Noisy stop feedback with a deadline. docs/harq.md has the model."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..docstrings import with_shared_arguments
from ..meter import ProgressOption, meter, part
from ..numerics.confidence import last_confirmed, skewed_limit
from ..results.link_results import Harq
from ..rules.levels import log_rivals
from ..sampling.arguments import Messages, Point, check_countable, checked_point
from ..text import counted
from .feedback_link import FeedbackLink
from .harq_model import Design, Figures, Plans, figures
from .harq_receivers import Receiver, receiver_for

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
    setting = design.point.setting_with(receiver.remark)
    return [
        Harq(
            service=float(found.service[k]),
            stderr=abs(float(stderr.service[k])),
            latency=float(found.latency[k]),
            error=min(float(found.error[k]), 1),
            error_stderr=float(stderr.error[k]),
            undetected=min(float(found.undetected[k]), 1),
            level=float(level),
            detector=float(detector),
            frame=design.frame,
            feedback_uses=design.link.uses,
            rounds=design.rounds,
            trials=receiver.trials,
            setting=setting,
        )
        for k, (level, detector) in enumerate(zip(*plans, strict=True))
    ]


def held_to(link: Harq, eps: float | None) -> Harq:
    """Record which eps a link with fixed settings was meant to meet."""
    return replace(link, setting=link.setting and replace(link.setting, eps=eps))


def _why_not(design: Design, expected: Figures) -> NoSetting:
    best = np.unravel_index(expected.error.argmin(), expected.error.shape)
    error, wrong, late = (
        x[best] for x in (expected.error, expected.undetected, expected.missed_deadline)
    )
    deadline = counted(design.rounds, "round")
    causes = {
        f"the deadline of {deadline} is too short: allow more, or raise snr": late + wrong,
        "the given detector hears too many false stops: leave it out": error - late - wrong,
    }
    return NoSetting(
        f"no setting meets eps = {design.point.eps:g}. The bound on the least error is about "
        f"{min(error, 1):.2g}, of which {min(wrong, 1):.2g} is wrong decisions and "
        f"{min(late, 1):.2g} missed deadlines, so {max(causes, key=causes.__getitem__)}",
        min(error, 1),
    )


def _optimised(design: Design, level: float | None, detector: float | None) -> Harq:
    point, eps = design.point, design.point.eps
    aim = level or max(point.level, 1)
    lowest, highest = max(log_rivals(point.M) - 6, 0.05), aim + 10
    count = min(int((highest - lowest) / 0.02), _TABLE_SIZE // design.rounds + 200)
    levels = np.linspace(lowest, highest, count) if level is None else np.array([level])
    detectors = design.link.detectors(eps) if detector is None else np.array([detector])

    with part(0, 0.5):
        receiver = receiver_for(design, levels, aim)
        expected = figures(design, receiver.expected(), detectors)
    least = expected.error.min()
    if least > eps:
        if level is not None:
            raise NoSetting(
                f"no link meets eps = {eps:g} at level = {level:g}. The least bound there is "
                f"about {min(least, 1):.2g}: leave level out"
            )
        raise _why_not(design, expected)

    # The best plan for each of a rising row of targets. The fresh sample says how far up to go.
    targets = np.geomspace(max(least, eps / 50), eps, 12)
    targets = np.union1d(targets, np.maximum(eps * np.linspace(0.7, 1, 61), least))
    chosen = [np.where(expected.error <= x, expected.service, np.inf).argmin() for x in targets]
    which, at = np.unravel_index(chosen, expected.error.shape)
    with part(0.5, 1):
        results = _results(design, receiver, Plans(levels[at], detectors[which]), fresh=True)
    best = last_confirmed(np.array([skewed_limit(h.error, h.error_stderr) for h in results]), eps)
    if best is None:
        raise NoSetting(
            f"no setting is confirmed to meet eps = {eps:g}. The least bound is about "
            f"{results[0].error:.2g} ± {results[0].error_stderr:.1g}, which is too close to tell: "
            "raise batch, or allow more rounds",
            least,
        )
    return results[best]


def _checked_design(
    point: Point, frame: Any, feedback_uses: Any, rounds: Any, feedback_snr: Any
) -> Design:
    channel = point.channel
    frame = checks.integer("frame", frame, 1)
    uses = checks.integer("feedback_uses", feedback_uses, 0)
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS, ": use a longer frame")
    if uses >= frame:
        raise BadFrame(
            f"feedback_uses = {uses} fills the frame of {frame}, and leaves no room for data: use "
            "fewer"
        )
    if (frame - uses) % channel.uses_per_step:
        raise BadFrame(
            f"a fading block of {channel.uses_per_step} does not fit the {frame - uses} forward "
            "uses of a frame: give it whole blocks besides its feedback uses"
        )
    checks.integer(
        "frame × rounds", frame * rounds, 1, checks.MAX_LENGTH, ": use an earlier deadline"
    )
    checks.integer("M", point.M, 2)
    if feedback_snr is None and uses and (point.snr is None or not channel.parameter.in_db):
        raise ValueError(
            f"channel {channel.name!r} has no SNR for the feedback to share: give feedback_snr"
        )
    if feedback_snr is not None:
        feedback_snr = checks.snr(feedback_snr, "feedback_snr")
    link = FeedbackLink(
        uses, feedback_snr or point.snr, bool(channel.use.is_complex), channel.use.fades
    )

    return Design(point, link, frame, rounds)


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
    feedback_snr: float | None = None,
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
        feedback_snr: The linear SNR of the feedback link. By default it is `snr`.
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
    evaluates = level is not None and (detector is not None or (feedback_uses == 0 and eps is None))
    if feedback_uses == 0:
        detector = 0.0
    point = checked_point(key, batch, M, snr, 0.5 if evaluates else eps, channel, rule)
    design = _checked_design(point, frame, feedback_uses, rounds, feedback_snr)
    check_countable(point)
    if level is not None:
        level = float(checks.number("level", level))
        checks.at_least("level", level, 1e-3)
    if detector is not None:
        detector = float(checks.number("detector", detector))
        checks.at_least("detector", detector, 0 if design.link.fades else -1e300)
    with meter("Designing the link", progress):
        if level is None or detector is None or not evaluates:
            return _optimised(design, level, detector)
        levels = np.array([level])
        plans = Plans(levels, np.array([detector]))
        (link,) = _results(design, receiver_for(design, levels, level), plans, fresh=False)
    link = held_to(link, None if eps is None else checks.probability("eps", eps))
    if link._misses_eps:
        warnings.warn(
            f"this link misses eps = {eps:g}: the bound on its error is {link.error:.2g} ± "
            f"{link.error_stderr:.1g}. Leave level out, or detector",
            RuntimeWarning,
            stacklevel=2,
        )
    return link
