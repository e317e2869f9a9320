"""Exact laws on walks so long that the recursion takes many steps at once."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import vlsf_jax
from vlsf_jax import curve, exact, max_bits
from vlsf_jax.laws import long_walks, passage
from vlsf_jax.laws.lattice import LatticeLaw
from vlsf_jax.laws.long_walks import ManySteps, leaping_recursion


@pytest.mark.parametrize("start", [-3, -2, 0, 1])
def test_a_leap_equals_its_single_steps_at_low_and_high_levels(start):
    masses = stats.binom.pmf(np.arange(6), 5, 0.65 if start == -3 else 0.42)
    levels, looks, top = np.array([0.6, 3.25, 40.0, 700.5]), 4000, 1500
    leap = ManySteps(LatticeLaw(1.0, start, masses), looks)
    assert leap.steps == 16
    found, _ = leaping_recursion(leap, levels, top, looks, -math.inf)

    peak, cells = np.eye(1, top + 1)[0], np.arange(top + 1)
    below = np.clip(levels[:, None] + 0.5 - cells, 0, 1)
    after = np.clip(start + np.arange(top + 6), 0, top + 1)
    for row in found[1:]:
        peak = np.bincount(after, np.convolve(peak, masses), top + 2)[:-1]
        np.testing.assert_allclose(row, below @ peak, rtol=1e-7, atol=1e-20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "bits", "db", "eps"), [("bpsk", 1, -17, 0.3), ("gaussian", 3000, 0, 1e-12)]
)
def test_leaps_change_no_law(monkeypatch, channel, bits, db, eps):
    point = 2**bits, 10 ** (db / 10), eps
    with monkeypatch.context() as without:
        without.setattr(passage, "_with_error", None)
        leaping = exact(*point, channel=channel)
    monkeypatch.setattr(long_walks, "_FEWEST_STEPS", math.inf)
    stepping = exact(*point, channel=channel)
    assert leaping.mean == pytest.approx(stepping.mean, rel=1e-10)
    assert leaping.stderr == pytest.approx(stepping.stderr, rel=1e-3)
    for chance in (0.5, 1e-3, 1e-12):
        n = stepping.quantile(1 - chance)
        assert leaping.pmf[n:].sum() == pytest.approx(stepping.pmf[n:].sum(), rel=1e-4)


@pytest.mark.slow
def test_a_mean_near_a_million_is_that_of_a_corrected_diffusion():
    """By Siegmund's correction, the steps act as a Brownian motion with a level 0.5826σ higher."""
    snr, level = 4e-4, math.log(2**270 / 1e-3)
    mean = snr / 2 - snr**2 / 4 + snr**3 / 6  # BPSK's mutual information, and i's variance
    variance = snr - snr**2 / 2
    law, level = exact(2**270, snr, 1e-3, channel="bpsk"), level + 0.5826 * math.sqrt(variance)
    assert 9e5 < law.mean < 1e6
    assert abs(law.mean - level / mean) < law.stderr + 1 < 1e-5 * law.mean
    brownian = stats.invgauss(variance / (level * mean), scale=level**2 / variance)
    for chance in (0.5, 1e-3, 1e-12):
        assert law.pmf[round(brownian.isf(chance)) :].sum() == pytest.approx(chance, rel=0.01)


@pytest.mark.filterwarnings("default:the curve lacks")
def test_points_past_a_limit_cost_no_others(vlsf, monkeypatch):
    line = "curve --exact --channel bpsk --snr-db -40,0 --bits 100,200 --format json --out a.json"
    out, err = vlsf(line)
    assert "lacks 2 of its 4 points, since the expected length at --snr-db -40" in err
    assert [(row["snr_db"], row["bits"]) for row in json.loads(out)] == [(0, 100), (0, 200)]
    with pytest.warns(UserWarning, match="lacks 2 of its 4 points"):
        assert np.isnan(vlsf_jax.load("a.json").mean[0]).all()
    assert "above the limit" in vlsf("curve --exact --channel bpsk --snr-db -40 --bits 100", 2)[1]

    with pytest.warns(RuntimeWarning, match="lacks 1 of its 2 points.*too little capacity"):
        found = curve(0, 1, 8, [0.5, 0.99999], 1e-3, channel="bec")
    assert found.mean[0] == pytest.approx(36)

    monkeypatch.setattr("vlsf_jax.lengths.exact_curve.MAX_CELLS", 1000)
    out, err = vlsf("curve --exact --channel bpsk --bits 5000,8,16 --format json")
    assert "runs of their own" in err
    assert [row["bits"] for row in json.loads(out)] == [8, 16]


@pytest.mark.parametrize("rule", ["threshold", "distance", "posterior"])
def test_where_no_bit_fits_nothing_is_walked(monkeypatch, rule):
    monkeypatch.setattr("vlsf_jax.lengths.solve._Lengths._mean", lambda *_: pytest.fail("walked"))
    monkeypatch.setattr("vlsf_jax.lengths.solve.confirm_error", id)
    assert max_bits(0, 20_000, 200, 1e-4, 1e-3, rule=rule) == 0
