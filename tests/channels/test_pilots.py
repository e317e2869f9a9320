import io

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from matplotlib.figure import Figure

import vlsf_jax
from vlsf_jax import bounds, plot
from vlsf_jax.channels import Rayleigh

LINE = "curve --exact --channel qpsk --fading rayleigh --block 36 --bits 30 --format csv"


@pytest.mark.parametrize(
    ("snr_db", "pilots", "nearest", "best"),
    [(10, 4, 1.474, 1.484), (10, 1, 1.359, 1.461), (0, 1, -0.085, 0.361), (-3, 2, -0.001, 0.229)],
)
def test_mean_information_against_a_numpy_simulation(snr_db, pilots, nearest, best):
    """`best` is the best scaling of the nearest-neighbour metric, on a grid of 0.1."""
    found = [
        bounds.capacity(10 ** (snr_db / 10), channel=Rayleigh("qpsk", 36, pilots, metric))
        for metric in ("nearest", "mmse")
    ]
    assert found == pytest.approx([nearest, best], abs=5e-3)


def test_the_new_metric_works_at_every_snr():
    assert np.all(bounds.capacity([1e-4, 1e-2, 1e6], channel=Rayleigh("8psk", 10, 1, "mmse")) > 0)
    assert Rayleigh("qpsk", 4, 0, "mmse") == Rayleigh("qpsk", 4)
    with pytest.raises(ValueError, match="unknown metric 'ml'"):
        Rayleigh("qpsk", 4, 1, metric="ml")


def test_the_refusal_names_it(vlsf):
    assert "--metric mmse" in vlsf(f"{LINE} --pilots 1 --snr-db 0 --metric nearest", status=2)[1]
    assert "needs --fading" in vlsf("curve --metric mmse", status=2)[1]


@pytest.mark.slow
def test_it_is_the_default_with_or_without_antennas(vlsf):
    assert Rayleigh("qpsk", 36, 2) == Rayleigh("qpsk", 36, 2, "mmse")
    line = f"{LINE} --pilots 2 --bits 64"
    means = [
        pd.read_csv(io.StringIO(vlsf(x)[0]))["mean"][0] for x in (line, f"{line} --antennas 1")
    ]
    assert means == pytest.approx([190, 190], abs=1)


@pytest.mark.slow
def test_a_figure_names_the_metric():
    ax = plot.rate(vlsf_jax.load(DATA / "run_v2_pilots.json"), ax=Figure().add_subplot())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert "Mean of the metric" in labels
    assert "mutual information" not in " ".join(labels).lower()


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_hopeless_snr_keeps_its_place_on_the_axis(tmp_path):
    channel, snrs = Rayleigh("qpsk", 6, 1, "nearest"), [10.0, 0.1, 100.0, 0.2]
    with pytest.warns(UserWarning, match="no figures at -10 dB, -6.9897 dB"):
        found = vlsf_jax.curve(0, 50, [8, 9], snrs, 0.1, channel=channel)
    vlsf_jax.save(found, tmp_path / "a.json")
    expected = vlsf_jax.curve(0, 50, [8, 9], snrs[::2], 0.1, channel=channel)
    for each in (found, vlsf_jax.load(tmp_path / "a.json")):
        assert each.snr.tolist() == snrs
        for figure in (lambda x: x.mean, lambda x: x.pmf, lambda x: x.quantile(0.5)):
            np.testing.assert_array_equal(figure(each)[::2], figure(expected))
            assert np.isnan(figure(each)[1::2]).all()


@pytest.mark.slow
def test_one_hopeless_snr_does_not_abort_a_sweep(vlsf):
    out, err = vlsf(f"{LINE} --pilots 1 --snr-db 0,10 --metric nearest")
    assert pd.read_csv(io.StringIO(out)).snr_db.tolist() == [10]
    assert "no figures at 0 dB" in err
    line = "solve --channel qpsk --fading rayleigh --block 6 --pilots 1 --length 60 --snr-db -5,10"
    out, err = vlsf(f"{line} --metric nearest --format csv")
    none, some = pd.read_csv(io.StringIO(out)).bits
    assert (none, some > 20, "no capacity" in err) == (0, True, True)
