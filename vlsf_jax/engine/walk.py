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

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..channels.model import Position
from ..numerics.elementary import stack
from ..numerics.pairs import in_pairs
from ..numerics.sharding import varying_like
from ..numerics.sparse import count_true, overwrite_some, overwrite_where, rank_of_true
from ..results.estimate import Estimator
from ..results.tally import estimator_for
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
    deadline: bool = False  # pass every level at `Job.max_steps`, and so record where it stands
    scored_by: Rule | None = None  # another rule, whose "score" joins each passage's report
    # Functions of the plan, the job and the finished record, which run on the device.
    digests: tuple[Callable[["Plan", Job, "Record"], Any], ...] = ()
    # Trajectories in the whole of a run that comes in pieces. They then share one compilation.
    planned: int | None = field(default=None, compare=False)

    @property
    def estimator(self) -> Estimator:
        return estimator_for(self.words.channel, self.rule)


@dataclass(frozen=True)
class Plan:
    """What a walk is compiled for."""

    task: Task
    lanes: int
    rows: int  # the most trajectories that one job may hold
    block: int  # steps whose random numbers are drawn at once
    blocks: int  # the most blocks in a round
    # On an accelerator, each test of a loop waits on the host, so a round there has no loops.
    accelerated: bool

    @property
    def rounds_per_test(self) -> int:
        """Rounds between two tests of whether the job is done."""
        return 1 if not self.accelerated else 2 if self.block >= 16 else 4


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
    blocks: Array  # run so far, by every lane
    busy: Array
    held: Array  # lanes that the judge has not reached yet
    row: Array
    n: Array
    state: State
    passed: Array  # levels passed by each watched word: [word, lane]
    record: Record


class Progress(NamedTuple):
    walk: Walk
    unfinished: Array
    digests: tuple[Any, ...]  # they mean something once the walk has finished


def _entry(plan: Plan, job: Job, n: Array, state: State, passed: Array) -> Record:
    words, rule = plan.task.words, plan.task.scored_by
    report = words.report(job.link, state, n, passed)
    if rule is not None:
        at = Position(n, words.watched(job.link, state, n)[0], words.features(job.link, state, n))
        # A rule that weighs its own errors stays right with any score, so it takes the cheap one.
        bracket = rule.bracket(words.channel, job.link, at) if rule.weighs_errors else None
        report["score"] = bracket[0] if bracket else rule.score(words.channel, job.link, at)
    return Record(n, state.surplus, state.controls, report)


def start(plan: Plan, job: Job) -> Walk:
    """A walk with every lane idle."""
    n, lane = jnp.zeros(plan.lanes), jnp.zeros(plan.lanes, "i4")
    shapes = jax.eval_shape(plan.task.words.start, job.link, lane)  # the first refill sets it
    state = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    passed = jnp.zeros((len(plan.task.words.watched(job.link, state, n)), plan.lanes), "i4")
    entry = jax.eval_shape(partial(_entry, plan), job, n, state, passed)
    record = jax.tree.map(lambda _: jnp.zeros((job.levels.size, plan.rows)), entry)
    none, nobody = jnp.int32(0), jnp.zeros(plan.lanes, bool)
    return Walk(none, none, nobody, nobody, lane, n, state, passed, record)


def _where_lanes(mask: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(mask, b.shape), a, b), new, old)


def _refill(plan: Plan, job: Job, walk: Walk) -> Walk:
    idle = ~walk.busy
    rank = rank_of_true(idle)
    row = jnp.where(idle, walk.issued + rank - 1, walk.row)
    fresh = 0, plan.task.words.start(job.link, job.first + row), 0
    n, state, passed = _where_lanes(idle, fresh, (walk.n, walk.state, walk.passed))
    issued = jnp.minimum(walk.issued + count_true(idle), job.size)
    return walk._replace(
        issued=issued, busy=row < job.size, row=row, n=n, state=state, passed=passed
    )


