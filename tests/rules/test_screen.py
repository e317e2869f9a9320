"""The screen may never change a decision, so its brackets must hold everywhere."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given, settings, strategies as st
from scipy import stats

from vlsf_jax.numerics.chi2.density import Ncx2Point
from vlsf_jax.numerics.chi2.saddlepoint import ceiling_of_minus_log_sf, estimate_log_sf
from vlsf_jax.numerics.chi2.tails import log_tails


@jax.jit
def brackets(point):
    ceiling = ceiling_of_minus_log_sf(point.excess, point.df, point.nc)
    return *estimate_log_sf(point), ceiling, log_tails(point)[1]


def points(rng, df, nc):
    """From the far left to 12σ, with a cluster at the estimate's removable singularity."""
    df, nc = np.broadcast_arrays(df, nc * np.exp(rng.uniform(-1, 1, 512)))
    sigmas = rng.uniform(-12, 12, 512) * rng.choice([1, 1, 0.3, 1e-3, 0], 512)
    x = (np.sqrt(df + nc) + 0.8 * sigmas) ** 2 * rng.choice([1] * 9 + [1e-6], 512)
    fields = x, np.log(x), x - df - nc, df, nc
    return x, df, nc, Ncx2Point(*(jnp.asarray(field, float) for field in fields))


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.floats(0, 7), st.floats(-8, 12))
def test_brackets_contain_the_quadrature(double, seed, log_df, log_nc):
    point = points(np.random.default_rng(seed), np.round(10**log_df), 10**log_nc)[3]
    estimate, margin, ceiling, exact = map(np.asarray, brackets(point))
    assert np.all(np.abs(estimate - exact) <= margin)
    assert np.all(-exact <= ceiling)


@given(st.integers(0, 2**32), st.integers(1, 200), st.floats(-3, 4))
def test_brackets_contain_scipy(double, seed, df, log_nc):
    x, df, nc, point = points(np.random.default_rng(seed), df, 10**log_nc)
    estimate, margin, ceiling, _ = map(np.asarray, brackets(point))
    exact = np.where(x > df + nc, stats.ncx2.logsf(np.maximum(x, df + nc), df, nc), 0)
    exact += np.where(x > df + nc, 0, np.log1p(-stats.ncx2.cdf(np.minimum(x, df + nc), df, nc)))
    assert np.all(np.abs(estimate - exact) <= margin)
    assert np.all(-exact <= ceiling)


def test_brackets_are_tight_enough_to_be_of_use():
    point = points(np.random.default_rng(0), 200, 200.0)[3]
    _, margin, ceiling, exact = map(np.asarray, brackets(point))
    usual = exact > -4
    assert margin[usual].max() < 1e-3
    assert (ceiling + exact)[usual].max() < 0.3
