import math

import jax
import mpmath as mp
import numpy as np
import pytest
from helpers import table
from helpers.oracle import mp_pdf, scipy_score
from scipy import special

from vlsf_jax import log_lambda

GRADIENT = jax.jit(jax.grad(log_lambda, (0, 1, 4)))  # one compilation serves every point


def test_reference_table(double):
    rows = [row for row in table("log_lambda.csv") if double or row["n"] <= 1000]
    v, nu, n, bits, snr, expected = np.array([list(row.values()) for row in rows]).T
    value = log_lambda(v, nu, n, [2 ** int(k) for k in bits], snr)
    assert value.dtype == (np.float64 if double else np.float32)
    np.testing.assert_allclose(value, expected, rtol=0, atol=1e-7 if double else 3e-3)


@pytest.mark.parametrize(
    ("v", "nu", "n", "M", "snr"),
    [(0.8, 3.7, 1, 2, 1.0), (6.6, 18.0, 5, 16, 1.0), (3.3, 16.8, 17, 2**14, 10.0)],
)
def test_theorem_2_as_printed(x64, v, nu, n, M, snr):
    def gamma_pdf(x):
        shape, scale = mp.mpf(n) / 2, mp.mpf(2) / snr
        return x ** (shape - 1) * mp.exp(-x / scale) / (mp.gamma(shape) * scale**shape)

    with mp.workdps(25):
        cuts = [v, 2 * v, 4 * v + 10, 100, 1000]
        tail = mp.quad(lambda x: gamma_pdf(x) * mp_pdf(nu, n, x), cuts)
        first = (M - 1) * mp_pdf(v, n, nu) * tail
        second = gamma_pdf(v) * mp_pdf(nu, n, v) * (1 - mp.quad(lambda x: mp_pdf(x, n, nu), [0, v]))
        expected = float(mp.log(first / (first + second)))
    assert log_lambda(v, nu, n, M, snr) == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("point", "n", "M"),
    [((0.8, 3.7, 1.0), 1, 2), ((90.0, 175.0, 1.0), 100, 2**44), ((320.0, 387.0, 0.1), 40, 2)],
)
@pytest.mark.unoptimised
def test_gradients_against_differences_of_scipy(double, point, n, M):
    def reference(v, nu, snr):
        return special.log_expit(math.log(M - 1) - scipy_score(v, nu, n, snr))

    steps = np.diag(point) * 1e-6
    expected = [(reference(*(point + h)) - reference(*(point - h))) / (2 * h.sum()) for h in steps]
    v, nu, snr = point
    gradient = GRADIENT(v, nu, n, float(M), snr)
    np.testing.assert_allclose(gradient, expected, rtol=1e-6 if double else 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("snr", [1.0, 1e6])
def test_far_distances_against_the_closed_form_at_one_use(double, snr):
    def hazard(x, nc):
        s, m = mp.sqrt(x), mp.sqrt(nc)
        return (mp.npdf(s - m) + mp.npdf(s + m)) / (2 * s * (mp.ncdf(m - s) + mp.ncdf(-s - m)))

    v, gain = np.geomspace(1e-3, 1e12, 61), mp.mpf(1 + snr)
    with mp.workdps(60):
        odds = [15 * hazard(x, 5) / (gain * hazard(gain * x, 5 / gain)) for x in v]
    expected = [float(mp.log(each / (1 + each))) for each in odds]
    value = log_lambda(v, 5.0, 1, 16, snr)
    np.testing.assert_allclose(value, expected, rtol=0, atol=1e-7 if double else 3e-3)
    assert np.isfinite([GRADIENT(x, 5.0, 1, 16.0, snr)[0] for x in v.tolist()]).all()


def test_edges(x64):
    assert log_lambda(0, 0, 0, 4, 1.0) == pytest.approx(math.log(3 / 4))
    assert log_lambda(3.0, 5.0, 4, 1, 1.0) == -np.inf
    at_zero = special.log_expit(-(4 * math.log(2) / 2 + 5 / 4))
    assert log_lambda(0, 5.0, 4, 2, 1.0) == pytest.approx(at_zero)
    # With ν = 0 and n = 2 both distances are exponential, so e^T = 1 + γ.
    assert log_lambda(1.5, 0, 2, 2, 3.0) == pytest.approx(math.log(1 / 5))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_transforms_and_forms_of_m(x64):
    v = np.array([80.0, 90.0, 100.0])
    expected = special.log_expit(math.log(1e15 - 1) - scipy_score(v, 175.0, 100, 1.0))
    for M in (10**15, 1e15, np.int64(10**15)):
        np.testing.assert_allclose(log_lambda(v, 175.0, 100, M, 1.0), expected, atol=1e-9)
    mapped = jax.jit(jax.vmap(log_lambda, (0, None, None, None, None)))
    np.testing.assert_allclose(mapped(v, 175.0, 100, 1e15, 1.0), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((-1, 1, 1, 2, 1), "v"),
        ((1, np.nan, 1, 2, 1), "nu"),
        ((1, 1, 1.5, 2, 1), "n"),
        ((1, 1, 1, 2.5, 1), "M"),
        ((1, 1, 1, 2, [1, -3]), "snr"),
    ],
)
def test_bad_values(arguments, name):
    with pytest.raises(ValueError, match=f"^{name} must"):
        log_lambda(*arguments)
