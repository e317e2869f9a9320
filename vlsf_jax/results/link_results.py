"""What the design of a link returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..numerics import Floats
from ..statistics.confidence import skewed_limit
from .law import HasLaw, Law
from .setting import ESTIMATED_BOUND, UPPER_LIMIT, HasSetting, Setting

LATENCY_LEVELS = (0.5, 0.9, 0.99, 0.999)


def _source(trials: int) -> str:
    return f"{trials:,} trajectories" if trials else "exact"


@dataclass(frozen=True, eq=False, repr=False)
class FeedbackPlan(HasSetting, HasLaw):
    """Feedback times and a level that keep the total error within eps.

    Attributes:
        name: "optimal", or the kind of baseline.
        times: The feedback times, in forward channel uses. The last one ends the transmission.
        level: The level θ, in nats, at which the receiver decides.
        mean: The mean of forward and feedback channel uses, with its `stderr`.
        latency: The 50, 90, 99 and 99.9% quantiles of that count.
        decoding_error: A limit on the chance of a wrong decision.
        outage_limit: A limit on the chance of no decision by the last time, at 99% confidence if
            it is sampled. Under the posterior rule it is on a wrong guess at that time.
        pmf: The law of the time of the decision.
        baselines: Simpler plans to compare with.
        fixed_length: The channel uses that a good code with no feedback needs.
        fixed_length_method: Whether that is an achievability bound or the normal approximation.
        trials: The trajectories that the figures come from, or 0 if the plan is computed.
        error_kind: "upper limit".
    """

    name: str
    times: NDArray[np.int64]
    level: float
    mean: float
    stderr: float
    latency: tuple[float, ...]
    decoding_error: float
    outage_limit: float
    pmf: Floats
    baselines: tuple["FeedbackPlan", ...] = ()
    fixed_length: int | None = None
    fixed_length_method: str | None = None
    trials: int = field(default=0, kw_only=True)
    error_kind = UPPER_LIMIT
    setting: Setting | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls,
        name: str,
        times: Any,
        alive: Any,
        errors: Any,
        cost: float,
        promise: Any,
        **others: Any,
    ) -> "FeedbackPlan":
        """Build a plan from P(no decision yet) at each time but the last, and its errors."""
        others |= {field: float(value) for field, value in promise.items()}
        legs = np.diff(times, prepend=0) + cost
        uses = np.cumsum(legs)
        decided = -np.minimum.accumulate(alive)  # less 1, which would round small chances away
        latency = uses[np.searchsorted(decided, np.subtract(LATENCY_LEVELS, 1))]
        # As if the errors at all times were fully correlated, which can only overstate.
        stderr = float(legs[1:] @ errors)
        mean = float(legs[0] + legs[1:] @ alive)
        return cls(name, times, mean=mean, stderr=stderr, latency=tuple(latency.tolist()), **others)

    @property
    def error(self) -> float:
        """An upper limit on the chance that a message is wrong or lost."""
        return self.decoding_error + self.outage_limit

    @property
    def receiver(self) -> dict[str, Any] | None:
        """With an explicit code, the `eps` and `times` for its `receive`. Otherwise None."""
        return self._receiver(self.level, int(self.times[-1]))

    def _law(self) -> Law:
        return Law.of_pmf(self.pmf / self.pmf.sum(), 0, self.setting)  # the pmf lacks the outage

    def __repr__(self) -> str:
        times = np.array2string(self.times, threshold=12)
        return self._shown(
            f"times {times}, mean {self.mean:.2f} ± {self.stderr:.2f} channel uses, error ≤ "
            f"{self.error:.3g}, {_source(self.trials)}"
        )


@dataclass(frozen=True, repr=False)
class Harq(HasSetting):
    """A link with noisy stop feedback and a deadline. Its figures are upper bounds.

    They are sampled, or computed. Then `stderr` and `error_stderr` limit the numerical error.

    Attributes:
        service: The mean channel uses that the sender spends on a message, feedback included.
        stderr: The standard error of `service`.
        latency: The mean channel uses until the receiver decides, or declares a loss.
        error: An upper bound on the chance that a message is wrong or lost, to within its
            `error_stderr`. With three of those added, it is an upper limit at 99% confidence.
        error_kind: "estimate of a bound".
        undetected: The part of `error` in which the receiver gives a wrong message, a wrong guess
            included. In the rest it knows that the message is lost.
        wrong_guess: The part of `undetected` that a guess at the deadline makes.
        level: The level θ, in nats, at which the receiver decides. If only a code of fixed length
            meets eps, it is infinite.
        detector: The sender's threshold for hearing "stop". It is 0 if feedback takes no uses.
        frame: Channel uses in a round, of which `feedback_uses` carry feedback.
        rounds: The deadline.
        trials: The trajectories in each sample, or 0 if the figures are computed.
    """

    service: float
    stderr: float
    latency: float
    error: float
    error_stderr: float
    undetected: float
    level: float
    detector: float
    frame: int
    feedback_uses: int
    rounds: int
    wrong_guess: float = field(default=0.0, kw_only=True)
    trials: int = field(default=0, kw_only=True)
    error_kind = ESTIMATED_BOUND
    setting: Setting | None = field(default=None, kw_only=True, compare=False)

    @property
    def receiver(self) -> dict[str, Any] | None:
        """With an explicit code, the `eps` and `times` for its `receive`. Otherwise None."""
        forward = self.frame - self.feedback_uses
        return self._receiver(self.level, self.rounds * forward, forward)

    @property
    def _misses_eps(self) -> bool:
        eps = self.setting and self.setting.eps
        return eps is not None and bool(skewed_limit(self.error, self.error_stderr) > eps)

    def __repr__(self) -> str:
        return self._shown(
            f"service {self.service:.2f} ± {self.stderr:.2f}, latency {self.latency:.2f} channel "
            f"uses, error bound {self.error:.3g} ± {self.error_stderr:.1g}, level "
            f"{self.level:.2f}, detector {self.detector:.2f}, {_source(self.trials)}"
        )


@dataclass(frozen=True, repr=False)
class DeadlineLink(HasSetting):
    """A link that meets a deadline, beside a good code of fixed length.

    Attributes:
        bits: log2 M.
        snr: The channel's parameter. `snr_db` is the same in dB, if it is an SNR.
        deadline: In channel uses.
        share: The mean share of the deadline that the sender spends on a message.
        link: The `Harq` that does it, with its level, its detector and its error.
        fixed_length_snr_db: If the SNR was sought, what a code as long as the deadline needs.
        fixed_length_bits: If the bits were sought, what such a code carries.
        fixed_length: If neither was, the channel uses that a code of fixed length needs here.
    """

    bits: float
    snr: Any
    deadline: int
    link: Harq
    fixed_length_snr_db: float | None = field(default=None, kw_only=True)
    fixed_length_bits: int | None = field(default=None, kw_only=True)
    fixed_length: int | None = field(default=None, kw_only=True)
    setting: Setting | None = field(default=None, kw_only=True, compare=False)

    @property
    def snr_db(self) -> float | None:
        in_db = self.setting and self.setting.snr.endswith("dB")
        return 10 * math.log10(self.snr) if in_db else None

    @property
    def share(self) -> float:
        return self.link.service / self.deadline

    def __repr__(self) -> str:
        where = f" at {self.setting.snr}" if self.setting and self.setting.snr else ""
        return self._shown(
            f"{self.bits:g} bits{where}, in {self.share:.1%} of the deadline of {self.deadline:,} "
            f"on average, error bound {self.link.error:.3g}"
        )