def _run(plan: Plan, job: Job, walk: Walk) -> tuple[Walk, Array]:
    """Advance until an eighth of the lanes wait for the judge. Also return those lanes."""
    words, rule = plan.task.words, plan.task.rule
    next_levels = [job.levels.pick(passed) for passed in walk.passed]

    def step(lanes: Lanes, draws: Draws) -> tuple[Lanes, None]:
        moved = lanes.n + 1, words.advance(job.link, lanes.state, draws, lanes.n)
        n, state = _where_lanes(lanes.paused, (lanes.n, lanes.state), moved)
        reasons = [lanes.paused, n >= job.max_steps]
        for surplus, level in zip(words.watched(job.link, state, n), next_levels, strict=True):
            at = Position(n, surplus, words.features(job.link, state, n))
            ceiling = rule.ceiling(words.channel, job.link, at)
            reasons.append(ceiling + _PAUSE_SLACK >= level.needed(job.information, n))
        return Lanes(n, state, reduce(jnp.logical_or, reasons)), None

    def block(carry: tuple[Array, Lanes]) -> tuple[Array, Lanes]:
        blocks, lanes = carry
        steps = lanes.n.astype("i4")[None] + jnp.arange(plan.block, dtype="i4")[:, None]
        draws = words.draw(job.link, job.first + walk.row, steps, staged=not plan.accelerated)
        rows: Any
        rows, unpack = (draws, lambda row: row) if plan.accelerated else in_pairs(draws)
        lanes, _ = lax.scan(
            lambda lanes, row: step(lanes, unpack(row)), lanes, rows, unroll=plan.accelerated
        )
        # Without the barrier, a GPU's compiler repeats the whole block inside the judge's kernel.
        return blocks + 1, lax.optimization_barrier(lanes) if plan.accelerated else lanes

    busy = count_true(walk.busy)

    def few_wait(carry: tuple[Array, Lanes]) -> Array:
        blocks, lanes = carry
        return (blocks < plan.blocks) & (8 * count_true(~lanes.paused) > 7 * busy)

    carry = jnp.int32(0), Lanes(walk.n, walk.state, ~walk.busy | walk.held)
    blocks, lanes = block(carry) if plan.blocks == 1 else lax.while_loop(few_wait, block, carry)
    asked = walk.busy if plan.task.direct else walk.busy & lanes.paused
    return walk._replace(blocks=walk.blocks + blocks, n=lanes.n, state=lanes.state), asked


