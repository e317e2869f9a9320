"""Noisy stop feedback with a deadline. docs/harq.md has the model."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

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
from .feedback_link import feedback_link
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
    setting = design.point.setting_with(receiver.remark)
    shape = design.frame, design.link.uses, design.rounds
    error, undetected = np.minimum([found.error, found.undetected], 1)
    columns = found.service, abs(stderr.service), found.latency, error, stderr.error, undetected
    rows = np.transpose([*columns, *plans]).tolist()  # in the order of `Harq`'s fields
    return [Harq(*row, *shape, trials=receiver.trials, setting=setting) for row in rows]  # type: ignore[arg-type,call-arg,misc]


def held_to(link: Harq, eps: float | None) -> Harq:
    """Record which eps a link with fixed settings was meant to meet."""
    return replace(link, setting=link.setting and replace(link.setting, eps=eps))


def _why_not(design: Design, expected: Figures) -> NoSetting:
    best = np.unravel_index(expected.error.argmin(), expected.error.shape)
    error, wrong, late = (
        x[best] for x in (expected.error, expected.undetected, expected.missed_deadline)
    )
    deadline = counted(design.rounds, "round")
    cause = f"the deadline of {deadline} is too short: allow more, or raise {argument('snr')}"
    if error > 2 * (late + wrong):
        cause = f"the given {argument('detector')} hears too many false stops: leave it out"
    return NoSetting(
        f"no setting meets {valued('eps', design.point.eps)}. The bound on the least error is "
        f"about {min(error, 1):.2g}, of which {min(wrong, 1):.2g} is wrong decisions and "
        f"{min(late, 1):.2g} missed deadlines, so {cause}",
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
        expected = figures(design, receiver.expected(), detectors)
    least = expected.error.min()
    if least > eps:
        if level is not None:
            raise NoSetting(
                f"no link meets {valued('eps', eps)} at {valued('level', level)}. The least bound "
                f"there is about {min(least, 1):.2g}: leave {argument('level')} out"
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
            f"no setting is confirmed to meet {valued('eps', eps)}. The least bound is about "
            f"{results[0].error:.2g} ± {results[0].error_stderr:.1g}, which is too close to tell: "
            f"raise {argument('batch')}, or allow more rounds",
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
            f"{valued('feedback_uses', uses)} fills the frame of {frame}, and leaves no room for "
            "data: use fewer"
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
            f"channel {channel.name!r} has no SNR for the feedback to share: give "
            f"{argument('feedback_snr')}"
        )
    if feedback_snr is not None:
        feedback_snr = checks.snr(feedback_snr, "feedback_snr")
    return Design(point, feedback_link(channel, uses, feedback_snr or point.snr), frame, rounds)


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
    late_stops(point).check_batch()
    if level is not None:
        level = float(checks.number("level", level))
        checks.at_least("level", level, 1e-3)
    if detector is not None:
        detector = float(checks.number("detector", detector))
        checks.at_least("detector", detector, design.link.least_detector)
    with meter("Designing the link", progress):
        if level is None or detector is None or not evaluates:
            return _optimised(design, level, detector)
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
