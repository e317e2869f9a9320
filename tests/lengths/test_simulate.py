import math

import jax
import numpy as np
import pytest
from helpers import agree, references, table
from helpers.oracle import distances, scipy_score
from scipy import stats

from vlsf_jax import simulate


@pytest.mark.parametrize("rule", ["distance", "threshold"])
@pytest.mark.parametrize(
    ("M", "snr", "eps", "steps"),
    [(256, 1.0, 1e-3, 120), (2, 100.0, 1e-2, 8), (2, 0.05, 0.2, 900), (2**100, 1e3, 1e-5, 32)],
)
def test_each_stopping_time_equals_scipys(x64, rule, M, snr, eps, steps):
    v, nu = distances(2**32 + 5, 300, steps, snr)
    score = scipy_score(v, nu, np.arange(1, steps + 1)[:, None], snr, rule)
    passed = score >= math.log((M - 1) / eps * (1 - eps if rule == "distance" else 1))
    assert passed.any(axis=0).all()
    for method in ("screened", "direct"):
        result = simulate(2**32 + 5, 300, M, snr, eps, rule=rule, method=method)
        np.testing.assert_array_equal(result.tau, passed.argmax(axis=0) + 1)


@pytest.mark.parametrize("row", table("mean_blocklength.csv"), ids=lambda row: f"{row['mean']}")
def test_reference_means(double, row):
    result = simulate(7, 50_000, 2 ** int(row["bits"]), 10 ** (row["snr_db"] / 10), row["eps"])
    assert agree(result.mean, result.stderr, row["mean"], row["stderr"])
    spread = result.tau.std() * math.sqrt((stats.kurtosis(result.tau) + 2) / 4)
    assert agree(result.tau.std(), spread / 50_000**0.5, row["std"], spread / row["trials"] ** 0.5)


@pytest.mark.parametrize(("bits", "mean"), references.THRESHOLD_MEANS)
def test_threshold_rule_against_a_numpy_simulation(bits, mean):
    result = simulate(7, 50_000, 2**bits, 1.0, 1e-3, rule="threshold")
    assert agree(result.mean, result.stderr, mean, 0.01)
    assert np.all(result.tau >= simulate(7, 50_000, 2**bits, 1.0, 1e-3).tau)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("M", "snr", "eps"), [(256, 1.0, 1e-3), (2**100, 1.0, 1e-3), (2, 0.01, 0.3), (16, 1e3, 1e-2)]
)
def test_screen_and_precision_leave_stopping_times_alone(M, snr, eps):
    single = simulate(3, 2000, M, snr, eps).tau
    assert np.mean(single != simulate(3, 2000, M, snr, eps, method="direct").tau) <= 1e-3
    with jax.enable_x64(True):
        double = simulate(3, 2000, M, snr, eps).tau
        np.testing.assert_array_equal(double, simulate(3, 2000, M, snr, eps, method="direct").tau)
    assert np.mean(single != double) <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("M", "snr", "eps"), [(2**100_000, 1.0, 1e-3), (2**5000, 1e6, 1e-300)], ids=range(2)
)
def test_float32_is_unbiased_at_the_limits(M, snr, eps):
    single = simulate(3, 1000, M, snr, eps)
    with jax.enable_x64(True):
        double = simulate(3, 1000, M, snr, eps)
    assert abs(single.mean - double.mean) < double.stderr
    # Wald's identity puts C·E[τ] at the level, less the mean correction, plus the overshoot.
    capacity = math.log1p(snr) / 2
    assert -3 < capacity * double.mean - math.log(M - 1) + math.log(eps) < capacity + 1


def test_a_larger_batch_extends_a_smaller_one(double):
    whole = simulate(5, 150_000, 256, 1.0, 1e-3).tau
    for batch in (1, 37, 1025, 70_001):
        np.testing.assert_array_equal(simulate(5, batch, 256, 1.0, 1e-3).tau, whole[:batch])


def test_forms_of_key_and_m():
    expected = simulate(5, 100, 2**60, 1.0, 1e-3).tau
    for key in (jax.random.key(5), jax.random.PRNGKey(5), np.int64(5), jax.numpy.int32(5)):
        np.testing.assert_array_equal(simulate(key, 100, 2**60, 1.0, 1e-3).tau, expected)
    for M in (np.int64(2**60), 2.0**60):
        np.testing.assert_array_equal(simulate(5, 1e2, M, 1, 1e-3).tau, expected)
    for key in (2**32 + 5, jax.random.key(5, impl="rbg")):
        assert np.any(simulate(key, 100, 2**60, 1.0, 1e-3).tau != expected)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [5, 30, 200, 2000])
