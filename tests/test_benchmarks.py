"""The benchmarks' logic. Nothing here judges a time."""

import os
from unittest.mock import Mock

import numpy as np
import pandas as pd
import peers
import pytest
import schemes
import sweep
from click.testing import CliRunner
from helpers import DATA, NO_CARD_FOUND, ROOT, agree, code_oracle, python
from helpers.oracle import average
from studies import code_search

from vlsf_jax import measure
from vlsf_jax.codes import OrderedStatistics, TailBiting


@pytest.mark.slow
@pytest.mark.parametrize("score", [peers.printed_integral, peers.tfp_density])
def test_peers_compute_the_same_bound(score):
    times = [peers.stopping_times(each, 8, 256, 1.0, 1e-3) for each in (score, peers.closed_form)]
    np.testing.assert_array_equal(*times)


@pytest.mark.slow
def test_quick_sweep_names_the_missing_cuda_support(tmp_path):
    driver = tmp_path / "nvidia-smi"
    driver.touch(0o755)
    env = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", **NO_CARD_FOUND}
    options = "--quick", "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.png"
    done = python(ROOT / "benchmarks" / "sweep.py", *options, env=env)
    assert done.returncode == 0, done.stderr
    assert 'pip install ".[cuda13]"' in done.stdout
    results = sweep.load(tmp_path / "a.csv")
    assert [r.rate for r in results] == pytest.approx([0.2306] * 2 + [0.4574] * 4, abs=1e-3)
    assert [r.method for r in results] == ["screened"] * 4 + ["leap"] * 2  # none at 8 bits
    assert [r.channel_uses_per_s is None for r in results] == [False] * 4 + [True] * 2
    assert "cpu gain" in done.stdout
    assert done.stdout.endswith("Only cpu was measured.\n")
    assert results[0].compile_s > 0 == results[1].compile_s
    assert results[0].seconds == pytest.approx(results[0].batch / results[0].trajectories_per_s)
    assert (results[0].runs >= 2, results[0].spread > 0) == (True, True)
    assert "jaxlib" in results[0].versions
    assert (tmp_path / "a.png").stat().st_size > 0


def test_two_backends_side_by_side_and_from_saved_files(tmp_path, capsys):
    """The CPU stands in both columns, under honest names."""
    cpu = sweep.present_backends()[0]
    backends = [cpu, cpu._replace(hardware="the same CPU again")]
    results = []
    sweep.sweep(backends, [8], [2000], 0, results.append)
    first, second = results
    assert first.rate == second.rate
    sweep.show(results)
    *_, header, row, _, last = capsys.readouterr().out.splitlines()
    ratio = f"{second.channel_uses_per_s / first.channel_uses_per_s:.2f}"
    assert (header.split()[-2], row.split()[-2]) == ("cpu2/cpu1", ratio)
    assert f"cpu2 is {ratio} times as fast as cpu1" in last
    assert last.endswith("and their means agree.")

    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for result, file in zip(results, files, strict=True):
        sweep.save([result._replace(hardware=cpu.hardware)], file)
    saved = CliRunner().invoke(sweep.main, ["--compare", *map(str, files)]).stdout
    assert saved.splitlines()[-4:] == [header, row, "", last]
    files[0].write_text("bits,rate\n8,0.2\n")
    assert CliRunner().invoke(sweep.main, ["--compare", str(files[0])]).exit_code == 2


def test_the_last_line_takes_each_backends_best_batch_and_checks_the_means(capsys):
    old = sweep.load(DATA / "sweep_v1.csv")[0]._replace(bits=100, mean=218.6, stderr=0.01)
    speeds = {("cpu", 10**4): 3.0, ("cpu", 10**6): 2.0, ("gpu", 10**4): 1.0, ("gpu", 10**6): 60.0}
    rows = [old._replace(backend=x, batch=n, trajectories_per_s=v) for (x, n), v in speeds.items()]
    sweep.show(
        [rows[0]._replace(mean=218.7), *rows[1:], *(x._replace(method="leap") for x in rows)]
    )
    lines = capsys.readouterr().out.splitlines()
    assert lines[-1] == (
        "At 100 bits, gpu is 20.00 times as fast as cpu, at their best batches of 1,000,000 and "
        "10,000, but their means DISAGREE."
    )
    assert sum(line.startswith("bits") for line in lines) == 2, "a table broke into blocks"


def test_leaps_that_run_the_same_program_show_no_gain(capsys):
    steps = sweep.load(DATA / "sweep_v1.csv")[0]._replace(bits=8, trajectories_per_s=1.0)
    sweep.show([steps, steps._replace(method="leap", trajectories_per_s=1.23)])
    assert capsys.readouterr().out.splitlines()[-3].split()[-3:] == ["1.23e+00", "-", "-"]


def test_an_interrupted_sweep_keeps_its_rows(tmp_path, monkeypatch):
    stored = sweep.load(DATA / "sweep_v1.csv")[:2]
    monkeypatch.setattr(sweep, "measure", Mock(side_effect=[*stored, KeyboardInterrupt]))
    done = CliRunner().invoke(sweep.main, ["--csv", str(tmp_path / "a.csv")])
    assert (done.exit_code != 0, f"{stored[1].trajectories_per_s:.2e}" in done.stdout) == (
        True,
        True,
    )
    assert sweep.load(tmp_path / "a.csv") == stored


