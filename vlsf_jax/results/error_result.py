"""The change-of-measure bound on the error probability. docs/methods/error.md derives it.

The bound is (M−1)·e^−θ times the mean of a weight w, which is at most 1 for a monotone rule.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from ..statistics.confidence import Weights
from ..support import checks
from .distribution import describe
from .setting import UPPER_LIMIT, HasSetting, Setting


@dataclass(frozen=True, repr=False)
class ErrorBound(HasSetting):
    """An estimate, `value` ± `stderr`, of an upper bound on the true error probability."""

    value: float
    stderr: float
    trials: int
    _scale: float = field(compare=False)
    _weights: Weights = field(compare=False)
    _most: float = field(default=1, compare=False)  # by proof
    setting: Setting | None = field(default=None, kw_only=True, compare=False)

    def upper(self, confidence: float = 0.99) -> float:
        """A one-sided upper confidence limit on the error probability."""
        risk = 1 - checks.confidence(confidence)
        if self._scale == 0:  # nothing was sampled: the decoder guesses
            return self.value
        return min(self._scale * float(self._weights.upper(self.trials, risk, 0.5)), self._most)

    @property
    def proven(self) -> bool:
        """Whether `upper` holds at any batch, or rests on a normal approximation."""
        return self._weights.ceiling < math.inf

    def __repr__(self) -> str:
        return self._shown(f"{self.value:.4g} ± {self.stderr:.2g}, {self.trials:,} trajectories")


@dataclass(frozen=True, repr=False)
class Calibration(HasSetting):
    """A code whose level was tuned to spend its whole error budget.

    Attributes:
        mean: Its mean length in channel uses, with `stderr` and `rate` as in `simulate`.
        level: The level θ, in nats, that the score must reach.
        stop_at_zero: The probability with which it guesses at n = 0 instead of transmitting.
        error: An upper limit on its error probability, at `confidence`. It is at most eps,
            unless it is counted, as for ordered statistics, and no level was confirmed.
        error_kind: "upper limit".
        confirmed: False if the batch could not confirm a gain. The code is then the paper's, or
            the one at the level ln((M−1)/ε), whose error needs no confirming.
    """

    mean: float
    stderr: float
    rate: float
    level: float
    stop_at_zero: float
    error: float
    confidence: float
    confirmed: bool
    trials: int
    seed: int
    setting: Setting | None = field(default=None, kw_only=True, compare=False)
    error_kind = UPPER_LIMIT

    @property
    def receiver(self) -> dict[str, Any] | None:
        """With an explicit code, the `eps` and `times` for its `receive`. Otherwise None."""
        return self._receiver(self.level, checks.LONGEST_WALK)

    def __repr__(self) -> str:
        remark = "" if self.confirmed else ", no gain confirmed"
        return self._shown(
            f"{describe(self.mean, self.stderr, self.rate)}, error ≤ {self.error:.4g} "
            f"at {100 * self.confidence:g}% confidence{remark}"
        )
