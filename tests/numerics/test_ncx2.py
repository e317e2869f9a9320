import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from helpers import table
from helpers.oracle import mp_pdf
from hypothesis import given, strategies as st
from scipy import special, stats

from vlsf_jax import ncx2
from vlsf_jax.numerics.chi2 import bessel

pytestmark = pytest.mark.usefixtures("x64")
NAMES = ["logpdf", "logcdf", "logsf"]


def assert_close(value, expected):
    error = np.abs(np.asarray(value) - expected) / np.maximum(1, np.abs(expected))
    assert error.max() <= 1e-8


@pytest.mark.parametrize("name", NAMES)
def test_reference_table(name):
    for row in table("ncx2.csv"):
        assert_close(getattr(ncx2, name)(row["x"], row["df"], row["nc"]), row[name])


@pytest.mark.parametrize("name", NAMES)
def test_matches_scipy_within_seven_sigma(name):
    rng = np.random.default_rng(0)
    df = np.concatenate([rng.choice([1, 1.1, 1.5, 2, 3], 5000), 10 ** rng.uniform(0, 5, 5000)])
    nc = 10 ** rng.uniform(-3, 5, df.size)
    x = (np.sqrt(df + nc) + 0.7 * rng.uniform(-7, 7, df.size)) ** 2
    expected = np.log(getattr(stats.ncx2, name[3:])(x, df, nc))
    assert_close(getattr(ncx2, name)(x, df, nc), expected)


def integral_logpdf(x, df, nc):
    """Poisson's integral for the Bessel function, which mpmath can do at any size."""
    order, z = mp.mpf(df) / 2 - 1, mp.sqrt(mp.mpf(nc) * x)
    peak = z / (order + mp.hypot(order, z))
    width = (1 - peak**2) / mp.sqrt(2 * order * (1 + peak**2))

    def exponent(t):
        return (order - 0.5) * mp.log(1 - t * t) + z * t

    cuts = [peak + k * width for k in (-60, -10, -3, 0, 3, 10, 60) if abs(peak + k * width) < 1]
    area = mp.quad(lambda t: mp.exp(exponent(t) - exponent(peak)), [-1, *cuts, 1])
    front = order * mp.log(mp.mpf(x) / 2) - (mp.mpf(x) + nc) / 2 - mp.loggamma(order + 0.5)
    return front + exponent(peak) + mp.log(area / 2 / mp.sqrt(mp.pi))


@pytest.mark.parametrize("df", [50, 1e4, 1e7])
@pytest.mark.parametrize("nc", [0, 1e3, 1e7, 1e12])
@pytest.mark.slow
def test_density_at_extremes_against_mpmath(df, nc):
    for x in (1e-30, 1.0, df + nc - 3 * np.sqrt(2 * df + 4 * nc), df + nc, 1e12):
        with mp.workdps(40):
            assert_close(ncx2.logpdf(x, df, nc), float(integral_logpdf(x, df, nc)))


@pytest.mark.parametrize("nc", [0, 1e-8, 5, 27, 1e4, 1e12])
def test_tails_against_the_closed_form_at_one_degree(nc):
    for x in (1e-300, 1e-9, 1, 5, nc + 0.5, nc + 3 * np.sqrt(nc) + 2, 1e12):
        with mp.workdps(400):
            s, m = mp.sqrt(x), mp.sqrt(nc)
            log_cdf = mp.log(mp.ncdf(s - m) - mp.ncdf(-s - m))
            log_sf = mp.log(mp.ncdf(m - s) + mp.ncdf(-s - m))
        assert_close(ncx2.logcdf(x, 1, nc), float(log_cdf))
        assert_close(ncx2.logsf(x, 1, nc), float(log_sf))


@pytest.mark.parametrize(("nc", "sigmas"), [(0, -30), (0, 0.1), (1e12, -1), (1e12, 40)])
def test_tails_at_ten_million_degrees_against_fourier_inversion(nc, sigmas):
    df = 1e7
    spread = np.sqrt(2 * df + 4 * nc)
    x = df + nc + sigmas * spread
    shift = np.copysign(max(abs(sigmas), 2), sigmas)  # the contour passes near the saddle
    with mp.workdps(40):

        def exponent(t):
            s = mp.mpc(shift, t) / spread
            return nc * s / (1 - 2 * s) - df / 2 * mp.log(1 - 2 * s) - s * x

        def integrand(t):
            return (mp.exp(exponent(t) - exponent(0)) / mp.mpc(shift, t)).real

        area = mp.quad(integrand, mp.linspace(0, 12, 7))
        expected = float(exponent(0).real + mp.log(abs(area) / mp.pi))
    assert_close((ncx2.logsf if sigmas > 0 else ncx2.logcdf)(x, df, nc), expected)


