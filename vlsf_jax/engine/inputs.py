"""The run-time inputs of a walk. New values of any of them need no new compilation."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..channels.model import ChannelModel
from ..channels.step import Constants
from ..rules.levels import log_rivals
from ..support import checks
from ..support.lazy import Array, jax, jnp, lax
from ..support.runtime import is_traced, precision
from ..words.codewords import Codewords, Params

PAUSE_SLACK = 2e-3  # in nats, since the ceiling and the judge may round θ − nC differently


class _Search(NamedTuple):
    known: Array  # levels known to be passed
    stride: Array
    following: Array  # what the lowest level known not to be passed needs
    needed: Array  # what the level under test needs


class Levels(NamedTuple):
    """Rising levels θ = steps·C + rest, then one that is never reached.

    Split so, θ − nC is formed without cancellation, and float32 holds at 100,000 bits.
    """

    steps: Array
    rest: Array

    @property
    def size(self) -> int:
        return self.rest.shape[0] - 1

    def pick(self, index: Array) -> "Levels":
        if self.size == 1:  # a CPU kernel that holds a gather is not vectorised
            return Levels(*(jnp.where(index == 0, first, never) for first, never in self))
        return Levels(*(field.at[index].get(mode="clip") for field in self))

    def column(self) -> "Levels":
        """Return the finite levels, shaped to go with a record of [level, row]."""
        return Levels(self.steps[:-1, None], self.rest[:-1, None])

    def needed(self, information: Array, n: Array) -> Array:
        """Return θ − nC, which is what T − nC has to reach."""
        return self.rest + (self.steps - n) * information

    def locate(
        self, information: Array, n: Array, score: Array, passed: Array, on_cpu: bool
    ) -> tuple[Array, Array]:
        """Count the levels that are passed with this score, and find what the next one needs.

        Unless `on_cpu`, the search has a fixed length, so an accelerator need not wait on its host.
        """
        if self.size == 1:
            reached = score >= self.pick(jnp.int32(0)).needed(information, n)
            count = jnp.where(reached, 1, passed)
            return count, self.pick(count).needed(information, n)
        if not on_cpu:
            count = passed
            for power in reversed(range(self.size.bit_length())):
                needed = self.pick(count + (2**power - 1)).needed(information, n)
                count = jnp.where((score >= needed) & (needed < jnp.inf), count + 2**power, count)
            return count, self.pick(count).needed(information, n)

        # A step seldom passes more than one level, so search outward: the stride doubles from the
        # second success on, and halves on each failure.
        def probe(search: _Search) -> _Search:
            count, stride, following, needed = search
            reached = (score >= needed) & (needed < jnp.inf)
            growing = (following == jnp.inf) & (count > passed)
            following = jnp.where(reached | (stride == 0), following, needed)
            count = jnp.where(reached, count + stride, count)
            stride = jnp.where(reached, jnp.where(growing, 2 * stride, stride), stride >> 1)
            # Carried to the next turn, so that the gather gets a kernel to itself.
            needed = self.pick(count + stride - 1).needed(information, n)
            return _Search(count, stride, following, needed)

        first = self.pick(passed).needed(information, n)
        search = _Search(passed, jnp.ones_like(passed), jnp.full_like(n, jnp.inf), first)
        search = lax.while_loop(lambda search: search.stride.any(), probe, search)
        return search.known, search.following


class Inputs(NamedTuple):
    """Trajectories `first` to `first + size − 1` of one key, on one channel."""

    params: Params
    levels: Levels
    max_steps: Array
    first: Array
    size: Array

    @property
    def information(self) -> Array:
        return self.params.channel.information  # type: ignore[no-any-return]


def inputs_for(
    seed: int,
    words: Codewords,
    constants: Constants,
    levels: Any,
    M: int | None = None,
    max_uses: int | None = None,
) -> Inputs:
    """Build the inputs for rising, positive levels, with no trajectories yet.

    They hold NumPy values, unless the channel's constants or the levels are traced.
    """
    xp = jnp if is_traced(*jax.tree.leaves(constants), levels) else np
    levels, information = xp.ravel(xp.asarray(levels, float)), constants.information
    if xp is np:
        steps, rest = np.divmod(levels, information)
        split = Levels(xp.append(steps, 0), xp.append(rest, math.inf))
    else:  # one level. Under a mesh, JAX cannot concatenate a sharded value with a constant.
        split = Levels(jnp.zeros(2), jnp.where(jnp.arange(2) == 0, levels, math.inf))
    rivals = (math.nan, math.nan) if M is None else (log_rivals(M), log_rivals(M - 1))
    numbers = in_precision((constants, *rivals, words.constants(M, information, xp)))
    high, low = np.array(divmod(seed, 2**32), np.uint32)
    most, none = step_limit(words.channel, max_uses), np.int32(0)
    return Inputs(Params((high, low), *numbers), *in_precision((split, most)), none, none)  # type: ignore[call-arg]


def step_limit(channel: ChannelModel, max_uses: int | None) -> int:
    uses = checks.LONGEST_WALK if max_uses is None else min(max_uses, checks.LONGEST_WALK)
    return uses // channel.uses_per_step


def in_precision(numbers: Any) -> Any:
    """Convert a tree of host numbers to NumPy floats of JAX's width. Traced ones stay."""
    convert = np.dtype(precision()).type
    return jax.tree.map(lambda x: x if is_traced(x) else convert(x), numbers)
