"""A receiver that judges only at given times: its law and its errors, at every level at once."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..engine.chunks import Passages
from ..engine.job import Levels, host_job, in_precision
from ..engine.walk import Record, Task
from ..rules.clock import Clock
from ..rules.levels import log_rivals
from .arguments import Point
from .ladder import Floats, Ladder

GROUPS = 48  # of trajectories. Their scatter gives the standard error of any figure.
CONFIDENCE = 0.99
# Standard errors to a limit at that confidence. Normal theory asks 2.4, but the weights are skewed.
MARGIN = 3.0


class Looks(NamedTuple):
    """Arrays of [look, trajectory]."""

    score: Floats  # T
    mass: Floats
    wrong: Floats  # mass times the chance of an error, if the receiver decides here first
    wrong_guess: Floats  # the same if it must guess here
    unseen: Floats  # mass times what one rare rival would add to `wrong`

    def at(self, looks: Any) -> "Looks":
        return Looks(*(field[looks] for field in self))


class Outcomes(NamedTuple):
    """Probabilities of [group, look, level]. Summed over the groups, they are the estimates."""

    undecided: Floats  # after this look
    wrong: Floats  # decided wrongly at this look
    wrong_guess: Floats  # undecided, and the best guess is wrong
    unseen: Floats

    def plus(self, other: "Outcomes") -> "Outcomes":
        return Outcomes(*map(np.add, self, other))


def total_and_stderr(by_group: Floats) -> tuple[Floats, Floats]:
    return by_group.sum(axis=0), by_group.std(axis=0, ddof=1) * math.sqrt(len(by_group))


def _looks(point: Point, record: Record, mass: Floats, information: float) -> Looks:
    score: Any = record.report["score"] + record.n.astype(float) * information
    # No level is below 0, so a lower score decides nothing.
    odds = np.exp(np.minimum(log_rivals(point.M) - np.maximum(score, 0), 50))
    if not point.rule.weighs_errors:
        return Looks(score, mass, mass * odds, mass, np.zeros_like(mass))
    # A score is infinite where nobody is listed, or where every rival is ruled out.
    report = {name: np.clip(x, -1e30, 1e30) for name, x in record.report.items()}
    weights = point.rule.error_weights(report["score"], report, np)
    return Looks(
        score,
        mass,
        mass * odds * weights.bound,
        mass * (1 - report["right"]),
        mass * odds * weights.unseen,
    )


def walk_looks(
    point: Point,
    ladder: Ladder,
    steps: Any,
    first: int,
    summarise: Callable[[Looks], Any],
    add: Callable[[Any, Any], Any],
) -> Any:
    """`add` of `summarise` over every chunk. `steps` are the rising times of the looks."""
    words = point.rule.words(point.channel, point.M)
    dense = len(steps) > 16 and np.median(np.diff(steps)) <= 2
    task = Task(
        words, Clock(), direct=bool(dense), scored_by=point.rule.monotone(), planned=point.batch
    )
    job = host_job(point.seed, words, point.snr, [1.0], point.M)
    # Padded to a few sizes, so that other numbers of looks need no new compilation.
    padded = np.pad(steps, (0, max(16, 1 << (len(steps) - 1).bit_length()) - len(steps)), "edge")
    # Half a step early, so that rounding cannot miss a look.
    rest = np.append(np.zeros(padded.size), np.inf)
    job = job._replace(levels=Levels(in_precision(np.append(padded - 0.5, 0)), in_precision(rest)))

    def of_chunk(chunk: Passages, record: Record, mass: Floats) -> Any:
        return summarise(
            _looks(point, record, mass, ladder.chernoff.information).at(slice(len(steps)))
        )

    total, *more = ladder.walk(task, job, first, of_chunk, add)
    for each in more:
        total = add(total, each)
    return total


def levels_passed(score: Floats, levels: Floats) -> Any:
    """How many of some evenly spaced levels each score reaches."""
    spacing = (levels[-1] - levels[0]) / (levels.size - 1) if levels.size > 1 else 1
    return np.clip(np.floor((score - levels[0]) / spacing) + 1, 0, levels.size).astype(np.int32)


def outcomes(looks: Looks, levels: Floats, groups: int = GROUPS) -> Outcomes:
    count, trials = looks.score.shape
    after = np.maximum.accumulate(levels_passed(looks.score, levels), axis=0)
    before = np.vstack([np.zeros_like(after[:1]), after[:-1]])
    width = levels.size + 1
    origin = ((np.arange(trials) % groups)[None] * count + np.arange(count)[:, None]) * width

    def table(index: Any, weights: Floats) -> Any:
        sums = np.bincount((origin + index).ravel(), weights.ravel(), groups * count * width)
        return sums.reshape(groups, count, width)

    def while_undecided(weights: Floats) -> Floats:
        return np.asarray(np.cumsum(table(after, weights), axis=2)[..., :-1])

    def on_deciding(weights: Floats) -> Floats:
        """A look decides the levels from `before` to `after`. Sums start from the small end."""
        weights = np.where(after > before, weights, 0)
        change = table(after, weights) - table(before, weights)
        return np.asarray(np.maximum(np.cumsum(change[..., ::-1], axis=2)[..., -2::-1], 0))

    return Outcomes(
        while_undecided(looks.mass),
        on_deciding(looks.wrong),
        while_undecided(looks.wrong_guess),
        on_deciding(looks.unseen),
    )


def last_confirmed(limits: Floats, eps: float) -> int | None:
    """Test plans in a fixed order, from the safest on, and stop at the first that fails.

    That keeps the confidence of a single test, however many plans there are.
    """
    passed = int(np.argmin(np.append(limits <= eps, False)))
    return passed - 1 if passed else None
