import io
import json
import math
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import python

import vlsf_jax
from vlsf_jax.channels import Constellation, Discrete, Rayleigh
from vlsf_jax.reading.ranges import parse_values
from vlsf_jax.rules.threshold import Threshold


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("8", 8),
        ("1e-3", 0.001),
        ("8:8:32", [8, 16, 24, 32]),
        ("-10:2.5:-5", [-10, -7.5, -5]),
        ("0.1:0.1:0.3", [0.1, 0.2, 0.3]),
        ("10:-5:0", [10, 5, 0]),
        ("1:3", [1, 2, 3]),
        ("1, 2:2:6,1e2", [1, 2, 4, 6, 100]),
        ("[8 16 32]", [8, 16, 32]),
        ("8:8:8", 8),
        ("10^-3,2^4", [0.001, 16]),
        ("8:x2:64", [8, 16, 32, 64]),
        ("10^(-1:-2:-5)", [0.1, 1e-3, 1e-5]),
        ("1,0,0.5", [1, 0, 0.5]),
    ],
)
def test_ranges(text, values):
    assert parse_values(text) == values


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("curve --bits 8:512:8", "Python's order, start:stop:step"),
        ("curve --snr-db -10:10:5", "write -10:5:10"),
        ("curve --snr-db -10:0:2", "write -10:2:0"),
        ("curve --bits 8:8:100", "does not land"),
        ("curve --bits 8:0:16", "does not land"),
        ("curve --bits 1:1e-9:2", "too many points"),
        ("curve --bits 1:30000", "limit of 20,000"),
        ("curve --bits 8,,16,", "not a number"),
        ("curve --bits 2.5", "bits must be a whole number"),
        ("curve --eps nan", "--eps"),
        ("curve --eps 2", "eps must"),
        ("curve --snr-db 4000", "-40 to 60 dB"),
        ("curve --trials 0", "--trials"),
        ("curve --trials 1e9", "limit"),
        ("curve --seed -1", "--seed"),
        ("curve --stderr 0", "--stderr"),
        ("curve --out missing/run.json", "cannot write"),
        ("curve --out .", "cannot write"),
        ("curve --plot rate.gif", ".png"),
        ("curve --out a.png --plot a.png", "different files"),
        ("curve --crossover 0.1", "--channel bsc"),
        ("curve --channel bec", "needs --erasure"),
        ("curve --channel bsc --crossover 0.5", "no capacity"),
        ("curve --channel bsc --crossover 0.1 --calibrate", "exact"),
        ("curve --channel 15qam", "unknown channel '15qam'"),
        ("curve --channel bpsk --rule distance", "no meaning on channel 'bpsk'"),
        ("curve --channel bpsk --erasure 0.1", "--channel bec"),
        ("curve --fading rayleigh", "no meaning on 'gaussian'"),
        ("curve --channel qpsk --pilots 2", "needs --fading"),
        ("curve --channel qpsk --fading rayleigh --block 4 --pilots 4", "fills the block"),
        (
            "curve --channel qpsk --fading rayleigh --block 4 --pilots 1 --snr-db -9 "
            "--metric nearest",
            "pilots",
        ),
        ("curve --matrix 1,0;0.3,0.6", "row 1 sums to 0.9"),
        ("curve --matrix 1,0;0,1 --snr-db 3", "--snr-db belongs"),
        ("curve --points 1,x", "'x' is not a number"),
        ("curve --points 1,-1 --channel qpsk", "keep one"),
        ("curve --probabilities 0.5,0.5", "needs --points"),
        ("verify --channel bsc", "needs --crossover"),
        ("curve --distributed", "--coordinator"),
        ("curve --process-id 1", "need --distributed"),
        ("curve --nonsense", "--nonsense"),
        ("show missing.json", "does not exist"),
        ("verify --bits 20 --codebook-trials 10", "2**16"),
        ("verify --bits 8,16", "not a number"),
        ("schedule --feedback-cost -1", "--feedback-cost must"),
        ("schedule --max-feedbacks 0", "--max-feedbacks must"),
        pytest.param("schedule --trials 20 --eps 1e-9", "too few", marks=pytest.mark.slow),
        ("schedule --eps 1e-13", "raise --eps"),
        ("curve --bits 1,024", "leading zero"),
        ("curve --eps 1e-2:3e-5", "does not land"),
        ("curve --bits 1:20000 --trials 2000 --out b.json", "coarser grid"),
        ("curve --columns speed", "unknown column"),
        ("curve --channel bec --erasure 0.5 --columns ebn0", "no meaning"),
        ("curve --out a.json --csv a.json", "different files"),
        ("solve --length 99 --bits 8 --snr-db 0", "nothing to solve"),
        ("harq --frame 9 --feedback-uses 9 --rounds 3", "fills the frame"),
    ],
)
def test_a_mistake_gets_one_line(vlsf, line, message):
    out, err = vlsf(line, status=2)
    assert message in err
    assert (out, err.count("\n"), os.listdir()) == ("", 1, [])


