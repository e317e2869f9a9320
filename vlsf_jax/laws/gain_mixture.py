"""Laws under a gain that holds for a whole message: means, over the gain, of laws with no fading.

The mean is a trapezoid rule in the log of the received SNR. Its nodes do not move with the mean
SNR, so a search over that only weighs the same laws anew. See docs/methods/exact.md.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..numerics import Floats
from ..numerics.search import least_integer
from ..support.meter import part
from .passage import Passage, Passages, chernoff_bound, first_passage
from .random_coding import FINE_CELLS, SEARCH_CELLS, LatticeSum, gallager_error, lattice_sum
from .step_law import Points, StepLaw

_WIDEST = 0.3  # spacing of the nodes


class Unfaded(Hashable, Protocol):
    def moments(self, snr: float) -> Any:
        """Return the mean and the variance of a step's i."""

    def points(self, snr: float, power: float, fine: bool) -> Points:
        """Return the law of a step's i_s, as `StepLaw` describes it."""


class Nodes(NamedTuple):
    snr: Floats
    weights: Floats


@lru_cache(maxsize=20_000)
def _moments(unfaded: Unfaded, snr: float) -> Any:
    return unfaded.moments(snr)


def _is_saturated(unfaded: Unfaded, snr: float, within: float) -> bool:
    mean = _moments(unfaded, snr)[0]
    return bool(_moments(unfaded, 4 * snr)[0] - mean < within * mean)


@lru_cache(maxsize=600)
def _sum_at(unfaded: Unfaded, steps: int, power: float, cells: int, snr: float) -> LatticeSum:
    return lattice_sum([(unfaded.points(snr, power, cells == FINE_CELLS), steps)], cells)


@lru_cache(maxsize=150)
def _passage_at(unfaded: Unfaded, levels: bytes, times: tuple[int, ...], snr: float) -> Floats:
    """An array of [value or error, field of `Passage`, look, level], until all have stopped."""
    law, heights = StepLaw(partial(unfaded.points, snr)), np.frombuffer(levels)
    late = chernoff_bound(law, heights[-1:], np.array(times, float))
    times = times[: np.sum(late > 1e-22) + 1]
    # A finer lattice would only sharpen far tails, which the lower gains outweigh.
    return np.array(first_passage(law, heights, times=times, with_rivals=True, tolerance=math.inf))


