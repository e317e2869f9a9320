"""Importance sampling of late stops.

A *tilt* multiplies each step's law by e^(−s·i), which slows the walk. One s is accurate over only a
range of n, so the batch is split among several: the *components* of a *mixture*.
See methods/rare-events.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..engine.chunks import Chunk, compile_ahead, walk_chunks
from ..engine.inputs import Inputs, in_precision
from ..engine.layout import WalkSpec
from ..engine.walk import Record
from ..numerics import Floats
from ..statistics.confidence import UNSEEN_EVENTS
from ..support.meter import in_parts
from .chernoff import Chernoff
from .tallies import never_stopped

_COMPONENT_SPACING = 1.6  # in standard deviations of a normal tail of the same depth
_DEPTH_OF_NO_TILT = 0.05


@dataclass(frozen=True)
class TiltMixture:
    """Component 0 has no tilt. Components take consecutive trajectories."""

    chernoff: Chernoff
    components: tuple[int, ...]  # indices of tilts
    sizes: tuple[int, ...]

    @classmethod
    def of(
        cls, chernoff: Chernoff, components: list[int], batch: int, tilted: int
    ) -> "TiltMixture":
        """Share about `tilted` trajectories of the batch among these components."""
        components = sorted(set(components) - {0})
        each = tilted // len(components) if components else 0
        components = components if each else []
        return cls(
            chernoff, (0, *components), (batch - each * len(components), *[each] * len(components))
        )

    @classmethod
    def down_to(
        cls,
        chernoff: Chernoff,
        level: float,
        depth: float,
        batch: int,
        most_tilted: float = math.inf,
    ) -> "TiltMixture":
        # The true tail lies some twenty times below Chernoff's bound.
        deepest = math.sqrt(-2 * math.log(min(20 * depth, _DEPTH_OF_NO_TILT)))
        count = math.ceil(deepest / _COMPONENT_SPACING)
        depths = np.exp(-(np.linspace(0, deepest, count + 1)[1:] ** 2) / 2)
        components = [chernoff.best(level, chernoff.steps_to(level, each)) for each in depths]
        return cls.of(
            chernoff, components, batch, int(min(batch * count // (count + 1), most_tilted))
        )

    @property
    def unseen_untilted(self) -> float:
        """How likely any event may be that the sample lacks: the rule of three on component 0."""
        return UNSEEN_EVENTS / self.sizes[0]

    def _log_pooled(self, component: int, states: Floats) -> Floats:
        """At each state, ln(Σ size × density over all components, over this one's density)."""
        exponents = np.array([self.chernoff.exponent(index) for index in self.components])
        # Not a matrix product, whose threads would take the cores from the other chunks.
        logs = np.einsum("ri,ic->rc", exponents[component] - exponents, states)
        logs += np.log(self.sizes)[:, None]
        peak = logs.max(axis=0)
        shares = np.exp(logs - peak, dtype=np.float32)  # much faster, and their sum is 1 or more
        return np.asarray(peak + np.log(shares.sum(axis=0)))

    def mass(self, component: int, record: Record) -> Floats:
        """Return the probability that each recorded state stands for, by the balance heuristic."""
        energy = np.zeros_like(record.n) if record.energy is None else record.energy
        mass, before = np.zeros(record.n.shape), np.full_like(record.n[0], -1)
        for level, state in enumerate(zip(record.centred_i, record.n, energy, strict=True)):
            # One step often passes several levels, which then share its state.
            (new,), before = np.nonzero(state[1] != before), state[1]
            log_weight = record.log_weight[level][new] if component else 0
            states = np.array([x[new] for x in state], float)
            mass[level] = mass[level - 1]
            mass[level, new] = np.exp(log_weight - self._log_pooled(component, states))
        return mass

    def walk(
        self,
        spec: WalkSpec,
        inputs: Inputs,
        first: int,
        summarise: Callable[[Record, Floats], Any],
        add: Callable[[Any, Any], Any],
    ) -> list[Any]:
        """Walk each component, and `add` up `summarise(record, mass)` over its chunks."""

        def on_component(component: int) -> tuple[WalkSpec, Inputs]:
            params = inputs.params._replace(
                tilt=in_precision(self.chernoff.tilt(self.components[component]))
            )
            words = replace(spec.words, tilted=component > 0)
            return replace(spec, words=words), inputs._replace(params=params)

        def climb(component: int) -> Any:
            def weighed(chunk: Chunk) -> Any:
                record = chunk.record()
                if not np.all(record.n > 0):
                    raise never_stopped(spec.words.channel, int(np.sum(record.n[-1] == 0)))
                return summarise(record, self.mass(component, record))

            start = first + sum(self.sizes[:component])
            trajectories = range(start, start + self.sizes[component])
            return reduce(add, walk_chunks(*on_component(component), trajectories, weighed))

        if len(self.components) > 1:
            compile_ahead(*on_component(1), self.sizes[1])
        costs = [
            size * replace(spec.words, tilted=component > 0).cost
            for component, size in enumerate(self.sizes)
        ]
        return in_parts(climb, range(len(self.components)), costs)
