import errno
import fcntl
import hashlib
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, READ_ONLY_CACHE, python, start_python, wait_until

import vlsf_jax
from vlsf_jax.lengths import exact_curve
from vlsf_jax.runs import calibration, runfile

SMALL = "curve --bits 8,16 --format csv"


@pytest.fixture
def sample(tmp_path):
    return Path(shutil.copy(DATA / "run_v1.json", tmp_path / "run.json"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_reads_the_same_after_an_editor(sample, encoding):
    expected = vlsf_jax.load(sample).mean
    text = json.dumps(json.loads(sample.read_text()), indent=2, sort_keys=True)
    sample.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    np.testing.assert_array_equal(vlsf_jax.load(sample).mean, expected)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:900], "truncated"),
        (lambda text: "", "empty"),
        (lambda text: "bits,mean\n8,34.7\n", "not a vlsf run file"),
        (lambda text: "[1, 2]", "not a vlsf run file"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "checksum"),
        (lambda text: text.replace('"count":[', '"count":[1', 1), "point 0 counts"),
        (lambda text: text.replace('"tau":[', '"tau":[-', 1), "rising whole numbers"),
        (lambda text: text.replace('"stop": ', '"stop": 1'), "ranges hold"),
        (lambda text: text.replace('"bits": [8, ', '"bits": ['), "2 points for a grid of 1"),
        (lambda text: text.replace('"sums"', '"sum"'), "'sums' is missing"),
        (lambda text: text.replace('"trials"', '"note": 1, "trials"', 1), "checksum"),
        (lambda text: text.replace('"count":[3,', '"count":[3.9,', 1), "checksum"),
        (lambda text: text.replace('"sums"', '"extra":0,"sums"', 1), "checksum"),
        (lambda text: text.replace('"ee":', '"ee":1'), "checksum"),
        (lambda text: text.replace('"eps": [0.001]', '"eps": [0.002]'), "checksum"),
    ],
)
def test_a_damaged_file_is_named_and_left_alone(vlsf, sample, damage, message):
    sample.write_text(content := damage(sample.read_text()))
    for command in ("show run.json", f"{SMALL} --out run.json"):
        assert message in vlsf(command, status=2)[1]
    assert sample.read_text() == content


@pytest.mark.parametrize("version", range(1, 8))
def test_the_checksum_is_of_the_stored_fields_as_the_manual_gives_it(sample, version):
    expected = vlsf_jax.load(sample).mean
    fields = json.loads(sample.read_text()) | {"version": version}
    del fields["sha256"]
    digest = hashlib.sha256(json.dumps(fields, sort_keys=True, separators=(",", ":")).encode())
    sample.write_text(json.dumps(fields | {"sha256": digest.hexdigest()}))
    np.testing.assert_array_equal(vlsf_jax.load(sample).mean, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "other", ["--eps 0.01", "--seed 1", "--rule threshold", "--precision float64"]
)
def test_other_settings_need_overwrite(vlsf, other):
    vlsf(f"{SMALL} --trials 300 --out run.json")
    before = Path("run.json").read_bytes()
    assert other[2:].split()[0] in vlsf(f"{SMALL} --trials 300 --out run.json {other}", status=2)[1]
    assert Path("run.json").read_bytes() == before
    vlsf(f"{SMALL} --trials 300 --out run.json {other} --overwrite")
    assert Path("run.json").read_bytes() != before


def test_more_trials_extend_and_fewer_lose_nothing(vlsf):
    vlsf(f"{SMALL} --trials 1234 --out a.json")
    extended = vlsf(f"{SMALL} --trials 9000 --out a.json")[0]
    assert extended == vlsf(f"{SMALL} --trials 9000 --out b.json")[0]
    assert extended == vlsf(f"{SMALL} --trials 10 --out a.json")[0]
    assert Path("a.json").read_bytes() == Path("b.json").read_bytes()


def test_overwrite_still_resumes_its_own_run(vlsf):
    line = f"{SMALL} --out run.json --overwrite --trials"
    first = vlsf(f"{line} 500")[0]
    assert "resuming" in vlsf(f"{line} 900")[1]
    out, err = vlsf(f"{line} 500")
    assert (out, "resuming" in err) == (first, False)


def test_a_resumed_stderr_run_ends_where_an_unbroken_one_does(vlsf):
    vlsf(f"{SMALL} --stderr 0.01 --trials 7777 --out a.json")
    assert vlsf(f"{SMALL} --stderr 0.01 --out a.json")[0] == vlsf(f"{SMALL} --stderr 0.01")[0]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_resumes_after_a_signal(vlsf, number):
    with start_python(
        "-m", "vlsf_jax", *SMALL.split(), "--trials", "1e8", "--out", "run.json"
    ) as process:
        try:
            wait_until(Path("run.json").exists)
            assert "in use by another process" in vlsf(f"{SMALL} --out run.json", status=2)[1]
            process.send_signal(number)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert out.startswith("bits,")
        assert "Traceback" not in err
    trials = vlsf_jax.load("run.json").trials + 5000
    resumed = vlsf(f"{SMALL} --trials {trials} --out run.json")[0]
    assert resumed == vlsf(f"{SMALL} --trials {trials}")[0]


