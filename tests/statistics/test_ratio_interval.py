"""Coverage, by adding up the probabilities of all outcomes or by seeded draws."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from vlsf_jax.statistics.confidence import ratio_interval


@cache
def of_share(events, trials):
    return ratio_interval(np.array([events, trials - events]), np.array([1, 0]), np.ones(2), 0.95)


@pytest.mark.parametrize(("events", "trials"), [(0, 1), (1, 1), (0, 10**8), (3, 40), (99, 100)])
def test_a_share_gets_the_exact_binomial_interval(events, trials):
    exact = stats.binomtest(events, trials).proportion_ci()
    assert of_share(events, trials) == pytest.approx(tuple(exact), rel=1e-4)


@pytest.mark.parametrize("errors", [1, 2, 5, 20, 301])
def test_shares_are_covered_when_a_count_of_errors_ends_the_run(errors):
    """Of the errors a part is undetected. Each side may miss 2.5% of the time."""
    budget = 300
    ends = [(errors, n) for n in range(errors, budget + 1)]
    ends += [(k, budget) for k in range(min(errors, budget + 1))]
    table = np.array([(u, k, n, *of_share(u, n)) for k, n in ends for u in range(k + 1)])
    seen, k, n, low, high = table.T
    for p in np.geomspace(2e-3, 0.9, 25):
        chance = np.where(k == errors, stats.nbinom.pmf(n - k, errors, p), stats.binom.pmf(k, n, p))
        for part in (1, 0.9, 0.5, 0.1):
            mass = chance * stats.binom.pmf(seen, k, part)
            assert mass.sum() == pytest.approx(1)
            assert max(mass[low > p * part].sum(), mass[high < p * part].sum()) <= 0.025


@pytest.mark.parametrize("errors", [3, 30, 10**6])
@pytest.mark.parametrize("again", [0.002, 0.02, 0.3, 0.9])
def test_the_mean_and_the_throughput_are_covered(again, errors):
    """ARQ with three rounds, down to where a second round is seldom seen."""
    runs, budget = 1500, 200
    uses, right = np.array([10, 20, 30, 30]), np.array([1, 1, 1, 0])
    law = np.append((1 - again) * again ** np.arange(3), again**3)
    draws = np.random.default_rng(0).choice(4, (runs, budget), p=law)
    counts = [
        np.bincount(row[: np.cumsum(row == 3).searchsorted(errors) + 1], minlength=4)
        for row in draws
    ]
    for top, bottom in ((uses, np.ones(4)), (right, uses)):
        truth = law @ top / (law @ bottom)
        low, high = np.transpose([ratio_interval(x, top, bottom, 0.95) for x in counts])
        missed = np.mean((truth < low) | (truth > high))
        assert missed <= 0.05 + 3 * (0.05 / runs) ** 0.5
        assert missed > 0.02 or again != 0.3 or errors == 3  # it is not simply wide