def test_only_like_is_compared_with_like(tmp_path):
    old = sweep.load(DATA / "sweep_v1.csv")
    assert old[0].seconds == old[0].batch / old[0].trajectories_per_s
    other = [result._replace(channel="16qam", rate=0.9, spread=0.25) for result in old]
    sweep.save(other, tmp_path / "b.csv")
    files = str(DATA / "sweep_v1.csv"), str(tmp_path / "b.csv")
    done = CliRunner().invoke(sweep.main, ["--compare", *files])
    assert ("cpu2/cpu1" in done.stdout, "settings differ" in done.stderr) == (False, True)
    for shown in (
        "gaussian, 0 dB, eps 0.001",
        "16qam, 0 dB",
        "0.9000",
        f"{old[0].rate:.4f}",
        "25%",
    ):
        assert shown in done.stdout


def test_sweep_takes_a_channel(tmp_path):
    line = f"--quick --channel BPSK --bits 30 --batch 2e4 --csv {tmp_path / 'a.csv'}"
    assert CliRunner().invoke(sweep.main, line.split()).exit_code == 0
    (result,) = sweep.load(tmp_path / "a.csv")
    assert (result.channel, result.rate) == ("bpsk", pytest.approx(30 / 83.0971, abs=1e-4))
    assert "unknown channel" in CliRunner().invoke(sweep.main, ["--channel", "5qam"]).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "bits", "mean"), [("linear", 4, 14.51), ("133,171,165", 30, 81.13)]
)
def test_sweep_takes_a_code(tmp_path, code, bits, mean):
    line = f"--quick --code {code} --bits {bits} --channel bpsk --batch 2000"
    line += f" --csv {tmp_path / 'a.csv'}"
    assert CliRunner().invoke(sweep.main, line.split()).exit_code == 0
    (result,) = sweep.load(tmp_path / "a.csv")
    assert (result.code, result.rate) == (code, pytest.approx(bits / mean, rel=0.015))


def test_sweep_takes_a_list_size_and_replaces_no_measurements(tmp_path, monkeypatch):
    asked, stored = [], sweep.load(DATA / "sweep_v1.csv")
    monkeypatch.setattr(
        sweep, "measure", lambda _, __, code, *rest: asked.append(code) or stored[0]
    )
    line = f"--code random --list-size 2000 --bits 24 --batch 9 --csv {tmp_path / 'a.csv'}".split()
    first, second, forced = (
        CliRunner().invoke(sweep.main, line + x) for x in ([], [], ["--overwrite"])
    )
    assert (first.exit_code, second.exit_code, forced.exit_code) == (0, 2, 0)
    assert "earlier measurements" in second.stderr
    assert asked == [OrderedStatistics.random(24, list_size=2000)] * 2


@pytest.mark.slow
def test_the_search_finds_a_stored_design():
    assert code_search.search(4, starts=64) == TailBiting.design(30, 4).generators


def test_the_numpy_bpsk_computes_the_same_mean():
    tau = peers.bpsk_stopping_times(20_000, 2**30, 1.0, 1e-3)
    assert agree(*average(tau), 83.0971, 0.0017)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("separator", "decimal"), [(";", ","), ("\t", "."), (",", ".")])
def test_a_sweep_that_a_spreadsheet_saved_again(tmp_path, encoding, separator, decimal):
    frame = pd.read_csv(DATA / "sweep_v1.csv", converters=dict.fromkeys(range(6, 10), float))
    text = frame.to_csv(sep=separator, decimal=decimal, index=False, lineterminator="\r\n")
    (tmp_path / "a.csv").write_bytes(f"My GPU box\r\n{text}{separator * 9}\r\n".encode(encoding))
    assert sweep.load(tmp_path / "a.csv") == sweep.load(DATA / "sweep_v1.csv")


def test_a_legacy_code_page_is_mentioned_and_an_ascii_console_copes(tmp_path):
    text = (DATA / "sweep_v1.csv").read_text().replace("AMD", "Zoë's").replace("cpu,", "CPU,")
    (tmp_path / "a.csv").write_bytes(text.encode("cp1252"))
    script = ROOT / "benchmarks" / "sweep.py"
    run = python(script, "--compare", tmp_path / "a.csv", env={"PYTHONIOENCODING": "ascii"})
    assert run.stdout.startswith("cpu: Zoë's EPYC")
    assert "read as Windows-1252" in run.stderr


@pytest.mark.slow
def test_the_numpy_trellis_is_the_same_code():
    code = TailBiting(6, [0o13, 0o17])
    tau = peers.tail_biting_stopping_times(3000, 6, code.generators, code.order, 1.0, 1e-2)
    zeros = np.zeros((3000, 200), int)
    llrs = code_oracle.received(np.random.default_rng(1), zeros, "bpsk", 1.0)
    stops = [
        code_oracle.first_stop(code_oracle.log_odds(code.generator_matrix, x)[0], 1e-2)
        for x in llrs
    ]
    assert agree(*average(tau), *average(np.array(stops)))


def test_the_loop_by_hand_measures_the_same():
    scheme = schemes.Trivial(4, [4, 6, 12])
    found, (mean, error) = measure(0, 50_000, scheme, 2.0), schemes.by_hand(scheme, 50_000, 2.0)
    assert agree(found.mean, found.stderr, mean, found.stderr)
    assert agree(found.error, 0.5 / 50_000**0.5, error, 0.5 / 50_000**0.5)
