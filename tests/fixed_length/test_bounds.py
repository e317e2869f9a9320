import jax
import numpy as np
import pytest
from helpers import channel_named, oracle, table
from helpers.examples import Plane
from scipy import stats

from vlsf_jax import bounds
from vlsf_jax.channels import Discrete, Rayleigh


def test_against_spectre():
    # SPECTRE's normapx_awgn and converse (github.com/yp-mit/spectre), under Octave 7.3.
    point = [100, 200, 500], 1.0, 1e-3
    normal, converse = [26.02075545, 65.21223948, 193.4356143], [30.73832506, 70.0928912, 198.45979]
    np.testing.assert_allclose(bounds.normal_approximation(*point), normal, rtol=0, atol=1e-6)
    np.testing.assert_allclose(bounds.fixed_length_converse(*point), converse, rtol=0, atol=1e-6)


def test_converse_against_scipy_inside_a_callers_jit():
    t = stats.ncx2.isf(0.01, 21, 21 / 3)
    expected = -np.log2(stats.ncx2.cdf(t / 4, 21, 21 * 4 / 3))
    assert bounds.fixed_length_converse(20, 3.0, 0.01) == pytest.approx(expected, abs=1e-8)
    scaled = jax.jit(lambda x: x * bounds.fixed_length_converse(20, 3.0, 0.01))
    assert scaled(1.0) == pytest.approx(expected)


def test_closed_forms():
    np.testing.assert_allclose(bounds.capacity([1, 15]), [0.5, 2])
    assert bounds.feedback_converse(10, 3.0, 0.5) == pytest.approx((10 + 1) / 0.5)
    assert (
        bounds.feedback_converse(10, 3.0, 1) == bounds.fixed_length_converse(10, 3.0, 1) == np.inf
    )


def test_finite_and_ordered_at_extremes():
    point = np.array([[1000], [100_000]]), np.array([1e-2, 1.0, 1000.0, 1e6]), 1e-3
    converse = bounds.fixed_length_converse(*point)
    assert converse.shape == (2, 4)
    gap = converse - bounds.normal_approximation(*point)
    assert np.all(gap > 0)
    np.testing.assert_allclose(gap[0, 1:], gap[1, 1:], atol=0.25)  # they differ by O(1) in n
    assert np.all(converse < bounds.feedback_converse(*point))
    assert np.isfinite(bounds.fixed_length_converse(1, [1e-4, 1e6], 1e-300)).all()


@pytest.mark.parametrize(
    ("point", "name"), [((0, 1, 0.1), "n"), ((9, -1, 0.1), "snr"), ((9, 1, 0), "eps")]
)
def test_bad_input(point, name):
    with pytest.raises(ValueError, match=f"^{name} "):
        bounds.normal_approximation(*point)


@pytest.mark.parametrize(
    "row", table("fixed_length.csv"), ids=lambda row: "{channel}-{n:g}".format(**row)
)
def test_fixed_length_bounds_against_the_reference(row):
    value = 10 ** (row["parameter"] / 10) if row["channel"] == "gaussian" else row["parameter"]
    for name in ("achievability", "converse"):
        bound = getattr(bounds, f"fixed_length_{name}")
        assert bound(row["n"], value, row["eps"], channel=row["channel"]) == pytest.approx(
            row[name], abs=1e-3
        )


@pytest.mark.parametrize(
    ("channel", "values"),
    [("gaussian", [1e-4, 0.1, 1.0, 1e6]), ("bsc", [0, 0.11, 0.49, 0.9]), ("bec", [0, 0.5, 0.99])],
)
def test_achievability_stays_finite_and_below_the_converse(channel, values):
    point = (
        np.array([1, 2, 3, 10, 200, 100_000])[:, None, None],
        np.array(values)[:, None],
        [0.3, 1e-3, 1e-12],
    )
    low = bounds.fixed_length_achievability(*point, channel=channel)
    high = bounds.fixed_length_converse(*point, channel=channel)
    assert np.all((low >= 0) & (low <= high + 1e-9) & np.isfinite(high))
    np.testing.assert_allclose(low[-1], high[-1], atol=60)  # they differ by O(ln 1/eps) at most


def test_shannons_bound_in_the_plane():
    """At n = 2 a cap is an arc, and the error is an expectation that is easy to sample."""
    noise = np.random.default_rng(0).standard_normal((2, 10**6))
    angle = np.abs(np.arctan2(noise[0], np.sqrt(2 * 1000) + noise[1]))
    M = 2 ** bounds.fixed_length_achievability(2, 1000.0, 0.05)
    assert np.minimum(M * angle / np.pi, 1).mean() == pytest.approx(0.05, rel=4e-3)