@given(st.floats(0, 1e12, exclude_min=True), st.floats(1, 1e7), st.floats(0, 1e12))
def test_finite_everywhere_inside_the_support(x, df, nc):
    assert np.isfinite([getattr(ncx2, name)(x, df, nc) for name in NAMES]).all()


def test_subnormal_x():
    assert_close(ncx2.logpdf(1e-320, 5, 3), float(mp.log(mp_pdf(1e-320, 5, 3))))


@pytest.mark.parametrize("nc", [0, 3.0])
def test_edges(nc):
    df = np.array([1, 2, 3])
    np.testing.assert_allclose(ncx2.logpdf(0, df, nc), [np.inf, -nc / 2 - np.log(2), -np.inf])
    assert [ncx2.logcdf(0, 2, nc), ncx2.logsf(0, 2, nc)] == [-np.inf, 0]
    assert [getattr(ncx2, name)(np.inf, 2, nc) for name in NAMES] == [-np.inf, 0, -np.inf]
    assert [getattr(ncx2, name)(-1, 2, nc) for name in NAMES] == [-np.inf, -np.inf, 0]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("point", [(3.0, 2, 1.5), (140.0, 30, 80.0), (0.3, 1, 9.0)])
@pytest.mark.unoptimised
def test_gradients_against_scipy(name, point):
    x, df, nc = point
    reference, h = getattr(stats.ncx2, name), 1e-5
    expected = [
        (reference(x + h, df, nc) - reference(x - h, df, nc)) / (2 * h),
        (reference(x, df, nc + h) - reference(x, df, nc - h)) / (2 * h),
    ]
    np.testing.assert_allclose(jax.grad(getattr(ncx2, name), (0, 2))(*point), expected, 1e-5)


@pytest.mark.parametrize(("x", "df"), [(0.5, 1), (3.0, 2), (1e6, 1e6)])
def test_density_gradient_at_zero_noncentrality(x, df):
    expected = (df / 2 - 1) / x - 0.5, (x / df - 1) / 2
    np.testing.assert_allclose(jax.grad(ncx2.logpdf, (0, 2))(x, df, 0.0), expected, atol=1e-9)


def test_real_numbers_that_float32_or_numpy_lacks():
    with jax.enable_x64(False):
        assert ncx2.logcdf(2.0**-200, 100, 1) == pytest.approx(-7115.107, abs=2e-3)
        assert ncx2.logsf(10**20, 2, jax.numpy.bfloat16(0)) == pytest.approx(-5e19)
        assert ncx2.logsf(jax.numpy.full(2, 3, "bfloat16"), 2, 0)[0] == pytest.approx(
            -1.5, abs=1e-5
        )


def test_broadcasts_and_transforms():
    x, df = np.array([[1.0], [9.0]]), np.array([2, 5, 40])
    expected = stats.ncx2.logsf(x, df, 4.0)
    assert_close(ncx2.logsf(x, df, 4.0), expected)
    assert_close(jax.jit(jax.vmap(ncx2.logsf, (0, None, None)))(x, df, 4.0), expected)


@pytest.mark.parametrize(
    ("point", "name"), [((np.nan, 2, 1), "x"), ((1, 0, 1), "df"), ((1, 2, -1), "nc")]
)
def test_bad_values(point, name):
    with pytest.raises(ValueError, match=f"^{name} must"):
        ncx2.logpdf(*point)
    assert np.isnan(jax.jit(ncx2.logpdf)(*point))


@pytest.mark.slow
def test_bessel_and_density_against_tensorflow_probability():
    from tensorflow_probability.substrates import jax as tfp

    order, z = (jnp.asarray(a.ravel()) for a in np.meshgrid([0, 0.5, 3, 15, 60], [0.1, 4, 17, 300]))
    r = jnp.hypot(order, z)
    small = bessel.log_power_series(order, z * z) + order * jnp.log(z / 2)
    large = bessel.log_debye_series(order, r) + r + order * jnp.log(z / (order + r))
    ours = jnp.where(bessel.needs_power_series(r), small, large - jnp.log(2 * np.pi * r) / 2) - z
    assert_close(ours, np.log(special.ive(order, z)))
    np.testing.assert_allclose(ours, tfp.math.log_bessel_ive(order, z), 1e-7, 1e-7)

    df, nc, x = 2 * order + 2, 2 * z, z / 2
    theirs = tfp.distributions.NoncentralChi2(df, nc).log_prob(x)
    np.testing.assert_allclose(ncx2.logpdf(x, df, nc), theirs, 1e-7, 1e-7)
