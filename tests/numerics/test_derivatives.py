"""Each derivative is right, or raises."""

import jax
import mpmath as mp
import numpy as np
import pytest
from helpers.oracle import mp_pdf

from vlsf_jax import log_lambda, ncx2, simulate


@pytest.mark.slow
def test_slopes_of_the_mean_and_the_rate():
    """By Wald's identity, a nat of level costs 1/C uses. The slope in snr is from long runs."""

    def figures(snr, eps):
        result = simulate(0, 100_000, 2**30, snr, eps)
        return result.mean, result.rate

    (by_snr, by_eps), (rate_by_snr, _) = jax.jit(jax.jacrev(figures, (0, 1)))(1.0, 1e-3)
    assert by_eps == pytest.approx(-1 / (1e-3 * 0.999 * np.log(2) / 2), rel=0.03)
    assert by_snr == pytest.approx(-56.3, rel=0.03)
    assert rate_by_snr == pytest.approx(30 * 56.3 / 78.68**2, rel=0.03)


def on_bec(erasure):
    return simulate(0, 2000, 2**30, erasure, 1e-3, channel="bec", rule="threshold")


@pytest.mark.slow
@pytest.mark.smoke
@pytest.mark.unoptimised
def test_both_modes_outside_jit_against_a_closed_form():
    for derivative in (jax.grad, jax.jacfwd):
        assert derivative(lambda p: on_bec(p).mean)(0.2) == pytest.approx(40 / 0.8**2, rel=0.03)
    result, change = jax.jvp(on_bec, (0.2,), (1.0,))
    assert (result.tau.size, change.mean) == (2000, pytest.approx(62.5, rel=0.03))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("derivative", "message"),
    [
        (jax.grad(lambda p: on_bec(p).tau.mean()), "no derivative"),
        (jax.grad(lambda p: on_bec(p).quantile(0.5) * 1.0), "no derivative"),
        (jax.grad(jax.jit(lambda p: on_bec(p).tau.mean())), "no derivative"),
        (jax.hessian(lambda p: on_bec(p).mean), "first derivatives only"),
        (jax.grad(jax.grad(jax.grad(lambda x: ncx2.logpdf(x, 4.0, 2.0)))), "a third"),
        (jax.grad(lambda df: ncx2.logsf(3.0, df + 1, 2.0)), "df"),
    ],
    ids=range(6),
)
def test_the_rest_raise(derivative, message):
    with pytest.raises(TypeError, match=message):
        derivative(0.2)


def mp_log_density(x, df, nc):
    if nc == 0 or x * nc < 1e4:
        return mp.log(mp_pdf(x, df, nc))
    bessel = mp.besseli(mp.mpf(df) / 2 - 1, mp.sqrt(x * nc), maxterms=10**6)
    return (mp.mpf(df) / 4 - 0.5) * mp.log(x / nc) - (x + nc) / 2 + mp.log(bessel / 2)


def mp_log_tail(x, df, nc, upper):
    """The tail that lies away from the mean, integrated over some 300 decay lengths."""
    at_x = mp_log_density(x, df, nc)
    decay = 1 / abs(mp.diff(lambda t: mp_log_density(t, df, nc), x))
    ends = [max(x + (k if upper else -k) * decay, 0) for k in (0, 2, 10, 40, 300)]
    return at_x + mp.log(abs(mp.quad(lambda t: mp.exp(mp_log_density(t, df, nc) - at_x), ends)))


FAR = np.float32(
    [
        (1e8, 2, 0),
        (1e12, 20, 0),
        (1e12, 4, 1e-3),
        (1e5, 4, 2),
        (1e-6, 3, 1e8),
        (5e11, 2, 1e12),
        (1e-20, 9, 1),
    ]
)


@pytest.mark.slow
@pytest.mark.parametrize("function", [ncx2.logpdf, ncx2.logcdf, ncx2.logsf])
def test_far_tails_in_float32(function):
    found = np.transpose(jax.vmap(jax.grad(function, (0, 2)))(*FAR.T))
    for point, slopes in zip(FAR.tolist(), found, strict=True):
        with mp.workdps(40):
            x, df, nc = map(mp.mpf, point)
            upper, here, above = x > df + nc, *(mp_log_density(x, d, nc) for d in (df, df + 2))
            if function is ncx2.logpdf:
                by_x = mp.diff(lambda t, x=x, df=df, nc=nc: mp_log_density(x * t, df, nc), 1) / x
                expected = by_x, mp.expm1(above - here) / 2
            else:
                tail = mp_log_tail(x, df, nc, upper)
                tail = tail if upper == (function is ncx2.logsf) else mp.log1p(-mp.exp(tail))
                sign = 1 if function is ncx2.logcdf else -1
                expected = sign * mp.exp(here - tail), -sign * mp.exp(above - tail)
        assert slopes == pytest.approx(list(map(float, expected)), rel=1e-3, abs=1e-37), point


@pytest.mark.slow
@pytest.mark.unoptimised
def test_at_zero_and_to_second_order():
    slopes = jax.vmap(jax.grad(ncx2.logsf), (None, 0, None))(0.0, np.array([1.0, 2, 3]), 0.0)
    assert slopes.tolist() == [-np.inf, -0.5, 0]
    assert jax.grad(jax.grad(ncx2.logsf))(1e5, 4.0, 2.0) == pytest.approx(-1.1205e-8, rel=1e-3)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_log_lambda_where_float32_would_cancel():
    """At n = 1 both tails are sums of normal tails. The points span −40 to 60 dB."""

    def exact(v, nu, snr):
        def log_hazard(x, nc):
            root, shift = mp.sqrt(x), mp.sqrt(nc)
            density = (mp.npdf(root - shift) + mp.npdf(root + shift)) / (2 * root)
            return mp.log(density / (mp.ncdf(shift - root) + mp.ncdf(-shift - root)))

        score = mp.log1p(snr) + log_hazard((1 + snr) * v, nu / (1 + snr)) - log_hazard(v, nu)
        return -mp.log1p(mp.exp(score) / 15)

    points = np.float32(
        [(z / snr, 1.3 + 1.3 / snr, snr) for snr in (1e-4, 1, 1e6) for z in (0.5, 2.5, 40, 400)]
    )
    found = jax.vmap(jax.grad(lambda v, nu, snr: log_lambda(v, nu, 1, 16, snr), (0, 1, 2)))(
        *points.T
    )
    for point, slopes in zip(points.tolist(), np.transpose(found), strict=True):
        with mp.workdps(60):
            expected = [
                float(mp.diff(exact, point, order)) for order in np.eye(3, dtype=int).tolist()
            ]
        assert slopes == pytest.approx(expected, rel=1e-3, abs=1e-37), point
