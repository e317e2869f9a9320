"""Exact laws: their values, the honesty of their stated error, and the command."""

import io
import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import agree, channel_named, loads_jax, oracle, table
from helpers.examples import CASES, Plane
from scipy import integrate, stats

import vlsf_jax
from vlsf_jax import bsc, exact, max_bits, required_snr, tail
from vlsf_jax.channels import Constellation, Discrete, Rayleigh


@cache
def law_and_tail(channel, bits, snr_db, eps):
    point, options = (2 ** int(bits), 10 ** (snr_db / 10), eps), {"channel": channel_named(channel)}
    return exact(*point, **options), tail(0, 1, *point, **options, rule="threshold", down_to=1e-13)


@pytest.mark.pinned
@pytest.mark.parametrize(
    "row", table("exact_laws.csv"), ids=lambda row: "{channel}-{n:g}".format(**row)
)
def test_against_the_reference(row):
    law, far = law_and_tail(*(row[name] for name in ("channel", "bits", "snr_db", "eps")))
    n = int(row["n"])
    assert law.mean == pytest.approx(row["mean"], rel=1e-4)
    assert (far.survival[n], law.pmf[n + 1 :].sum()) == pytest.approx(
        [row["survival"]] * 2, rel=0.02
    )
    # The reference is itself good to 1e-5 and 0.1%, and has five digits.
    assert abs(law.mean - row["mean"]) <= law.stderr + 1e-5 * law.mean < 1e-3 * law.mean
    assert abs(far.survival[n] - row["survival"]) <= far.stderr[n] + 2e-3 * row["survival"]
    assert far.stderr[n] < 0.03 * row["survival"]
    assert (law.trials, far.trials, law.pmf.sum()) == (0, 0, pytest.approx(1, abs=1e-14))


def assert_honest(found, truth, slack=1e-9):
    truth = truth[: found.survival.size]
    assert np.all(np.abs(found.survival - truth) <= found.stderr + slack * truth)


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "eps"), [(1, 0.1), (2, 1e-12), (30, 2.0**-10)])
@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 0], [0.3, 0.7]],
        [[1, 0], [1e-3, 1 - 1e-3]],
        [[0.89, 0.11], [0.11, 0.89]],
        [[1 - 1e-7, 1e-7], [1e-7, 1 - 1e-7]],
        [[0.7, 0.3, 0], [0, 0.3, 0.7]],
        [[0.8, 0.15, 0.05], [0.05, 0.15, 0.8]],
    ],
    ids=range(6),
)
def test_the_stated_error_is_honest_on_matrices(matrix, bits, eps):
    """Atoms land on and near the level. At eps = 2**-10 the level is a hair under one."""
    point, options = (2**bits, None, eps), {"channel": Discrete(matrix)}
    law, far = exact(*point, **options), tail(0, 1, *point, **options)
    truth = oracle.matrix_survival(matrix, math.log((2**bits - 1) / eps), law.pmf.size)
    assert_honest(far, truth)
    assert abs(law.mean - truth.sum()) <= law.stderr + 1e-9
    if eps != 2.0**-10:
        assert law.stderr < 3e-3 * law.mean


@pytest.mark.parametrize("eps", [1e-3, 1e-12, 2.0**-10 * 1.0001])
@pytest.mark.parametrize("snr_db", [16, 17, 20, 60])
def test_the_stated_error_is_honest_at_saturation(snr_db, eps):
    snr = 10 ** (snr_db / 10)
    far = tail(0, 1, 2**30, snr, eps, channel="bpsk", down_to=1e-13)
    assert_honest(far, oracle.saturated_bpsk_survival(snr, math.log((2**30 - 1) / eps), 200), 1e-3)
    if eps == 1e-3:
        assert np.all(far.stderr <= 0.02 * far.survival + 2e-14)


def test_early_entries_have_the_stated_absolute_error():
    """With no erasure, a stop comes at n = 40. Each later entry is a negative binomial term."""
    law = exact(2**30, None, 1e-3, channel=Discrete([[0.4, 0.6, 0], [0, 0.6, 0.4]]))
    truth = stats.nbinom.pmf(np.arange(law.pmf.size) - 40, 40, 0.4)
    assert 0 < truth[40] < 1e-15
    gaps = np.abs(law.pmf - truth)
    assert gaps.max() < 1e-12 + 1e-14
    assert gaps[np.cumsum(truth) > 1e-10].max() < 1e-14