@pytest.mark.parametrize(
    "row", table("fixed_length_any.csv"), ids=lambda row: f"{row['achievability']}"
)
def test_any_channel_against_the_reference(row):
    point, channel = (
        (row["n"], 10 ** (row["snr_db"] / 10), row["eps"]),
        channel_named(row["channel"]),
    )
    found = bounds.fixed_length_achievability(*point, channel=channel)
    # With a mismatched metric the reference did not search the power, so ours may be larger.
    assert row["achievability"] - 0.1 < found < row["achievability"] + 0.1 or (
        "mmse" in row["channel"] and found > row["achievability"]
    )
    if row["converse"]:
        converse = bounds.fixed_length_converse(*point, channel=channel)
        assert row["converse"] - 0.01 < converse < row["converse"] + 0.1
    else:
        with pytest.raises(
            ValueError, match=r"channel '(16qam|Rayleigh.*)' has no fixed-length conv"
        ):
            bounds.fixed_length_converse(*point, channel=channel)


@pytest.mark.parametrize("eps", [0.1, 1e-3, 1e-12])
@pytest.mark.parametrize("n", [5, 60, 1000])
@pytest.mark.parametrize("p", [0.11, 1e-3, 1e-9])
def test_a_matrix_is_never_on_the_wrong_side_of_the_bscs_own_bounds(p, n, eps):
    """Those are sums over the flips. RCU is tighter than RCUs, and the two converses are one."""
    matrix = Discrete([[1 - p, p], [p, 1 - p]])
    for bound, sign, gap in (
        (bounds.fixed_length_achievability, -1, 8),
        (bounds.fixed_length_converse, 1, 0.3),
    ):
        ours, theirs = bound(n, None, eps, channel=matrix), bound(n, p, eps, channel="bsc")
        assert -1e-5 <= sign * (ours - theirs) < gap


def test_a_code_of_the_promised_size_exists_with_pilots():
    """A real random code, decoded by the metric, errs less often than the bound says."""
    channel, link = (
        Rayleigh("qpsk", 4, 1, "nearest"),
        oracle.Link(np.exp(0.5j * np.pi * np.arange(4)), 3.0, None, 4, 1),
    )
    M = int(2 ** bounds.fixed_length_achievability(16, 3.0, 0.2, channel=channel))
    rng = np.random.default_rng(0)
    i = sum(link.densities(rng, 4000, M) for _ in range(4))
    assert 0.04 < np.mean(i[:, 1:].max(axis=1) >= i[:, 0] - 1e-9) < 0.2


@pytest.mark.parametrize(
    ("bound", "options", "message"),
    [
        ("achievability", {"channel": Plane()}, "'Plane'.*normal_approximation"),
        ("achievability", {"channel": "bpsk", "eps": 1e-20}, "limit of 1e-13"),
        ("achievability", {"channel": "bpsk", "n": 2.5}, "whole number"),
        ("converse", {"channel": Discrete([[1, 0], [0.3, 0.7]]), "snr": None}, "same law"),
        ("converse", {"channel": Rayleigh("complex-gaussian")}, "same law"),
    ],
)
def test_refusals(bound, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(bounds, f"fixed_length_{bound}")(**{"n": 100, "snr": 1.0, "eps": 0.1, **options})


@pytest.mark.parametrize(
    ("channel", "value", "eps"),
    [
        ("gaussian", 15.8, 1e-3),
        ("gaussian", 2.0, 0.1),
        ("complex-gaussian", 8.0, 1e-3),
        ("bsc", 0.3, 0.6),
        ("bec", 0.1, 0.3),
        ("bpsk", 15.8, 1e-3),
    ],
)
def test_achievability_never_falls_as_n_grows(channel, value, eps):
    n = np.arange(1, 100 if channel == "bsc" else 16)
    bits = bounds.fixed_length_achievability(n, value, eps, channel=channel)
    assert np.all(np.diff(bits) >= 0)
    assert bits[-1] > 1


def test_two_antipodal_words_count_at_every_length():
    snr = stats.norm.isf(1e-3) ** 2 / 3 * 1.001  # three uses just suffice
    assert bounds.fixed_length_achievability([2, 3, 4], snr, 1e-3).tolist() == [0, 1, 1]
