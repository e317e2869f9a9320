"""Layered sum-product decoding. A *layer* is a row of the base graph, whose checks share no bit.

Beliefs are likelihood ratios, so an update takes a few divisions and no logarithm. Words advance
together in *lanes*, along the last axis, and a lane takes the next word once its own has ended.
Each layer writes its bits' beliefs side by side, and the next to need one reads it from there. So
nothing is scattered.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import pairwise
from operator import mul, xor
from typing import Any, NamedTuple

import numpy as np

from ...support.lazy import Array, jax, jnp, lax
from ...support.programs import compiled
from ...support.runtime import chosen_devices, compiler_options, is_cpu, library_settings
from .code import CORE_ROWS, Indices, Ldpc

_GROUP_STARTS = 0, CORE_ROWS, 16, 46  # a group's layers are padded to one number of edges
_MOST_LLR, _MOST_BELIEF = 30.0, 1e30  # of the channel, and of a bit. Both fit float32.
_SHRINK = 1 - 1e-6  # which keeps a check's message finite, within an LLR of 14.5
_PACKED = 32  # lanes whose hard decisions share an integer


class Graph(NamedTuple):
    """The layers that an attempt needs. Its shapes are the same for all attempts of a scheme."""

    reads: tuple[Any, ...]  # for each group, [layer, edge, check]: where the bit's belief lies
    checks: tuple[Any, ...]  # likewise: which bit that is
    counts: tuple[Any, ...]  # of each group's layers that are in use
    latest: Any  # where each bit's belief lies after an iteration


class Shape(NamedTuple):
    message: int  # the first bits, which are returned
    iterations: int
    lanes: int
    capacity: int  # the most words in a call


class _State(NamedTuple):
    beliefs: Array  # of [place, lane]: each bit's as an iteration begins, and then each layer's
    messages: tuple[Array, ...]  # from the checks, for each group
    word: Array  # in each lane
    age: Array  # the iterations that it has had
    step: Array
    decisions: Array  # of [step, bit, packed lanes]
    ended: Array  # of [step, lane]: the word that ended there, or −1
    verdicts: Array  # of [step, 2, packed lanes]: whether a check fails, and whether a bit is a tie


def _layers_for(code: Ldpc, sent: Indices) -> list[list[Indices]]:
    """Group the layers that can tell anything: the core, and those whose parity was sent."""
    columns = set((sent // code.lifting).tolist())

    def is_needed(row: int) -> bool:
        return row < CORE_ROWS or code.graph.message_columns + row in columns

    rows = (range(a, min(b, len(code.checks))) for a, b in pairwise(_GROUP_STARTS))
    layers = ([code.checks[row] for row in filter(is_needed, group)] for group in rows)
    return [[x[~code.is_filler(x).all(axis=1)] for x in group] for group in layers]


class Decoder:
    """For a scheme whose code bits lie at the places `sent` of a word."""

    def __init__(self, code: Ldpc, sent: Indices, iterations: int) -> None:
        self.code, self.sent, self.iterations = code, sent, iterations
        self.layers = _layers_for(code, sent)
        places = np.unique(np.vstack([x for group in self.layers for x in group]))
        places = places[~code.is_filler(places)]
        # The bits that matter are numbered, and one more stands for a known 0.
        self.size, self.number = (
            places.size,
            np.full(code.graph.columns * code.lifting, places.size),
        )
        self.number[places] = np.arange(places.size)
        self.attempts: dict[int, tuple[Graph, Indices]] = {}

    def _graph(self, n: int) -> Graph:
        latest, free = np.arange(self.size + 1), self.size + 1
        groups = []
        for most, layers in zip(self.layers, _layers_for(self.code, self.sent[:n]), strict=True):
            if not most:
                continue
            checks = np.full((len(most), max(map(len, most)), self.code.lifting), self.size)
            reads, writes = checks.copy(), free + np.arange(checks.size).reshape(checks.shape)
            for layer, places in enumerate(layers):
                checks[layer, : len(places)] = self.number[places]
                reads[layer] = latest[checks[layer]]
                latest[checks[layer]], latest[-1] = writes[layer], self.size
            groups.append((reads.astype("i4"), checks.astype("i4"), np.int32(len(layers))))
            free += checks.size
        all_reads, all_checks, counts = zip(*groups, strict=True)
        return Graph(all_reads, all_checks, counts, latest.astype("i4"))

    def _copies(self, n: int) -> Indices:
        """Where each bit lies among the first n code bits, as [copy, bit]. n means nowhere."""
        bits = self.number[self.sent[:n]]
        order = np.argsort(bits, kind="stable")
        copy = np.arange(n) - np.searchsorted(bits[order], bits[order])
        found = np.full((copy.max() + 1, self.size + 1), n)
        found[copy, bits[order]] = order
        return found

    def shape(self, on_cpu: bool) -> Shape:
        # A CPU's lanes should fit its cache. A card wants many.
        lanes = (_PACKED if self.size < 4096 else 8) if on_cpu else 8 * _PACKED
        capacity = max(2**18 // self.size, lanes) if on_cpu else 4 * lanes
        return Shape(self.code.bits, self.iterations, lanes, capacity)

    def attempt(self, n: int) -> tuple[Graph, Indices]:
        if n not in self.attempts:
            self.attempts[n] = self._graph(n), self._copies(n)
        return self.attempts[n]

    def decode(self, llr: Any) -> tuple[Any, Any, Any]:
        """Return each row's bits, whether they meet all checks, and whether none is a tie."""
        device, (graph, copies) = chosen_devices()[0], self.attempt(llr.shape[1])
        shape, calls = self.shape(is_cpu(device)), []
        with library_settings():
            program = _program(shape, tuple(x.shape for x in graph.reads), self.size, device)
            for first in range(0, len(llr), shape.capacity):
                some = np.pad(llr[first : first + shape.capacity].astype("f4"), [(0, 0), (0, 1)])
                sums = np.zeros((shape.capacity, self.size + 1), "f4")
                for copy in copies:
                    sums[: len(some)] += some[:, copy]
                calls.append(program(graph, sums, np.int32(len(some))))
            found = [_by_word(*log) for log in jax.device_get(calls)]
        bits, fails, has_tie = map(np.concatenate, zip(*found, strict=True))
        return bits, fails == 0, has_tie == 0