@pytest.mark.parametrize(
    ("channel", "value"), [("bec", 0.6), (Discrete([[0.4, 0.6, 0], [0, 0.6, 0.4]]), None)], ids=str
)
def test_quantiles_hold_as_far_as_the_law_reaches(channel, value):
    law, levels = exact(2**30, value, 1e-3, channel=channel), 1 - np.array([1e-3, 1e-12, 1e-14])
    late = stats.nbinom.sf(np.arange(900) - 40, 40, 0.4)
    assert law.quantile(levels).tolist() == [np.argmax(late <= 1 - q) for q in levels]
    assert law.quantile(1) == math.inf


def bpsk_times(snr_db, level, trials=200_000):
    snr, rng = 10 ** (snr_db / 10), np.random.default_rng(0)
    losses = np.logaddexp(0, -rng.normal(2 * snr, 2 * math.sqrt(snr), (trials, 80)))
    return 1 + np.argmax(np.cumsum(losses, axis=1) <= np.arange(1, 81) * math.log(2) - level, 1)


@pytest.mark.parametrize("shift", [1, 1.001, 0.999])
@pytest.mark.parametrize("snr_db", [9.24, 14])
@pytest.mark.slow
def test_a_level_beside_the_largest_sum(snr_db, shift):
    eps = shift * 2.0**-10
    tau = bpsk_times(snr_db, math.log((2**30 - 1) / eps))
    law = exact(2**30, 10 ** (snr_db / 10), eps, channel="bpsk")
    assert law.stderr < 2e-3
    assert agree(law.mean, law.stderr + 1e-5, *oracle.average(tau))
    counts, expected = np.bincount(tau, minlength=44)[40:44], law.pmf[40:44] * tau.size
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected + 1))


@pytest.mark.parametrize(("shift", "bits"), [(1, 20), (1.001, 20), (0.999, 19)])
@pytest.mark.slow
def test_the_inverse_questions_beside_the_largest_sum(shift, bits):
    eps = shift * 2.0**-10
    snr = required_snr(0, 1000, 2**30, 41.2, eps, channel="bpsk")
    tau = bpsk_times(10 * math.log10(snr), math.log((2**30 - 1) / eps))
    assert agree(41.2, 1e-3, *oracle.average(tau))
    # At 16 dB, 30 uses carry 30 bits less 1e-12, and the level is at bits + 10 less log2(shift).
    assert max_bits(0, 1000, 30.5, 10**1.6, eps, channel="bpsk") == bits


@pytest.mark.slow
def test_an_answer_that_the_numerical_error_decides_is_safe_and_says_so():
    with pytest.warns(RuntimeWarning, match="numerical error decides.*one more bit"):
        assert max_bits(0, 1, 30.5, 1e6, 2.0**-10, channel=Rayleigh("bpsk")) == 19
    unreachable = pytest.raises(vlsf_jax.Unreachable)
    with pytest.warns(RuntimeWarning, match="numerical error decides.*a lower SNR"), unreachable:
        required_snr(0, 1, 2**4, 8.6, 15 / 256, channel=Rayleigh("bpsk"))


@pytest.mark.parametrize("snr", [1.0, 1e3, 1e6])
def test_a_deep_fade_in_closed_form(snr):
    """Given the gain, i is ln(1 + g) plus a Laplace variable of scale √(g/(1 + g))."""
    level = math.log(10)

    def below(log_gain):
        g = math.exp(log_gain)
        chance = stats.laplace.cdf(level, math.log1p(g), math.sqrt(g / (1 + g)))
        return chance * g / snr * math.exp(-g / snr)

    truth, _ = integrate.quad(
        below, -30, math.log(50 * snr), points=[math.log(9)], epsabs=0, limit=200
    )
    far = tail(0, 1, 2, snr, 0.1, channel=Rayleigh("complex-gaussian"))
    assert abs(far.survival[1] - truth) <= far.stderr[1] + 1e-6 * truth < 5e-3 * truth


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_channel_against_numpy(name):
    channel, snr, link = CASES[name]
    tau, _ = oracle.threshold_code(link, 1, math.log(30), 20_000)
    law = exact(4, snr, 0.1, channel=channel)
    assert agree(law.mean, law.stderr, *oracle.average(tau))
    gap = np.cumsum(np.bincount(tau, minlength=law.pmf.size) / tau.size - law.pmf)
    assert np.abs(gap).max() < 2 / math.sqrt(tau.size)


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "snr"), [(5000, 1.0), (100, 0.014)])
def test_a_mean_of_ten_thousand_steps_obeys_walds_identity(bits, snr):
    """The overshoot is positive, and by Lorden's inequality at most E[i²]/C."""
    law, information = exact(2**bits, snr, 1e-3), math.log1p(snr) / 2
    overshoot = information * law.mean - bits * math.log(2) - math.log(1e3)
    deviation = math.sqrt(snr / (1 + snr))
    assert law.mean > 10_000 > 1e4 * law.stderr
    assert 0.3 * deviation < overshoot < information + 1.2 * deviation


