"""A link's design from the command line: sweeps, rows that can be joined, and plain messages."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import vlsf_jax
from vlsf_jax.channels import Rayleigh
from vlsf_jax.lengths import solve_rows
from vlsf_jax.links import sweep as harq_sweep

LINK = "harq --bits 8 --channel bpsk --eps 1e-2 --deadline 120"


def frame_of(text):
    return pd.read_csv(io.StringIO(text))


def test_the_limit_on_length_is_on_the_whole_frames_within_a_deadline(vlsf, monkeypatch):
    """A design of that length takes minutes, so this ends once its arguments have passed."""

    def checked(point, request):
        raise ValueError(f"it has {request.rounds} rounds")

    monkeypatch.setattr("vlsf_jax.links.harq.designed", checked)
    link = "harq --bits 8 --channel bpsk --frame 400000 --feedback-uses 20 --deadline"
    assert "it has 2 rounds" in vlsf(f"{link} 1000001", 2)[1]
    assert "above the limit" in vlsf(f"{link} 1200000", 2)[1]


@pytest.mark.slow
def test_a_sweep_marks_the_best_at_each_snr(vlsf):
    out, err = vlsf(
        f"{LINK} --snr-db -12,-1:1:0 --frame 4,5,20,200 --feedback-uses 2,5 --csv a.csv"
    )
    rows = pd.read_csv("a.csv")
    assert list(rows)[:12] == [
        *("frame", "feedback_uses", "rounds", "service", "stderr", "latency", "error"),
        *("error_stderr", "undetected", "level", "detector", "best"),
    ]
    best = rows[rows.best == 1].set_index("snr_db")
    assert best.service.to_dict() == rows.groupby("snr_db").service.min().to_dict()
    assert (len(best), out.count("*"), out.count("Best at")) == (2, 2, 2)
    shape = {name: int(best[name][-1]) for name in ("frame", "feedback_uses", "rounds")}
    alone = vlsf_jax.harq(0, 1, 256, 10**-0.1, 1e-2, channel="bpsk", **shape)
    assert alone.service == pytest.approx(best.service[-1])
    assert err.count("do not fit") == 1
    assert "left out 12 of 24 combinations, for parts" in err
    assert "no link was found at -12 dB" in err
    assert "edge of a range, with --feedback-uses" in err


def test_a_best_within_its_range_is_not_at_an_edge(vlsf):
    assert "edge" not in vlsf(f"{LINK} --frame 5,20,100 --feedback-uses 4")[1]
    assert "with --frame 60" in vlsf(f"{LINK} --frame 60,100 --feedback-uses 4")[1]


@pytest.mark.slow
def test_pilots_and_frames_in_blocks(vlsf):
    fading = "--channel qpsk --snr-db 10 --fading rayleigh --block 8 --metric mmse"
    line = f"harq --bits 8 --eps 1e-2 {fading} --pilots 1,2,8 --frame-blocks 1,2 --feedback-uses 3"
    out, err = vlsf(f"{line} --rounds 8 --csv a.csv --plot a.png")
    rows = pd.read_csv("a.csv").set_index(["pilots", "frame"])
    assert rows.index.tolist() == [(1, 11), (1, 19), (2, 11), (2, 19)]
    shape = {
        "frame": 19,
        "feedback_uses": 3,
        "rounds": 8,
        "channel": Rayleigh("qpsk", 8, 2, "mmse"),
    }
    assert rows.service[2, 19] == pytest.approx(vlsf_jax.harq(0, 1, 256, 10, 1e-2, **shape).service)
    assert "--pilots 8 fills the block" in err
    assert not re.search(r"\b1 (pilots|blocks)", out + err)


@pytest.mark.slow
def test_a_sweep_over_snr_and_pilots_is_one_table_and_names_each_best_channel(vlsf):
    fading = (
        "--channel qpsk --fading rayleigh --block 12 --pilots 1,3 --snr-db 5,10 --metric nearest"
    )
    out, err = vlsf(f"harq --bits 30 {fading} --frame-blocks 2 --feedback-uses 6 --rounds 8")
    table, _ = out.split("\n\n")
    marked = [line.split()[:2] for line in table.splitlines() if line.endswith("*")]
    assert marked == [["5", "3"], ["10", "1"]]
    assert re.findall(r"block 12, (\d) pilot", err) == ["3", "1"]


@pytest.mark.parametrize(
    ("module", "function", "line"),
    [
        (harq_sweep, "harq", f"{LINK} --frame 20:10:60 --feedback-uses 4"),
        (solve_rows, "max_bits", "solve --channel bec --erasure 0.5 --length 40:10:90"),
    ],
)
def test_ctrl_c_keeps_the_finished_rows(vlsf, monkeypatch, module, function, line):
    whole, calls, work = vlsf(f"{line} --format csv")[0], [], getattr(module, function)

    def interrupted(**options):
        calls.append(options)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return work(**options)

    monkeypatch.setattr(module, function, interrupted)
    out, err = vlsf(f"{line} --format csv --csv a.csv", status=130)
    assert "interrupted" in err
    pd.testing.assert_frame_equal(frame_of(out).iloc[:, :7], frame_of(whole).iloc[:2, :7])
    pd.testing.assert_frame_equal(frame_of(out), pd.read_csv("a.csv"))


@pytest.mark.parametrize(
    "line",
    [
        "harq --bits 8 --frame 20 --feedback-uses 4 --rounds 6",
        "schedule --bits 8 --max-feedbacks 3",
        "solve --length 25",
        pytest.param("verify --bits 8 --trials 2e4", marks=pytest.mark.slow),
    ],
)
def test_rows_name_their_setting(vlsf, line):
    line += " --channel bpsk --snr-db 2 --eps 0.01"
    rows = json.loads(vlsf(f"{line} --format json --csv a.csv")[0])
    printed = vlsf(f"{line} --format csv")[0]
    pd.testing.assert_frame_equal(frame_of(printed), pd.read_csv("a.csv"))
    assert list(rows[0]) == list(frame_of(printed))
    setting = {"bits": 8, "snr_db": 2, "eps": 0.01, "channel": "bpsk", "rule": "threshold"}
    assert all(row.items() >= setting.items() for row in rows)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("harq --frame 9 --feedback-uses 1 --rounds 9 --trials 10", "--trials must be"),
        (
            "harq --frame 9 --feedback-uses 1 --rounds 1 --channel bpsk",
            "1 round is.*raise --snr-db",
        ),
        ("harq --frame 9 --feedback-uses 1 --rounds 2 --matrix 1,0;0,1", "give --feedback-snr-db$"),
        (
            "harq --frame 9 --feedback-uses 0 --rounds 2 --feedback-snr-db 3",
            "-snr-db has no effect",
        ),
        ("harq --frame 9 --feedback-uses 0 --rounds 2 --detector 3", "--detector has no effect"),
        ("solve --deadline 90 --frame 9 --feedback-snr-db 3", "--feedback-snr-db has no effect"),
        (
            "harq --frame 9 --feedback-uses 1 --rounds 2 --feedback-snr-db 61",
            "--feedback-snr-db 61",
        ),
        ("solve --deadline 90 --frame 9 --bits 8 --eps 1", "--eps 1 lets every message fail"),
        ("harq --frame 9 --feedback-uses 1 --rounds 0", "--rounds must"),
        ("harq --frame-blocks 2 --feedback-uses 1 --rounds 2", "needs --fading"),
        ("schedule --code linear --bits 4 --eps 1e-9", "--trials 200,000 cannot.*raise --eps"),
        ("curve --bits 9000 --snr-db -40", "at --snr-db -40 is about.*larger --eps"),
        (
            "verify --channel qpsk --fading rayleigh --block 4 --pilots 1 --snr-db -9 "
            "--metric nearest",
            "1 pilot.*at --snr-db -9,.*use --metric mmse, a higher --snr-db",
        ),
    ],
)
def test_errors_name_flags_and_decibels(vlsf, line, said):
    assert re.search(said, vlsf(line, status=2)[1].strip())


def test_only_arguments_are_named_by_their_flags(vlsf, tmp_path):
    err = vlsf("harq --channel bpsk --frame 2000 --rounds 1000 --feedback-uses 9", 2)[1]
    assert "frame × rounds" in err
    np.save(tmp_path / "wide.npy", np.ones((2, 70_000), np.uint8))
    err = vlsf("curve --code wide.npy", 2)[1]
    assert "columns" in err
    assert "--columns" not in err


def test_results_say_their_trials_and_their_kind_of_error():
    shape = {"frame": 20, "feedback_uses": 4, "rounds": 6, "channel": "bpsk"}
    link = vlsf_jax.harq(0, 5000, 256, 1.0, 0.01, **shape)
    plan = vlsf_jax.plan_feedback(0, 5000, 256, 1.0, 0.01, channel="bpsk")
    assert (link.trials, link.error_kind) == (0, "estimate of a bound")
    assert (plan.trials, plan.error_kind) == (0, "upper limit")
    with pytest.raises(vlsf_jax.NoSetting) as caught:
        vlsf_jax.harq(0, 5000, 256, 1.0, 1e-12, **shape)
    assert 1e-12 < caught.value.least_error < 0.01
    with pytest.raises(vlsf_jax.BadFrame):
        vlsf_jax.harq(0, 5000, 256, 1.0, 0.01, **shape | {"frame": 4})
    with pytest.raises(vlsf_jax.Unreachable):
        vlsf_jax.required_snr(0, 1, 256, 5, 0.01, channel="bpsk")


@pytest.mark.slow
def test_sampled_results_say_their_trials():
    point = 0, 5000, 16, 1.0, 0.01
    assert vlsf_jax.harq(*point, frame=12, feedback_uses=4, rounds=10).trials == 5000
    assert vlsf_jax.plan_feedback(*point).trials == 5000
    assert vlsf_jax.plan_feedback(*point, channel="bpsk", rule="posterior").trials == 5000
    kinds = [vlsf_jax.simulate(*point, rule=rule).error_kind for rule in (None, "posterior")]
    assert kinds == [None, "estimate"]


def test_a_sweep_gives_the_feedbacks_snr_to_the_links_that_use_it(vlsf):
    line = f"{LINK} --frame 20 --feedback-uses 0,4 --format csv"
    usual, strong = (frame_of(vlsf(x)[0]).service for x in (line, f"{line} --feedback-snr-db 20"))
    assert (strong[0] == usual[0], strong[1] < usual[1]) == (True, True)
