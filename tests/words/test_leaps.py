"""Leaps against single steps, exact laws and NumPy."""

import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import agree, oracle, table
from scipy import stats

import vlsf_jax
from vlsf_jax import curve, exact, max_bits, required_snr, simulate
from vlsf_jax.channels import Rayleigh
from vlsf_jax.codes import Linear
from vlsf_jax.engine import devices
from vlsf_jax.engine.inputs import inputs_for
from vlsf_jax.engine.start_queue import stage_of
from vlsf_jax.sampling.arguments import checked_point
from vlsf_jax.words import leaps
from vlsf_jax.words.codewords import State
from vlsf_jax.words.leaps import Leaping

slow = pytest.mark.slow
# Bits, dB and eps.
POINTS = [(1, -30, 1e-3), (8, -15, 1e-12), (30, -5, 0.3), (100, 0, 1e-3), (1000, 10, 1e-12)]
POINTS += [(1, 0, 1e-12), (1000, 40, 1e-3), (100_000, 40, 1e-12), (100_000, 0, 1e-3)]


def leap(*arguments, **options):
    return simulate(*arguments, method="leap", **options)


def test_the_mean_is_the_references():
    rows = [row for row in table("mean_blocklength.csv") if row["bits"] >= 100]
    assert rows
    for row in rows:
        found = leap(3, 100_000, 2 ** int(row["bits"]), 10 ** (row["snr_db"] / 10), row["eps"])
        assert agree(found.mean, found.stderr, row["mean"], row["stderr"])
        assert agree(*oracle.average(found.tau), row["mean"], row["stderr"])


@slow
@pytest.mark.parametrize(
    ("channel", "bits", "db", "eps"),
    [*(("gaussian", *x) for x in POINTS), *(("complex-gaussian", *x) for x in POINTS[1::3])],
)
def test_the_law_is_the_exact_one(channel, bits, db, eps):
    point, options = (2**bits, 10 ** (db / 10), eps), {"channel": channel, "rule": "threshold"}
    trials = 100_000 if db < -10 else 1_000_000
    found, law = leap(1, trials, *point, **options), exact(*point, **options)
    assert agree(found.mean, found.stderr, law.mean, law.stderr)
    cdf = np.cumsum(law.pmf)
    for n in np.unique(law.quantile([1e-4, 1e-2, 0.2, 0.5, 0.8, 0.99, 1 - 1e-4])):
        spread = math.sqrt(max(cdf[n] * (1 - cdf[n]), 0) / found.trials) + 1 / found.trials
        assert abs(np.mean(found.tau <= n) - cdf[n]) < 4 * spread


@slow
@pytest.mark.parametrize(
    ("channel", "bits", "db", "eps"),
    [*(("gaussian", *point) for point in POINTS), ("complex-gaussian", 100, 0, 1e-3)],
)
def test_the_law_is_the_defaults_under_the_papers_rule(channel, bits, db, eps):
    point = 2**bits, 10 ** (db / 10), eps
    found = leap(1, 100_000, *point, channel=channel)
    stepped = simulate(2, min(int(1e8 / found.mean), 100_000), *point, channel=channel)
    assert agree(found.mean, found.stderr, stepped.mean, stepped.stderr)
    assert stats.ks_2samp(found.tau, stepped.tau).pvalue > 1e-4


@slow
@pytest.mark.parametrize("rule", ["distance", "threshold"])
@pytest.mark.parametrize(("bits", "db"), [(4, -9), (30, 0), (150, 10), (1000, 40)])
def test_a_leap_seldom_hides_a_passage(x64, monkeypatch, rule, bits, db):
    """At a chance that a sample resolves, NumPy and SciPy take every step inside each leap."""
    monkeypatch.setattr(leaps, "MISS", 1e-2)
    point = checked_point(0, 4000, 2**bits, 10 ** (db / 10), 1e-3, "gaussian", rule)
    words, snr, rng = Leaping(point.channel), point.snr, np.random.default_rng(0)
    inputs = inputs_for(0, words, point.constants, point.level, point.M)
    inputs = jax.tree.map(jnp.asarray, inputs)
    gap = stage_of(words, point.rule, inputs, jnp.arange(point.batch), True).gap
    length = jax.jit(lambda n, i, e: words.length(inputs.params, gap(n, State(i, e, None, ()))))

    v, nu, ends = np.zeros((3, point.batch))
    going, count, hidden, n = np.ones(point.batch, bool), 0, 0, 0
    while going.any():
        output = snr * nu / (1 + snr)
        steps = np.asarray(length(np.full(v.size, float(n)), (output - snr * v) / 2, output - n))
        starts = going & (ends == n)
        going &= ~starts | (steps >= leaps.SHORTEST)
        ends, count, n = np.where(starts, n + steps, ends), count + (starts & going).sum(), n + 1
        x, z = rng.standard_normal((2, v.size))
        v, nu = v + z * z / snr, nu + (x + z / math.sqrt(snr)) ** 2
        score = n * math.log1p(snr) / 2 + snr * (nu / (1 + snr) - v) / 2
        if rule == "distance":
            score[going] = oracle.scipy_score(v[going], nu[going], n, snr)
        hidden, going = (
            hidden + (going & (score >= point.level)).sum(),
            going & (score < point.level),
        )
    assert count >= point.batch
    assert hidden <= 1e-2 * count
    assert hidden > 0 or db > 0  # so the leaps are not needlessly short