def test_the_binary_channels_are_cases_of_it():
    for rule in ("threshold", "distance"):
        law = exact(256, 0.11, 1e-3, channel="bsc", rule=rule)
        assert (law.mean, law.stderr) == (pytest.approx(oracle.bsc_mean(256, 0.11, 1e-3, rule)), 0)
    assert bsc(256, 0.11, 1e-3).rule == "distance"
    assert exact(2**30, 0.11, 1e-3, channel="bsc").mean == pytest.approx(78.359934)
    assert exact(1, 1.0, 0.1).pmf.tolist() == exact(2, 1.0, 1).pmf.tolist() == [1]


def test_a_shaped_constellation_at_saturation_is_its_noiseless_matrix():
    prior = [0.5, 0.3, 0.2]
    shaped = exact(2**20, 1e6, 1e-6, channel=Constellation([-1, 0, 1], prior))
    i = np.cumsum(-np.log(np.random.default_rng(0).choice(prior, (200_000, 45), p=prior)), axis=1)
    tau = 1 + np.argmax(i >= math.log((2**20 - 1) / 1e-6), axis=1)
    assert agree(shaped.mean, shaped.stderr, *oracle.average(tau))


def test_the_inverse_questions_need_no_sample():
    """One trajectory could not tell 83.09 from 83.10."""
    assert [max_bits(0, 1, n, 1.0, 1e-3, channel="bpsk") for n in (83.09, 83.11)] == [29, 30]
    assert required_snr(0, 1, 2**30, 83.0961, 1e-3, channel="bpsk") == pytest.approx(1, rel=2e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channel": Plane()}, "'Plane' has no exact law.*use simulate"),
        ({"rule": "distance"}, "'distance' has no exact law on channel 'gaussian'.*'threshold'"),
        ({"rule": "posterior", "channel": "bsc", "snr": 0.1}, "'posterior' has no exact law"),
        ({"M": 2**30_000, "channel": "bpsk", "snr": 100.0}, "limit of 20,000.*sample it"),
        ({"snr": -3.0}, "linear and not dB"),
        ({"channel": Rayleigh("qpsk", 36, 1, "nearest")}, "no capacity.*'mmse'"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        exact(**{"M": 256, "snr": 1.0, "eps": 1e-3, **change})


@pytest.mark.slow
def test_the_command(vlsf):
    line = "curve --bits 0,8,30,100 --snr-db 0,10 --eps 1e-3,1e-9 --format csv"
    out, err = vlsf(f"{line} --exact --out run.json")
    frame = pd.read_csv(io.StringIO(out))
    assert "threshold rule" in err
    for row in frame.itertuples():
        law = exact(2**row.bits, 10 ** (row.snr_db / 10), row.eps)
        assert abs(row.mean - law.mean) <= row.stderr + law.stderr
    assert frame["mean"][6] == pytest.approx(121.3148, rel=1e-4)
    assert vlsf("show run.json --format csv")[0] == vlsf(f"{line} --exact --out run.json")[0] == out
    low, high = vlsf_jax.load("run.json").interval()
    np.testing.assert_allclose((high - low).ravel(), 2 * frame.stderr, atol=1e-12)
    assert "exact curve against a sampled" in vlsf(f"{line} --rule threshold --out run.json", 2)[1]
    assert "distance rule" in vlsf("curve --exact --channel bec --erasure 0.5 --bits 8")[1]
    assert "no exact law" in vlsf("curve --exact --rule posterior", status=2)[1]


@pytest.mark.parametrize(
    "line",
    [
        "curve --exact --channel 16qam --bits 8",
        "harq --bits 30 --channel bpsk --eps 1e-5 --frame 50 --feedback-uses 9 --rounds 8",
    ],
)
def test_an_exact_command_loads_no_jax(line):
    assert not loads_jax("-m", "vlsf_jax", *line.split())