def _by_word(ended: Any, decisions: Any, verdicts: Any) -> tuple[Any, ...]:
    steps, lanes = np.nonzero(ended >= 0)
    order = np.argsort(ended[steps, lanes])
    steps, (group, place) = steps[order], np.divmod(lanes[order], _PACKED)
    bits, flags = (
        x[steps, :, group] >> place[:, None].astype("u4") & 1 for x in (decisions, verdicts)
    )
    return bits.astype(np.uint8), *flags.T


def _packed(flags: Array) -> Array:
    grouped = flags.reshape(len(flags), -1, min(flags.shape[1], _PACKED)).astype("u4")
    return jnp.sum(grouped << jnp.arange(grouped.shape[2], dtype="u4"), axis=2, dtype="u4")


def _updated(beliefs: Array, old: Array) -> tuple[Array, Array]:
    """One layer, as [edge, check, lane]: the checks' new messages, and what they were told."""
    told = beliefs / old
    tanh = (told - 1) / (told + 1)
    tanh = jnp.where(tanh == 0, 1e-12, tanh)  # so that it can be divided out again
    product = _SHRINK * reduce(mul, tanh)
    return (tanh + product) / (tanh - product), told


def _iteration(graph: Graph, state: _State) -> tuple[Array, tuple[Array, ...]]:
    beliefs, messages, start = state.beliefs, [], graph.latest.size
    for reads, count, sent in zip(graph.reads, graph.counts, state.messages, strict=True):

        def layer(k: Array, both: Any, reads: Array = reads, start: int = start) -> Any:
            beliefs, sent = both
            before = beliefs.at[reads[k]].get(mode="promise_in_bounds")
            new, told = _updated(before, jnp.where(state.age == 0, 1, sent[k]))
            after = jnp.clip(told * new, 1 / _MOST_BELIEF, _MOST_BELIEF).reshape(-1, new.shape[-1])
            beliefs = lax.dynamic_update_slice_in_dim(beliefs, after, start + k * len(after), 0)
            return beliefs, lax.dynamic_update_index_in_dim(sent, new, k, 0)

        beliefs, sent = lax.fori_loop(0, count, layer, (beliefs, sent))
        messages.append(sent)
        start += reads.size
    return beliefs, tuple(messages)


