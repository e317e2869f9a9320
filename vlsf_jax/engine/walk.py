"""The one walk: first passages of a score over rising levels, for many trajectories at once.

Each lane carries one trajectory. A round has three parts:

1. Refill: a lane whose trajectory has ended takes the next one.
2. Run: all lanes advance in blocks of steps. A lane pauses where the rule's cheap ceiling reaches
   its next level.
3. Judge: the rule's bracket counts the levels passed, or its score does where a level lies within
   the bracket. Passages are recorded.

A trajectory's state is summed step by step from numbers keyed by (trajectory, step), so it does
not depend on its lane, its pauses or its neighbours.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..channels.model import Position
from ..numerics.elementary import stack
from ..numerics.sparse import overwrite_where, rank_of_true
from ..rules.rule import Rule
from ..words.sent import Draws, SentWord, State
from .job import Job

# The ceiling and the judge may round θ − nC differently.
_PAUSE_SLACK = 2e-3


@dataclass(frozen=True)
class Task:
    """What to walk."""

    words: SentWord
    rule: Rule
    direct: bool = False  # judge every step by the score, with no ceiling and no bracket


@dataclass(frozen=True)
class Plan:
    """What a walk is compiled for."""

    task: Task
    lanes: int
    rows: int  # the most trajectories that one job may hold
    block: int  # steps whose random numbers are drawn at once
    blocks: int  # the most blocks in a round
    unroll: bool


class Record(NamedTuple):
    """The sent word at each passage, as arrays of [level, row]. `n` is 0 where none occurred."""

    n: Array
    surplus: Array
    controls: Mapping[str, Array]
    report: Mapping[str, Array]


class Lanes(NamedTuple):
    n: Array
    state: State
    paused: Array


class Walk(NamedTuple):
    issued: Array  # trajectories handed to lanes so far
    busy: Array
    row: Array
    n: Array
    state: State
    passed: Array  # levels passed by each watched word: [word, lane]
    record: Record


def _entry(plan: Plan, job: Job, n: Array, state: State, passed: Array) -> Record:
    report = plan.task.words.report(job.link, state, n, passed)
    return Record(n, state.surplus, state.controls, report)


def start(plan: Plan, job: Job) -> Walk:
    """A walk with every lane idle."""
    n, lane = jnp.zeros(plan.lanes), jnp.zeros(plan.lanes, "i4")
    state = plan.task.words.start(job.link, plan.lanes)
    passed = jnp.zeros((len(plan.task.words.watched(job.link, state, n)), plan.lanes), "i4")
    entry = _entry(plan, job, n, state, passed)
    record = jax.tree.map(lambda _: jnp.zeros((job.levels.size, plan.rows)), entry)
    return Walk(jnp.int32(0), jnp.zeros(plan.lanes, bool), lane, n, state, passed, record)


def _where_lanes(mask: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(mask, b.shape), a, b), new, old)


def _refill(plan: Plan, job: Job, walk: Walk) -> Walk:
    idle = ~walk.busy
    rank = rank_of_true(idle)
    row = jnp.where(idle, walk.issued + rank - 1, walk.row)
    fresh = 0, plan.task.words.start(job.link, plan.lanes), 0
    n, state, passed = _where_lanes(idle, fresh, (walk.n, walk.state, walk.passed))
    issued = jnp.minimum(walk.issued + rank[-1], job.size)
    return Walk(issued, row < job.size, row, n, state, passed, walk.record)


def _run(plan: Plan, job: Job, walk: Walk) -> tuple[Walk, Array]:
    """Advance until an eighth of the lanes wait for the judge. Also return those lanes."""
    words, rule = plan.task.words, plan.task.rule
    next_levels = [job.levels.pick(passed) for passed in walk.passed]

    def step(lanes: Lanes, draws: Draws) -> tuple[Lanes, None]:
        moved = lanes.n + 1, words.advance(job.link, lanes.state, draws, lanes.n)
        n, state = _where_lanes(lanes.paused, (lanes.n, lanes.state), moved)
        reasons = [lanes.paused, n >= job.max_steps]
        for surplus, level in zip(words.watched(job.link, state, n), next_levels, strict=True):
            ceiling = rule.ceiling(words.channel, job.link, Position(n, surplus, state.controls))
            reasons.append(ceiling + _PAUSE_SLACK >= level.needed(job.information, n))
        return Lanes(n, state, reduce(jnp.logical_or, reasons)), None

    def block(carry: tuple[Array, Lanes]) -> tuple[Array, Lanes]:
        blocks, lanes = carry
        steps = lanes.n.astype("i4")[None] + jnp.arange(plan.block, dtype="i4")[:, None]
        draws = words.draw(job.link, job.first + walk.row, steps)
        lanes, _ = lax.scan(step, lanes, draws, unroll=plan.unroll)
        return blocks + 1, lanes

    def few_wait(carry: tuple[Array, Lanes]) -> Array:
        blocks, lanes = carry
        waiting = (lanes.paused & walk.busy).sum(dtype="i4")
        return (blocks < plan.blocks) & (8 * waiting < walk.busy.sum(dtype="i4"))

    carry = jnp.int32(0), Lanes(walk.n, walk.state, ~walk.busy)
    _, lanes = block(carry) if plan.blocks == 1 else lax.while_loop(few_wait, block, carry)
    asked = walk.busy if plan.task.direct else walk.busy & lanes.paused
    return walk._replace(n=lanes.n, state=lanes.state), asked


def _judge(plan: Plan, job: Job, walk: Walk, asked: Array) -> Array:
    """For each [word, lane]: how many levels it has now passed."""
    words, rule = plan.task.words, plan.task.rule
    surpluses = stack(words.watched(job.link, walk.state, walk.n))
    shared = Position(walk.n[None], surpluses, {k: v[None] for k, v in walk.state.controls.items()})
    at = jax.tree.map(lambda x: jnp.broadcast_to(x, surpluses.shape), shared)

    def by_score(word: tuple[Position, Array]) -> Array:
        at, passed = word
        score = rule.score(words.channel, job.link, at)
        reached, _ = job.levels.locate(job.information, at.n, score, passed)
        return reached

    bracket = None if plan.task.direct else rule.bracket(words.channel, job.link, at)
    if bracket is None:
        reached = by_score((at, walk.passed))
    else:
        low, high = bracket
        reached, following = job.levels.locate(job.information, at.n, low, walk.passed)
        unsure, width = asked[None] & ~(high < following), max(plan.lanes // 64, 4)
        reached = overwrite_where(unsure, by_score, (at, walk.passed), reached, width)
    return jnp.where(asked[None], reached, walk.passed)


def _round(plan: Plan, job: Job, walk: Walk) -> Walk:
    walk, paused = _run(plan, job, _refill(plan, job, walk))
    # A faulty channel ends its trajectory with no passage, which the host then reports.
    sound = jnp.isfinite(walk.state.surplus)
    passed = _judge(plan, job, walk, paused & sound)

    level = jnp.where(passed[0] > walk.passed[0], passed[0] - 1, job.levels.size)
    record = jax.tree.map(
        lambda table, field: table.at[level, walk.row].set(field.astype(float), mode="drop"),
        walk.record,
        _entry(plan, job, walk.n, walk.state, walk.passed),
    )
    busy = walk.busy & sound & (passed[0] < job.levels.size) & (walk.n < job.max_steps)
    return walk._replace(busy=busy, passed=passed, record=record)


def _unfinished(job: Job, walk: Walk) -> Array:
    return walk.busy.any() | (walk.issued < job.size)


def _fill_gaps(job: Job, record: Record, later: Array) -> Record:
    """A step that passed several levels wrote only the highest: copy it to the others."""
    gaps = record.n == 0

    def filled(table: Array) -> Array:
        def fill(done: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            level, (table, row) = job.levels.size - 1 - done, carry
            table = table.at[level].set(row)
            return table, jnp.where(gaps[level - 1], row, table[level - 1])

        # One table at a time, with its next row in hand, or XLA copies it at every turn.
        table, _ = lax.fori_loop(0, jnp.where(later, 0, job.levels.size), fill, (table, table[-1]))
        return jnp.asarray(table)

    return jax.tree.map(filled, record) if job.levels.size > 1 else record


def advance(plan: Plan, job: Job, walk: Walk, rounds: Array) -> tuple[Walk, Array]:
    """Run at most `rounds` rounds, so the host can stay responsive. Say whether work is left."""

    def more(carry: tuple[Array, Walk]) -> Array:
        left, walk = carry
        return (left > 0) & _unfinished(job, walk)

    def once(carry: tuple[Array, Walk]) -> tuple[Array, Walk]:
        left, walk = carry
        return left - 1, _round(plan, job, walk)

    _, walk = lax.while_loop(more, once, (rounds, walk))
    unfinished = _unfinished(job, walk)
    return walk._replace(record=_fill_gaps(job, walk.record, unfinished)), unfinished


def complete(plan: Plan, job: Job) -> Record:
    """The record of a whole job of one level, for use inside a caller's transformation."""
    return lax.while_loop(
        partial(_unfinished, job), partial(_round, plan, job), start(plan, job)
    ).record
