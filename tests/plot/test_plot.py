from pathlib import Path

import numpy as np
import pytest
from helpers import DATA
from matplotlib.figure import Figure
from scipy import stats

import vlsf_jax
from vlsf_jax import bounds, plot
from vlsf_jax.plot.style import FIGURE_SIZE


def lines(*curves, **options):
    ax = Figure().add_subplot()
    assert plot.rate(*curves, ax=ax, **options) is ax
    return {line.get_label(): np.array(line.get_data()) for line in ax.lines}


def test_rate_draws_the_results_and_every_bound():
    curve = vlsf_jax.load(DATA / "run_v1.json")
    drawn = lines(curve, vlsf_jax.curve(0, 300, [30, 0, 8], 1.0, 1e-3, rule="threshold"))
    np.testing.assert_array_equal(drawn["Theorem 2 (distance rule)"], [curve.mean, curve.rate])
    assert drawn["Theorem 2 (distance rule), calibrated"][1].tolist() == [
        c.rate for c in curve.calibration
    ]
    assert drawn["Threshold rule"][0] == pytest.approx([37.4, 81.5], abs=0.5)
    assert drawn["Capacity"][1] == pytest.approx(0.5)
    for label, bound in {
        "Converse with feedback": bounds.feedback_converse,
        "Fixed length: converse": bounds.fixed_length_converse,
        "Fixed length: achievability": bounds.fixed_length_achievability,
        "Fixed length: normal approximation": bounds.normal_approximation,
    }.items():
        n, rate = drawn[label]
        np.testing.assert_allclose(rate, bound(n, 1.0, 1e-3) / n)
        assert label.startswith("Converse") or np.all(np.diff(rate) > 0), "a hook at short lengths"


@pytest.mark.parametrize(
    ("options", "capacity", "dispersion", "logarithm"),
    [
        ("bsc --crossover 0.11", 0.500084, 0.11 * 0.89 * np.log2(0.89 / 0.11) ** 2, 0.5),
        ("bec --erasure 0.2", 0.8, 0.16, 0),
    ],
)
def test_discrete_channels_get_their_own_bounds(vlsf, options, capacity, dispersion, logarithm):
    vlsf(f"curve --bits 8,30 --out run.json --channel {options}")
    drawn = lines(vlsf_jax.load("run.json"))
    assert drawn["Capacity"][1] == pytest.approx(capacity)
    n, rate = drawn["Fixed length: normal approximation"]
    backoff = np.sqrt(dispersion / n) * stats.norm.isf(1e-3) - logarithm * np.log2(n) / n
    np.testing.assert_allclose(rate, capacity - backoff, atol=1e-6)


def test_several_snrs():
    assert set(lines(vlsf_jax.curve(0, 50, [8, 16], [1.0, 10.0], 0.01))) >= {"0 dB", "10 dB"}
    assert lines(vlsf_jax.curve(0, 50, 8, [10.0, 1.0], 0.01))["Theorem 2 (distance rule)"][
        0
    ].tolist() == [0, 10]


def test_distribution():
    ax = plot.distribution([0, 0.25, 0.75], times=[1, 2], ax=Figure().add_subplot())
    heights, edges, _ = ax.patches[0].get_data()
    assert (heights.tolist(), edges.tolist()) == ([0.25, 0.75], [0.5, 1.5, 2.5])
    assert [segment[0, 0] for segment in ax.collections[0].get_segments()] == [1, 2]
    with pytest.raises(ValueError, match=r"at\(\)"):
        plot.distribution(vlsf_jax.load(DATA / "run_v1.json"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "start"),
    [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml"), ("eps", b"%!PS")],
)
def test_files(vlsf, suffix, start):
    Path("run.json").write_bytes((DATA / "run_v1.json").read_bytes())
    vlsf(f"plot run.json --out rate.{suffix}")
    vlsf(f"plot run.json --pmf --bits 30 --snr-db 0 --out tau.{suffix}")
    vlsf(f"plot run.json --pmf --bits 8 --out tau.{suffix}")  # it knows its own picture
    assert all(Path(f"{name}.{suffix}").read_bytes().startswith(start) for name in ("rate", "tau"))
    assert "bits must be given" in vlsf(f"plot run.json --pmf --out x.{suffix}", status=2)[1]
    assert not Path(f"x.{suffix}").exists()


@pytest.fixture(scope="module")
def grid():
    return vlsf_jax.curve(0, 200, [8, 16, 32, 64], [0.5, 1.0, 10.0], [1e-3, 1e-6], rule="threshold")


def test_each_setting_has_one_look_and_the_legend_is_off_the_data(grid):
    figure = Figure(FIGURE_SIZE, layout="constrained")
    ax = plot.rate(grid, ax=figure.add_subplot())
    drawn = {
        tuple(line.get_label().split(", ")): line for line in ax.lines if "dB" in line.get_label()
    }
    assert len(drawn) == 6
    for (snr, eps), line in drawn.items():
        for (other_snr, other_eps), other in drawn.items():
            assert np.array_equal(line.get_color(), other.get_color()) == (snr == other_snr)
            assert (line.get_linestyle() == other.get_linestyle()) == (eps == other_eps)
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend[-3:] == [r"$\varepsilon=10^{-3}$", r"$\varepsilon=10^{-6}$", "Capacity (thin)"]
    figure.draw_without_rendering()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


def test_axes_and_slices(grid):
    along_eps = lines(grid, bits=16, snr_db=0)
    np.testing.assert_array_equal(
        along_eps["Threshold rule"], [[1e-6, 1e-3], grid.rate[1, ::-1, 1]]
    )
    eps, n = lines(grid, bits=64, snr=1.0, y="length")["Fixed length: normal approximation"]
    np.testing.assert_allclose(bounds.normal_approximation(n, 1.0, eps), 64, atol=0.01)
    ebn0, rate = lines(grid, x="ebn0", bits=64, eps=1e-3)["Threshold rule"]
    np.testing.assert_allclose(10 ** (ebn0 / 10) * 2 * rate, grid.snr)
    np.testing.assert_array_equal(
        lines(grid, x="bits", y="length", snr=10.0, eps=1e-3)["Threshold rule"],
        [grid.bits, grid.mean[2, 0]],
    )
    assert set(lines(grid, grid, snr=1.0, eps=1e-3, labels=["old", "new"])) > {"old", "new"}
    with pytest.raises(ValueError, match="'ebn0' has no meaning on bec"):
        lines(vlsf_jax.load(DATA / "run_v1_bec.json"), x="ebn0")


def test_the_survival_view(vlsf):
    ax = plot.distribution([0, 0.25, 0.5, 0.25], survival=True, ax=Figure().add_subplot())
    assert (ax.get_yscale(), ax.lines[0].get_ydata().tolist()) == ("log", [1, 0.75, 0.25])
    far = vlsf_jax.tail(0, 1, 256, 0.5, 1e-3, channel="bec")
    assert plot.distribution(far, survival=True, ax=Figure().add_subplot()).get_ylim()[0] < 1e-12
    vlsf(f"plot {DATA / 'run_v1.json'} --pmf --survival --bits 8 --out tail.svg")
    assert r"P(\tau&gt;n)" in Path("tail.svg").read_text()
