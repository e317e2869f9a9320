"""What users stored with a released version keeps opening, and goes on from its own stream.

Those versions wrote the expected values. data/README.md says how.
"""

import io
import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sweep
from helpers import DATA
from helpers.examples import Erasures, Patient
from helpers.schemes import Uncoded

import vlsf_jax
from vlsf_jax.channels import Fading, Rayleigh
from vlsf_jax.codes import Linear, TailBiting
from vlsf_jax.schemes import Chase


def released(pattern):
    return [json.loads(path.read_text()) for path in sorted(DATA.glob(pattern))]


CALLS_0_1, CALLS_0_2, CALLS_0_3 = released("released_times*.json")
RUN_FILES = sorted(path.name for path in DATA.glob("run_v*.json"))
MARKS = {
    "run_v2_posterior_bsc": {"superseded": "posterior-0.2"},
    "run_v2_unconfirmed": {"shows_unconfirmed": True},
    "run_v6_short_list": {"superseded": "ordered-statistics-0.5"},
}
THRESHOLD_RUN = "--bits 4,12 --snr-db -3,6 --eps 1e-2,1e-4 --rule threshold --precision float64"


def assert_holds_the_same(new, old):
    """The newest version has every field of the old one, and marks what has changed since."""
    added = MARKS.get(old.stem, {})
    new, old = (json.loads(path.read_text()) for path in (new, old))
    assert new == old | added | {"version": 7, "sha256": new["sha256"]}


def rayleigh(signal, block, pilots=0, metric="nearest"):
    """With the default metric of those versions."""
    return Rayleigh(signal, block, pilots, metric)


def with_code(argument):
    if not isinstance(argument, dict):
        return argument
    return Linear.design(argument["design"]) if "design" in argument else TailBiting(**argument)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("calls", "function"),
    [
        pytest.param(CALLS_0_1, "simulate", marks=[pytest.mark.smoke, pytest.mark.pinned]),
        (CALLS_0_1, "decode"),
        (CALLS_0_1, "simulate_nearest"),
        (CALLS_0_2, "simulate"),
        (CALLS_0_2, "decode"),
        pytest.param(CALLS_0_3, "simulate", marks=pytest.mark.unoptimised),
        pytest.param(CALLS_0_3, "decode", marks=pytest.mark.unoptimised),
    ],
)
def test_stopping_times_are_the_released_ones(calls, function):
    changed = total = 0
    for call in (call for call in calls if call["function"] == function):
        given = {k: rayleigh(*v) if isinstance(v, list) else v for k, v in call["options"].items()}
        result = getattr(vlsf_jax, function)(*map(with_code, call["arguments"]), **given)
        wrong = np.isin(np.arange(result.trials), call["errors"])
        changed += np.sum((result.tau != call["tau"]) | (getattr(result, "errors", False) != wrong))
        total += result.trials
    assert total >= 1000
    assert changed <= total / 1000  # rounding may differ


@pytest.mark.smoke
@pytest.mark.filterwarnings("ignore:.*lacks 2 of its 4 points")
@pytest.mark.parametrize("name", RUN_FILES)
def test_a_run_file_opens_whole(vlsf, name):
    shown = pd.read_csv(io.StringIO(vlsf(f"show {DATA / name} --format csv")[0]))
    pd.testing.assert_frame_equal(shown, pd.read_csv((DATA / name).with_suffix(".csv")), rtol=1e-12)
    vlsf_jax.save(vlsf_jax.load(DATA / name), "again.json")
    assert_holds_the_same(Path("again.json"), DATA / name)
    assert vlsf("show again.json --format csv") == vlsf(f"show {DATA / name} --format csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "seed"),
    [
        ("run_v1.json", "--bits 8,30", 0),
        ("run_v1_threshold.json", THRESHOLD_RUN, 3),
        ("run_v1_merged.json", "--bits 8", 2),
    ],
)
def test_version_1_extends_on_its_own_stream_and_merges(vlsf, name, options, seed):
    shutil.copy(DATA / name, "old.json")
    vlsf(f"curve {options} --seed {seed} --trials 6000 --out old.json")
    vlsf(f"curve {options} --seed {seed} --trials 6000 --out new.json")
    if name == "run_v1_merged.json":
        vlsf(f"curve {options} --seed 1 --trials 500 --out first.json")
        vlsf("merge new.json first.json --out new.json")
    old, new = vlsf_jax.load("old.json"), vlsf_jax.load("new.json")
    assert old.trials == new.trials
    assert np.abs(old.pmf - new.pmf).sum(axis=-1).max() <= 2e-3
    assert np.all(np.abs(old.mean - new.mean) < new.stderr / 10)

    vlsf(f"curve {options} --seed 9 --trials 400 --out other.json")
    vlsf(f"merge {DATA / name} other.json --out both.json")
    stored, both = vlsf_jax.load(DATA / name), vlsf_jax.load("both.json")
    assert both.trials == stored.trials + 400
    assert np.all(stored.calibration == both.calibration)