@pytest.mark.parametrize("command", ["", "curve", "solve", "schedule", "harq", "verify", "plot"])
def test_help_imports_no_jax(command):
    done = python("-X", "importtime", "-m", "vlsf_jax", *command.split(), "--help")
    assert "Usage: vlsf" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"jax", "numpy"}


def test_bare_curve_is_the_papers_setting(vlsf):
    out, err = vlsf("curve")
    frame = pd.read_csv(io.StringIO(out), sep=r"\s+")
    assert frame.bits.tolist() == list(range(8, 513, 8))
    assert (set(frame.snr_db), set(frame.eps)) == ({0}, {1e-3})
    assert err == (
        "vlsf: real Gaussian, Theorem 2 (distance rule), real channel uses, snr = 2 Es/N0; "
        "error proven to be at most eps/(1-eps), stops at n = 1 aside\n"
    )
    assert frame.stderr.max() <= 0.02


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.slow
@pytest.mark.unoptimised
def test_formats_agree_with_the_library(vlsf, precision):
    line = f"curve --bits 0,8 --snr-db -2.5,10 --trials 1e3 --seed 4 --precision {precision}"
    text = vlsf(f"{line} --format csv --out run.json")[0]
    frame = pd.read_csv(io.StringIO(text))
    with jax.enable_x64(precision == "float64"):
        expected = vlsf_jax.curve(4, 1000, [0, 8], [10**-0.25, 10.0], 1e-3)
    assert frame.columns.tolist() == ["bits", "snr_db", "eps", "trials", "mean", "stderr", "rate"]
    assert frame.snr_db.tolist() == [-2.5, -2.5, 10, 10]
    np.testing.assert_allclose(frame["mean"], expected.mean.ravel(), rtol=1e-14)
    np.testing.assert_array_equal(vlsf_jax.load("run.json").pmf, expected.pmf)
    assert vlsf("show run.json --format csv")[0] == text
    rows = json.loads(vlsf("show run.json --format json")[0])
    pd.testing.assert_frame_equal(pd.DataFrame(rows), frame, rtol=1e-14)


@pytest.mark.slow
def test_stderr_says_what_ended_the_run(vlsf):
    out, err = vlsf("curve --bits 8,16 --stderr 0.01 --format json")
    assert "reached --stderr 0.01" in err
    assert 0.008 < max(row["stderr"] for row in json.loads(out)) <= 0.01
    assert "budget of 5,000 trials" in vlsf("curve --bits 8 --stderr 1e-4 --trials 5000")[1]


@pytest.mark.slow
def test_progress_shows_on_a_terminal():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "vlsf_jax", "curve", "--bits", "8", "--trials", "1e4"]
    env = {**os.environ, "TERM": "xterm"}
    out = subprocess.check_output(command, stderr=theirs, env=env, timeout=300)
    os.set_blocking(ours, False)
    assert b"Simulating" in os.read(ours, 4096)
    assert b"Simulating" not in out


def test_discrete_channels(vlsf):
    line = "curve --channel bsc --crossover 0.11 --bits 8,30 --format json --out bsc.json"
    out = vlsf(line + " --plot bsc.png")[0]
    assert [row["mean"] for row in json.loads(out)] == pytest.approx([34.860333, 78.359934])
    assert vlsf("show bsc.json --format json")[0] == vlsf(line)[0] == out
    assert json.loads(vlsf("curve --channel bec --erasure 0.5 --bits 8 --format json")[0])[0][
        "mean"
    ] == pytest.approx(36)
    assert "exact" in vlsf("merge bsc.json bsc.json --out both.json", status=2)[1]


@pytest.mark.slow
def test_calibrated_curve(vlsf):
    line = "curve --bits 8,30 --trials 5e4 --calibrate --format json --out run.json"
    out, err = vlsf(line)
    assert "calibrated error measured" in err
    for row, longest in zip(json.loads(out), (33.6, 77.6), strict=True):
        assert row["mean"] - 1.4 < row["calibrated_mean"] < longest
        assert row["calibrated_error"] <= 1e-3
    assert vlsf("show run.json --format json")[0] == out
    assert vlsf_jax.load("run.json").calibration[1].mean == json.loads(out)[1]["calibrated_mean"]


@pytest.mark.slow
def test_verify(vlsf):
    out = vlsf("verify --bits 4 --eps 1e-2 --trials 5e4")[0]
    rows = {line[:13].strip(): line[13:].split() for line in out.splitlines()[1:4]}
    assert float(rows["promised"][0]) == 1e-2
    assert float(rows["error bound"][0]) == pytest.approx(6.35e-3, abs=4 * 0.08e-3)
    assert float(rows["real codebook"][0]) == pytest.approx(6.36e-3, abs=4 * 0.44e-3)
    assert "the promise holds" in out
    assert "No real codebook" in vlsf("verify --bits 30 --trials 1e4")[0]
    assert "raise --trials" in vlsf("verify --bits 30 --trials 5", status=1)[0]
    assert (
        "bound exceeds eps"
        in vlsf("verify --bits 30 --snr-db -15 --eps 0.4 --trials 3e4", status=1)[0]
    )


