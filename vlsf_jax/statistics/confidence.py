"""Every confidence limit of the package, and what a sample says of events that it lacks."""

import math
from typing import Any, NamedTuple

import numpy as np

CONFIDENCE = 0.99  # of each promise that rests on a sample
# Standard errors to a one-sided limit at that confidence: for a normal mean, and for the skewed
# weights of importance sampling.
NORMAL_MARGIN, SKEWED_MARGIN = 2.33, 3.0
# The rule of three: an event that N trials did not show may have a probability up to 3/N.
UNSEEN_EVENTS = 3


def unseen_stderr(size: Any, trials: int) -> Any:
    """Return a standard error whose double covers unseen events that each add `size` to a sum."""
    return UNSEEN_EVENTS / 2 * size / trials


def skewed_limit(estimate: Any, stderr: Any) -> Any:
    """Return the upper limit at `CONFIDENCE` on a mean from importance sampling."""
    return estimate + SKEWED_MARGIN * stderr


def counted_stderr(share: Any, trials: int) -> Any:
    """Return a plain count's standard error, widened so that `skewed_limit` holds down to 0."""
    return np.sqrt(trials * share * (1 - share) + UNSEEN_EVENTS) / trials


def student_interval(mean: Any, stderr: Any, freedom: int, confidence: float) -> tuple[Any, Any]:
    """Return Student's two-sided interval."""
    from scipy.special import stdtrit  # slow to import, and not needed for a first result

    half = float(stdtrit(max(freedom, 1), (1 + confidence) / 2)) * stderr
    return mean - half, mean + half


def binomial_limit(events: int, trials: int, confidence: float) -> float:
    """Return Clopper and Pearson's exact upper limit on a probability."""
    from scipy.special import betaincinv

    return float(betaincinv(events + 1, trials - events, confidence)) if events < trials else 1.0


def ratio_interval(counts: Any, tops: Any, bottoms: Any, confidence: float) -> tuple[float, float]:
    """Return a two-sided interval for E[top]/E[bottom], from the counts of a few kinds of trial.

    Each limit adds one trial of the kind that moves the ratio furthest its way, and fits a beta law
    over the ratio's range. For a probability that is exactly Clopper and Pearson's interval.
    """
    from scipy.special import betaincinv

    least, most = (tops / bottoms).min(), (tops / bottoms).max()
    if least == most:
        return float(least), float(most)
    tops = (tops - least * bottoms) / (most - least)  # so that the ratio runs from 0 to 1
    with_one_more = (counts @ tops + tops) / (counts @ bottoms + bottoms)

    def limit(kind: Any, share: float) -> float:
        padded, ratio = counts + (np.arange(counts.size) == kind), with_one_more[kind]
        variance = padded @ (tops - ratio * bottoms) ** 2 / (padded @ bottoms) ** 2
        variance *= padded.sum() / (padded.sum() + 1)
        if variance > 0 and (size := ratio * (1 - ratio) / variance - 1) > 0:
            ratio = betaincinv(ratio * size, (1 - ratio) * size, share)
        elif variance > 1e-20:  # too few trials for any beta law
            ratio = round(share)
        return float(least + (most - least) * ratio)

    tail = (1 - confidence) / 2
    return limit(with_one_more.argmin(), tail), limit(with_one_more.argmax(), 1 - tail)


def last_confirmed(limits: Any, eps: float) -> int | None:
    """Test plans in a fixed order, from the safest on, and return the last before a failure.

    That keeps the confidence of a single test, however many plans there are.
    """
    passed = int(np.argmin(np.append(limits <= eps, False)))
    return passed - 1 if passed else None


class Weights(NamedTuple):
    """The sample means of a weight w and of w², at each level."""

    mean: Any
    square: Any
    ceiling: float = 1  # the largest w. If it is infinite, limits use the normal approximation.
    unseen: Any = 0.0  # in that case, the weight of a rare event that the sample may lack

    def stderr(self, trials: int) -> Any:
        if trials < 2:
            return np.full_like(self.mean, math.inf)
        variance = np.maximum(self.square - self.mean**2, 0) / (trials - 1)
        if self.ceiling == math.inf:
            variance = variance + unseen_stderr(self.unseen, trials) ** 2
        return np.sqrt(variance)

    def at(self, index: Any) -> "Weights":
        mean, square, unseen = np.broadcast_arrays(self.mean, self.square, self.unseen)
        return Weights(mean[index], square[index], self.ceiling, unseen[index])

    def upper(self, trials: int, risk: float, expected_square: Any) -> Any:
        """Return a limit that E[w] exceeds with probability at most `risk`, as in methods/error.md.

        It needs only w ≤ ceiling. `expected_square` tunes it, and must not come from this sample.
        """
        log_inverse_risk, ceiling = -math.log(risk), self.ceiling
        if ceiling == math.inf:
            # Wider than the normal quantile, and with a term for rare events: w is skewed.
            normal = math.sqrt(2 * log_inverse_risk) * self.stderr(trials)
            return self.mean + normal + log_inverse_risk * self.unseen / trials
        beta = ceiling * np.sqrt(
            2 * log_inverse_risk / (trials * np.maximum(expected_square, 1e-12))
        )
        beta = np.minimum(beta, 0.7)
        penalty = (
            -np.log1p(-beta) - beta
        ) * self.square / ceiling + ceiling * log_inverse_risk / trials
        return np.clip(self.mean + penalty / beta, 0, ceiling)