SAMPLED_RUNS = {
    "v2_qam": "--channel 16qam --snr-db 10 --bits 8,30",
    "v2_points": "--points 1,1j,-1 --probabilities 0.25,0.5,0.25 --bits 8,30",
    "v2_matrix": "--matrix 1,0;0.3,0.7 --bits 8,30",
    "v2_pilots": "--channel qpsk --fading rayleigh --block 36 --pilots 6 --snr-db 10 --bits 30 "
    "--metric nearest",
    "v2_complex": "--channel complex-gaussian --bits 8",
    "v2_posterior": "--rule posterior --bits 4,30",
    "v2_posterior_bpsk": "--rule posterior --channel bpsk --bits 16 --eps 0.01",
    "v3_posterior_bsc": "--rule posterior --channel bsc --crossover 0.11 --bits 16",
    "v3_mmse": "--channel qpsk --fading rayleigh --block 36 --pilots 2 --metric mmse --snr-db 10 "
    "--bits 30",
    "v4_fading": "--code memory-3 --bits 8 --channel qpsk --fading rayleigh --block 3 --snr-db 3,6",
    "v5_fading": "--channel qpsk --fading rician --k-factor-db 3 --antennas 4 --block 6 "
    "--pilots 1 --bits 30",
    "v5_leap": "--method leap --bits 8,100,1000 --snr-db -10,0",
}  # test_guarantees.py has the run of a decoder that was corrected since


def assert_same_trajectories(old, new):
    assert old.trials == new.trials
    assert np.abs(old.pmf - new.pmf).sum(axis=-1).max() <= 2 / old.trials + 1e-12
    assert np.all(np.abs(old.mean - new.mean) < new.stderr / 10)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("kind", SAMPLED_RUNS)
def test_later_versions_extend_on_their_own_streams_and_merge(vlsf, kind):
    stored, line = DATA / f"run_{kind}.json", f"curve {SAMPLED_RUNS[kind]}"
    shutil.copy(stored, "old.json")
    assert "which holds 600 trials" in vlsf(f"{line} --trials 1000 --out old.json")[1]
    vlsf(f"{line} --trials 1000 --out new.json")
    assert_same_trajectories(vlsf_jax.load("old.json"), vlsf_jax.load("new.json"))

    vlsf(f"{line} --seed 9 --trials 400 --out other.json")
    vlsf(f"merge {stored} other.json --out both.json")
    pmfs = (vlsf_jax.load(file).pmf for file in (stored, "other.json", "both.json"))
    first, second, both = (pmf @ np.arange(pmf.shape[-1]) for pmf in pmfs)
    np.testing.assert_allclose(both, 0.6 * first + 0.4 * second)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_stored_run_of_a_users_channel_and_rule_matches_a_new_one_and_merges():
    run = partial(vlsf_jax.curve, channel=Erasures(0.4), rule=Patient(20))
    stored = vlsf_jax.load(DATA / "run_v2_user.json")
    assert_same_trajectories(stored, run(0, 300, [8, 30], None, 1e-3))
    assert (stored + run(1, 300, [8, 30], None, 1e-3)).trials == 600


