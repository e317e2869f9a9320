"""No command loses a user's file."""

import errno
import os
import shutil
from pathlib import Path

import pytest
from helpers import DATA

from vlsf_jax.cli.main import vlsf as group

CURVE = "curve --channel bec --erasure 0.5 --bits 4"
LINK = "--bits 4 --channel bpsk --eps 0.1"


@pytest.fixture
def refused(vlsf):
    """Check that a command says why it stops, and changes nothing."""

    def check(line, reason):
        before = {path: path.read_bytes() for path in Path().iterdir()}
        assert reason in vlsf(line, 2)[1]
        assert {path: path.read_bytes() for path in Path().iterdir()} == before

    return check


@pytest.mark.parametrize("output", ["--csv b.json", "--csv link", "--plot run.png"])
def test_a_run_file_is_never_replaced_by_a_table_or_a_picture(refused, output):
    for name in ("b.json", "run.png"):
        shutil.copy(DATA / "run_v1.json", name)
    Path("link").symlink_to("b.json")
    refused(f"{CURVE} {output} --overwrite", "would replace the run file")


@pytest.mark.parametrize(
    "line",
    [
        "curve --matrix W.csv --csv W.csv",
        "curve --matrix=W.csv --out ./W.csv",
        "verify --code W.csv --csv=W.csv",
        "schedule --matrix W.csv --csv same.csv",
        "measure W.csv:Mine --csv W.csv",
    ],
)
def test_nor_is_an_input(refused, line):
    Path("W.csv").write_text("1,0\n0,1\n")
    os.link("W.csv", "same.csv")
    refused(f"{line} --overwrite", "would replace the input")


@pytest.mark.parametrize("name", sorted(set(group.commands) - {"merge", "plot"}))
def test_a_users_table_is_kept_before_any_work(refused, name):
    Path("mine.csv").write_text("bits,mean,rate\n8,25,0.32\n")
    needed = {"show": DATA / "run_v1.json", "harq": "--feedback-uses 0"}.get(name, "")
    refused(f"{name} {needed} --csv mine.csv", "not a table of this command")


@pytest.mark.parametrize(
    "line",
    [
        CURVE,
        f"show {DATA / 'run_v1.json'}",
        f"measure --times 20 {LINK}",
        "solve --length 30 --channel bec --erasure 0.5",
        f"solve --deadline 30 --frame 30 --snr-db 0 {LINK}",
        f"harq --frame 30 --rounds 1 --feedback-uses 0 {LINK}",
        f"schedule {LINK}",
    ],
    ids=range(7),
)
def test_a_command_replaces_its_own_table(vlsf, line):
    printed = vlsf(f"{line} --csv a.csv --format csv")[0]
    Path("a.csv").write_text(printed.partition("\n")[0] + "\n")
    vlsf(f"{line} --csv a.csv")
    assert Path("a.csv").read_text() == printed


def test_a_column_that_the_user_added_needs_overwrite(vlsf, refused):
    printed = vlsf(f"{CURVE} --format csv")[0]
    Path("a.csv").write_text(printed.replace("\n", ",remark\n"))
    refused(f"{CURVE} --csv a.csv", "lose its columns remark")
    vlsf(f"{CURVE} --csv a.csv --overwrite")
    assert Path("a.csv").read_text() == printed


def test_so_does_a_picture_of_theirs_but_no_advice_could_erase_a_run(vlsf, refused):
    Path("paper.pdf").write_text("%PDF-1.5")
    refused(f"{CURVE} --plot paper.pdf", "or pass --overwrite")
    vlsf(f"{CURVE} --out run.json")
    refused(f"{CURVE} --plot paper.pdf --out run.json", "or delete it")


def test_a_full_disk_leaves_the_old_table(vlsf, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = vlsf(f"{CURVE} --csv a.csv --format csv")[0]
    monkeypatch.setattr(os, "fsync", full)
    assert "cannot write a.csv: No space" in vlsf(f"{CURVE},5 --csv a.csv", 1)[1]
    assert (os.listdir(), Path("a.csv").read_text()) == (["a.csv"], before)
