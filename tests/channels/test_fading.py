"""Several antennas and a line of sight, in block fading and in quasi-static fading."""

import json
import math

import jax
import numpy as np
import pytest
from helpers import agree, oracle, table
from scipy import integrate, special, stats

import vlsf_jax
from vlsf_jax import bounds, curve, exact, harq, simulate, tail
from vlsf_jax.channels import Fading, QuasiStatic, Rayleigh
from vlsf_jax.codes import Linear

slow = pytest.mark.slow
QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5))
QAM16 = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / math.sqrt(10)
POINTS = {"qpsk": QPSK, "bpsk": np.array([-1.0, 1]), "16qam": QAM16, "complex-gaussian": None}


def point_of(row):
    return 2 ** int(row["bits"]), 10 ** (row["snr_db"] / 10), row["eps"]


@pytest.mark.parametrize("row", table("block_fading.csv"), ids=lambda row: f"{row['mean']}")
def test_block_fading_against_the_reference(row):
    channel = Fading("qpsk", row["block"], row["pilots"], row["antennas"], row["k_factor"])
    law = exact(*point_of(row), channel=channel)
    assert law.mean == pytest.approx(row["mean"], rel=1e-4)
    assert law.pmf[int(row["n"]) + 1 :].sum() == pytest.approx(row["survival"], rel=5e-3)


@slow
@pytest.mark.parametrize(
    ("name", "block", "pilots", "antennas", "k_factor", "db"),
    [
        ("qpsk", 6, 1, 4, 0, -3),
        ("16qam", 4, 2, 2, 3, 5),
        ("complex-gaussian", 3, 1, 3, 0.5, 0),
        ("bpsk", 1, 0, 1, 10, 0),
        ("qpsk", 4, 1, 64, 1e4, -20),
        ("complex-gaussian", 2, 0, 64, 0, 40),
    ],
)
@pytest.mark.unoptimised
def test_against_the_received_vectors(name, block, pilots, antennas, k_factor, db):
    channel, snr = Fading(name, block, pilots, antennas, k_factor), 10 ** (db / 10)
    link = oracle.Antennas(POINTS[name], snr, antennas, k_factor, block, pilots)
    rng, trials, level = np.random.default_rng(0), 60_000 // antennas + 2000, math.log(2**20 / 1e-3)
    i, tau = link.densities(rng, trials, 1)[:, 0], np.full(trials, block)
    assert agree(*oracle.average(i), bounds.capacity(snr, channel=channel) * block * math.log(2), 0)
    while (going := i < level).any():
        i[going] += link.densities(rng, going.sum(), 1)[:, 0]
        tau += block * going

    law, found = (
        f(2**20, snr, 1e-3, channel=channel)
        for f in (exact, lambda *x, **k: simulate(0, 2e4, *x, **k))
    )
    assert agree(*oracle.average(tau), law.mean, law.stderr)
    assert agree(*oracle.average(found.tau), law.mean, law.stderr)
    assert agree(found.mean, found.stderr, law.mean, law.stderr)
    if name == "qpsk":
        traced = jax.jit(lambda snr: simulate(0, 20_000, 2**20, snr, 1e-3, channel=channel))(snr)
        assert agree(traced.mean, traced.stderr, law.mean, law.stderr)