@pytest.mark.slow
def test_resumes_after_a_full_disk(vlsf):
    vlsf(f"{SMALL} --trials 500 --out run.json")
    before = Path("run.json").read_bytes()
    # A limit on file size makes the write fail part of the way through, as a full disk does.
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)); "
        "from vlsf_jax.cli.main import main; main()"
    )
    line = f"{SMALL} --trials 9000 --out run.json"
    done = python("-B", "-c", script, *line.split(), env=READ_ONLY_CACHE)
    assert done.returncode == 1
    assert "cannot write run.json" in done.stderr
    assert Path("run.json").read_bytes() == before
    assert not [name for name in os.listdir() if name.endswith(".tmp")]
    assert vlsf(f"{SMALL} --trials 9000 --out run.json")[0] == vlsf(f"{SMALL} --trials 9000")[0]


def test_merge(vlsf):
    for name, options in {"a": "--seed 1", "b": "--seed 2", "c": "--seed 3 --eps 0.01"}.items():
        vlsf(f"{SMALL} --trials 1000 --out {name}.json {options}")
    vlsf("merge a.json b.json --out all.json")
    tau = np.concatenate([vlsf_jax.simulate(seed, 1000, 256, 1.0, 1e-3).tau for seed in (1, 2)])
    np.testing.assert_array_equal(vlsf_jax.load("all.json").at(bits=8).pmf, np.bincount(tau) / 2000)

    assert "counted twice" in vlsf("merge all.json b.json --out x.json", status=2)[1]
    assert "different settings: eps" in vlsf("merge a.json c.json --out x.json", status=2)[1]
    assert "holds another run" in vlsf("merge a.json b.json --out c.json", status=2)[1]
    assert not Path("x.json").exists()
    vlsf("merge a.json b.json --out a.json")  # loses nothing, so it needs no asking
    vlsf(f"{SMALL} --trials 1500 --out a.json --seed 2")
    assert vlsf_jax.load("a.json").trials == 2500


def test_save_from_python(sample):
    curve = vlsf_jax.curve(2**40, 300, 8, [1.0, 2.0], 0.1)
    with pytest.raises(ValueError, match="overwrite=True"):
        vlsf_jax.save(curve, sample)
    with runfile.locked(sample), pytest.raises(ValueError, match="in use"):
        vlsf_jax.save(curve, sample, overwrite=True)
    vlsf_jax.save(curve, sample, overwrite=True)
    np.testing.assert_array_equal(vlsf_jax.load(sample).mean, curve.mean, strict=True)


def interrupting(monkeypatch, module, name, after):
    """Ctrl-C comes in the call that follows `after` others. Returns the list of calls."""
    real, calls = getattr(module, name), []

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == after + 1:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


def test_an_exact_curve_prints_and_resumes_after_ctrl_c(vlsf, monkeypatch):
    line = "curve --channel bec --erasure 0.5 --bits 1:10 --format csv --out"
    whole = vlsf(f"{line} whole.json")[0]
    calls = interrupting(monkeypatch, exact_curve, "exact_laws", after=6)
    out, err = vlsf(f"{line} run.json", status=130)
    assert out.splitlines() == whole.splitlines()[:7]
    assert "after 6 of 10 points" in err
    with pytest.warns(UserWarning, match="lacks 4 of its 10 points"):
        assert np.isnan(vlsf_jax.load("run.json").mean).sum() == 4
    assert vlsf(f"{line} run.json")[0] == whole
    assert len(calls) == 11
    assert Path("run.json").read_bytes() == Path("whole.json").read_bytes()


def test_overwrite_keeps_the_solved_points_of_its_own_exact_run(vlsf, monkeypatch):
    shutil.copy(DATA / "run_v2_partly_exact.json", "run.json")
    calls = interrupting(monkeypatch, exact_curve, "exact_laws", after=99)
    vlsf("curve --channel bec --erasure 0.5 --bits 1:4 --out run.json --overwrite")
    assert len(calls) == 2
    assert vlsf_jax.load("run.json").mean == pytest.approx([20, 24, 26, 28])


def test_a_calibration_resumes_after_ctrl_c(vlsf, monkeypatch):
    line = (
        "curve --channel bpsk --bits 8 --snr-db 0,1,2 --trials 5000 --calibrate --format csv --out"
    )
    whole = vlsf(f"{line} whole.json")[0]
    calls = interrupting(monkeypatch, calibration, "calibrate_points", after=2)
    out, err = vlsf(f"{line} run.json", status=130)
    assert out.splitlines()[:3] == whole.splitlines()[:3]
    assert "2 calibrated points" in err
    assert (vlsf(f"{line} run.json")[0], len(calls)) == (whole, 4)


def test_one_trajectory_can_be_calibrated_saved_and_extended(vlsf):
    line = "curve --channel bpsk --bits 8 --calibrate --out x.json --trials"
    vlsf(f"{line} 1")
    assert vlsf_jax.load("x.json").calibration.stderr == np.inf
    vlsf(f"{line} 300")
    assert vlsf_jax.load("x.json").calibration.trials == 300


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_file_system_without_locks_gets_a_warning(vlsf, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    Path(".run.json.lock").write_text("4242\nanother-host\n")  # as a killed run's marker would be
    assert "has no locks" in vlsf("curve --channel bec --erasure 0.5 --bits 8 --out run.json")[1]
    assert vlsf_jax.load("run.json").mean == pytest.approx(36)
