"""A scheme's counts as the law of a link. The errors of its feedback are independent of them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..links.model import Figures, Link, by_outcome, figures
from ..links.receiver.law import Level, LookLaw
from ..links.settings import Goal, Judged, Plan
from ..results.link_results import Harq
from ..results.setting import ESTIMATE, Setting
from ..statistics.confidence import ratio_interval, unseen_stderr
from ..support import checks

FIGURES = "mean", "error", "undetected", "throughput"


def interval_arguments(of: Any, confidence: Any, names: tuple[str, ...]) -> tuple[str, float]:
    """A lone number is the confidence, as on the other results."""
    if not isinstance(of, str):
        of, confidence = names[0], of
    return checks.choice("figure", of, names), checks.confidence(confidence)


class Counted(NamedTuple):
    """The trials at one point, on a link whose detector is set."""

    outcomes: NDArray[np.int64]  # right at each look, then wrong at each, then lost
    bits: int
    link: Link
    detector: float = 0.0

    @property
    def law(self) -> LookLaw:
        trials = self.outcomes.sum() or np.nan
        right, wrong = self.outcomes[:-1].reshape(2, -1, 1)
        undecided = (trials - np.cumsum(right + wrong, axis=0)) / trials
        return LookLaw(undecided, wrong / trials, undecided)

    def _ratio(self, name: str) -> tuple[Any, Any]:
        """What a trial of each outcome adds to the top and to the bottom of a figure."""
        each = by_outcome(self.link, self.detector)
        if name == "throughput":
            return self.bits * (1 - each.error), each.service
        return getattr(each, "service" if name == "mean" else name), np.ones(self.outcomes.size)

    def figure(self, name: str) -> float:
        top, bottom = (float(self.outcomes @ each) for each in self._ratio(name))
        return top / bottom if bottom else np.nan

    def interval(self, name: str, confidence: float) -> tuple[float, float]:
        return ratio_interval(self.outcomes, *self._ratio(name), confidence)

    def stderr(self, name: str = "mean") -> float:
        """It allows for outcomes too rare to have been seen."""
        values, trials = self._ratio(name)[0], int(self.outcomes.sum())
        if trials < 2:
            return np.inf
        spread = self.outcomes @ (values - self.figure(name)) ** 2 / (trials * (trials - 1))
        return float(np.sqrt(spread + unseen_stderr(np.ptp(values), trials) ** 2))

    def until(self, link: Link) -> "Counted":
        """Move to a link that may have fewer looks. The later decisions are then losses."""
        decided = self.outcomes[:-1].reshape(2, -1)[:, : len(link.times)].ravel()
        return Counted(np.append(decided, self.outcomes.sum() - decided.sum()), self.bits, link)

    def tuned(self, detectors: Any, eps: float) -> "Counted":
        """Set the detector with the least service time within eps, or else the least error."""
        best = Goal(eps).cost(figures(self.link, self.law, detectors)).argmin()
        return self._replace(detector=float(detectors[best]))

    def result(self, setting: Setting) -> "MeasuredLink":
        errors = (np.array(self.stderr(name)) for name in ("mean", "undetected", "error", "error"))
        judged = Judged(Plan(self.link, Level(np.nan), self.detector), self.law, Figures(*errors))
        found = judged.result((), int(self.outcomes.sum()), setting)
        return MeasuredLink(**vars(found), _counted=self)


@dataclass(frozen=True, repr=False, kw_only=True)
class MeasuredLink(Harq):
    """A `Harq` whose figures are measured estimates, and not bounds. It has no `level`."""

    _counted: Counted = field(compare=False)
    error_kind = ESTIMATE

    @property
    def throughput(self) -> float:
        """The bits of the messages that arrive right, for each channel use of `service`."""
        return self._counted.figure("throughput")

    def interval(self, of: Any = "service", confidence: float = 0.95) -> tuple[float, float]:
        """Return an interval for "service", "latency", "error", "undetected" or "throughput"."""
        names = "service", "latency", *FIGURES
        return self._counted.interval(*interval_arguments(of, confidence, names))

    def __repr__(self) -> str:
        low, high = self.interval("error")
        return self._shown(
            f"service {self.service:.2f} ± {self.stderr:.2f}, latency {self.latency:.2f} channel "
            f"uses, error {self.error:.3g} ({low:.2g} to {high:.2g}), {self.trials:,} messages"
        )