@pytest.mark.slow
def test_an_interrupted_calibration_is_finished(vlsf):
    stored = vlsf_jax.load(shutil.copy(DATA / "run_v2_partly_calibrated.json", "run.json"))
    vlsf("curve --channel bpsk --bits 8 --snr-db 0,1 --trials 600 --calibrate --out run.json")
    kept, added = vlsf_jax.load("run.json").calibration
    assert (kept, None, added.trials) == (*stored.calibration, 600)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("run_v1_exact.json", "bsc --crossover 0.11 --bits 8,30"),
        ("run_v1_bec.json", "bec --erasure 0.2,0.5 --bits 8 --rule threshold"),
        ("run_v3_exact.json", "bpsk --exact --bits 4,8"),
    ],
)
@pytest.mark.pinned
def test_an_exact_file_is_taken_up_as_it_is(vlsf, name, options):
    shutil.copy(DATA / name, "old.json")
    vlsf(f"curve --channel {options} --out old.json")
    vlsf(f"curve --channel {options} --out new.json")
    assert Path("old.json").read_bytes() == (DATA / name).read_bytes()
    old, new = (vlsf_jax.load(file).pmf for file in ("old.json", "new.json"))
    # As methods/exact.md states, an early entry has an absolute error, and the tail a relative one.
    np.testing.assert_allclose(new, old, rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(*(np.cumsum(x[..., ::-1], axis=-1) for x in (new, old)), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["v4_linear", "v4_tail_biting", "v6_ordered", "v6_own_matrix"])
@pytest.mark.unoptimised
def test_a_file_holds_its_codes_and_extends_on_their_stream(kind):
    stored = vlsf_jax.load(DATA / f"run_{kind}.json")
    run = partial(vlsf_jax.curve, 0, stored.trials, stored.codes, stored.snr, stored.eps)
    assert_same_trajectories(stored, run(channel=stored.channel, rule=stored.rule))


@pytest.mark.parametrize("name", ["sweep_v1.csv", "sweep_v1_code.csv", "sweep_v1_leap.csv"])
def test_a_released_sweep_opens_whole(name):
    stored = pd.read_csv(DATA / name, dtype={"code": str}).fillna({"code": ""})
    loaded = pd.DataFrame(sweep.load(DATA / name))
    pd.testing.assert_frame_equal(loaded[stored.columns], stored)


@pytest.mark.parametrize("path", sorted(DATA.glob("measurement_v*.json")), ids=lambda x: x.name)
def test_a_measurement_opens_whole(tmp_path, path):
    vlsf_jax.save(vlsf_jax.load(path), tmp_path / "again.json")
    assert_holds_the_same(tmp_path / "again.json", path)


@pytest.mark.pinned
def test_a_measurement_is_still_the_same_sample():
    stored = vlsf_jax.load(DATA / "measurement_v6.json")
    scheme, channel = Chase(Uncoded(8, sure=1.0), 3), Fading("16qam", 3, antennas=2, k_factor=1)
    today = vlsf_jax.measure(2**40, 3000, scheme, [3.0, 30.0], channel, errors=200)
    assert today.table(bound=False) == stored.table(bound=False)


def test_a_refusal_names_the_metric_that_was_the_default(vlsf):
    shutil.copy(DATA / "run_v2_pilots.json", "old.json")
    line = SAMPLED_RUNS["v2_pilots"].removesuffix("--metric nearest")
    assert "give --metric nearest" in vlsf(f"curve {line} --out old.json", 2)[1]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("bsc", "Twice --channel bsc --crossover 0.1,0.2"),
        pytest.param(
            "static",
            "twice --channel qpsk --fading quasi-static --antennas 2",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_measurement_resumes_with_its_unchanged_file(vlsf, monkeypatch, kind, options):
    monkeypatch.setattr(
        "vlsf_jax.links.given_times.why_too_many", lambda _: "too many"
    )  # no bound is needed
    shutil.copytree(DATA / "scheme_v6", ".", dirs_exist_ok=True)
    stored, line = DATA / f"measurement_v6_{kind}.json", f"measure mine.py:{options} --workers 1"
    shutil.copy(stored, "old.json")
    assert "resuming" in vlsf(f"{line} --trials 900 --out old.json")[1]
    vlsf(f"{line} --trials 900 --out new.json")
    assert Path("old.json").read_text().partition('"versions"')[0] in Path("new.json").read_text()
    assert vlsf("show old.json") == vlsf("show new.json")
    assert "with its unchanged file" in vlsf(f"merge {stored} new.json --out all.json", 2)[1]

    Path("margin.py").write_text("MARGIN = 1.5\n")
    shutil.copy(stored, "old.json")
    assert "have changed" in vlsf(f"{line} --out old.json", 2)[1]


@pytest.mark.pinned
def test_a_measurement_with_pilots_keeps_its_fingerprint_and_its_stream(vlsf, monkeypatch):
    monkeypatch.setattr("vlsf_jax.links.given_times.why_too_many", lambda _: "no bound is needed")
    shutil.copytree(DATA / "scheme_v6", ".", dirs_exist_ok=True)
    shutil.copy(DATA / "measurement_v7_pilots.json", "old.json")
    line = "measure mine.py:Twice --channel qpsk --fading rayleigh --block 3 --pilots 1 "
    line += "--snr-db 3,9 --workers 1 --trials 900 --format csv"
    extended, notes = vlsf(f"{line} --out old.json")
    assert "which holds 800 trials" in notes
    assert extended == vlsf(line)[0]
