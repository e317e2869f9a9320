"""Importance sampling of late stops.

A *tilt* multiplies each step's law by e^(−s·i), which slows the walk. One s is accurate over only a
range of n, so the batch is split among several: the *rungs* of a *ladder*. See docs/tails.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..channels.model import step_law
from ..engine.chunks import Chunk, compile_ahead, walk_chunks
from ..engine.inputs import Inputs, in_precision
from ..engine.walk import Record, WalkSpec
from ..laws.random_coding import rivals_outweigh
from ..meter import in_parts
from ..numerics import Floats
from ..numerics.confidence import UNSEEN_EVENTS
from ..rules.levels import log_rivals
from .arguments import Point
from .chernoff import Chernoff
from .tallies import never_stopped

_RUNG_SPACING = 1.6  # in standard deviations of a normal tail of the same depth
_DEPTH_OF_NO_TILT = 0.05


@dataclass(frozen=True)
class Ladder:
    """Rung 0 has no tilt. Rungs take consecutive trajectories."""

    chernoff: Chernoff
    rungs: tuple[int, ...]  # indices of tilts
    sizes: tuple[int, ...]

    @classmethod
    def of(cls, chernoff: Chernoff, rungs: list[int], batch: int, tilted: int) -> "Ladder":
        """Share about `tilted` trajectories of the batch among these rungs."""
        rungs = sorted(set(rungs) - {0})
        each = tilted // len(rungs) if rungs else 0
        rungs = rungs if each else []
        return cls(chernoff, (0, *rungs), (batch - each * len(rungs), *[each] * len(rungs)))

    @classmethod
    def down_to(
        cls,
        chernoff: Chernoff,
        level: float,
        depth: float,
        batch: int,
        most_tilted: float = math.inf,
    ) -> "Ladder":
        # The true tail lies some twenty times below Chernoff's bound.
        deepest = math.sqrt(-2 * math.log(min(20 * depth, _DEPTH_OF_NO_TILT)))
        count = math.ceil(deepest / _RUNG_SPACING)
        depths = np.exp(-(np.linspace(0, deepest, count + 1)[1:] ** 2) / 2)
        rungs = [chernoff.best(level, chernoff.steps_to(level, each)) for each in depths]
        return cls.of(chernoff, rungs, batch, int(min(batch * count // (count + 1), most_tilted)))

    @property
    def unseen_untilted(self) -> float:
        """How likely any event may be that the sample lacks: the rule of three on rung 0."""
        return UNSEEN_EVENTS / self.sizes[0]

    def unseen(self, point: Point, levels: Floats, steps: Any) -> Floats:
        """Bound the late stops that the sample could have missed, as [steps, level].

        On a rung of N, an event that it lacks has a tilted probability up to κ = 3/N, and
        Chernoff's bound B caps its weight. That gives κ·B, or 2·κ^(1 − gain)·B if a lucky rival
        can delay a word that is itself doing well.
        """
        chernoff, has_rivals = self.chernoff, point.has_rivals
        if has_rivals:
            levels = np.maximum(levels, log_rivals(point.M)) + math.log(2)
        bounds = []
        for index, size in zip(self.rungs, self.sizes, strict=True):
            log_share = math.log(UNSEEN_EVENTS / size)
            if has_rivals:
                log_share = math.log(2) + (1 - chernoff.gains[index]) * log_share
            bounds.append(chernoff.log_bound(index, levels, steps) + log_share)
        reached = np.exp(np.minimum(np.minimum.reduce(bounds), 0))
        missed = reached + chernoff.unreached_bound(levels, steps)
        return np.asarray(np.minimum(missed, self.unseen_untilted))

    def unseen_beside(self, point: Point, levels: Floats, survival: Floats) -> Floats:
        """Allow for what a sample lacks, where it resolves this `survival` of [steps, level].

        The tilts then look the right way. That leaves the steps that they cannot reach, and
        rivals too lucky for a rung, which make a share near κ^(1 − ρ) at Gallager's slope ρ.
        """
        steps, law = np.arange(len(survival)), step_law(point.channel, point.snr)
        missed = self.chernoff.unreached_bound(levels, steps)
        if point.has_rivals:
            rivals = log_rivals(point.M)
            bound, slope = rivals_outweigh(law, steps, rivals, rivals - levels) if law else (1, 1)
            share = min(UNSEEN_EVENTS / min(self.sizes), 1) ** (1 - slope)
            lucky = np.where(share < 1, survival * share / np.maximum(1 - share, 1e-9), 1)
            missed += np.minimum(lucky, bound)
        return np.asarray(np.minimum(missed, self.unseen(point, levels, steps)))

    def _log_pooled(self, rung: int, states: Floats) -> Floats:
        """ln of all the rungs' sizes times their laws, over this rung's law, at each column."""
        exponents = np.array([self.chernoff.exponent(index) for index in self.rungs])
        # Not a matrix product, whose threads would take the cores from the other chunks.
        logs = np.einsum("ri,ic->rc", exponents[rung] - exponents, states)
        logs += np.log(self.sizes)[:, None]
        peak = logs.max(axis=0)
        shares = np.exp(logs - peak, dtype=np.float32)  # much faster, and their sum is 1 or more
        return np.asarray(peak + np.log(shares.sum(axis=0)))

    def mass(self, rung: int, record: Record) -> Floats:
        """Return the probability that each recorded state stands for, by the balance heuristic."""
        energy = np.zeros_like(record.n) if record.energy is None else record.energy
        mass, before = np.zeros(record.n.shape), np.full_like(record.n[0], -1)
        for level, state in enumerate(zip(record.surplus, record.n, energy, strict=True)):
            # One step often passes several levels, which then share its state.
            (new,), before = np.nonzero(state[1] != before), state[1]
            log_weight = record.log_weight[level][new] if rung else 0
            states = np.array([x[new] for x in state], float)
            mass[level] = mass[level - 1]
            mass[level, new] = np.exp(log_weight - self._log_pooled(rung, states))
        return mass

    def walk(
        self,
        spec: WalkSpec,
        inputs: Inputs,
        first: int,
        summarise: Callable[[Record, Floats], Any],
        add: Callable[[Any, Any], Any],
    ) -> list[Any]:
        """Walk each rung, and `add` up `summarise(record, mass)` over its chunks."""

        def on_rung(rung: int) -> tuple[WalkSpec, Inputs]:
            params = inputs.params._replace(tilt=in_precision(self.chernoff.tilt(self.rungs[rung])))
            words = replace(spec.words, tilted=rung > 0)
            return replace(spec, words=words), inputs._replace(params=params)

        def climb(rung: int) -> Any:
            def weighed(chunk: Chunk) -> Any:
                record = chunk.record()
                if not np.all(record.n > 0):
                    raise never_stopped(spec.words.channel, int(np.sum(record.n[-1] == 0)))
                return summarise(record, self.mass(rung, record))

            start = first + sum(self.sizes[:rung])
            trajectories = range(start, start + self.sizes[rung])
            return reduce(add, walk_chunks(*on_rung(rung), trajectories, weighed))

        if len(self.rungs) > 1:
            compile_ahead(*on_rung(1), self.sizes[1])
        costs = [
            size * replace(spec.words, tilted=rung > 0).cost for rung, size in enumerate(self.sizes)
        ]
        return in_parts(climb, range(len(self.rungs)), costs)