def test_one_antenna_with_no_line_of_sight_is_rayleigh():
    laws = (
        exact(2**20, 2.0, 1e-3, channel=x)
        for x in (Fading("qpsk", 6, 1), Rayleigh("qpsk", 6, 1, "mmse"))
    )
    np.testing.assert_allclose(*(law.pmf for law in laws), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("k_factor", [1e6, 1e300])
def test_a_strong_line_of_sight_adds_the_antennas_snrs(k_factor):
    unfaded = exact(2**30, 4 * 0.3, 1e-9, channel="qpsk")
    found = exact(2**30, 0.3, 1e-9, channel=Fading("qpsk", 1, 0, 4, k_factor))
    assert found.mean == pytest.approx(unfaded.mean, rel=1e-4)
    assert found.pmf[120:].sum() == pytest.approx(unfaded.pmf[120:].sum(), rel=0.01)
    link = {"frame": 20, "feedback_uses": 0, "rounds": 4, "level": 35}
    static = harq(0, 1, 2**30, 0.3, None, channel=QuasiStatic("qpsk", 4, k_factor), **link)
    plain = harq(0, 1, 2**30, 1.2, None, channel="qpsk", **link)
    assert (static.service, static.error) == pytest.approx((plain.service, plain.error), rel=2e-3)


@pytest.mark.parametrize("db", [-20, 40])
@pytest.mark.parametrize(
    ("antennas", "k_factor"), [(1, 1e4), (2, 30), (64, 0), (64, 1e4), (64, 1e-9)]
)
def test_capacities_at_the_edges_against_scipy(db, antennas, k_factor):
    snr, law = (
        10 ** (db / 10),
        stats.ncx2(2 * antennas, 2 * antennas * k_factor, scale=0.5 / (1 + k_factor)),
    )
    mean, _ = integrate.quad(
        lambda x: np.log2(1 + snr * x) * law.pdf(x), *law.ppf([1e-12, 1 - 1e-12])
    )
    found = bounds.capacity(snr, channel=Fading("complex-gaussian", 1, 0, antennas, k_factor))
    assert found == pytest.approx(mean, rel=1e-7)
    static, errors = QuasiStatic("complex-gaussian", antennas, k_factor), [1e-9, 1e-3, 0.9]
    expected = np.log2(1 + snr * law.ppf(errors))
    np.testing.assert_allclose(bounds.outage_capacity(snr, errors, channel=static), expected, 1e-5)


@slow
def test_tilted_blocks_give_the_exact_tail(monkeypatch):
    point, channel = (2**20, 1.0, 1e-3), Fading("qpsk", 6, 1, 3, 2.0)
    law = tail(0, 1, *point, channel=channel, down_to=1e-9)
    monkeypatch.setattr("vlsf_jax.lengths.tail.has_exact_law", lambda *_: False)
    sampled = tail(0, 20_000, *point, channel=channel, down_to=1e-4)
    for n in law.quantile([0.5, 1 - 1e-2, 1 - 2e-4]):
        assert agree(sampled.survival[n], sampled.stderr[n], law.survival[n], law.stderr[n])
        assert sampled.stderr[n] < 0.15 * law.survival[n]


@slow
def test_the_posterior_rule_and_a_code_against_the_received_vectors():
    channel, link = Fading("bpsk", 2, 0, 2, 1.0), oracle.Antennas(POINTS["bpsk"], 0.3, 2, 1.0, 2)
    rng, i, tau = np.random.default_rng(0), np.zeros((20_000, 4)), np.zeros(20_000)
    while (going := special.softmax(i, axis=1).max(axis=1) < 0.99).any():
        i[going] += link.densities(rng, going.sum(), 4)
        tau += 2 * going
    found = simulate(0, 50_000, 4, 0.3, 0.01, channel=channel, rule="posterior")
    assert agree(found.mean, found.stderr, *oracle.average(tau))

    total, tau = np.zeros(20_000), np.zeros(20_000)  # one bit, repeated
    while (going := total < math.log(99)).any():
        power = 0.3 * (abs(link.gains(rng, total.size)) ** 2).sum(axis=(1, 2))
        total += going * (8 * power + 4 * np.sqrt(power) * rng.standard_normal(total.size))
        tau += 2 * going
    found = simulate(0, 50_000, Linear([[1]]), 0.3, 0.01, channel=channel)
    assert agree(found.mean, found.stderr, *oracle.average(tau))


@pytest.mark.slow
def test_a_run_is_stored_and_drawn(vlsf):
    line = "curve --exact --channel qpsk --fading rician --k-factor-db 10 --antennas 2 --bits 100"
    (row,) = json.loads(vlsf(f"{line} --snr-db -3 --out a.json --plot a.png --format json")[0])
    assert row["mean"] == pytest.approx(116.080, rel=1e-4)
    assert vlsf_jax.load("a.json").channel == Fading("qpsk", 1, 0, 2, 10).name


@pytest.mark.parametrize("row", table("static_fading.csv"), ids=lambda row: f"{row['service']}")
@pytest.mark.parametrize("how", ["exact", pytest.param("sampled", marks=slow)])
@pytest.mark.slow
def test_quasi_static_fading_against_the_reference(row, how):
    (M, snr, eps), channel = point_of(row), QuasiStatic("qpsk", row["antennas"], row["k_factor"])
    frame, rounds = int(row["frame"]), int(row["rounds"])
    if how == "exact":
        link = {"frame": frame, "rounds": rounds, "feedback_uses": 0, "level": math.log(M / eps)}
        found = harq(0, 1, M, snr, None, channel=channel, **link)
        assert found.service == pytest.approx(row["service"], rel=1e-4)
        assert found.error - found.undetected == pytest.approx(row["late"], rel=1e-3)
        return
    found = simulate(0, 400_000, M, snr, eps, channel=channel, max_steps=frame * rounds)
    assert agree(*oracle.average(found.tau.clip(max=frame * rounds)), found.mean, 0)
    # `simulate` judges after each use, and so can stop within a frame whose end would not pass.
    mean, stderr = oracle.average(-(-found.tau // frame) * frame)
    assert -4 * stderr < row["service"] - mean < 0.02 * mean
    assert agree(found.late, math.sqrt(row["late"] / found.trials), row["late"], 0.02 * row["late"])


@slow
def test_quasi_static_stopping_times_against_the_received_vectors():
    link, rng = oracle.Antennas(None, 1.0, 2, 0.5), np.random.default_rng(0)
    gains = link.gains(rng, 50_000)
    i = np.cumsum([link.densities(rng, 50_000, 1, gains)[:, 0] for _ in range(30)], axis=0)
    stopped = np.maximum.accumulate(i >= math.log(255 / 1e-3))

    def run(snr):
        channel = QuasiStatic("complex-gaussian", 2, 0.5)
        return simulate(0, 100_000, 256, snr, 1e-3, channel=channel, max_steps=30)

    for found in (run(1.0), jax.jit(run)(1.0)):
        assert agree(*oracle.average(~stopped[-1]), found.late, 1e-3)
        assert agree(*oracle.average(1 + (~stopped[:-1]).sum(axis=0)), found.mean, found.stderr)
        assert found.rate == pytest.approx(8 * (1 - found.late) / found.mean)
    assert "up to the deadline of 30" in repr(run(1.0))


@pytest.mark.slow
def test_quasi_static_bounds_beside_spectres():
    """Its values are in bits per use. Its achievability does not let the receiver know the gain."""
    snr, options = 10**-0.155, {"channel": QuasiStatic("complex-gaussian", 2, 100)}
    assert bounds.outage_capacity(snr, 1e-3, **options) == pytest.approx(1, abs=1e-3)
    for n, converse, normal, achievable in (
        (100, 0.887, 0.820, 0.716),
        (1000, 0.987, 0.978, 0.966),
    ):
        point = n, snr, 1e-3
        assert bounds.fixed_length_converse(*point, **options) / n == pytest.approx(
            converse, abs=1e-3
        )
        assert bounds.normal_approximation(*point, **options) / n == pytest.approx(normal, abs=1e-3)
        assert (
            achievable - 0.005 < bounds.fixed_length_achievability(*point, **options) / n < normal
        )


@pytest.mark.slow
def test_long_codes_approach_the_outage_capacity():
    """With one antenna, |H|² is below −ln(1 − ε) with the probability ε."""
    options, limit = (
        {"channel": QuasiStatic("complex-gaussian")},
        math.log2(1 - 20 * math.log(0.95)),
    )
    short, long = (
        f(1000, 20.0, 0.05, **options) / 1000
        for f in (bounds.fixed_length_achievability, bounds.fixed_length_converse)
    )
    gap = 2 * math.log2(1000) / 1000  # there is no dispersion, so the next term is of this order
    assert limit - gap < short < long < limit + gap


def test_the_quasi_static_bound_against_a_sample_of_its_formula():
    link, rng = oracle.Antennas(QPSK, 3.0, 2, 0, block=30), np.random.default_rng(0)
    i = np.concatenate([link.densities(rng, 20_000, 1)[:, 0] for _ in range(2)])
    bits = bounds.fixed_length_achievability(30, 3.0, 0.05, channel=QuasiStatic("qpsk", 2))
    assert agree(*oracle.average(np.minimum((2**bits - 1) / 2 * np.exp(-i), 1)), 0.05, 0)
    t = np.quantile(i, 0.05)
    expected = (t - math.log(np.mean(np.exp(t - i[i > t])) * 0.95)) / math.log(2)
    converse = bounds.fixed_length_converse(30, 3.0, 0.05, channel=QuasiStatic("qpsk", 2))
    assert agree(converse, 0, expected, 0.2)  # the standard error of that quantile, in bits


@pytest.mark.parametrize(
    "call",
    [
        lambda **k: simulate(0, 10, 4, 1.0, 0.1, **k),
        lambda **k: jax.jit(lambda snr: simulate(0, 10, 4, snr, 0.1, **k).mean)(1.0),
        lambda **k: curve(0, 10, 4, 1.0, 0.1, **k),
        lambda **k: exact(4, 1.0, 0.1, **k),
        lambda **k: vlsf_jax.max_bits(0, 10, 50, 1.0, 0.1, **k),
        lambda **k: vlsf_jax.required_snr(0, 10, 4, 50, 0.1, **k),
        lambda **k: bounds.capacity(1.0, **k),
        lambda **k: bounds.dispersion(1.0, **k),
        lambda **k: bounds.feedback_converse(10, 1.0, 0.1, **k),
        *(
            lambda name=name, **k: getattr(vlsf_jax, name)(0, 10, 4, 1.0, 0.1, **k)
            for name in ("tail", "decode", "error_bound", "calibrate", "plan_feedback")
        ),
    ],
)
def test_a_question_with_no_deadline_is_refused(call):
    with pytest.raises(ValueError, match=r"may be infinite: use harq"):
        call(channel=QuasiStatic("qpsk"))


@pytest.mark.parametrize("kind", [Fading, QuasiStatic])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"antennas": 0}, "antennas must be a whole number of at least 1"),
        ({"antennas": 65}, "antennas = 65 is above the limit of 64"),
        ({"k_factor": -3}, "k_factor must be finite and at least 0.*not dB"),
        ({"k_factor": math.nan}, "k_factor must be finite"),
        ({"constellation": "bsc"}, "no meaning on 'bsc'"),
    ],
)
def test_bad_channels(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind(**{"constellation": "qpsk", **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--antennas 2", "--antennas needs --fading"),
        ("--fading rayleigh --antennas 65", "--antennas 65 is above the limit"),
        ("--fading rician", "--k-factor-db"),
        ("--fading rayleigh --k-factor-db 3", "--fading rician"),
        ("--fading rayleigh --antennas 2 --metric nearest", "the metric is mmse"),
        ("--fading quasi-static --block 4", "leave out --block"),
        ("--fading quasi-static", "solve --deadline"),
    ],
)
def test_bad_flags(vlsf, options, message):
    assert message in vlsf(f"curve --channel qpsk {options}", 2)[1]


@slow
def test_the_interval_allows_for_an_unseen_message_of_the_full_length():
    """One message in 3,000 is in a fade that lasts, and those make most of the variance."""
    channel, M, snr, seeds = QuasiStatic("complex-gaussian"), 2**64, 1e4, 300
    link = {"frame": 1, "rounds": 400, "feedback_uses": 0, "level": math.log(M / 1e-3)}
    truth = harq(0, 1, M, snr, None, channel=channel, **link).service
    runs = (simulate(k, 1000, M, snr, 1e-3, channel=channel, max_steps=400) for k in range(seeds))
    covered = sum(low <= truth <= high for low, high in (run.interval() for run in runs))
    assert covered >= stats.binom.ppf(1e-3, seeds, 0.95)


def test_the_header_says_when_each_symbol_has_a_new_gain(vlsf):
    line = "curve --exact --channel bpsk --fading rayleigh --bits 2 --eps 0.1"
    assert "a new gain for each symbol" in vlsf(line)[1]
    assert QuasiStatic("qpsk").label == "quasi-static Rayleigh QPSK (1 antenna)"
