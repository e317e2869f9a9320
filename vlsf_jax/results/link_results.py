"""What the design of a link returns."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..numerics import Floats
from .law import HasLaw, Law, quantile_of
from .setting import ESTIMATED_BOUND, UPPER_LIMIT, HasSetting, Setting

LATENCY_LEVELS, NO_FEEDBACK = (0.5, 0.9, 0.99, 0.999), "no feedback"


def latency_quantiles(times: Any, undecided: Floats, cost: float) -> tuple[float, ...]:
    """Return a plan's `latency`, from P(no decision yet) at each time."""
    uses = times + cost * np.arange(1.0, times.size + 1)
    going_on = np.minimum.accumulate(np.append(undecided[:-1], 0))
    return tuple(uses[quantile_of(going_on, 0, LATENCY_LEVELS)].tolist())


def _source(trials: int) -> str:
    return f"{trials:,} trajectories" if trials else "exact"


@dataclass(frozen=True, eq=False, repr=False)
class FeedbackPlan(HasSetting, HasLaw):
    """Feedback times and a level that keep the total error within eps.

    Attributes:
        name: "optimal", or the kind of baseline.
        times: The feedback times, in forward channel uses. The last one ends the transmission.
        feedbacks: How many feedback messages it may send. It is 0 where none are best.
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
    feedbacks: int = field(kw_only=True)
    trials: int = field(default=0, kw_only=True)
    error_kind = UPPER_LIMIT
    setting: Setting | None = field(default=None, kw_only=True)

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


@dataclass(frozen=True, repr=False, kw_only=True)
class Harq(HasSetting, HasLaw):
    """A link with noisy stop feedback and a deadline. Its figures are upper bounds.

    They are sampled, or computed. Then `stderr` and `error_stderr` limit the numerical error.

    Attributes:
        service: The mean channel uses that the sender spends on a message, feedback included.
        stderr: The standard error of `service`.
        latency: The mean channel uses until the receiver decides, or declares a loss. The answer
            that follows is no part of it. `pmf` and `quantile(q)` give its law.
        error: An upper bound on the chance that a message is wrong or lost, to within its
            `error_stderr`. With three of those added, it is an upper limit at 99% confidence.
        error_kind: "estimate of a bound".
        undetected: The part of `error` in which the receiver gives a wrong message, a wrong guess
            included. In the rest it knows that the message is lost.
        wrong_guess: The part of `undetected` that a guess at the deadline makes.
        level: The level θ, in nats, at which the receiver decides. If only a code of fixed length
            meets eps, it is infinite.
        lower_chance: The chance with which the receiver takes `lower_level` for a message. It is 0
            unless the law jumps between the two levels, as near saturation.
        detector: The sender's threshold for hearing "stop". It is 0 if there is none to set.
        times: The forward channel uses by each look. `rounds` counts them.
        last_round: The round after which both ends stop in any case. It is below `rounds` where
            the later ones would cost more than they gain.
        latencies: The latency of each look up to that one.
        undelivered: The chance that the right message has not arrived by each of those.
        frame: Channel uses in a round, feedback included, or None if the rounds differ.
        feedback_uses: Those that carry feedback. `delay` is the wait that follows them.
        trials: The trajectories in each sample, or 0 if the figures are computed.
    """

    service: float
    stderr: float
    latency: float
    error: float
    error_stderr: float
    undetected: float
    wrong_guess: float
    level: float
    lower_level: float
    lower_chance: float
    detector: float
    times: tuple[int, ...]
    feedback_uses: int
    delay: int
    latencies: tuple[int, ...]
    undelivered: tuple[float, ...]
    trials: int
    error_kind = ESTIMATED_BOUND
    setting: Setting | None = field(compare=False)
    _waiting: tuple[float, ...]  # the chance that the latency is above each of `latencies`
    _limits: tuple[float, float]  # on the error, and on its undetected part
    _misses_goal: bool = False

    def _with_goal(self, eps: float | None, undetected: float | None) -> "Harq":
        """Record what a link with fixed settings was meant to meet."""
        pairs = zip(self._limits, (eps, undetected), strict=True)
        misses = any(most is not None and limit > most for limit, most in pairs)
        setting = self.setting and replace(self.setting, eps=eps)
        return replace(self, setting=setting, _misses_goal=misses)

    @property
    def rounds(self) -> int:
        return len(self.times)

    @property
    def last_round(self) -> int:
        return len(self.latencies)

    @property
    def frame(self) -> int | None:
        is_even = np.all(np.diff(self.times) == self.times[0])
        return self.times[0] + self.feedback_uses if is_even else None

    @property
    def pmf(self) -> Any:
        """The chance of each latency, from 0 channel uses on."""
        return np.bincount(self.latencies, -np.diff(self._waiting, prepend=1))

    def quantile(self, q: ArrayLike) -> Any:
        """Return the least latency within which a share q of the messages end."""
        return np.array(self.latencies)[quantile_of(np.array(self._waiting), 0, q)]

    def _law(self) -> Law:
        return Law.of_pmf(self.pmf, 0, self.setting)

    @property
    def receiver(self) -> dict[str, Any] | None:
        """With an explicit code, the `eps` and `times` for its `receive`. Otherwise None."""
        return self._receiver(self.level, self.times[: self.last_round])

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
