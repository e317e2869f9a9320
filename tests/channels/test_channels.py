import math
from functools import partial

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from helpers import agree, codebook_at, oracle, table
from helpers.examples import CASES, Z_MATRIX
from scipy import special, stats

from vlsf_jax import bec, bounds, bsc, calibrate, curve, decode, error_bound, simulate
from vlsf_jax.channels import Constellation, Discrete, Rayleigh

NAMED = {"rayleigh-qpsk": Rayleigh("qpsk"), "matrix-z": Discrete(Z_MATRIX)}


def cases(quick, slow):
    """Each channel compiles its own walks, so only some run in the quick suite."""
    marked = [
        pytest.param(name, marks=[pytest.mark.slow, pytest.mark.unoptimised]) for name in slow
    ]
    return pytest.mark.parametrize("name", [*quick, *marked])


@pytest.mark.parametrize("row", table("channels.csv"), ids=lambda row: row["channel"])
def test_against_the_reference(row):
    channel = NAMED.get(row["channel"], row["channel"])
    snr = None if row["snr_db"] is None else 10 ** (row["snr_db"] / 10)
    assert bounds.capacity(snr, channel=channel) == pytest.approx(row["information_bits"], abs=1e-5)
    assert bounds.dispersion(snr, channel=channel) == pytest.approx(
        row["dispersion_bits2"], abs=1e-3
    )
    M = 2 ** int(row["bits"])
    result = simulate(1, 100_000, M, snr, row["eps"], channel=channel, rule="threshold")
    assert agree(result.mean, result.stderr, row["threshold_mean"], row["stderr"])
    # Wald's estimate leans on C, and the stopping times do not.
    assert agree(*oracle.average(result.tau), row["threshold_mean"], row["stderr"])


@pytest.mark.slow
def test_the_papers_rule_on_the_complex_channel():
    result = simulate(1, 100_000, 2**30, 1.0, 1e-3, channel="complex-gaussian")
    assert (result.rule, result.channel) == ("distance", "complex-gaussian")
    assert agree(result.mean, result.stderr, 39.668, 0.004)
    assert "complex channel uses, snr = Es/N0" in str(result)


def test_the_mismatched_mean_with_pilots():
    nats = 36 * math.log(2) * bounds.capacity(10.0, channel=Rayleigh("qpsk", 36, 6, "nearest"))
    assert agree(nats, 0, 34.975, 0.016)


@pytest.mark.parametrize("snr_db", [-40, -10, 5, 12, 17])
def test_information_is_exact_enough_to_be_a_control(snr_db):
    snr = mp.mpf(10) ** (mp.mpf(snr_db) / 10)

    def density(z):
        return mp.npdf(z) * mp.log(2 / (1 + mp.exp(-2 * snr - 2 * mp.sqrt(snr) * z)), 2)

    with mp.workdps(30):
        exact = float(mp.quad(density, sorted([-15, -mp.sqrt(snr), 0, 15])))
    assert bounds.capacity(float(snr), channel="bpsk") == pytest.approx(exact, rel=1e-9)
    # Turned off the axes, QPSK takes the two-dimensional rule.
    turned = Constellation(np.exp(1j * (0.3 + np.pi / 2 * np.arange(4))))
    assert bounds.capacity(float(snr), channel=turned) == pytest.approx(2 * exact, rel=3e-9)


@pytest.mark.parametrize("snr", [1e-2, 1.0, 1e4])
def test_ergodic_capacity(snr):
    exact = math.exp(1 / snr) * special.exp1(1 / snr) / math.log(2)
    assert bounds.capacity(snr, channel=Rayleigh("complex-gaussian", 7)) == pytest.approx(
        exact, rel=1e-8
    )


@pytest.mark.parametrize("name", CASES)
def test_moments_against_numpy(name):
    channel, snr, link = CASES[name]
    bits = link.densities(np.random.default_rng(1), 100_000, 1)[:, 0] / math.log(2)
    uses = max(link.block, 1)
    assert agree(uses * bounds.capacity(snr, channel=channel), 0, *oracle.average(bits))
    variance = oracle.average((bits - bits.mean()) ** 2)
    assert agree(uses * bounds.dispersion(snr, channel=channel), variance.stderr / 3, *variance)


