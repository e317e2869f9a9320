"""The one walk: first passages of a score over rising levels, for many trajectories at once.

Each lane carries one trajectory. A round has three parts:

1. Refill: a lane whose trajectory has ended takes the next one, which may have had a head start.
2. Run: all lanes advance in blocks of steps. A lane pauses where the rule's cheap ceiling reaches
   its next level.
3. Judge: the words finish any work that their steps put off. Then the rule's bracket counts the
   levels passed, or its score does where a level lies within the bracket. Passages are recorded.

On an accelerator, a walk to one level may begin with a *stretch*: one long round in which every
trajectory has a lane. The few that it leaves unfinished then queue for the usual rounds.

A trajectory's state is summed step by step from numbers keyed by (trajectory, step), so it does
not depend on its lane, its pauses or its neighbours.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

from ..channels.step import Position
from ..numerics.elementary import stack
from ..numerics.pairs import in_pairs
from ..numerics.sharding import varying_like
from ..numerics.sparse import count_true, overwrite_some, overwrite_where, rank_of_true
from ..support.lazy import Array, jax, jnp, lax
from ..words.codewords import Block, Lanes, State, where_lanes
from .inputs import PAUSE_SLACK, Inputs
from .layout import Layout
from .start_queue import (
    StartQueue,
    empty_queue,
    full_queue,
    queue_of,
    refilled,
    taken,
    taken_by_row,
)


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


def _idle(layout: Layout, inputs: Inputs) -> Walk:
    n, lane = jnp.zeros(layout.lanes), jnp.zeros(layout.lanes, "i4")
    words = layout.spec.words
    shapes = jax.eval_shape(words.start, inputs.params, lane)  # the first refill sets it
    state = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    watched = jax.eval_shape(words.watched, inputs.params, state, n)
    passed = jnp.zeros((len(watched), layout.lanes), "i4")
    entry = jax.eval_shape(partial(_entry, layout), inputs, n, state, passed)
    record = jax.tree.map(lambda _: jnp.zeros((inputs.levels.size, layout.rows)), entry)
    none, nobody = jnp.int32(0), jnp.zeros(layout.lanes, bool)
    return Walk(none, none, nobody, nobody, None, lane, n, state, passed, record)


def stretched(layout: Layout, inputs: Inputs) -> Walk:
    """Return the walk after its stretch, with a lane for each row."""
    wide = layout.of_stretch
    return _round(wide, inputs, varying_like(start(wide, inputs), inputs))


def start(layout: Layout, inputs: Inputs) -> Walk:
    """Return the walk before its first round."""
    walk, early, rule = _idle(layout, inputs), layout.head_start, layout.spec.rule
    if layout.stretch:
        wide = stretched(layout, inputs)
        queue, issued = queue_of(wide.busy, Lanes(wide.n, wide.state, wide.held), inputs.size)
        return walk._replace(issued=issued, queue=queue, record=wide.record)
    if early and layout.on_cpu:
        tile = layout.lanes * early.tile_size
        return walk._replace(queue=empty_queue(early, inputs, layout.rows, tile))
    if layout.refills:
        return walk._replace(queue=full_queue(early, rule, inputs, layout.rows) if early else None)
    row = jnp.arange(layout.lanes, dtype="i4")
    walk = walk._replace(issued=inputs.size, busy=row < inputs.size, row=row)
    if not early:
        return walk._replace(state=layout.spec.words.start(inputs.params, inputs.first + row))
    n, state, held = full_queue(early, rule, inputs, layout.lanes).tile
    return walk._replace(n=n, state=state, held=held)


def _refill(layout: Layout, inputs: Inputs, walk: Walk) -> Walk:
    idle, queue, available = ~walk.busy, walk.queue, inputs.size
    row = walk.issued + rank_of_true(idle) - 1
    if queue and layout.head_start and layout.on_cpu:
        words, slot = layout.head_start, row - queue.start
        queue, slot = refilled(words, layout.spec.rule, inputs, queue, walk.issued, slot)
        (row, *fresh), available = taken(queue, slot), jnp.minimum(queue.end, available)
    elif queue:
        row, *fresh = taken_by_row(queue, row)
    else:
        fresh = [0, layout.spec.words.start(inputs.params, inputs.first + row), False]
    old = walk.row, walk.n, walk.state, walk.held, walk.passed
    row, n, state, held, passed = where_lanes(idle, (row, *fresh, 0), old)
    issued, busy = jnp.minimum(walk.issued + count_true(idle), available), row < inputs.size
    return Walk(issued, walk.blocks, busy, held, queue, row, n, state, passed, walk.record)


def _steps_on_cpu(step: Callable[[Lanes, State], Any], lanes: Lanes, draws: State) -> Lanes:
    """Each array that a loop carries costs a kernel, so here a negative n stands for a pause."""
    rows, unpack = in_pairs(draws)

    def carried(lanes: Lanes) -> tuple[Array, State]:
        return jnp.where(lanes.paused, -1 - lanes.n, lanes.n), lanes.state

    def restored(n: Array, state: State) -> Lanes:
        return Lanes(jnp.where(n < 0, -1 - n, n), state, n < 0)

    def one_step(carry: tuple[Array, State], row: list[Array]) -> tuple[Any, None]:
        return carried(step(restored(*carry), unpack(row))[0]), None

    return restored(*lax.scan(one_step, carried(lanes), rows)[0])


def _run(layout: Layout, inputs: Inputs, walk: Walk) -> tuple[Walk, Array]:
    """Advance until enough lanes have paused. Also return the lanes to be judged."""
    words, rule = layout.spec.words, layout.spec.rule
    # A card then reads no array of levels. A CPU keeps a curve's program, and so its rounding.
    has_one_aim = inputs.levels.size == len(walk.passed) == 1 and not layout.on_cpu
    next_levels = [inputs.levels.pick(jnp.int32(0) if has_one_aim else x) for x in walk.passed]

    def step(lanes: Lanes, draws: State) -> tuple[Lanes, None]:
        moved = lanes.n + 1, words.advance(inputs.params, lanes.state, draws, lanes.n)
        n, state = where_lanes(lanes.paused, (lanes.n, lanes.state), moved)
        reasons = [lanes.paused, n >= inputs.max_steps]
        for at, level in zip(words.watched(inputs.params, state, n), next_levels, strict=True):
            ceiling = rule.ceiling(words.channel, inputs.params, at)
            reasons.append(ceiling + PAUSE_SLACK >= level.needed(inputs.information, n))
        return Lanes(n, state, reduce(jnp.logical_or, reasons)), None

    def through(lanes: Lanes, draws: State) -> Lanes:
        if layout.on_cpu:
            return _steps_on_cpu(step, lanes, draws)
        return lax.scan(step, lanes, draws, unroll=True)[0]

    def drawn_step(lanes: Lanes, _: None) -> tuple[Lanes, None]:
        return step(lanes, words.draw_sent(inputs.params, inputs.first + walk.row, lanes.n))

    def resumed(lanes: Lanes) -> Lanes:
        """The bracket shows that most needless pauses are so, which spares each of them a round."""
        (at,) = words.watched(inputs.params, lanes.state, lanes.n)
        if (bracket := rule.bracket(words.channel, inputs.params, at)) is None:
            return lanes
        falls_short = bracket[1] < next_levels[0].needed(inputs.information, lanes.n)
        goes_on = falls_short & walk.busy & (lanes.n < inputs.max_steps)
        return lanes._replace(paused=lanes.paused & ~goes_on)

    def block(carry: tuple[Array, Lanes]) -> tuple[Array, Lanes]:
        blocks, lanes = carry
        if layout.draws_in_step:
            lanes, _ = lax.scan(drawn_step, lanes, length=layout.block, unroll=True)
        else:
            steps = lanes.n.astype("i4")[None] + jnp.arange(layout.block, dtype="i4")[:, None]
            ahead = Block(inputs.first + walk.row, steps, lanes.state, ~lanes.paused, layout.on_cpu)
            lanes = words.run_block(inputs.params, ahead, partial(through, lanes))
        if layout.on_cpu:
            return blocks + 1, lanes
        # Without the barrier, a GPU's compiler repeats the whole block inside the judge's kernel.
        return blocks + 1, lax.optimization_barrier(resumed(lanes) if layout.blocks > 1 else lanes)

    busy = count_true(walk.busy)

    def few_wait(carry: tuple[Array, Lanes]) -> Array:
        blocks, lanes = carry
        running = count_true(~lanes.paused)
        # A stretch leaves only its last stragglers to the far narrower rounds.
        many = running > busy // 1024 if layout.is_stretch else 8 * running > 7 * busy
        return (blocks < layout.blocks) & many

    carry = jnp.int32(0), Lanes(walk.n, walk.state, ~walk.busy | walk.held)
    if layout.blocks == 1:
        blocks, lanes = block(carry)
    elif layout.on_cpu or layout.is_stretch:
        blocks, lanes = lax.while_loop(few_wait, block, carry)
    else:
        blocks, lanes = lax.fori_loop(0, layout.blocks, lambda _, carry: block(carry), carry)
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
        if layout.is_stretch:
            held = unsure.any(axis=0)
        elif not layout.on_cpu:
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
    if not layout.refills and inputs.levels.size == 1:  # the lanes are the rows
        new, entry = jax.tree.map(lambda x: x[None, : layout.rows], (new, entry))
        return where_lanes(new, jax.tree.map(lambda x: x.astype(float), entry), walk.record)  # type: ignore[no-any-return]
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
    walk, paused = _run(layout, inputs, _refill(layout, inputs, walk) if layout.refills else walk)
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
