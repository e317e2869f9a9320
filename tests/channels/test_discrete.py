import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from helpers import agree, references
from scipy import stats
from studies import conjecture

from vlsf_jax import bec, bsc
from vlsf_jax.laws.counts import Flips


@pytest.mark.parametrize(("bits", "means"), references.EXACT_MEANS)
def test_reference(bits, means):
    M = 2**bits
    laws = bsc(M, 0.11, 1e-3), bsc(M, 0.11, 1e-3, rule="threshold"), bec(M, 0.5, 1e-3)
    assert [law.mean for law in laws] == pytest.approx(means, abs=1e-6)
    assert laws[0].rate == pytest.approx(bits / means[0])
    assert laws[0].pmf.sum() == pytest.approx(1, abs=1e-13)


def exact_rule(channel, p, M, eps):
    """Theorem 1's λ ≤ ε from its definition, in rational arithmetic."""

    def binomial(n, q):
        return [math.comb(n, k) * q**k * (1 - q) ** (n - k) for k in range(n + 1)]

    @cache
    def stops(n, v):
        sent, rival = binomial(n, p if channel is bsc else Fraction(0)), binomial(n, Fraction(1, 2))
        none_closer, all_farther = (sum(rival[u:]) ** (M - 1) for u in (v, v + 1))
        wrong = sum(sent[v:]) * (none_closer - all_farther)
        return wrong <= eps * (wrong + sent[v] * all_farther)

    return np.vectorize(lambda n, v: stops(int(n), int(v)))


@pytest.mark.parametrize(("channel", "p"), [(bsc, Fraction(1, 10)), (bec, Fraction(2, 5))])
@pytest.mark.slow
def test_against_a_brute_force_codebook(channel, p):
    M, eps, trials, length = 4, Fraction(1, 50), 20_000, 90
    rng = np.random.default_rng(0)
    book = rng.random((M, trials, length)) < 0.5
    hit = rng.random((trials, length)) < float(p)
    seen = np.ones_like(hit) if channel is bsc else ~hit
    distance = np.cumsum((book != book[0] ^ hit) & seen, axis=2, dtype=np.int16)
    stops, symbols = exact_rule(channel, p, M, eps), np.cumsum(seen, axis=1)
    sent, closest = (stops(symbols, v) for v in (distance[0], distance.min(axis=0)))
    assert sent.any(axis=1).all()

    law, tau, stop = (
        channel(M, float(p), float(eps)),
        sent.argmax(axis=1) + 1,
        closest.argmax(axis=1),
    )
    assert agree(law.mean, 0, tau.mean(), tau.std() / trials**0.5)
    gap = np.cumsum(np.bincount(tau, minlength=law.pmf.size) / trials - law.pmf)
    assert np.abs(gap).max() < 2 / trials**0.5
    final = distance[:, np.arange(trials), stop]
    assert np.mean(final[1:].min(axis=0) <= final[0]) < eps
    assert stop.mean() + 1 <= tau.mean()


@pytest.mark.parametrize("rule", ["distance", "threshold"])
def test_bec_is_negative_binomial_at_2000_bits(rule):
    law = bec(2**2000, 0.3, 1e-3, rule=rule)
    erasures = stats.nbinom(2010, 0.7)
    np.testing.assert_allclose(law.pmf, erasures.pmf(np.arange(law.pmf.size) - 2010), atol=1e-13)
    assert law.quantile(0.999) == 2010 + erasures.ppf(0.999)


def test_bsc_at_2000_bits_against_a_simulated_walk():
    n, trials = np.arange(1, 5001), 4000
    flips = np.cumsum(np.random.default_rng(0).random((trials, n.size)) < 0.11, axis=1)
    information = n * math.log(2 * 0.89) + flips * math.log(0.11 / 0.89)
    level = 2000 * math.log(2) + math.log(1e3)
    # Wald's identity gives the mean from the information at the stop.
    at_stop = information[np.arange(trials), (information >= level).argmax(axis=1)]
    lengths = at_stop / (math.log(2) - stats.entropy([0.11, 0.89]))
    threshold = bsc(2**2000, 0.11, 1e-3, rule="threshold").mean
    assert agree(threshold, 0, lengths.mean(), lengths.std() / trials**0.5)
    # The hazard of the sent word is worth about one nat, or three channel uses.
    assert 2 < threshold - bsc(2**2000, 0.11, 1e-3).mean < 3.5


def test_edges():
    for law in (
        bsc(256, 0, 1e-3),
        bsc(256, 1, 1e-3),
        bec(256, 0, 1e-3),
        bsc(256, 0, 1e-3, rule="threshold"),
    ):
        assert law.pmf.tolist() == [0] * 18 + [1]
    assert bsc(256, 0.89, 1e-3).mean == pytest.approx(34.860333)
    assert bsc(1, 0.1, 1e-3).mean == bec(8, 0.1, 1).mean == 0
    assert bec(2, 0, 0.25).mean == bec(2, 0, 0.25, rule="threshold").mean == 2  # λ = ε exactly
    assert bec(2, 0, 1e-300).mean == 997


@pytest.mark.parametrize(
    ("channel", "arguments", "message"),
    [
        (bsc, (4, 0.5, 0.1), "p = 0.5.*no capacity"),
        (bec, (4, 1, 0.1), "erasure = 1.*no capacity"),
        (bsc, (4, 0.4999, 0.1), "too little capacity"),
        (bsc, (4, 1.2, 0.1), "p must"),
        (bec, (4, math.nan, 0.1), "erasure must"),
        (bec, (0, 0.1, 0.1), "M must"),
        (bec, (4, 0.1, 0), "eps must"),
    ],
)
def test_bad_input(channel, arguments, message):
    with pytest.raises(ValueError, match=message):
        channel(*arguments)


def test_exact_form_of_the_threshold_bound_against_simulation():
    rng, n, trials = np.random.default_rng(0), np.arange(1, 81), 100_000
    flips = np.cumsum(
        rng.random((2, trials, n.size)) < np.array([0.11, 0.5])[:, None, None], axis=2
    )
    passed = n * math.log(2 * 0.89) + flips * math.log(0.11 / 0.89) >= 3
    tau, rival = np.where(passed.any(axis=2), passed.argmax(axis=2) + 1, 999)
    length, error = conjecture.length_and_error(Flips(0.11), 2, 3.0)
    assert agree(length, 0, tau.mean(), tau.std() / trials**0.5)
    assert agree(error, 0, np.mean(rival <= tau), math.sqrt(error / trials))
