"""The two promises: released programs keep working, and released files keep opening.

The expected values were written by version 0.1.0. data/README.md says how.
"""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import released_surface
import sweep
from support import DATA

import vlsf_jax

pytestmark = pytest.mark.smoke

SURFACE = json.loads((DATA / "released_surface.json").read_text())
CALLS = json.loads((DATA / "released_times.json").read_text())
RUN_FILES = sorted(path.name for path in DATA.glob("run_v1*.json"))
THRESHOLD_RUN = "--bits 4,12 --snr-db -3,6 --eps 1e-2,1e-4 --rule threshold --precision float64"


@pytest.mark.parametrize("group", ["names", "attributes"])
def test_no_name_is_gone(group):
    today = getattr(released_surface, group)()
    for owner, names in SURFACE[group].items():
        assert set(names) <= set(today[owner]), owner


@pytest.mark.parametrize("name", SURFACE["signatures"])
def test_a_released_call_still_fits(name):
    released, today = SURFACE["signatures"][name], released_surface.signatures()[name]
    positional = [p[:2] for p in released if p[1] != "KEYWORD_ONLY"]
    assert [p[:2] for p in today[: len(positional)]] == positional
    defaults = {name: default for name, _, default in today}
    for parameter, _, default in released:
        now = defaults.pop(parameter)
        # With no rule, the Gaussian channel still gets "distance": the stopping times show it.
        assert default in (None, now) or (parameter, now) == ("rule", "None")
    assert None not in defaults.values(), "a new argument needs a default"


def test_no_flag_is_gone():
    today = released_surface.flags()
    for flag, (takes_value, default, choices) in SURFACE["flags"].items():
        assert today[flag][0] == takes_value, flag
        assert today[flag][1] == default or flag.endswith("--rule"), flag
        assert not today[flag][2] or set(choices) <= set(today[flag][2]), flag


@pytest.mark.parametrize("function", ["simulate", "decode", "simulate_nearest"])
def test_stopping_times_are_the_released_ones(function):
    changed = total = 0
    for call in (call for call in CALLS if call["function"] == function):
        result = getattr(vlsf_jax, function)(*call["arguments"], **call["options"])
        wrong = np.isin(np.arange(result.trials), call["errors"])
        changed += np.sum((result.tau != call["tau"]) | (getattr(result, "errors", False) != wrong))
        total += result.trials
    assert total >= 1000
    assert changed <= total / 1000  # rounding may differ


@pytest.mark.parametrize("name", RUN_FILES)
def test_version_1_opens_whole(vlsf, name):
    shown = pd.read_csv(io.StringIO(vlsf(f"show {DATA / name} --format csv")[0]))
    pd.testing.assert_frame_equal(shown, pd.read_csv((DATA / name).with_suffix(".csv")), rtol=1e-12)
    vlsf_jax.save(vlsf_jax.load(DATA / name), "again.json")
    assert json.loads(Path("again.json").read_text()) == json.loads((DATA / name).read_text())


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


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("run_v1_exact.json", "bsc --crossover 0.11 --bits 8,30"),
        ("run_v1_bec.json", "bec --erasure 0.2,0.5 --bits 8 --rule threshold"),
    ],
)
def test_an_exact_version_1_file_is_taken_up_as_it_is(vlsf, name, options):
    shutil.copy(DATA / name, "old.json")
    vlsf(f"curve --channel {options} --out old.json")
    vlsf(f"curve --channel {options} --out new.json")
    assert Path("old.json").read_bytes() == (DATA / name).read_bytes()
    np.testing.assert_allclose(*(vlsf_jax.load(f).pmf for f in ("old.json", "new.json")), 1e-9)


def test_a_released_sweep_opens_whole():
    stored = pd.read_csv(DATA / "sweep_v1.csv")
    loaded = pd.DataFrame(sweep.load(DATA / "sweep_v1.csv"))
    pd.testing.assert_frame_equal(loaded[stored.columns], stored)
