"""Noisy stop feedback with a deadline. docs/harq.md has the model."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..channels.model import Metric
from ..docstrings import with_shared_arguments
from ..meter import ProgressOption, meter, part
from ..numerics import Floats
from ..numerics.confidence import last_confirmed, skewed_limit, unseen_stderr
from ..results.link_results import Harq
from ..rules.levels import log_rivals
from ..sampling.arguments import Point, checked_point
from ..sampling.ladder import Chernoff, Ladder
from ..sampling.looks import GROUPS, Outcomes, outcomes, total_and_stderr, walk_looks
from .feedback_link import FeedbackLink, coefficients

MAX_ROUNDS = 1024
_LEAST_BATCH = 1000  # fewer give no error bar that a limit could rest on
_TABLE_SIZE = 16_000  # levels times rounds


class BadFrame(ValueError):
    """The parts of a frame do not fit together."""


class NoSetting(ValueError):
    """No level and detector are confirmed to meet eps."""

    def __init__(self, message: str, least_error: float = 1) -> None:
        super().__init__(message)
        self.least_error = least_error


class _Design(NamedTuple):
    point: Point
    link: FeedbackLink
    frame: int
    rounds: int

    @property
    def steps(self) -> Any:
        """When the receiver judges, in steps of the forward channel."""
        per_round = (self.frame - self.link.uses) // self.point.channel.uses_per_step
        return per_round * np.arange(1, self.rounds + 1)


class _Figures(NamedTuple):
    """Along the first axis they split the estimate among groups of trajectories."""

    service: Floats
    latency: Floats
    undetected: Floats
    missed_deadline: Floats
    error: Floats


def _sample(design: _Design, levels: Floats, aim: float, first: int) -> Outcomes:
    """One tilt is enough: of the late decisions, only those beyond the deadline matter."""
    point, deadline = design.point, design.steps[-1]
    chernoff = Chernoff(point.channel, point.rule, point.snr)
    tilt, _ = chernoff.best(aim, deadline)
    ladder = Ladder.of(chernoff, [tilt], point.batch, 2 * point.batch // 5)
    found: Outcomes = walk_looks(
        point, ladder, design.steps, first, partial(outcomes, levels=levels), Outcomes.plus
    )
    # If almost no trajectory missed the deadline, the sample cannot say how rare that is.
    unresolved = np.count_nonzero(found.undecided[:, -1], axis=0) < 8
    seen = found.undecided[:, -1].sum(axis=0)
    found.undecided[:, -1] += (
        np.where(unresolved, np.maximum(chernoff.safe_bound(levels, deadline) - seen, 0), 0)
        / GROUPS
    )
    if point.channel.metric is not Metric.MATCHED and not point.rule.accounting.sums:
        # A rival's weight is then unknown, and (M−1)·e^−θ bounds all the rounds together.
        found.wrong[:] = 0
        found.wrong[:, 0] = np.exp(np.minimum(log_rivals(point.M) - levels, 50)) / GROUPS
    return found


def _figures(design: _Design, found: Outcomes, detectors: Floats) -> _Figures:
    """Arrays of [group, detector, level]."""
    weights, late = coefficients(design.link, detectors, design.rounds), found.undecided
    before = np.concatenate([np.full_like(late[:, :1], 1 / len(late)), late[:, :-1]], axis=1)
    undetected = weights.still_sending @ found.wrong
    # The receiver goes into round v + 1 unless it has decided, or the sender stopped before v.
    listening = np.hstack([np.ones((detectors.size, 1)), weights.still_sending[:, :-1]])
    return _Figures(
        design.frame * weights.service @ before,
        design.frame * listening @ before,
        undetected,
        weights.loss[:, -1:] @ late[:, -1:],
        undetected + weights.loss @ late,
    )


def _result(design: _Design, found: Outcomes, levels: Floats, index: int, detector: float) -> Harq:
    found = Outcomes(*(field[..., index : index + 1] for field in found))
    service, latency, undetected, _, error = (
        [x.item() for x in total_and_stderr(figure)]
        for figure in _figures(design, found, np.array([detector]))
    )
    spread = math.hypot(error[1], unseen_stderr(found.unseen.sum(), design.point.batch))
    return Harq(
        service=service[0],
        stderr=service[1],
        latency=latency[0],
        error=min(error[0], 1),
        error_stderr=spread,
        undetected=min(undetected[0], 1),
        level=float(levels[index]),
        detector=float(detector),
        frame=design.frame,
        feedback_uses=design.link.uses,
        rounds=design.rounds,
        setting=design.point.setting,
    )


def _why_not(design: _Design, expected: _Figures) -> NoSetting:
    best = np.unravel_index(expected.error.argmin(), expected.error.shape)
    error, wrong, late = (
        x[best] for x in (expected.error, expected.undetected, expected.missed_deadline)
    )
    causes = {
        f"the deadline of {design.rounds} rounds is too short: allow more, or raise snr": late
        + wrong,
        "the given detector hears too many false stops: leave it out": error - late - wrong,
    }
    return NoSetting(
        f"no setting meets eps = {design.point.eps:g}. The least error is about "
        f"{min(error, 1):.2g}, of which {min(wrong, 1):.2g} is wrong decisions and "
        f"{min(late, 1):.2g} missed deadlines, so {max(causes, key=causes.__getitem__)}",
        min(error, 1),
    )


def _optimised(design: _Design, level: float | None, detector: float | None) -> Harq:
    point, eps = design.point, design.point.eps
    aim = level or max(point.level, 1)
    lowest, highest = max(log_rivals(point.M) - 6, 0.05), aim + 10
    count = min(int((highest - lowest) / 0.02), _TABLE_SIZE // design.rounds + 200)
    levels = np.linspace(lowest, highest, count) if level is None else np.array([level])
    detectors = design.link.detectors(eps) if detector is None else np.array([detector])

    with part(0, 0.5):
        choosing = _sample(design, levels, aim, first=0)
    pooled = Outcomes(*(field.sum(axis=0, keepdims=True) for field in choosing))
    expected = _Figures(*(figure[0] for figure in _figures(design, pooled, detectors)))
    least = expected.error.min()
    if least > eps:
        if level is not None:
            raise NoSetting(
                f"no detector meets eps = {eps:g} at level = {level:g}. The least error there is "
                f"about {min(least, 1):.2g}: leave level out"
            )
        raise _why_not(design, expected)

    # The best plan for each of a rising row of targets. The fresh sample says how far up to go.
    targets = np.geomspace(max(least, eps / 50), eps, 12)
    targets = np.union1d(targets, np.maximum(eps * np.linspace(0.7, 1, 61), least))
    plans = [
        np.unravel_index(
            np.where(expected.error <= target, expected.service, np.inf).argmin(),
            expected.error.shape,
        )
        for target in targets
    ]
    with part(0.5, 1):
        judging = _sample(design, levels, aim, first=point.batch)
    results = [_result(design, judging, levels, int(at), detectors[which]) for which, at in plans]
    best = last_confirmed(np.array([skewed_limit(h.error, h.error_stderr) for h in results]), eps)
    if best is None:
        raise NoSetting(
            f"no setting is confirmed to meet eps = {eps:g}. The least error is about "
            f"{results[0].error:.2g} ± {results[0].error_stderr:.1g}, which is too close to tell: "
            "raise batch, or allow more rounds",
            least,
        )
    return results[best]


def _checked_design(
    point: Point, frame: Any, feedback_uses: Any, rounds: Any, feedback_snr: Any
) -> _Design:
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
            "uses of a frame: make frame − feedback_uses a multiple of block"
        )
    checks.integer(
        "frame × rounds", frame * rounds, 1, checks.MAX_LENGTH, ": use an earlier deadline"
    )
    checks.integer("M", point.M, 2)
    checks.integer("batch", point.batch, _LEAST_BATCH)
    if feedback_snr is None and uses and (point.snr is None or not channel.parameter.in_db):
        raise ValueError(
            f"channel {channel.name!r} has no SNR for the feedback to share: give feedback_snr"
        )
    if feedback_snr is not None:
        feedback_snr = checks.snr(feedback_snr, "feedback_snr")
    link = FeedbackLink(
        uses, feedback_snr or point.snr, bool(channel.use.is_complex), channel.use.fades
    )

    return _Design(point, link, frame, rounds)


@with_shared_arguments
def harq(
    key: Any,
    batch: int | float,
    M: int | float,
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

    It finds the level and the detector with the least service time, and confirms on a fresh
    sample, at 99% confidence, that the error is at most eps. If no setting does, it raises a
    ValueError with the least error that is possible.

    Args:
        eps: The most that may be wrong or lost. It is ignored if `level` and `detector` are given.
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
    if feedback_uses == 0:
        detector = 0.0
    fixed = level is not None and detector is not None
    point = checked_point(key, batch, M, snr, 0.5 if fixed else eps, channel, rule)
    design = _checked_design(point, frame, feedback_uses, rounds, feedback_snr)
    if level is not None:
        level = float(checks.number("level", level))
        checks.at_least("level", level, 1e-3)
    if detector is not None:
        detector = float(checks.number("detector", detector))
        checks.at_least("detector", detector, 0 if design.link.fades else -1e300)
    with meter("Designing the link", progress):
        if level is None or detector is None:
            return _optimised(design, level, detector)
        levels = np.array([level])
        return _result(design, _sample(design, levels, level, first=0), levels, 0, detector)