def _judge(plan: Plan, job: Job, walk: Walk, asked: Array) -> tuple[Array, Array]:
    """How many levels each [word, lane] has now passed, and which lanes must be judged again."""
    words, rule = plan.task.words, plan.task.rule
    surpluses = stack(words.watched(job.link, walk.state, walk.n))
    features = words.features(job.link, walk.state, walk.n)
    shared = Position(walk.n[None], surpluses, {k: v[None] for k, v in features.items()})
    at = jax.tree.map(lambda x: jnp.broadcast_to(x, surpluses.shape), shared)

    locate = partial(job.levels.locate, job.information, loops=not plan.accelerated)
    held = jnp.zeros_like(asked)

    def by_score(word: tuple[Position, Array]) -> Array:
        at, passed = word
        score = rule.score(words.channel, job.link, at)
        reached, _ = locate(at.n, score, passed)
        return reached

    bracket = None if plan.task.direct else rule.bracket(words.channel, job.link, at)
    if bracket is None:
        reached = by_score((at, walk.passed))
    else:
        low, high = bracket
        reached, following = locate(at.n, low, walk.passed)
        unsure, word = asked[None] & ~(high < following), (at, walk.passed)
        if plan.accelerated:
            waiting, reached = overwrite_some(
                unsure, by_score, word, reached, max(plan.lanes // 32, 4)
            )
            held = waiting.any(axis=0)
        else:
            # The score costs as much for one word as for a group, so a few wait for company.
            width = max(plan.lanes // 64, 4)
            due = count_true(unsure) * plan.lanes >= count_true(walk.busy) * (3 * width // 4)
            reached = overwrite_where(unsure & due, by_score, word, reached, width)
            held = unsure.any(axis=0) & ~due
    return jnp.where((asked & ~held)[None], reached, walk.passed), held


def _recorded(plan: Plan, job: Job, walk: Walk, passed: Array) -> Record:
    """The record, with each new passage written at the highest level that it passed."""
    new, entry = passed > walk.passed[0], _entry(plan, job, walk.n, walk.state, walk.passed)
    level = jnp.where(new, passed - 1, job.levels.size)  # out of range, and so dropped
    if job.levels.size == 1 and not plan.accelerated:
        # Writing zeros for the other lanes costs a CPU less than a branch that it cannot predict.
        level, entry = (
            jnp.zeros_like(level),
            jax.tree.map(lambda x: jnp.where(new, x.astype(float), 0), entry),
        )
    return jax.tree.map(  # type: ignore[no-any-return]
        lambda table, value: table.at[level, walk.row].set(value.astype(float), mode="drop"),
        walk.record,
        entry,
    )


def _round(plan: Plan, job: Job, walk: Walk) -> Walk:
    walk, paused = _run(plan, job, _refill(plan, job, walk))
    sound = plan.task.words.is_sound(walk.state)
    passed, held = _judge(plan, job, walk, paused & sound)

    if plan.task.deadline:
        passed = jnp.where(
            (paused & sound & (walk.n >= job.max_steps))[None], job.levels.size, passed
        )

    record = _recorded(plan, job, walk, passed[0])
    busy = walk.busy & sound & (passed[0] < job.levels.size) & (held | (walk.n < job.max_steps))
    return walk._replace(busy=busy, held=held & busy, passed=passed, record=record)


def _unfinished(job: Job, walk: Walk) -> Array:
    return (count_true(walk.busy) > 0) | (walk.issued < job.size)


def _fill_gaps(job: Job, record: Record, levels: Array | int) -> Record:
    """A step that passed several levels wrote only the highest: copy it to the others."""
    gaps = record.n == 0

    def filled(table: Array) -> Array:
        def fill(done: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            level, (table, row) = job.levels.size - 1 - done, carry
            table = table.at[level].set(row)
            return table, jnp.where(gaps[level - 1], row, table[level - 1])

        # One table at a time, with its next row in hand, or XLA copies it at every turn.
        table, _ = lax.fori_loop(0, levels, fill, (table, table[-1]))
        return jnp.asarray(table)

    return jax.tree.map(filled, record) if job.levels.size > 1 else record


def _rounds(plan: Plan, job: Job, walk: Walk) -> Walk:
    if plan.rounds_per_test == 1:
        return _round(plan, job, walk)
    return lax.fori_loop(0, plan.rounds_per_test, lambda _, walk: _round(plan, job, walk), walk)  # type: ignore[no-any-return]


def advance(plan: Plan, job: Job, walk: Walk, rounds: Array) -> Progress:
    """Run about `rounds` rounds at most, so that the host can stay responsive."""

    def more(carry: tuple[Array, Walk]) -> Array:
        left, walk = carry
        return (left > 0) & _unfinished(job, walk)

    def once(carry: tuple[Array, Walk]) -> tuple[Array, Walk]:
        left, walk = carry
        return left - plan.rounds_per_test, _rounds(plan, job, walk)

    _, walk = lax.while_loop(more, once, (rounds, walk))
    unfinished = _unfinished(job, walk)
    # Filling early does no harm, and a fixed count spares an accelerator its waits.
    levels = job.levels.size if plan.accelerated else jnp.where(unfinished, 0, job.levels.size)
    record = _fill_gaps(job, walk.record, levels)
    done = job._replace(size=jnp.where(unfinished, 0, job.size))
    digests = tuple(digest(plan, done, record) for digest in plan.task.digests)
    return Progress(walk._replace(record=record), unfinished, digests)


def begin(plan: Plan, job: Job, rounds: Array) -> Progress:
    return advance(plan, job, start(plan, job), rounds)


def complete(plan: Plan, job: Job) -> Record:
    """The record of a whole job of one level, for use inside a caller's transformation."""
    walk = varying_like(start(plan, job), job)
    return lax.while_loop(partial(_unfinished, job), partial(_rounds, plan, job), walk).record