@slow
def test_a_hidden_passage_only_delays_and_one_at_a_leaps_end_stops(monkeypatch):
    """Far too long a leap shows both. A subclass gets a compiled program of its own."""

    class Reckless(Leaping):
        def ever_leaps(self, value, level):
            return True

        def length(self, params, gap):
            return jnp.where(gap > 27.69, 80.0, 0)

    monkeypatch.setattr("vlsf_jax.sampling.methods.Leaping", Reckless)
    found = leap(0, 100_000, 2**30, 1.0, 1e-3, rule="threshold")
    law = exact(2**30, 1.0, 1e-3)
    assert found.tau.min() == 80
    assert found.mean > law.mean + 4
    assert agree(found.mean, found.stderr, *oracle.average(found.tau))  # Wald's identity holds

    x, z = np.random.default_rng(0).standard_normal((2, 100_000, 80))
    passed = 40 * math.log(2) + ((x + z) ** 2 / 2 - z * z).sum(axis=1) / 2 >= math.log(2**30 / 1e-3)
    assert agree(*oracle.average(found.tau == 80), *oracle.average(passed))


@pytest.mark.parametrize("limit", [0, 5, 1500, 2000])
def test_max_steps_only_cuts_trajectories_off(limit):
    whole = leap(0, 3000, 2**1000, 1.0, 1e-3)
    with pytest.warns(RuntimeWarning, match="cut off"):
        cut = leap(0, 3000, 2**1000, 1.0, 1e-3, max_steps=limit)
    np.testing.assert_array_equal(cut.stopped, whole.tau <= limit)
    np.testing.assert_array_equal(cut.tau, np.minimum(whole.tau, limit))


@slow
@pytest.mark.unoptimised
def test_a_short_walk_takes_the_defaults_steps_under_jit_too():
    for bits in (8, 50, 60):
        traced = jax.jit(lambda snr, M=2**bits: leap(0, 500, M, snr, 1e-3).tau)(1.0)
        assert np.mean(traced != leap(0, 500, 2**bits, 1.0, 1e-3).tau) < 0.01
    np.testing.assert_array_equal(*(f(0, 500, 256, 1.0, 1e-3).tau for f in (leap, simulate)))


def test_a_trajectory_depends_on_its_key_and_its_number_alone():
    few, many = (leap(5, batch, 2**100, 0.01, 1e-3).tau for batch in (70, 5000))
    np.testing.assert_array_equal(few, many[:70])
    assert np.mean(few == leap(6, 70, 2**100, 0.01, 1e-3).tau) < 0.1
    assert np.mean(few == simulate(5, 70, 2**100, 0.01, 1e-3).tau) < 0.1


@slow
@pytest.mark.unoptimised
def test_under_jit_and_vmap_and_in_an_accelerators_shapes(monkeypatch):
    def tau(snr, eps):
        return leap(0, 500, 2**300, snr, eps).tau

    snrs, errors = np.array([0.05, 1.0, 100.0]), np.array([1e-3, 1e-12, 0.1])
    plain = np.array(list(map(tau, snrs, errors)))
    assert np.mean(jax.jit(jax.vmap(tau))(snrs, errors) != plain) < 0.01
    assert np.isnan(jax.jit(lambda snr: leap(0, 500, 2**300, snr, 1e-3).mean)(-1.0))
    layout_for = devices.layout_for
    monkeypatch.setattr(devices, "layout_for", lambda _, *rest: layout_for(False, *rest))
    assert np.mean(tau(1.0, 1e-12) != plain[1]) < 0.01
    assert np.mean(jax.jit(jax.vmap(tau))(snrs, errors) != plain) < 0.01


