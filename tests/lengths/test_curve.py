import itertools

import numpy as np
import pytest
from helpers import agree, table
from hypothesis import given, strategies as st

from vlsf_jax import curve, simulate
from vlsf_jax.channels.gaussian import Gaussian
from vlsf_jax.statistics.estimate import Regression
from vlsf_jax.statistics.tally import Tally


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["distance", "threshold"])
@pytest.mark.unoptimised
def test_each_point_equals_simulate(double, rule):
    # Unsorted, repeated, with points that stop at 0, and with many levels to a step at 30 dB.
    bits, snr, eps = [30, 0, 1, 2, 3, 8, 8], [0.5, 1000.0], [0.6, 1e-3, 1.01e-3]
    result = curve(3, 400, bits, snr, eps, rule=rule)
    assert result.mean.shape == result.stderr.shape == result.rate.shape == (2, 3, 7)
    for index in itertools.product(range(2), range(3), range(7)):
        s, e, k = snr[index[0]], eps[index[1]], bits[index[2]]
        point = simulate(3, 400, 2**k, s, e, rule=rule)
        assert (result.mean[index], result.rate[index]) == (point.mean, point.rate)
        assert result.stderr[index] == pytest.approx(point.stderr, rel=1e-9)
        np.testing.assert_array_equal(result.at(bits=k, snr=s, eps=e).pmf, point.pmf)
        np.testing.assert_array_equal(np.trim_zeros(result.pmf[index], "b"), point.pmf)


def test_the_papers_curve_against_the_reference():
    rows = [r for r in table("mean_blocklength.csv") if (r["snr_db"], r["eps"]) == (0, 1e-3)]
    result = curve(1, 40_000, np.array([row["bits"] for row in rows]), 1.0, 1e-3)
    for row, mean, stderr in zip(rows, result.mean, result.stderr, strict=True):
        assert agree(mean, stderr, row["mean"], row["stderr"])


def test_a_scalar_drops_its_axis():
    assert np.shape(curve(0, 10, 8, 1.0, 0.1).mean) == ()
    assert curve(0, 10, [8], 1.0, 0.1).mean.shape == (1,)
    result = curve(0, 10, 8, (1.0, 2.0), np.array([0.1]))
    assert result.interval()[0].shape == result.quantile(0.5).shape == (2, 1)
    assert (result.bits, result.snr.tolist(), result.trials) == (8, [1, 2], 10)


@given(
    st.integers(0, 2**32),
    st.integers(1, 399),
    st.sampled_from([5, 10**6]),
    st.sampled_from([1e4, 1e12]),
)
def test_tallies_add_exactly_and_match_least_squares(seed, cut, spread, size):
    rng, estimator = np.random.default_rng(seed), Regression(Gaussian())
    energy, centred_i = np.rint(rng.normal(0, size, (2, 3, 400)))
    tau = rng.integers(1, spread, (3, 400)) + np.round(100 * np.abs(centred_i / size + 0.4))
    whole, *parts = (
        Tally.of(estimator, tau[:, s], {"e": energy[:, s], "g": centred_i[:, s]})
        for s in np.s_[:, cut:, :cut]
    )
    assert whole.sums[1, -1] == sum(
        int(e) * int(g) for e, g in zip(energy[1], centred_i[1], strict=True)
    )
    np.testing.assert_array_equal((parts[0] + parts[1]).estimate(), whole.estimate())

    design = np.column_stack([np.ones(400), energy[1] / size, centred_i[1] / size])
    fit, residual, *_ = np.linalg.lstsq(design, tau[1])
    stderr = np.sqrt(residual[0] / 397 * np.linalg.inv(design.T @ design)[0, 0])
    np.testing.assert_allclose(np.array(whole.estimate())[:, 1], [fit[0], stderr], rtol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bits": []}, "bits is empty"),
        ({"bits": [8, 2.5]}, "bits.*2.5"),
        ({"bits": [[8, 16], [24, 32]]}, "bits"),
        ({"bits": 2**100}, "log2 M, not M"),
        ({"snr": [1.0, -3.0]}, "linear and not dB"),
        ({"eps": "0.1"}, "eps"),
        ({"bits": range(10**12)}, "limit of 20,000"),
        ({"bits": range(1000), "snr": np.linspace(1, 2, 21)}, "21,000 points"),
        ({"bits": [8, 5000], "snr": [1e-4, 1.0]}, "expected length"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        curve(**{"key": 0, "batch": 10, "bits": 8, "snr": 1.0, "eps": 0.1, **change})