@cases(
    ["bpsk"],
    [
        "matrix",
        "16qam",
        "shaped",
        "wide",
        "complex",
        "fading",
        "pilots-psk",
        "mmse-qam",
        "mmse-gaussian",
    ],
)
def test_every_verb_against_a_numpy_codebook(name):
    """With one rival the error bound is exact, so all three count the same errors."""
    channel, snr, link = CASES[name]
    point, options, level = (2, snr, 0.1), {"channel": channel, "rule": "threshold"}, math.log(10)
    sent, _ = oracle.threshold_code(link, 1, level, 40_000)
    result = simulate(1, 50_000, *point, **options)
    assert agree(result.mean, result.stderr, *oracle.average(sent))
    assert stats.ks_2samp(result.tau, sent).pvalue > 1e-4

    tau, wrong = oracle.threshold_code(link, 2, level, 60_000)
    real, bound = decode(1, 50_000, *point, **options), error_bound(1, 50_000, *point, **options)
    assert agree(real.mean, real.stderr, *oracle.average(tau))
    assert agree(*oracle.average(real.errors), *oracle.average(wrong))
    assert agree(bound.value, bound.stderr, *oracle.average(wrong))
    assert np.mean(real.tau[~real.errors] != result.tau[~real.errors]) <= 1e-3


@cases(["bpsk"], ["matrix", "pilots-psk"])
def test_a_calibrated_code_keeps_its_promise(name):
    channel, snr, link = CASES[name]
    code = calibrate(0, 50_000, 8, snr, 0.01, channel=channel)
    assert code.mean < simulate(0, 50_000, 8, snr, 0.01, channel=channel).mean
    _, wrong = oracle.threshold_code(link, 8, code.level, 30_000)
    error = code.stop_at_zero * 7 / 8 + (1 - code.stop_at_zero) * wrong.mean()
    assert error <= code.error + 4 * math.sqrt(0.01 / wrong.size)
    sent, _ = oracle.threshold_code(link, 1, code.level, 30_000)
    assert agree(code.mean, code.stderr, *oracle.average(sent * (1 - code.stop_at_zero)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "snr"), [("complex-gaussian", 1.0), ("bsc", 0.11), ("bec", 0.4)]
)
@pytest.mark.unoptimised
def test_the_papers_rule_is_bounded_and_calibrated(channel, snr):
    bound, real = (f(1, 40_000, 2, snr, 0.05, channel=channel) for f in (error_bound, decode))
    assert bound.rule == real.rule == "distance"
    assert agree(bound.value, bound.stderr, *oracle.average(real.errors))
    code = calibrate(0, 10_000, 2, snr, 0.05, channel=channel)
    _, wrong = codebook_at(code.level, 5, 40_000, 2, snr, channel)
    error = code.stop_at_zero / 2 + (1 - code.stop_at_zero) * wrong.mean()
    assert error <= code.error + 4 * math.sqrt(0.05 / wrong.size)


def assert_has_the_law(result, law):
    assert agree(result.mean, result.stderr, law.mean, 0)
    size = max(result.pmf.size, law.pmf.size)
    gap = np.cumsum(np.pad(result.pmf, (0, size))[:size] - np.pad(law.pmf, (0, size))[:size])
    assert np.abs(gap).max() < 2 / math.sqrt(result.trials)


@pytest.mark.parametrize(("bits", "eps"), [(1, 0.1), (8, 1e-3), (100, 1e-6), (30, 2.0**-10)])
@pytest.mark.slow
def test_matrices_agree_with_the_exact_laws(double, bits, eps):
    """At eps = 2**-10 the BEC's level is a hair under a value that i takes."""
    for matrix, law in (
        ([[0.89, 0.11], [0.11, 0.89]], bsc(2**bits, 0.11, eps, rule="threshold")),
        ([[0.7, 0.3, 0], [0, 0.3, 0.7]], bec(2**bits, 0.3, eps, rule="threshold")),
    ):
        assert_has_the_law(simulate(2, 50_000, 2**bits, None, eps, channel=Discrete(matrix)), law)


@pytest.mark.parametrize("rule", ["distance", "threshold"])
@pytest.mark.parametrize(
    ("M", "eps"), [(2, 0.25), (4, 0.3), (256, 1e-3), (2**300, 1e-5)], ids=range(4)
)
@pytest.mark.slow
def test_the_walk_on_the_binary_channels_has_the_exact_law(rule, M, eps):
    for exact, values in ((bsc, [0, 0.01, 0.3, 0.89]), (bec, [0, 0.5])):
        for p in values:
            result = simulate(2, 4000, M, p, eps, channel=exact.__name__, rule=rule)
            assert_has_the_law(result, exact(M, p, eps, rule=rule))
    assert curve(0, 1, 8, 0.11, 1e-3, channel="bsc").mean == bsc(256, 0.11, 1e-3).mean