@slow
def test_the_derivative_is_that_of_the_exact_mean():
    slope = jax.grad(lambda snr: leap(0, 50_000, 2**300, snr, 1e-3, rule="threshold").mean)(1.0)
    low, high = (exact(2**300, snr, 1e-3).mean for snr in (0.99, 1.01))
    assert slope == pytest.approx((high - low) / 0.02, rel=0.01)


@pytest.mark.slow
def test_each_point_of_a_curve_is_simulate():
    found = curve(0, 2000, [0, 8, 1000], [0.5, 2.0], 1e-3, method="leap")
    assert found.method == "leap"
    for row in found.table():
        alone = leap(0, 2000, 2 ** row["bits"], found.snr[int(row["snr_db"] > 0)], 1e-3)
        assert (row["mean"], row["stderr"]) == (alone.mean, alone.stderr)


@pytest.mark.slow
def test_the_inverse_questions():
    """The mean is 2 bits' worth of capacity, and 18.6 more, by the reference at 1,000 bits."""
    assert max_bits(0, 5000, 100_001, 1.0, 1e-3, method="leap") == (100_001 - 19) // 2
    snr = required_snr(0, 5000, 2**50_000, 100_018.6, 1e-3, method="leap")
    assert snr == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("M", "options", "name"),
    [
        (256, {"channel": "bpsk"}, "channel 'bpsk'"),
        (256, {"channel": Rayleigh("complex-gaussian")}, "channel 'Rayleigh"),
        (256, {"rule": "posterior"}, "posterior rule"),
        (Linear([[1, 1]]), {}, "linear code"),
    ],
)
def test_elsewhere_it_is_refused_by_name(M, options, name):
    calls = [
        lambda: leap(0, 10, M, 1.0, 1e-3, **options),
        lambda: jax.jit(lambda snr: leap(0, 10, M, snr, 1e-3, **options).mean)(1.0),
        lambda: curve(0, 10, 8 if M == 256 else M, 1.0, 1e-3, method="leap", **options),
    ]
    if M == 256:
        calls.append(lambda: max_bits(0, 10, 50, 1.0, 1e-3, method="leap", **options))
        calls.append(lambda: required_snr(0, 10, M, 50, 1e-3, method="leap", **options))
    for call in calls:
        with pytest.raises(ValueError, match=f"'leap' does not run .*{name}"):
            call()


@pytest.mark.slow
def test_a_run_file_records_the_stream(vlsf, tmp_path):
    line = "curve --bits 100,1000 --format csv"
    vlsf(f"{line} --method leap --trials 3000 --out a.json")
    assert json.loads((tmp_path / "a.json").read_text())["method"] == "leap"
    resumed = vlsf(f"{line} --method leap --trials 5000 --out a.json")[0]
    assert resumed == vlsf(f"{line} --method leap --trials 5000")[0]
    assert "--method leap against screened" in vlsf(f"{line} --trials 6000 --out a.json", 2)[1]
    with pytest.raises(ValueError, match="method leap against screened"):
        vlsf_jax.load("a.json") + curve(1, 10, [100, 1000], 1.0, 1e-3)
    assert "leave --method out" in vlsf("curve --exact --method leap", 2)[1]


@pytest.mark.parametrize(
    ("line", "mentioned"),
    [
        ("curve --bits 10000 --trials 1e8", True),
        ("curve --bits 100 --snr-db -30 --trials 1e8", True),
        ("solve --length 1e5 --trials 1e8", True),
        ("solve --length 1e4 --trials 1e8 --rule threshold --bits 1000", False),
        ("solve --length 200", False),
        ("curve --bits 10000 --trials 1e8 --method leap", False),
        ("curve --bits 10000 --trials 1e8 --stderr 0.1", False),
        ("curve --bits 10000 --trials 1e8 --channel bpsk", False),
        ("curve --bits 10000 --trials 1e3", False),
        ("curve --bits 8 --trials 1e8", False),
        ("curve --trials 1e8", False),
    ],
)
def test_the_command_mentions_leaps_where_they_save_time(vlsf, monkeypatch, line, mentioned):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("vlsf_jax.sampling.tallies.walk_chunks", interrupted)
    monkeypatch.setattr("vlsf_jax.lengths.solve.exact_laws", interrupted)
    assert ("--method leap would" in vlsf(line, 130)[1]) == mentioned
