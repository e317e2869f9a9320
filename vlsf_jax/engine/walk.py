"""The one walk: first passages of a score over rising levels, for many trajectories at once.

Each lane carries one trajectory. A round has three parts:

1. Refill: a lane whose trajectory has ended takes the next one, which may have had a head start.
2. Run: all lanes advance in blocks of steps. A lane pauses where the rule's cheap ceiling reaches
   its next level.
3. Judge: the words finish any work that their steps put off. Then the rule's bracket counts the
   levels passed, or its score does where a level lies within the bracket. Passages are recorded.

A trajectory's state is summed step by step from numbers keyed by (trajectory, step), so it does
not depend on its lane, its pauses or its neighbours.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NamedTuple

from ..channels.step import Position
from ..numerics.elementary import stack
from ..numerics.pairs import in_pairs
from ..numerics.sparse import count_true, overwrite_some, overwrite_where, rank_of_true
from ..rules.rule import Rule
from ..statistics.estimate import Estimator
from ..support.lazy import Array, jax, jnp, lax
from ..words.codewords import Block, Codewords, HasHeadStart, Lanes, State, where_lanes
from .inputs import PAUSE_SLACK, Inputs
from .start_queue import StartQueue, empty_queue, full_queue, refilled, taken


@dataclass(frozen=True)
class WalkSpec:
    """What to walk: which words, under which rule, and what to keep of them."""

    words: Codewords
    rule: Rule
    direct: bool = False  # judge every step by the score, with no ceiling and no bracket
    deadline: bool = False  # pass every level at `Inputs.max_steps`, and so record where it stands
    scored_by: Rule | None = None  # another rule, whose score and report each passage records
    # Functions of the layout, the inputs and the finished record, which run on the device.
    summaries: tuple[Callable[["Layout", Inputs, "Record"], Any], ...] = ()
    # Trajectories in all of a run that comes in pieces. They then share one compilation.
    planned: int | None = field(default=None, compare=False)

    @property
    def estimator(self) -> Estimator:
        return self.rule.accounting.estimator(self.words.channel)


@dataclass(frozen=True)
class Layout:
    """The static shapes for which a walk is compiled."""

    spec: WalkSpec
    lanes: int
    rows: int  # the most trajectories in one chunk
    block: int  # steps whose random numbers are drawn at once
    blocks: int  # the most blocks in a round
    # On an accelerator, each test of a loop waits on the host, so a round there has no loops.
    on_cpu: bool

    @property
    def rounds_per_test(self) -> int:
        """Rounds between two tests of whether the chunk is done."""
        return 1 if self.on_cpu else 2 if self.block >= 16 else 4

    @property
    def head_start(self) -> HasHeadStart | None:
        """The words, if they get one. A walk that must see every step has none."""
        words, sees_all = self.spec.words, self.spec.direct or self.spec.scored_by
        if not isinstance(words, HasHeadStart):
            return None
        if words.may_skip_head_start:
            return None if sees_all or self.block == 1 else words
        if sees_all:
            raise ValueError(f"{type(words).__name__} skips steps, but this walk must see each one")
        return words


class Record(NamedTuple):
    """The sent word at each passage, as arrays of [level, row]. `n` is 0 where none occurred."""

    n: Array
    centred_i: Array
    energy: Any  # these are None where the walk does not have them
    log_weight: Any
    wrong: Any
    score: Any  # of `WalkSpec.scored_by`
    report: Any  # `Accounting.terms`

    @property
    def position(self) -> Position:
        return Position(self.n, self.centred_i, self.energy)


class Walk(NamedTuple):
    issued: Array  # trajectories handed to lanes so far
    blocks: Array  # run so far, by every lane
    busy: Array
    held: Array  # lanes that the judge has not reached yet
    queue: StartQueue | None
    row: Array
    n: Array
    state: State
    passed: Array  # levels passed by each watched word: [word, lane]
    record: Record


class Progress(NamedTuple):
    walk: Walk
    unfinished: Array
    summaries: tuple[Any, ...]  # they mean something once the walk has finished


def _entry(layout: Layout, inputs: Inputs, n: Array, state: State, passed: Array) -> Record:
    words, params, scorer = layout.spec.words, inputs.params, layout.spec.scored_by
    at, report = words.watched(params, state, n)[0], words.report(params, state, n, passed)
    terms = (scorer or layout.spec.rule).accounting.terms(words.channel, params, at, report)
    score = scorer.score(words.channel, params, at) if scorer else None
    wrong = words.is_wrong(state, n)
    return Record(n, state.centred_i, state.energy, state.log_weight, wrong, score, terms)


def start(layout: Layout, inputs: Inputs) -> Walk:
    """Return a walk in which every lane is idle."""
    n, lane = jnp.zeros(layout.lanes), jnp.zeros(layout.lanes, "i4")
    words = layout.spec.words
    shapes = jax.eval_shape(words.start, inputs.params, lane)  # the first refill sets it
    state = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    watched = jax.eval_shape(words.watched, inputs.params, state, n)
    passed = jnp.zeros((len(watched), layout.lanes), "i4")
    entry = jax.eval_shape(partial(_entry, layout), inputs, n, state, passed)
    record = jax.tree.map(lambda _: jnp.zeros((inputs.levels.size, layout.rows)), entry)
    none, nobody = jnp.int32(0), jnp.zeros(layout.lanes, bool)
    early, queue = layout.head_start, None
    if early and not layout.on_cpu:
        queue = full_queue(early, layout.spec.rule, inputs, layout.rows)
    elif early:
        queue = empty_queue(early, inputs, layout.rows, layout.lanes * early.tile_size)
    return Walk(none, none, nobody, nobody, queue, lane, n, state, passed, record)


def _refill(layout: Layout, inputs: Inputs, walk: Walk) -> Walk:
    idle, queue, available = ~walk.busy, walk.queue, inputs.size
    row = walk.issued + rank_of_true(idle) - 1
    if queue and layout.head_start:
        words, slot = layout.head_start, row - queue.start
        if layout.on_cpu:
            queue, slot = refilled(words, layout.spec.rule, inputs, queue, walk.issued, slot)
        (row, *fresh), available = taken(queue, slot), jnp.minimum(queue.end, available)
    else:
        fresh = [0, layout.spec.words.start(inputs.params, inputs.first + row), False]
    old = walk.row, walk.n, walk.state, walk.held, walk.passed
    row, n, state, held, passed = where_lanes(idle, (row, *fresh, 0), old)
    issued, busy = jnp.minimum(walk.issued + count_true(idle), available), row < inputs.size
    return Walk(issued, walk.blocks, busy, held, queue, row, n, state, passed, walk.record)


def _run(layout: Layout, inputs: Inputs, walk: Walk) -> tuple[Walk, Array]:
    """Advance until an eighth of the lanes have paused. Also return the lanes to be judged."""
    words, rule = layout.spec.words, layout.spec.rule
    next_levels = [inputs.levels.pick(passed) for passed in walk.passed]

    def step(lanes: Lanes, draws: State) -> tuple[Lanes, None]:
        moved = lanes.n + 1, words.advance(inputs.params, lanes.state, draws, lanes.n)
        n, state = where_lanes(lanes.paused, (lanes.n, lanes.state), moved)
        reasons = [lanes.paused, n >= inputs.max_steps]
        for at, level in zip(words.watched(inputs.params, state, n), next_levels, strict=True):
            ceiling = rule.ceiling(words.channel, inputs.params, at)
            reasons.append(ceiling + PAUSE_SLACK >= level.needed(inputs.information, n))
        return Lanes(n, state, reduce(jnp.logical_or, reasons)), None

    def through(lanes: Lanes, draws: State) -> Lanes:
        rows: Any
        rows, unpack = in_pairs(draws) if layout.on_cpu else (draws, lambda row: row)
        lanes, _ = lax.scan(
            lambda lanes, row: step(lanes, unpack(row)), lanes, rows, unroll=not layout.on_cpu
        )
        return lanes

    def block(carry: tuple[Array, Lanes]) -> tuple[Array, Lanes]:
        blocks, lanes = carry
        steps = lanes.n.astype("i4")[None] + jnp.arange(layout.block, dtype="i4")[:, None]
        ahead = Block(inputs.first + walk.row, steps, lanes.state, ~lanes.paused, layout.on_cpu)
        lanes = words.run_block(inputs.params, ahead, partial(through, lanes))
        # Without the barrier, a GPU's compiler repeats the whole block inside the judge's kernel.
        return blocks + 1, lanes if layout.on_cpu else lax.optimization_barrier(lanes)

    busy = count_true(walk.busy)

    def few_wait(carry: tuple[Array, Lanes]) -> Array:
        blocks, lanes = carry
        return (blocks < layout.blocks) & (8 * count_true(~lanes.paused) > 7 * busy)

    carry = jnp.int32(0), Lanes(walk.n, walk.state, ~walk.busy | walk.held)
    blocks, lanes = block(carry) if layout.blocks == 1 else lax.while_loop(few_wait, block, carry)
    asked = walk.busy if layout.spec.direct else walk.busy & lanes.paused
    return walk._replace(blocks=walk.blocks + blocks, n=lanes.n, state=lanes.state), asked


def _run_decoder(layout: Layout, inputs: Inputs, walk: Walk, asked: Array) -> tuple[Walk, Array]:
    """Run an explicit code's decoder on the asked lanes. Also return those that must wait."""
    spec, level = layout.spec, inputs.levels.pick(walk.passed[0])
    wants_every_score = spec.direct or spec.scored_by
    needed = -jnp.inf if wants_every_score else level.needed(inputs.information, walk.n)
    lanes = walk.state, walk.n, asked
    state, waiting = spec.words.run_decoder(inputs.params, *lanes, needed, layout.on_cpu)
    return walk._replace(state=state), waiting