def _any_bit(packed: Array) -> Array:
    return jnp.asarray(lax.reduce(packed, np.uint32(0), lax.bitwise_or, range(packed.ndim - 1)))


def decoded_words(shape: Shape, graph: Graph, llr: Array, count: Array) -> tuple[Array, ...]:
    """Decode the first `count` rows. Return the log of `_State`, from which `_by_word` reads."""
    ratios = jnp.exp(jnp.clip(llr, -_MOST_LLR, _MOST_LLR)).at[:, -1].set(_MOST_BELIEF)
    lane, packs = jnp.arange(shape.lanes, dtype="i4"), -(-shape.lanes // _PACKED)

    def step(state: _State) -> _State:
        beliefs, messages = _iteration(graph, state)
        latest = beliefs.at[graph.latest].get(mode="promise_in_bounds")
        hard = _packed(latest < 1)
        fails = [_any_bit(reduce(xor, hard[x].swapaxes(0, 1))) for x in graph.checks]
        verdict = jnp.stack(
            [_any_bit(jnp.stack(fails)), _any_bit(_packed(latest[: shape.message] == 1))]
        )
        is_open = (verdict[0] | verdict[1])[lane // _PACKED] >> (lane % _PACKED).astype("u4") & 1
        ends = (state.word < count) & ((is_open == 0) | (state.age + 1 == shape.iterations))
        word = jnp.where(ends, state.word.max() + jnp.cumsum(ends, dtype="i4"), state.word)
        start = jnp.where(ends, ratios.at[word].get(mode="clip").T, latest)
        return _State(
            lax.dynamic_update_slice_in_dim(beliefs, start, 0, 0),
            messages,
            word,
            jnp.where(ends, 0, state.age + 1),
            state.step + 1,
            state.decisions.at[state.step].set(hard[: shape.message]),
            state.ended.at[state.step].set(jnp.where(ends, state.word, -1)),
            state.verdicts.at[state.step].set(verdict),
        )

    steps = shape.iterations * -(-shape.capacity // shape.lanes)
    written = sum(reads.size for reads in graph.reads)
    first = _State(
        jnp.pad(ratios[: shape.lanes].T, [(0, written), (0, 0)]),
        tuple(jnp.ones((*reads.shape, shape.lanes), "f4") for reads in graph.reads),
        lane,
        0 * lane,
        jnp.int32(0),
        jnp.zeros((steps, shape.message, packs), "u4"),
        jnp.full((steps, shape.lanes), -1, "i4"),
        jnp.zeros((steps, 2, packs), "u4"),
    )
    last = lax.while_loop(lambda state: state.word.min() < count, step, first)
    return last.ended, last.decisions, last.verdicts


@lru_cache(maxsize=16)
def _program(shape: Shape, groups: Sequence[tuple[int, ...]], size: int, device: Any) -> Any:
    tables, counts = tuple(np.zeros(x, "i4") for x in groups), (np.int32(0),) * len(groups)
    graph = Graph(tables, tables, counts, np.zeros(size + 1, "i4"))
    arguments = graph, np.zeros((shape.capacity, size + 1), "f4"), np.int32(0)
    return compiled(decoded_words, (shape,), arguments, options=compiler_options(is_cpu(device)))