def test_float64_tells_a_near_miss_from_a_tie(x64):
    """After six flips, i comes within 4e-5 nats of this level, which float32 cannot resolve."""
    point, options = (2**300, 0.01, 1e-6), {"rule": "threshold"}
    assert_has_the_law(simulate(2, 4000, *point, channel="bsc", **options), bsc(*point, **options))


def bpsk_mean(level, snr):
    """E[τ] by Wald's identity from 200,000 NumPy trajectories, or by a series at saturation."""
    rng, information = np.random.default_rng(0), bounds.capacity(snr, channel="bpsk") * math.log(2)
    if snr > 20:  # one jump in 1e5 steps or fewer, so the first jump is the whole story
        steps = math.ceil(level / math.log(2))
        z = np.linspace(-40, 0, 400_001)
        loss = np.logaddexp(0, -2 * snr - 2 * math.sqrt(snr) * z)
        extra = np.ceil((level + loss) / math.log(2)) - steps
        return oracle.Estimate(steps + steps * np.sum(extra * stats.norm.pdf(z)) * 1e-4, 0)
    i, stops = np.zeros(200_000), []
    while i.size:
        i += math.log(2) - np.logaddexp(
            0, -2 * snr - 2 * math.sqrt(snr) * rng.standard_normal(i.size)
        )
        stops.append(i[i >= level])
        i = i[i < level]
    return oracle.average(np.concatenate(stops) / information)


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-20, 5, 12, 15, 30])
def test_interval_covers_on_bpsk_up_to_saturation(snr_db):
    M, eps, seeds = (2, 0.2, 200) if snr_db < -10 else (2**8, 0.08, 1000)
    snr = 10 ** (snr_db / 10)
    truth = bpsk_mean(math.log((M - 1) / eps), snr).value
    results = [simulate(seed, 1000, M, snr, eps, channel="bpsk") for seed in range(seeds)]
    covered = np.mean([low <= truth <= high for low, high in (r.interval() for r in results)])
    spread = 3 * math.sqrt(0.95 * 0.05 / seeds)
    assert covered >= 0.95 - spread
    assert covered <= 0.95 + spread or snr_db >= 10  # near saturation it must allow for rare jumps
    assert max(r.stderr for r in results) < 0.01 * truth


@pytest.mark.slow
@pytest.mark.parametrize("name", ["16qam", "matrix", "shaped", "complex", "mmse-qam"])
@pytest.mark.unoptimised
def test_under_jit_and_vmap(name):
    channel, snr, _ = CASES[name]
    run = partial(simulate, 3, 3000, 2**20, channel=channel)
    snrs, eps = None if snr is None else jnp.array([snr, 4 * snr, -1]), jnp.array([1e-3, 1e-2, 2])
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        traced = jax.jit(jax.vmap(run))(snrs, eps)
    for i in range(2):
        eager = run(None if snr is None else snrs[i], eps[i])
        assert np.mean(traced.tau[i] != eager.tau) <= 1e-3
        assert abs(traced.mean[i] - eager.mean) < eager.stderr / 5
        assert traced.stderr[i] == pytest.approx(eager.stderr, rel=0.02)
    assert np.isnan(traced.mean[2])
    assert traced.rule == eager.rule


@pytest.mark.slow
def test_a_traced_information_keeps_its_precision_at_the_lowest_snr():
    run = partial(simulate, 3, 300, 2, eps=0.3, channel="bpsk")
    traced, eager = jax.jit(run)(1e-4), run(1e-4)
    assert traced.mean == pytest.approx(eager.mean, rel=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["16qam", "fading"])
def test_a_curve_equals_simulate_and_a_larger_batch_extends_it(name):
    channel, snr, link = CASES[name]
    whole = curve(3, 5000, [0, 4, 30], [snr, 100.0], 1e-3, channel=channel)
    point = simulate(3, 5000, 2**30, snr, 1e-3, channel=channel)
    assert (whole.mean[0, 2], whole.mean[0, 0], whole.rule) == (point.mean, 0, "threshold")
    assert not np.any(point.tau % max(link.block, 1))
    np.testing.assert_array_equal(
        simulate(3, 77, 2**30, snr, 1e-3, channel=channel).tau, point.tau[:77]
    )
    with pytest.warns(RuntimeWarning, match="cut off"):
        cut = simulate(3, 5000, 2**30, snr, 1e-3, channel=channel, max_steps=int(point.mean))
    np.testing.assert_array_equal(cut.stopped, point.tau <= int(point.mean))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["64pam", "64psk", "1024qam"])
