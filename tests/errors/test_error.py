import math

import jax
import numpy as np
import pytest
from helpers import agree, codebook_at, references
from scipy import stats

from vlsf_jax import calibrate, decode, error_bound, log_lambda, simulate
from vlsf_jax.errors.weights import sample_weights
from vlsf_jax.sampling.arguments import checked_point
from vlsf_jax.statistics.confidence import Weights
from vlsf_jax.support.compat import enable_x64


@pytest.mark.parametrize("double", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("M", "snr", "eps", "expected"), references.UNION_BOUNDS)
@pytest.mark.slow
def test_against_the_reference(double, M, snr, eps, expected):
    with enable_x64(double):
        bound = error_bound(1, 100_000, M, snr, eps)
    assert agree(bound.value, bound.stderr, *expected)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["distance", "threshold"])
@pytest.mark.parametrize(
    ("M", "snr", "eps"),
    # With one rival the bound is exact. From 10 dB up, λ falls with distance on the first step.
    [(2, 0.1, 0.3), (2, 1, 0.3), (2, 10, 0.1), (2, 100, 0.01), (2, 1000, 0.01), (16, 1, 0.003)],
)
def test_agrees_with_a_real_codebook(rule, M, snr, eps):
    bound, real = (f(1, 150_000, M, snr, eps, rule=rule) for f in (error_bound, decode))
    assert agree(bound.value, bound.stderr, real.error_rate, math.sqrt(bound.value / 150_000))


@pytest.mark.parametrize("snr", [0.1, 10, 100, 1000])
@pytest.mark.parametrize("eps", [0.3, 0.1])
@pytest.mark.slow
def test_bounds_a_real_codebook_where_the_union_is_loose(snr, eps):
    bound, real = (f(1, 30_000, 16, snr, eps) for f in (error_bound, decode))
    assert real.error_interval(0.999)[0] < bound.upper(0.999)


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "eps"), [(8, 1e-3), (30, 1e-12), (1000, 1e-3), (8, 1e-300)])
def test_relative_error(bits, eps):
    for seed in range(2):
        bound = error_bound(seed, 20_000, 2**bits, 1.0, eps)
        assert bound.stderr <= 0.015 * bound.value
        assert 0.5 * eps < bound.value < bound.upper() < 0.8 * eps


def test_the_limit_follows_its_confidence():
    """Its margin grows as √ln(1/risk), and no valid limit lies inside the normal one."""
    bound, levels = error_bound(0, 50_000, 256, 1.0, 1e-3), [0.6, 0.9, 0.99, 0.999999]
    margins = np.array([bound.upper(level) - bound.value for level in levels])
    assert np.all(margins > stats.norm.ppf(levels) * bound.stderr)
    scaled = margins / np.sqrt(-np.log1p(-np.array(levels)))
    np.testing.assert_allclose(scaled, scaled[0], rtol=0.05)


@pytest.mark.slow
def test_stderr_matches_the_scatter():
    bounds = [error_bound(seed, 5000, 256, 1.0, 1e-3) for seed in range(300)]
    truth = error_bound(999, 2_000_000, 256, 1.0, 1e-3).value
    covered = np.mean([abs(b.value - truth) < 1.96 * b.stderr for b in bounds])
    assert abs(covered - 0.95) < 3 * math.sqrt(0.95 * 0.05 / 300)


@pytest.mark.parametrize("snr", [1e-2, 1.0, 1e3])
def test_shape_of_the_score_in_v(x64, snr):
    """The lemma of methods/error.md: λ rises with v for n ≥ 2, and has no inner peak for n = 1."""
    v = np.geomspace(1e-6, 30 + 30 / snr, 400)
    for n in (1, 2, 3, 10):
        for energy in (0.01, 1, 5):
            steps = np.diff(log_lambda(v, energy * n * (1 + 1 / snr), n, 2, snr))
            signs = np.sign(steps[np.abs(steps) > 1e-8])
            assert np.all(np.diff(signs) >= 0) if n == 1 else np.all(signs > 0)


