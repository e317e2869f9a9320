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

from ..channels.model import ChannelModel
from ..channels.sampled_moments import SAMPLES, sampled_densities
from ..channels.tilting import Tilt
from ..engine.chunks import Chunk, walk_chunks
from ..engine.inputs import Inputs, in_precision
from ..engine.walk import Record, WalkSpec
from ..meter import in_parts
from ..numerics import Floats
from ..rules.rule import Rule
from .sample import never_stopped

_SLOPES = np.append([0, 0.002, 0.005], np.arange(1, 91) / 100)
_RUNG_SPACING = 1.6  # in standard deviations of a normal tail of the same depth
_DEPTH_OF_NO_TILT = 0.05


class Chernoff:
    """A family of tilts, each with the bound P(no stop by n) ≤ exp(gain·θ + n·ψ).

    Each multiplies a walk's law by exp(−slope·surplus − energy·(its energy) − n·(drift + ψ)).
    """

    def __init__(self, channel: ChannelModel, rule: Rule, value: Any) -> None:
        self.information = float(channel.constants(value, np).information)
        self.slopes = _SLOPES[(rule.rank_slope or 1) >= _SLOPES]
        if channel.energy and rule.rank_slope:
            self.energies, self.drifts, self.psi = channel.energy.gallager_tilts(value, self.slopes)
            self.gains, self.safe_psi = self.slopes / (1 - self.slopes), self.psi
            return
        self.gains, self.energies = self.slopes, 0 * self.slopes
        self.drifts = self.slopes * self.information

        values, counts = sampled_densities(channel, value)
        values = values + (self.information - counts @ values / SAMPLES)  # steadies small slopes
        mean = np.exp(-np.outer(self.slopes, values - values.min())) @ counts / SAMPLES
        self.psi = np.log(mean) - self.slopes * values.min()
        # By Hölder's inequality, steps too rare for the sample add at most this.
        self.safe_psi = np.logaddexp(self.psi, (1 - self.slopes) * math.log(5 / SAMPLES))

    def tilt(self, index: int) -> Tilt:
        return Tilt(self.slopes[index], self.energies[index])

    def log_ratio(self, index: int, record: Record) -> Floats:
        """Return the log ratio of a tilted law to the true one, at each recorded state."""
        per_step = self.drifts[index] + self.psi[index]
        exponent = self.slopes[index] * record.surplus + per_step * record.n.astype(float)
        energy = 0 if record.energy is None else record.energy
        return np.asarray(-exponent - self.energies[index] * energy)

    def best(self, level: float, steps: float) -> tuple[int, float]:
        """Return the index of the tilt with the least bound at this time, and that bound's log."""
        exponents = self.gains * level + steps * self.psi
        return int(exponents.argmin()), float(exponents.min())

    def safe_bound(self, level: Any, steps: float) -> Any:
        """Bound P(no stop by then), with room for what the sample of steps missed."""
        exponents = np.multiply.outer(level, self.gains) + steps * self.safe_psi
        return np.exp(np.minimum(exponents.min(axis=-1), 0))

    def steps_to(self, level: float, depth: float) -> float:
        """Return the number of steps after which the bound falls to `depth`."""
        falling = self.psi < -1e-13
        return float(((self.gains * level - math.log(depth))[falling] / -self.psi[falling]).min())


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
        rungs = [chernoff.best(level, chernoff.steps_to(level, each))[0] for each in depths]
        return cls.of(chernoff, rungs, batch, int(min(batch * count // (count + 1), most_tilted)))

    def mass(self, rung: int, record: Record) -> Floats:
        """Return the probability that each recorded state stands for, by the balance heuristic."""
        logs = [
            math.log(size) + self.chernoff.log_ratio(index, record)
            for index, size in zip(self.rungs, self.sizes, strict=True)
        ]
        peak = np.maximum.reduce(logs)
        share = logs[rung] - peak - np.log(sum(np.exp(each - peak) for each in logs))
        return np.asarray(np.exp(share + (record.log_weight if rung else 0)) / self.sizes[rung])

    def walk(
        self,
        spec: WalkSpec,
        inputs: Inputs,
        first: int,
        summarise: Callable[[Record, Floats], Any],
        add: Callable[[Any, Any], Any],
    ) -> list[Any]:
        """Walk each rung, and `add` up `summarise(record, mass)` over its chunks."""

        def climb(rung: int) -> Any:
            def weighed(chunk: Chunk) -> Any:
                record = chunk.record()
                if not np.all(record.n > 0):
                    raise never_stopped(spec.words.channel, int(np.sum(record.n[-1] == 0)))
                return summarise(record, self.mass(rung, record))

            words = replace(spec.words, tilted=rung > 0)
            params = inputs.params._replace(tilt=in_precision(self.chernoff.tilt(self.rungs[rung])))
            start = first + sum(self.sizes[:rung])
            trajectories = range(start, start + self.sizes[rung])
            tilted = replace(spec, words=words), inputs._replace(params=params)
            return reduce(add, walk_chunks(*tilted, trajectories, weighed))

        costs = [
            size * replace(spec.words, tilted=rung > 0).cost for rung, size in enumerate(self.sizes)
        ]
        return in_parts(climb, range(len(self.rungs)), costs)