@pytest.mark.unoptimised
def test_the_largest_constellations_from_end_to_end(name):
    size = int(name[:-3])
    assert bounds.capacity(1e6, channel=name) == pytest.approx(math.log2(size), abs=1e-9)
    assert set(simulate(0, 500, 2**30, 1e6, 1e-3, channel=name).tau) == {
        math.ceil(39.97 / math.log2(size))
    }
    low = simulate(0, 5000, 4, 0.05, 0.1, channel=name)
    assert agree(low.mean, low.stderr, *oracle.average(low.tau))


def test_normal_approximation():
    expected = (
        500 * 0.4859442 - math.sqrt(500 * 0.659681) * stats.norm.isf(1e-3) + math.log2(500) / 2
    )
    assert bounds.normal_approximation(500, 1.0, 1e-3, channel="bpsk") == pytest.approx(
        expected, abs=1e-4
    )
    # A complex use is two real ones, but for the half bit in the logarithm.
    twice = bounds.normal_approximation(400, 2.0, 0.01) - 0.5
    assert bounds.normal_approximation(200, 2.0, 0.01, channel="complex-gaussian") == pytest.approx(
        twice
    )
    erasures = Discrete([[0.7, 0.3, 0], [0, 0.3, 0.7]])
    expected = 70 - math.sqrt(21) * stats.norm.isf(0.1)
    assert bounds.normal_approximation(100, None, 0.1, channel=erasures) == pytest.approx(expected)


def run(snr=1.0, **options):
    return simulate(0, 10, 4, snr, 0.01, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Discrete([[0.5, 0.4], [0, 1]]), "row 0 sums to 0.9"),
        (lambda: Discrete(Z_MATRIX.T), "transpose"),
        (lambda: Discrete([[1.5, -0.5], [0, 1]]), "matrix.*-0.5"),
        (lambda: Discrete([[math.nan, 1], [0, 1]]), "matrix.*nan"),
        (lambda: Discrete([[1], [0.5, 0.5]]), "different lengths"),
        (lambda: Discrete([0.5, 0.5]), r"shape \(2,\)"),
        (lambda: Discrete([[0.3, 0.7], [0.3, 0.7]]), "no capacity"),
        (lambda: Discrete(Z_MATRIX, [1, 0]), "no capacity"),
        (lambda: Discrete(Z_MATRIX, [0.5, 0.25, 0.25]), "probabilities must hold 2"),
        (lambda: Constellation([1, -1], [0.5, 0.6]), "probabilities must sum to 1, got 1.1"),
        (lambda: Constellation([1, -1], [1.5, -0.5]), "probabilities.*-0.5"),
        (lambda: Constellation([1, -1], [1, 0]), "no capacity"),
        (lambda: Constellation([1j, 1j]), "no capacity"),
        (lambda: Constellation([1, math.inf]), "finite, got inf"),
        (lambda: Constellation([1]), "no capacity"),
        (lambda: Constellation([[1, 0], [0, 1]]), "complex number"),
        (lambda: Constellation("qpsk"), "points must hold"),
        (lambda: Rayleigh("qpsk", block=4, pilots=4), "pilots = 4 fills the block"),
        (lambda: Rayleigh("qpsk", block=0), "block must"),
        (lambda: Rayleigh("gaussian"), "no meaning on 'gaussian'.*complex-gaussian"),
        (lambda: Rayleigh(Discrete(Z_MATRIX)), "no meaning"),
        (
            lambda: run(0.1, channel=Rayleigh("qpsk", 10, 1, "nearest")),
            "no capacity at snr = 0.1.*more pilots",
        ),
        (lambda: run(channel="128psk"), "unknown channel '128psk'"),
        (lambda: run(channel="24qam"), "square"),
        (lambda: run(channel=Z_MATRIX), "channel must be a name or an object"),
        (lambda: run(channel=Rayleigh), "call it"),
        (lambda: run(channel=Discrete(Z_MATRIX)), "pass snr=None"),
        (lambda: run(None, channel="bpsk"), "snr must be one real number"),
        (
            lambda: run(channel="bpsk", rule="distance"),
            "'distance' has no meaning on channel 'bpsk'",
        ),
        (lambda: run(0.5, channel="bsc"), "crossover = 0.5"),
        (lambda: bounds.feedback_converse(9, 1.0, 0.1, channel="16qam"), "no converse"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
