import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from helpers import agree, references
from scipy import stats

from vlsf_jax import decode, ncx2, simulate, simulate_nearest
from vlsf_jax.channels.gaussian import Gaussian
from vlsf_jax.engine.inputs import inputs_for
from vlsf_jax.words.nearest import NearestRival


def error_stderr(result):
    return np.sqrt(result.error_rate * (1 - result.error_rate) / result.trials)


@pytest.mark.parametrize(("M", "snr", "rule", "mean", "error"), references.CODEBOOKS)
@pytest.mark.slow
def test_against_reference_codebooks(M, snr, rule, mean, error):
    result = decode(1, 60_000 if M < 100 else 20_000, M, snr, 1e-2, rule=rule)
    assert agree(result.mean, result.stderr, *mean)
    assert agree(result.error_rate, error_stderr(result), *error)


@pytest.mark.slow
@pytest.mark.parametrize("M", [2, 5])
def test_one_symbol_against_numpy(M):
    """At 20 dB and so loose an eps, everything stops at n = 1."""
    rng = np.random.default_rng(0)
    book = rng.standard_normal((M, 400_000))
    wrong = np.mean(np.abs(book - book[0] - rng.normal(0, 0.1, 400_000)).argmin(axis=0) > 0)
    result = decode(0, 400_000, M, 100.0, 0.45)
    assert result.tau.max() == 1
    assert agree(result.error_rate, error_stderr(result), wrong, error_stderr(result))


@pytest.mark.parametrize("rule", ["distance", "threshold"])
@pytest.mark.slow
@pytest.mark.unoptimised
def test_shares_its_channel_with_simulate(x64, rule):
    real, bound = (f(2, 2000, 16, 1.0, 0.05, rule=rule) for f in (decode, simulate))
    np.testing.assert_array_equal(real.tau[~real.errors], bound.tau[~real.errors])
    assert np.all(real.tau <= bound.tau)
    np.testing.assert_array_equal(decode(2, 99, 16, 1.0, 0.05, rule=rule).errors, real.errors[:99])
    exact = stats.binomtest(int(real.errors.sum()), 2000).proportion_ci(0.9)
    assert real.error_interval(0.9) == pytest.approx(tuple(exact))


@pytest.mark.slow
def test_largest_codebook():
    result = decode(0, 32, 2**16, 10.0, 1e-3)
    np.testing.assert_array_equal(result.tau, simulate(0, 32, 2**16, 10.0, 1e-3).tau)
    assert result.error_interval() == pytest.approx((0, 1 - 0.025 ** (1 / 32)))
    with pytest.raises(ValueError, match="simulate_nearest or error_bound"):
        decode(0, 32, 2**16 + 1, 10.0, 1e-3)


@pytest.mark.parametrize("function", [decode, simulate_nearest])
def test_guessing(function):
    assert not function(0, 100, 1, 1.0, 0.01).errors.any()
    result = function(0, 10_000, 4, 1.0, 0.8)
    assert result.mean == 0
    assert agree(result.error_rate, error_stderr(result), 0.75, 0)
    with pytest.raises(ValueError, match="linear and not dB"):
        function(0, 100, 4, -1.0, 0.01)


@jax.jit
def nearest_paths(params):
    words, lanes = NearestRival(Gaussian()), 600

    def step(state, n):
        draws = words.draw(params, jnp.arange(lanes), jnp.full((1, lanes), n))
        draws = jax.tree.map(lambda block: block[0], draws)
        state = words.advance(params, state, draws, jnp.full(lanes, n, float))
        return state, (state.energy, state.rivals)

    return jax.lax.scan(step, words.start(params, jnp.arange(lanes)), jnp.arange(24))[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("M", "snr"),
    [(2, 1.0), (3, 1000.0), (1000, 0.001), (2**100, 1.0)],
    ids=["2", "3", "1000", "2**100"],
)
def test_law_of_v2_at_fixed_n(double, M, snr):
    """Given ν, the cdf 1 − (1 − F(V₂))^(M−1) is uniform."""
    inputs = inputs_for(5, NearestRival(Gaussian()), Gaussian().constants(snr, np), [1.0], M)
    paths = np.array(nearest_paths(inputs.params), float)
    for n in (1, 2, 3, 8, 24):
        energy, relative = paths[:, n - 1]
        v, nu = n * np.exp(relative) / snr, np.maximum(n + energy, 0) * (1 + 1 / snr)
        if n == 1:  # SciPy loses tails so deep
            with mp.workdps(60):
                ends = zip(map(mp.sqrt, v), map(mp.sqrt, nu), strict=True)
                cdf = np.array([float(mp.ncdf(s - m) - mp.ncdf(-s - m)) for s, m in ends])
        else:
            with jax.enable_x64(True):
                cdf = stats.ncx2.cdf(v, n, nu) if M < 2**99 else np.exp(ncx2.logcdf(v, n, nu))
        uniform = -np.expm1((M - 1.0) * np.log1p(-cdf))
        assert stats.kstest(uniform, "uniform").pvalue > 1e-4, n


@pytest.mark.slow
@pytest.mark.parametrize(("M", "eps"), [(2, 0.1), (16, 0.03)])
def test_nearest_against_a_real_codebook(M, eps):
    sampled, real = simulate_nearest(3, 5000, M, 1.0, eps), decode(4, 50_000, M, 1.0, eps)
    assert agree(sampled.mean, sampled.stderr, real.mean, real.stderr)
    assert agree(sampled.error_rate, error_stderr(sampled), real.error_rate, error_stderr(real))


@pytest.mark.slow
@pytest.mark.parametrize("bits", [100, 2000])
def test_nearest_at_huge_m(bits):
    sampled, bound = (f(0, 100, 2**bits, 100.0, 0.02) for f in (simulate_nearest, simulate))
    np.testing.assert_array_equal(sampled.tau[~sampled.errors], bound.tau[~sampled.errors])