def _judge(layout: Layout, inputs: Inputs, walk: Walk, asked: Array) -> tuple[Array, Array]:
    """How many levels each [word, lane] has now passed, and which lanes must be judged again."""
    words, rule = layout.spec.words, layout.spec.rule
    watched = words.watched(inputs.params, walk.state, walk.n)
    centred_values = stack([word.centred_i for word in watched])
    shared = jax.tree.map(lambda x: jnp.broadcast_to(x[None], centred_values.shape), watched[0])
    at = shared._replace(centred_i=centred_values)

    locate = partial(inputs.levels.locate, inputs.information, on_cpu=layout.on_cpu)
    held = jnp.zeros_like(asked)

    def by_score(word: tuple[Position, Array]) -> Array:
        at, passed = word
        score = rule.score(words.channel, inputs.params, at)
        reached, _ = locate(at.n, score, passed)
        return reached

    bracket = None if layout.spec.direct else rule.bracket(words.channel, inputs.params, at)
    if bracket is None:
        reached = by_score((at, walk.passed))
    else:
        low, high = bracket
        reached, following = locate(at.n, low, walk.passed)
        unsure, word = asked[None] & ~(high < following), (at, walk.passed)
        if not layout.on_cpu:
            width = max(layout.lanes // 32, 4)
            waiting, reached = overwrite_some(unsure, by_score, word, reached, width)
            held = waiting.any(axis=0)
        else:
            # The exact score runs on `width` words at once, and costs the same if fewer need it.
            # So those words stay paused until they nearly fill a group.
            width = max(layout.lanes // 64, 4)
            due = count_true(unsure) * layout.lanes >= count_true(walk.busy) * (3 * width // 4)
            reached = overwrite_where(unsure & due, by_score, word, reached, width)
            held = unsure.any(axis=0) & ~due
    return jnp.where((asked & ~held)[None], reached, walk.passed), held


def _recorded(layout: Layout, inputs: Inputs, walk: Walk, passed: Array) -> Record:
    """The record, with each new passage written at the highest level that it passed."""
    new, entry = passed > walk.passed[0], _entry(layout, inputs, walk.n, walk.state, walk.passed)
    level = jnp.where(new, passed - 1, inputs.levels.size)  # out of range, and so dropped
    if inputs.levels.size == 1 and layout.on_cpu:
        # Writing zeros for the other lanes costs a CPU less than a branch that it cannot predict.
        level = jnp.zeros_like(level)
        entry = jax.tree.map(lambda x: jnp.where(new, x.astype(float), 0), entry)
    return jax.tree.map(  # type: ignore[no-any-return]
        lambda table, value: table.at[level, walk.row].set(value.astype(float), mode="drop"),
        walk.record,
        entry,
    )


def _round(layout: Layout, inputs: Inputs, walk: Walk) -> Walk:
    walk, paused = _run(layout, inputs, _refill(layout, inputs, walk))
    sound = layout.spec.words.is_sound(walk.state)
    asked, undecoded = paused & sound, jnp.zeros_like(paused)
    if layout.spec.words.decoder_work:
        walk, undecoded = _run_decoder(layout, inputs, walk, asked)
        asked &= ~undecoded
    passed, held = _judge(layout, inputs, walk, asked)
    held |= undecoded

    if layout.spec.deadline:
        passed = jnp.where((asked & (walk.n >= inputs.max_steps))[None], inputs.levels.size, passed)

    record = _recorded(layout, inputs, walk, passed[0])
    in_time = held | (walk.n < inputs.max_steps)
    busy = walk.busy & sound & (passed[0] < inputs.levels.size) & in_time
    return walk._replace(busy=busy, held=held & busy, passed=passed, record=record)


def is_unfinished(inputs: Inputs, walk: Walk) -> Array:
    return (count_true(walk.busy) > 0) | (walk.issued < inputs.size)


def _fill_gaps(inputs: Inputs, record: Record, levels: Array | int) -> Record:
    """A step that passed several levels wrote only the highest: copy it to the others."""
    gaps = record.n == 0

    def filled(table: Array) -> Array:
        def fill(done: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            level, (table, row) = inputs.levels.size - 1 - done, carry
            table = table.at[level].set(row)
            return table, jnp.where(gaps[level - 1], row, table[level - 1])

        # One table at a time, with its next row in hand, or XLA copies it at every turn.
        table, _ = lax.fori_loop(0, levels, fill, (table, table[-1]))
        return jnp.asarray(table)

    return jax.tree.map(filled, record) if inputs.levels.size > 1 else record


def some_rounds(layout: Layout, inputs: Inputs, walk: Walk) -> Walk:
    if layout.rounds_per_test == 1:
        return _round(layout, inputs, walk)
    walk = lax.fori_loop(0, layout.rounds_per_test, lambda _, x: _round(layout, inputs, x), walk)
    return walk


def advance(layout: Layout, inputs: Inputs, walk: Walk, rounds: Array) -> Progress:
    """Run about `rounds` rounds at most, so that the host can stay responsive."""

    def more(carry: tuple[Array, Walk]) -> Array:
        left, walk = carry
        return (left > 0) & is_unfinished(inputs, walk)

    def once(carry: tuple[Array, Walk]) -> tuple[Array, Walk]:
        left, walk = carry
        return left - layout.rounds_per_test, some_rounds(layout, inputs, walk)

    _, walk = lax.while_loop(more, once, (rounds, walk))
    unfinished = is_unfinished(inputs, walk)
    # A CPU fills the gaps only at the end. An accelerator does so after every call, which gives
    # the same record, because a loop of variable length would make it wait on its host.
    size = inputs.levels.size
    levels = jnp.where(unfinished, 0, size) if layout.on_cpu else size
    record = _fill_gaps(inputs, walk.record, levels)
    done = inputs._replace(size=jnp.where(unfinished, 0, inputs.size))
    summaries = tuple(summarise(layout, done, record) for summarise in layout.spec.summaries)
    return Progress(walk._replace(record=record), unfinished, summaries)


def begin(layout: Layout, inputs: Inputs, rounds: Array) -> Progress:
    return advance(layout, inputs, start(layout, inputs), rounds)