def test_guessing_and_one_message():
    assert error_bound(0, 10, 4, 1.0, 0.8).upper() == 0.75
    assert error_bound(0, 10, 1, 1.0, 0.1).value == 0
    code = calibrate(0, 10, 4, 1.0, 0.8, rule="threshold")
    assert (code.mean, code.error, code.stop_at_zero) == (0, 0.75, 1)


@pytest.mark.parametrize(("trials", "p"), [(10, 0.3), (1000, 0.002), (1000, 0.5)])
def test_confidence_limit_is_valid_for_the_worst_weights(trials, p):
    ones = np.arange(trials + 1)
    limits = Weights(ones / trials, ones / trials).upper(trials, 0.01, p)
    assert stats.binom.pmf(ones, trials, p)[limits < p].sum() <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "rule", "best", "target"), references.CALIBRATED)
def test_calibrated_lengths(bits, rule, best, target):
    code = calibrate(0, 200_000, 2**bits, 1.0, 1e-3, rule=rule)
    assert best - 4 * 0.03 < code.mean <= target
    assert code.error <= 1e-3
    assert code.confirmed
    assert code.rate == pytest.approx(bits / code.mean)


@pytest.mark.slow
def test_coverage_over_many_seeds():
    codes = [calibrate(seed, 2000, 16, 1.0, 1e-3, confidence=0.9) for seed in range(60)]
    levels, limits = np.array([(code.level, code.error) for code in codes]).T
    grid = np.linspace(levels.min(), levels.max(), 4)
    point = checked_point(999, 10**6, 16, 1.0, 1e-3)
    weights = sample_weights(point, point.span, grid).weights
    truth = 15 * np.exp(-levels) * np.interp(levels, grid, weights.mean)
    guesses = np.array([code.stop_at_zero for code in codes])
    truth = (1 - guesses) * truth + guesses * 15 / 16
    assert limits.max() <= 1e-3
    assert np.mean(truth > limits) <= 0.1
    assert np.median(limits / truth) < 1.2


@pytest.mark.slow
@pytest.mark.parametrize(("snr", "eps"), [(1.0, 0.01), (1.0, 0.3), (100.0, 0.1), (1000.0, 0.01)])
def test_a_calibrated_code_keeps_its_promise_on_a_real_codebook(snr, eps):
    code = calibrate(0, 100_000, 16, snr, eps)
    real, errors = codebook_at(code.level, 1, 100_000, 16, snr)
    p = code.stop_at_zero
    assert p * 15 / 16 + (1 - p) * errors.mean() <= code.error + 4 * math.sqrt(eps / 100_000)
    assert (1 - p) * real.mean <= code.mean + 4 * math.hypot(real.stderr, code.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("M", [2, 16])
@pytest.mark.parametrize("snr", [0.1, 10.0, 1000.0, 1e6])
@pytest.mark.parametrize("eps", [0.2, 1e-3])
def test_never_longer_than_the_paper(M, snr, eps):
    assert calibrate(0, 30_000, M, snr, eps).mean <= simulate(0, 30_000, M, snr, eps).mean


@pytest.mark.slow
def test_guesses_at_zero_when_that_is_shorter():
    code, paper = (f(0, 20_000, 2**200, 1.0, 0.1) for f in (calibrate, simulate))
    assert 0.08 < code.stop_at_zero < 0.1
    assert code.mean < 0.93 * paper.mean
    assert code.error <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("batch", [2, 20])
def test_says_when_the_batch_is_too_small(seed, batch):
    with pytest.warns(RuntimeWarning, match=f"batch = {batch} is too small"):
        code = calibrate(seed, batch, 256, 1.0, 1e-3)
    assert not code.confirmed
    assert (code.level, code.error) == (pytest.approx(math.log(255e3)), 1e-3)


@pytest.mark.parametrize("function", [error_bound, calibrate])
def test_bad_input(function):
    with pytest.raises(ValueError, match="rule"):
        function(0, 10, 4, 1.0, 0.1, rule="nearest")
    with pytest.raises(TypeError, match="key is traced"):
        jax.jit(lambda key: function(key, 10, 4, 1.0, 0.1))(0)
