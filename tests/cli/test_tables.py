"""Tables and progress: what a person sees."""

import json
import math
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from scipy import stats

import vlsf_jax
from vlsf_jax import bounds

LINE = "curve --channel bpsk --bits 8,100 --snr-db -2.5,10 --trials 500"


def test_a_curve_as_a_frame_as_text_and_as_html():
    curve = vlsf_jax.load(DATA / "run_v1_threshold.json")
    expected = pd.read_csv(DATA / "run_v1_threshold.csv")
    pd.testing.assert_frame_equal(pd.DataFrame(curve.table()), expected, rtol=1e-12)
    for mean in expected["mean"]:
        assert f"{mean:.4f}" in repr(curve)
        assert f"<td>{mean:.4f}</td>" in curve._repr_html_()


def test_at_finds_values_as_people_give_them():
    curve = vlsf_jax.curve(0, 50, 8, np.float32([0.1, 2]), np.float32([1e-3, 0.1]), channel="bpsk")
    assert (
        curve.at(snr_db=-10, eps=1e-3).mean == curve.at(snr=0.1, eps=0.001).mean == curve.mean[0, 0]
    )
    with pytest.raises(ValueError, match=r"snr_db = 3 is not on the curve.*3\.0102"):
        curve.at(snr_db=3, eps=0.1)


def test_added_columns_and_the_csv_file(vlsf):
    out = vlsf(f"{LINE} --columns ebn0,quantiles,bounds --csv table.csv --out run.json")[0]
    assert max(map(len, out.splitlines())) <= 80
    frame, curve = pd.read_csv("table.csv"), vlsf_jax.load("run.json")
    snr, n = 10 ** (frame.snr_db / 10), np.ceil(frame["mean"])
    np.testing.assert_allclose(frame.ebn0_db, 10 * np.log10(snr / 2 / frame.rate))
    np.testing.assert_array_equal(frame.p90, curve.quantile(0.9).ravel())
    normal = bounds.normal_approximation(n, snr, 1e-3, channel="bpsk") / n
    possible = (normal >= 0) & (normal <= frame.fixed_converse)
    assert possible.any() > possible.all()
    np.testing.assert_allclose(frame.fixed_normal, np.where(possible, normal, np.nan))
    assert all(f"{x:.4f}" in out for x in frame.fixed_achievability)
    shown = vlsf("show run.json --columns ebn0,quantiles,bounds --format CSV")[0]
    assert shown == Path("table.csv").read_text()


def test_out_with_a_csv_name_still_writes_the_run_but_warns(vlsf):
    assert "use --csv results.csv" in vlsf(f"{LINE} --out results.csv")[1]
    assert json.loads(Path("results.csv").read_text())["format"] == "vlsf-run"


def test_a_calibrated_table_fits_80_columns(vlsf):
    out = vlsf(f"show {DATA / 'run_v1.json'}")[0]
    assert max(map(len, out.splitlines())) <= 80
    assert "33.9235" in out


def test_a_pmf_too_large_for_memory_is_refused():
    curve = vlsf_jax.curve(0, 3, range(25, 20_001, 5), 1.0, 1e-3, channel="bpsk")
    with pytest.raises(ValueError, match=r"GB.*at\(bits"):
        _ = curve.pmf
    assert len(repr(curve).splitlines()) < 110


def test_simulate_nearest_warns_before_a_very_long_run():
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(RuntimeWarning, match="minutes to days"),
    ):
        vlsf_jax.simulate_nearest(0, 10, 2**100_000, 1.0, 1e-3)


BPSK = {"channel": "bpsk"}
CALLS = {
    "simulate": lambda **k: vlsf_jax.simulate(0, 3e5, 256, 1.0, 0.01, **BPSK, **k),
    "one long chunk": lambda **k: vlsf_jax.simulate(0, 100, 2**50_000, 0.3, 0.01, **BPSK, **k),
    "curve": lambda **k: vlsf_jax.curve(0, 3000, 8, [1.0, 2, 3], 0.01, **BPSK, **k),
    "decode": lambda **k: vlsf_jax.decode(0, 3e5, 2, 1.0, 0.01, **BPSK, **k),
    "error_bound": lambda **k: vlsf_jax.error_bound(0, 3e5, 2, 1.0, 0.01, **BPSK, **k),
    "calibrate": lambda **k: vlsf_jax.calibrate(0, 2e5, 256, 1.0, 0.01, **BPSK, **k),
    "exact": lambda **k: vlsf_jax.exact(2**100, 1.0, 0.01, **k),
    "one exact point": lambda **k: vlsf_jax.bsc(2**1000, 0.11, 0.01, **k),
    "tail": lambda **k: vlsf_jax.tail(0, 2e4, 256, 1.0, 0.01, down_to=1e-6, **BPSK, **k),
    "harq": lambda **k: vlsf_jax.harq(
        0, 2e4, 256, 1.0, 0.01, frame=20, feedback_uses=4, rounds=9, **BPSK, **k
    ),
    "plan_feedback": lambda **k: vlsf_jax.plan_feedback(0, 2e4, 256, 1.0, 0.01, **BPSK, **k),
    "required_snr": lambda **k: vlsf_jax.required_snr(0, 2000, 256, 50, 0.01, **BPSK, **k),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_progress_moves_through_the_call(name):
    fractions = []
    CALLS[name](progress=fractions.append)
    assert len({round(x, 2) for x in fractions if 0.02 < x < 0.98}) >= 2
    assert (min(fractions) >= 0, max(fractions), fractions[-1]) == (True, pytest.approx(1), 1)


def test_the_bar_shows_only_when_asked_or_watched(capsys, monkeypatch):
    from vlsf_jax.support.meter import meter, progress_reporter

    def shown(progress):
        with meter("Working", progress, delay=0):
            progress_reporter()(0.5)
        return "left" in capsys.readouterr().err

    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert [shown(None), shown(False), shown(True)] == [False, False, True]
    monkeypatch.setitem(sys.modules, "ipykernel", math)
    assert [shown(None), shown(False)] == [True, False]
    with pytest.raises(TypeError, match="progress must"):
        shown("yes")


def test_the_command_prints_the_law_of_the_stopping_time(vlsf):
    """On the BEC it waits for 18 unerased symbols."""
    line = "curve --channel bec --erasure 0.5 --bits 8 --pmf"
    rows = json.loads(vlsf(f"{line} --format json --out a.json --plot a.png")[0])
    n, pmf, survival = (np.array([row[x] for row in rows]) for x in ("n", "pmf", "survival"))
    np.testing.assert_allclose(pmf, stats.nbinom.pmf(n - 18, 18, 0.5), atol=1e-14)
    np.testing.assert_allclose(survival, stats.nbinom.sf(n - 18, 18, 0.5), atol=1e-14)
    assert vlsf("show a.json --pmf")[0].split()[:6] == [
        "bits",
        "erasure",
        "eps",
        "n",
        "pmf",
        "survival",
    ]