def test_interval_covers_95_percent(batch):
    truth, seeds = 34.6981, 600  # mean_blocklength.csv; its own error is small beside these
    limits = np.array([simulate(seed, batch, 256, 1.0, 1e-3).interval() for seed in range(seeds)])
    covered = np.mean((limits[:, 0] <= truth) & (truth <= limits[:, 1]))
    assert abs(covered - 0.95) <= 3 * math.sqrt(0.95 * 0.05 / seeds)


def test_one_trajectory_or_equal_times_claim_no_certainty():
    assert simulate(0, 1, 256, 1.0, 1e-3).interval() == (-math.inf, math.inf)
    equal = simulate(0, 10, 2, 1e6, 0.1)
    assert np.all(equal.tau == 1)
    assert equal.stderr > 0


def test_result():
    result = simulate(0, 100_000, 2**100, 1.0, 1e-3)
    assert result.stderr <= 0.008
    assert result.rate == pytest.approx(100 / result.mean)
    assert result.stopped.all()
    assert result.pmf[200] == np.mean(result.tau == 200)
    assert result.pmf.sum() == pytest.approx(1)
    # Its longest trajectories say nothing of the tail beyond them.
    assert result.quantile([1 - 1e-5, 1 - 1e-9, 1]).tolist() == [math.inf] * 3
    levels = [0, 0.1, 0.5, 0.999, 1 - 3e-5]
    expected = np.quantile(result.tau, levels, method="inverted_cdf")
    np.testing.assert_array_equal(result.quantile(levels), expected)
    assert f"{result.mean:.4f} ± {result.stderr:.4f}" in str(result)


@pytest.mark.parametrize(("M", "eps"), [(1, 1e-3), (2, 0.5), (4, 0.75), (2**200, 1.0)])
def test_stops_at_zero_when_a_guess_is_good_enough(M, eps):
    result = simulate(0, 300, M, 1.0, eps)
    assert (result.mean, result.stderr, result.pmf.tolist()) == (0, 0, [1])
    assert result.rate == (0 if M == 1 else math.inf)
    assert result.stopped.all()
    assert result.quantile(1) == 0


def test_just_short_of_a_guess_sends_something():
    assert simulate(0, 300, 2, 1.0, 0.4999999).tau.min() == 1


@pytest.mark.parametrize("max_steps", [0, 35])
def test_a_cut_off_run_is_not_a_bound(max_steps):
    whole = simulate(0, 1000, 256, 1.0, 1e-3, max_steps=1000)
    with pytest.warns(RuntimeWarning, match=f"max_steps={max_steps} cut off"):
        cut = simulate(0, 1000, 256, 1.0, 1e-3, max_steps=max_steps)
    np.testing.assert_array_equal(cut.stopped, whole.tau <= max_steps)
    np.testing.assert_array_equal(cut.tau, np.minimum(whole.tau, max_steps))
    np.testing.assert_array_equal(cut.pmf, whole.pmf[: max_steps + 1])
    assert np.isnan([cut.mean, cut.stderr, cut.rate]).all()
    assert cut.quantile(0.99) == math.inf
    assert "no bound" in str(cut)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"snr": 0}, "snr.*linear and not dB"),
        ({"snr": -3.0}, "snr.*-3.0.*linear and not dB"),
        ({"snr": math.nan}, "snr = nan"),
        ({"snr": math.inf}, "snr = inf"),
        ({"snr": 1e7}, "snr.*-40 to 60 dB"),
        ({"snr": [1.0, 2.0]}, "snr must be one"),
        ({"eps": 0}, "eps"),
        ({"eps": 1.5}, "eps"),
        ({"eps": math.nan}, "eps"),
        ({"eps": 1e-301}, "eps.*limit"),
        ({"M": 0}, "M must"),
        ({"M": 2 ** np.int64(100)}, "overflow"),
        ({"M": 2.5}, "M must"),
        ({"M": "8"}, "M must"),
        ({"M": math.inf}, "M must"),
        ({"M": 2**100_001}, "M.*100,000 bits"),
        ({"M": 2**1000, "snr": 1e-4}, "expected length.*1,000,000"),
        ({"batch": 0}, "batch"),
        ({"batch": 10.5}, "batch"),
        ({"batch": True}, "batch"),
        ({"batch": 1e9}, "batch.*100,000,000"),
        ({"rule": "nearest"}, "rule"),
        ({"method": "fast"}, "method"),
        ({"max_steps": -1}, "max_steps"),
        ({"key": 1.5}, "key"),
        ({"key": -1}, "key"),
        ({"key": None}, "key"),
        ({"key": np.zeros((3, 2), np.uint32)}, "key"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(**{"key": 0, "batch": 10, "M": 4, "snr": 1.0, "eps": 0.01, **change})