@dataclass(frozen=True)
class GainMixture:
    """A `WholeLaw`, whose steps are single channel uses."""

    unfaded: Unfaded
    gain: Any  # the law of the received SNR over its mean
    mean_snr: float
    matched = True

    def nodes(self, nats: float) -> Nodes:
        """The chance of gathering so many nats turns from 0 to 1 over some √(2/nats) in ln SNR."""
        needed = min(0.9 * math.sqrt(2 / max(nats, 1)), 0.8 * self.gain.spread, _WIDEST)
        spacing = _WIDEST / 2 ** (math.ceil(3 * math.log2(_WIDEST / needed)) / 3)
        low, high = np.log(self.mean_snr * np.array(self.gain.extent())) / spacing
        snr = np.exp(spacing * np.arange(math.floor(low), math.ceil(high) + 1))
        weights = snr * self.gain.density(snr / self.mean_snr)
        return Nodes(snr, weights / weights.sum())

    def _first_to_carry(self, nodes: Nodes, nats_per_step: float) -> int:
        last = nodes.snr.size - 1
        found = least_integer(
            lambda k: _moments(self.unfaded, nodes.snr[k])[0] >= nats_per_step, last // 2, 0, last
        )
        return last if found is None else found

    def outage_information(self, eps: float) -> float:
        """Return the nats for a step that the channel carries with the probability 1 − eps."""
        return float(self.unfaded.moments(self.mean_snr * self.gain.quantile(eps))[0])

    def mean_of_falling(
        self, chance: Callable[[float], float], steps: float, nats: float, slack: float = 1e-7
    ) -> float:
        """Average a chance that falls from 1 as the SNR rises, near where the steps carry `nats`.

        Where it adds less than the share `slack`, a larger value stands in for it.
        """
        snr, weights = nodes = self.nodes(nats)
        middle, total = self._first_to_carry(nodes, nats / steps), 0.0
        for k in range(middle - 1, -1, -1):
            found, rest = chance(snr[k]), weights[:k].sum()
            total += weights[k] * found
            if (1 - found) * rest <= slack * total:
                total += rest
                break
        found = math.inf
        for k in range(middle, snr.size):
            before, found, rest = found, chance(snr[k]), weights[k + 1 :].sum()
            total += weights[k] * found
            if (
                min(found, 10 * abs(before - found)) * rest <= slack * total
            ):  # or it has levelled off
                return float(total + rest * found)
        return total

    def gallager_error(self, steps: int, log_rivals: float) -> float:
        def at(snr: float) -> float:
            return gallager_error(StepLaw(partial(self.unfaded.points, snr)), steps, log_rivals)

        return self.mean_of_falling(at, steps, log_rivals + 1)

    def total(self, steps: int, power: float, cells: int) -> "MixedSum":
        at = partial(_sum_at, self.unfaded, steps, power, cells)
        return MixedSum(self, steps, at, slack=1e-3 if cells == SEARCH_CELLS else 1e-6)

    def undecided_bound(self, levels: Floats, times: tuple[int, ...]) -> Any:
        return 1

    def rough_total(self, steps: int, levels: Floats, power: float = 1) -> LatticeSum:
        """Take the sum of i as normal, given the gain. Beside that, the power hardly matters."""
        from scipy.special import ndtr  # slow to import

        snr, weights = self.nodes(levels[-1])
        mean, variance = steps * np.array([_moments(self.unfaded, x) for x in snr]).T
        values, spacing = np.linspace(levels[0] - 40, levels[-1] + 40, 800, retstep=True)
        edges = values[:-1, None] + spacing / 2
        below = ndtr((edges - mean) / np.sqrt(variance + 1e-30)) @ weights
        return LatticeSum(values, np.diff(below, prepend=0, append=1), float(spacing), 0)

    def normal_approximation(self, steps: float, eps: float) -> float:
        """Return the eps-quantile of the sum of i, if that is normal given the gain."""

        def below(t: float, snr: float) -> float:
            mean, variance = steps * np.array(_moments(self.unfaded, snr))
            return math.erfc((mean - t) / math.sqrt(2 * variance + 1e-30)) / 2

        return self.root(lambda t: self.mean_of_falling(partial(below, t), steps, t), steps, eps)

    def root(self, rising: Callable[[float], float], steps: float, eps: float) -> float:
        """Find where a chance of too few nats is eps, starting from the outage capacity."""
        from scipy.optimize import brentq  # slow to import

        def excess(t: float) -> float:
            return math.log(max(rising(t), 1e-300) / eps)

        near = steps * self.outage_information(eps)
        stride = math.copysign(math.sqrt(near) / 2 + 1, -excess(near))
        while (excess(near + stride) < 0) == (stride > 0):
            near, stride = near + stride, 1.5 * stride
        return float(brentq(excess, near, near + stride, xtol=1e-5))

    def passage(self, levels: Floats, times: tuple[int, ...]) -> Passages:
        snr, weights = nodes = self.nodes(levels[-1])
        middle, looks = self._first_to_carry(nodes, levels[-1] / times[-1]), len(times)
        halves = np.zeros((2, 2, 2, looks + 1, levels.size))  # from the even and the odd nodes

        def at(k: int) -> Floats:
            done = 1 - 0.97 ** abs(k - middle)  # how many nodes it takes is not known
            with part(done, done):
                found = _passage_at(self.unfaded, levels.tobytes(), times, snr[k])
            found = np.pad(found, [(0, 0), (0, 0), (0, looks + 1 - found.shape[2]), (0, 0)], "edge")
            halves[k % 2] += weights[k] * found
            return found

        # Past where the law stops changing, the last one stands in.
        for k in range(middle - 1, -1, -1):
            if (found := at(k))[0, 0, -1, 0] > 1 - 1e-9:
                halves += np.multiply.outer([weights[x:k:2].sum() for x in (0, 1)], found)
                break
        for k in range(middle, snr.size):
            first, last = (found := at(k))[0, 0, [1, -1], -1]
            if first < 1e-18 or _is_saturated(
                self.unfaded, snr[k], 1e-6 if last < 1e-18 else 1e-13
            ):
                above = np.where(np.arange(snr.size) > k, weights, 0)
                halves += np.multiply.outer([above[x::2].sum() for x in (0, 1)], found)
                break
        value, error = halves.sum(axis=0)
        # The rule converges exponentially, so halving its spacing squares its relative error.
        error += (halves[0, 0] - halves[1, 0]) ** 2 / (value + 1e-300)
        return Passage(np.minimum(value[0], 1), value[1]), Passage(*error)


class MixedSum(NamedTuple):
    """The law of i_s over the whole length. It answers as a `LatticeSum` does."""

    mixture: GainMixture
    steps: int
    at: Callable[[float], LatticeSum]
    slack: float
    blur: float = 0  # each gain's own is allowed for

    def _mean(self, chance: Callable[[LatticeSum], float], t: float) -> float:
        return self.mixture.mean_of_falling(
            lambda snr: chance(self.at(snr)), self.steps, t, self.slack
        )

    def error(self, t: float) -> float:
        return self._mean(lambda total: total.error(t + total.blur), t)

    def threshold(self, eps: float) -> float:
        return self.mixture.root(self.error, self.steps, eps)

    def converse(self, eps: float) -> float:
        def below(t: float) -> float:
            return self._mean(lambda total: total.below(t - total.blur), t)

        t = self.mixture.root(below, self.steps, eps)
        spare = self._mean(lambda total: total.error(t - total.blur), t) - eps
        return t - math.log(spare) if spare > 0 else math.inf