@pytest.mark.slow
def test_verify_fails_a_rule_that_breaks_its_promise(vlsf, monkeypatch):
    monkeypatch.setattr(Threshold, "level", lambda self, M, eps: math.log((M - 1) / eps) - 2)
    line = "verify --rule threshold --eps 1e-2 --trials 2e4 --bits"
    assert "the promise FAILS" in vlsf(f"{line} 4", status=1)[0]
    assert "not confirmed" in vlsf(f"{line} 30", status=1)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "channel", "snr", "said"),
    [
        ("--channel 16-QAM --snr-db 10", "16qam", 10.0, "complex channel uses, snr = Es/N0"),
        (
            "--points 1,1j,-1 --probabilities 0.5,0.25,0.25",
            Constellation([1, 1j, -1], [0.5, 0.25, 0.25]),
            1.0,
            "3-point",
        ),
        ("--matrix 1,0;0.3,0.7", Discrete([[1, 0], [0.3, 0.7]]), None, "matrix, threshold rule"),
        (
            "--channel qpsk --snr-db 10 --fading rayleigh --block 12 --pilots 2 --metric nearest",
            Rayleigh("qpsk", 12, 2, "nearest"),
            10.0,
            "snr = mean Es/N0",
        ),
    ],
    ids=range(4),
)
@pytest.mark.unoptimised
def test_other_channels_run_resume_merge_and_plot(vlsf, options, channel, snr, said):
    line = f"curve --bits 8,16 {options} --format csv"
    vlsf(f"{line} --trials 700 --out a.json")
    out, err = vlsf(f"{line} --trials 3000 --out a.json --plot rate.svg")
    assert said in err
    expected = vlsf_jax.curve(0, 3000, [8, 16], snr, 1e-3, channel=channel)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))["mean"], expected.mean, rtol=1e-14)
    assert "hreshold rule" in Path("rate.svg").read_text()

    other = vlsf_jax.curve(1, 500, [8, 16], snr, 1e-3, channel=channel)
    vlsf_jax.save(other, "b.json")
    vlsf("merge a.json b.json --out all.json")
    np.testing.assert_array_equal(vlsf_jax.load("all.json").mean, (expected + other).mean)
    vlsf("plot all.json --pmf --bits 8 --out tau.png")
    assert "channel" in vlsf("curve --bits 8,16 --channel bpsk --out a.json", status=2)[1]


@pytest.mark.slow
@pytest.mark.parametrize("options", ["--channel bpsk", "--channel bsc --crossover 0.11"])
def test_verify_on_other_channels(vlsf, options):
    assert "the promise holds" in vlsf(f"verify --bits 4 --eps 1e-2 --trials 2e4 {options}")[0]


def test_input_as_people_type_it(vlsf, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    line = "curve --channel AWGN --rule Threshold --trials 10^2 --bits 8:8:8 --format CSV"
    frame = pd.read_csv(
        io.StringIO(vlsf(f"{line} --snr-db 0dB,3dB --eps 10^-2:1e-4 --out ~/a.json")[0])
    )
    assert (frame.snr_db.tolist(), frame.eps.tolist()) == (
        [0] * 3 + [3] * 3,
        [1e-2, 1e-3, 1e-4] * 2,
    )
    vlsf_jax.save(vlsf_jax.load("~/a.json"), "~/b.json")
    assert vlsf("show ~/b.json")[0] == vlsf(f"show {tmp_path}/a.json")[0]
    assert "holds eps = 1" in vlsf(f"{line} --eps 1,5e-3")[1]
    assert "warning" not in vlsf(f"{line} --eps 0.1,1e-1,5e-3")[1]
    assert "--bits is given more than once" in vlsf(f"{line} --bits=16")[1]
    assert "--erasure belongs" in vlsf("plot a.json --pmf --erasure 0 --out x.png", status=2)[1]
    assert "[0.0, 3.0]" in vlsf("plot a.json --pmf --snr-db 1 --eps 1e-2 --out x.png", status=2)[1]


def test_the_help_has_each_commands_summary_in_full(vlsf):
    assert "..." not in vlsf("--help")[0].partition("Commands:")[2]


SIGNAL_IN_A_FINALISER = """
import signal, time
from vlsf_jax.cli.main import main, vlsf

class Doomed:
    def __del__(self):
        signal.raise_signal({number})

@vlsf.command()
def work():
    Doomed()
    for _ in range(1000):
        time.sleep(0.01)

main()
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_lands_in_a_finaliser_still_ends_the_command(number):
    done = python("-c", SIGNAL_IN_A_FINALISER.format(number=int(number)), "work")
    assert (done.returncode, done.stderr.strip()) == (128 + number, "")
