"""`vlsf measure`, with real worker processes."""

import io
import json
import os
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, ROOT, is_running, python, start_python, wait_until
from helpers.schemes import Repetition
from matplotlib.figure import Figure

import vlsf_jax
from vlsf_jax.channels import QuasiStatic
from vlsf_jax.support import programs

MINE = """\
import os, time
import numpy as np
import vlsf_jax
from helper import SURE

open("imported", "a").write(f"{os.getpid()}\\n")

class Mine(vlsf_jax.Scheme):
    bits, lengths = 1, [2, 4, 30]

    def encode(self, messages):
        print("a line that must stay out of the results")
        return np.repeat(messages, 30, axis=1)

    def decode(self, llr):
        if len(llr) > 100 and os.path.exists("fault"):
            exec(open("fault").read())
        return llr.sum(axis=1, keepdims=True) < 0, abs(llr.sum(axis=1)) > SURE

def twice():
    return Mine()
"""
# It leaves a forked helper behind as well, which must not hold the pipe open.
DIES_WITHIN_A_RESULT = """
import pickle
if not os.fork():
    time.sleep(900)
def half(answer, file, dumps=pickle.dumps):
    file.write(dumps(answer)[:99]), file.flush(), os._exit(3)
pickle.dump = half
"""
RUN = "measure mine.py:Mine --channel bsc --crossover 0.1,0.3 --format csv"


@pytest.fixture(autouse=True)
def mine(vlsf):
    Path("mine.py").write_text(MINE)
    Path("helper.py").write_text("SURE = 3.0\n")


def points(name):
    return json.loads(Path(name).read_text())["points"]


def test_workers_resuming_and_python_give_the_same_counts(vlsf):
    out, err = vlsf(f"{RUN} --trials 5000 --errors 90 --workers 3 --out whole.json")
    assert "1 point had fewer than 90 errors" in err
    vlsf(f"{RUN} --trials 777 --errors 7 --workers 1 --out parts.json")
    again, err = vlsf(f"{RUN} --trials 5000 --errors 90 --workers 2 --out parts.json")
    assert (again, points("parts.json"), "resuming" in err) == (out, points("whole.json"), True)
    expected = vlsf_jax.measure(0, 5000, Repetition([2, 4, 30], 3.0), [0.1, 0.3], "bsc", 90)
    rows = pd.read_csv(io.StringIO(out))
    for name in ("trials", "mean", "error", "undetected", "throughput", "bound", "gap"):
        np.testing.assert_allclose(rows[name], getattr(expected, name))
    assert "mine" not in sys.modules


@pytest.mark.slow
def test_a_stored_run_notices_changes_and_opens_without_the_scheme(vlsf):
    for seed in (1, 2):
        out = vlsf(f"{RUN} --trials 500 --workers 1 --seed {seed} --out {seed}.json")[0]
    Path("helper.py").write_text("SURE = 4.0\n")
    line = f"{RUN} --trials 500 --workers 1 --seed 1"
    assert "file or its attributes have changed" in vlsf(f"{line} --out 1.json", 2)[1]
    Path("helper.py").write_text("SURE = 3.0\n")
    Path("mine.py").write_text(MINE + "# edited\n")
    vlsf(f"{line} --out 3.json")
    assert "have changed" in vlsf("merge 2.json 3.json --out all.json", 2)[1]

    Path("imported").unlink()
    assert vlsf("show 2.json --format csv")[0] == out
    assert "2,000 trials" in vlsf("merge 1.json 2.json --out all.json")[1]
    assert "counted twice" in vlsf("merge 1.json all.json --out x.json", 2)[1]
    assert "another run" in vlsf("merge 1.json --out all.json", 2)[1]
    assert "one run is a curve" in vlsf(f"merge 1.json {DATA / 'run_v1.json'} --out x.json", 2)[1]
    assert "holds a measurement" in vlsf("curve --bits 8 --out 1.json", 2)[1]
    vlsf("plot 1.json 2.json --y error --out both.pdf")
    assert "draw curves apart" in vlsf(f"plot 1.json {DATA / 'run_v1.json'} --out a.pdf", 2)[1]
    first, second, both = map(vlsf_jax.load, ("1.json", "2.json", "all.json"))
    assert both.errors.tolist() == (first.errors + second.errors).tolist()
    assert not Path("imported").exists()
    Path("1.json").write_text(Path("1.json").read_text().replace('"Mine"', '"Yours"'))
    assert "checksum" in vlsf("show 1.json", 2)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("raise ValueError('mine')", 'mine.py", line 17, in decode'),
        ("raise SystemExit", "raised SystemExit"),
        ("os._exit(3)", "a worker died"),
        (DIES_WITHIN_A_RESULT, "a worker died"),
    ],
)
def test_a_fault_loses_no_finished_work(vlsf, fault, words):
    Path("fault").write_text(fault)
    kept = [640 if fault == DIES_WITHIN_A_RESULT else 512, 512]  # it dies in the next result
    out, err = vlsf(f"{RUN} --trials 3000 --workers 1 --out run.json", 1)
    assert (words in err, "the same command resumes" in err) == (True, True)
    assert "vlsf_jax/schemes" not in err
    assert vlsf_jax.load("run.json").trials.tolist() == kept
    assert pd.read_csv(io.StringIO(out)).trials.tolist() == kept
    Path("fault").unlink()
    vlsf(f"{RUN} --trials 3000 --workers 1 --out run.json")
    expected = vlsf_jax.measure(0, 3000, Repetition([2, 4, 30], 3.0), [0.1, 0.3], "bsc")
    assert vlsf_jax.load("run.json").mean.tolist() == expected.mean.tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_signal_ends_workers_that_are_busy_and_their_children(number):
    Path("fault").write_text(
        "pid = os.fork() or os.getpid(); print(pid, file=open('imported', 'a'), flush=True); "
        "open('stuck', 'w'); time.sleep(900)"
    )
    with start_python("-m", "vlsf_jax", *RUN.split(), "--workers", 2, "--out", "a.json") as run:
        try:
            wait_until(lambda: Path("stuck").exists() and Path("a.json").exists())
            workers = list(map(int, Path("imported").read_text().split()))
            for pid in [*workers * (number == signal.SIGINT), run.pid]:  # as a terminal does
                os.kill(pid, number)
            err = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert run.returncode in (128 + number, -signal.SIGKILL)
    assert "Traceback" not in err
    assert vlsf_jax.load("a.json").trials.sum() > 0
    wait_until(lambda: not any(map(is_running, workers)), 30)


@pytest.fixture
def no_bound(monkeypatch):
    monkeypatch.setattr("vlsf_jax.links.given_times.why_too_many", lambda _: "too many")


@pytest.mark.slow
@pytest.mark.usefixtures("no_bound")
def test_the_advice_after_overwrite_keeps_the_trials(vlsf):
    Path("fault").write_text("raise ValueError")
    line = f"{RUN} --trials 3000 --errors 999 --workers 1 --out run.json"
    assert "the same command without --overwrite resumes" in vlsf(f"{line} --overwrite", 1)[1]
    Path("fault").unlink()
    assert "which holds 1,024 trials" in vlsf(line)[1]
    assert "raise --trials without --overwrite" in vlsf(f"{line} --overwrite")[1]


@pytest.mark.filterwarnings("default:the bound could not")
@pytest.mark.parametrize(("fault", "status"), [(IndexError, 0), (KeyboardInterrupt, 130)])
def test_the_table_outlives_its_bound(vlsf, monkeypatch, fault, status):
    def failing(*_):
        raise fault

    monkeypatch.setattr("vlsf_jax.links.given_times.best_end", failing)
    out, err = vlsf(f"show {DATA / 'measurement_v6_bsc.json'} --format csv", status)
    assert pd.read_csv(io.StringIO(out)).errors.tolist() == [116, 208]
    assert ("could not be computed" in err) == (fault is IndexError)


WITH_HABITS = """
import argparse, concurrent.futures, functools, os, threadpoolctl
from .mine import Mine

parser = argparse.ArgumentParser()
parser.add_argument("--errors", default="its own")
log = open("log.txt", "w")
threads = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
helper = concurrent.futures.ProcessPoolExecutor(1)
print(parser.parse_args().errors, *threads, helper.submit(os.getpid).result(), sep=",", file=log)

cached, bound = functools.cache(lambda: Mine()), functools.partial(Mine)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("no_bound")
@pytest.mark.parametrize("name", ["cached", "bound"])
def test_a_script_in_a_package_with_its_own_options_log_and_helper(vlsf, monkeypatch, name):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    Path("pkg").mkdir()
    files = {"__init__": "", "habits": WITH_HABITS, "mine": MINE.replace("helper", "pkg.sure")}
    for stem, source in (files | {"sure": "SURE = 3.0"}).items():
        Path(f"pkg/{stem}.py").write_text(source)
    vlsf(f"measure pkg/habits.py:{name} --trials 99 --errors 5 --workers 1")
    option, threads, helper = Path("log.txt").read_text().split(",")
    assert (option, threads, is_running(int(helper))) == ("its own", "1", False)


@pytest.mark.slow
@pytest.mark.usefixtures("no_bound")
def test_python_and_the_command_know_a_scheme_alike_with_its_lazy_imports(vlsf):
    lazy = MINE.replace("from helper import SURE\n", "")
    lazy = lazy.replace("llr):\n", "llr):\n        from helper import SURE\n")
    Path("mine.py").write_text(lazy.replace("    bits,", '    name = "=1+1"\n    bits,'))
    line = "measure mine.py:twice --trials 99 --workers 1 --out a.json --format csv"
    assert vlsf(line)[0].endswith(",'=1+1\n")  # which a spreadsheet shows, and does not compute
    script = "import mine, vlsf_jax as v; v.save(v.measure(1, 99, mine.Mine(), 1.0), 'b.json')"
    assert python("-c", script).returncode == 0
    assert "198 trials" in vlsf("merge a.json b.json --out both.json")[1]
    Path("helper.py").write_text("SURE = 3.000001\n")
    assert "have changed" in vlsf(line, 2)[1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "give a scheme"),
        ("mine.py", "such as mine.py:Mine"),
        ("other.py:Mine", "does not exist"),
        ("mine.py:Min --workers 1", "no scheme named 'Min': use Mine"),
        ("mine.py:SURE --workers 1", "must be a vlsf_jax.Scheme"),
        ("mine.py:twice --workers 1 --channel 16qam", "splits a symbol"),
        ("mine.py:Mine --eps 0.1", "--eps is for the bound alone"),
        ("mine.py:Mine --out mine.py", "would replace the input"),
        ("mine.py:Mine --snr-db 1 --ebn0-db 1", "keep one"),
        ("mine.py:Mine --channel bsc --crossover 0.1 --ebn0-db 1", "no Eb/N0"),
        ("mine.py:Mine --delay -1", "--delay is a wait"),
        ("mine.py:Mine --feedback-errors 0.1", "two probabilities"),
        ("--times 30 --delay 5", "--delay is for a measured scheme"),
        ("--times 30,20", "--times must rise"),
        ("--times 30 --errors 5", "--errors is for a scheme"),
    ],
)
def test_mistakes(vlsf, line, words):
    assert words in vlsf(f"measure {line}", 2)[1]


def test_a_syntax_error_shows_its_line(vlsf):
    Path("mine.py").write_text("x = 1\ndef f(:\n")
    assert 'mine.py", line 2' in vlsf("measure mine.py:Mine --workers 1", 1)[1]


@pytest.mark.slow
def test_the_flag_for_ebn0_is_at_the_rate_of_the_first_attempt(vlsf):
    line = "measure mine.py:Mine --ebn0-db 3 --trials 200 --workers 1 --format json"
    (row,) = json.loads(vlsf(f"{line} --plot a.png")[0])
    assert (row["first_ebn0_db"], row["snr_db"]) == (3, 3)  # a real use at a rate of a half
    assert vlsf("measure mine.py:Mine --ebn0-db 0 --trials 9 --workers 1")[0].startswith(
        "first_ebn0_db"
    )
    line = "measure --times 10,20,90 --bits 5 --channel qpsk --ebn0-db 3,6 --format json"
    rows = json.loads(vlsf(f"{line} --y length --plot b.png")[0])
    snr = 10 ** np.array([0.3, 0.6]) / 2
    bounds = vlsf_jax.bounds.random_coding_length([10, 20, 90], 32, snr, 1e-3, channel="qpsk")
    assert [row["bound"] for row in rows] == pytest.approx(bounds)
    assert [row["ebn0_db"] for row in rows] == pytest.approx(10 * np.log10(snr * bounds / 5))
    assert min(Path(name).stat().st_size for name in ("a.png", "b.png")) > 10_000


def test_a_measurement_in_fading_is_stored_whole():
    found = vlsf_jax.measure(0, 500, Repetition([2, 4], 3.0), 1.0, QuasiStatic("qpsk", 2, 3.0))
    vlsf_jax.save(found, "a.json")
    assert vlsf_jax.load("a.json").table(bound=False) == found.table(bound=False)
    assert vlsf_jax.load("a.json").snr == 1.0


@pytest.mark.slow
def test_the_figures_show_the_table():
    found = vlsf_jax.measure(0, 2000, Repetition([10, 20, 60], 3.0), [4.0, 0.15])
    db, order = 10 * np.log10(found.snr[::-1]), slice(None, None, -1)
    expected = {
        "throughput": [(db, found.throughput), (db, (1 - found.bound_error) / found.bound)],
        "length": [(db, found.mean), (db, found.bound)],
        "error": [
            (db, [np.nan, found.error[1]]),
            ([db[0] - found.gap_db[1], np.nan], found.bound_error),
        ],
    }
    for y, lines in expected.items():
        ax = vlsf_jax.plot.scheme(found, y=y, ax=Figure().add_subplot())
        drawn = [np.array(x.get_data(), float) for x in ax.lines if len(x.get_xdata()) == 2]
        for x, heights in lines:
            assert any(np.allclose(each, [x, heights[order]], equal_nan=True) for each in drawn), y
        assert ax.get_yscale() == ("log" if y == "error" else "linear")
        assert len(ax.get_legend().get_texts()) == 3
    ax = vlsf_jax.plot.scheme(found, x="ebn0", y="length", ax=Figure().add_subplot())
    drawn = [np.array(x.get_data(), float) for x in ax.lines if x.get_linestyle() != "None"]
    for ebn0, length in (each for each in drawn if each.size):
        np.testing.assert_allclose(ebn0, db + 10 * np.log10(length / 2))


@pytest.mark.slow
def test_the_tutorials_komm_scheme_against_a_loop_written_by_hand(vlsf):
    page = (ROOT / "docs" / "guide" / "tutorial.md").read_text("utf-8")
    source = re.search(r"`mine.py`.*?```python\n(.*?)```", page, re.S)[1]
    assert sum(map(bool, source.splitlines())) <= 15
    Path("mine.py").write_text(source)
    (row,) = json.loads(vlsf("measure mine.py:Mine --snr-db 0 --trials 3000 --format json")[0])
    exec(source, names := {})
    scheme, rng = names["Mine"](), np.random.default_rng(0)
    messages = rng.integers(0, 2, (3000, 64))
    llr = 2 * (1 - 2 * scheme.encode(messages) + rng.normal(size=(3000, 258)))
    uses, right = np.full(3000, 258), np.zeros(3000, bool)
    for n in reversed(scheme.lengths):
        guesses, accepted = scheme.decode(llr[:, :n])
        uses[accepted], right[accepted] = n, (guesses == messages).all(axis=1)[accepted]
    assert abs(row["mean"] - uses.mean()) < 4 * 2**0.5 * row["stderr"]
    assert abs(row["error"] - (1 - right.mean())) < 4 * (2 * row["error"] / 3000) ** 0.5
    assert 1 < row["gap_db"] < 2.5


@pytest.mark.parametrize(("workers", "cards"), [(1, "0,1"), (2, "-1")])
def test_only_a_lone_worker_sees_the_cards(vlsf, monkeypatch, workers, cards):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    Path("fault").write_text("raise OSError('CUDA has ' + os.environ['CUDA_VISIBLE_DEVICES'])")
    err = vlsf(f"{RUN} --trials 3000 --workers {workers}", 1)[1]
    assert (f"CUDA has {cards}" in err, "--workers 1" in err) == (True, workers > 1)


@pytest.mark.slow
@pytest.mark.usefixtures("no_bound")
def test_a_stored_run_takes_more_values(vlsf):
    line = "measure mine.py:Mine --channel bsc --trials 300 --workers 1 --format csv"
    whole = vlsf(f"{line} --crossover 0.1,0.2,0.3 --out whole.json")[0]
    for values in ("0.3,0.1", "0.2"):
        out = vlsf(f"{line} --crossover {values} --out parts.json")[0]
    assert (out, points("parts.json")) == (whole, points("whole.json"))


@pytest.fixture
def stored():
    for name, sure in (("a", 3.0), ("b", 2.0)):
        scheme = Repetition([4, 8, 90], sure)
        scheme.name = "50%_R&D #1 $" if name == "a" else "[b]"
        vlsf_jax.save(vlsf_jax.measure(0, 3000, scheme, [0.3, 0.6]), f"{name}.json")
    return vlsf_jax.load("a.json")


@pytest.mark.slow
def test_show_puts_the_figures_and_the_bound_on_a_link(vlsf, stored):
    flags = "--feedback-uses 2 --feedback-errors 1e-2,1e-3 --delay 1ms --symbol-rate 1e4"
    row = json.loads(vlsf(f"show a.json {flags} --format json")[0])[0]
    feedback = {"feedback_uses": 2, "feedback_errors": (1e-2, 1e-3)}
    link = stored.on_link(delay=10, **feedback)[0]
    found = [row[name] for name in ("mean", "error", "latency_ms", "error_high")]
    expected = link.service, link.error, link.latency / 10, link.interval("error")[1]
    assert found == pytest.approx(expected)
    codes = vlsf_jax.harq(
        0, 1, 2, 0.3, link.error, times=link.times, guess=True, channel="bpsk", **feedback
    )
    assert row["bound"] == pytest.approx(codes.service, rel=1e-4)


@pytest.mark.usefixtures("no_bound", "stored")
def test_several_measurements_make_one_latex_table(vlsf):
    first, *lines, last = vlsf("show a.json b.json --format latex")[0].splitlines()
    sides = re.fullmatch(r"\\begin\{tabular\}\{([lr]+)\}", first)[1]
    head, *rows = [line for line in lines if not line.endswith("rule")]
    assert {len(re.split(r"(?<!\\)&", line)) for line in (head, *rows)} == {len(sides)}
    assert [row.split(" & ")[0] for row in rows[1:3]] == [r"50\%\_R\&D \#1 \$", "{[}b{]}"]
    assert (r"error\_low" in head, r"\times10^{-" in rows[0], last) == (
        True,
        True,
        r"\end{tabular}",
    )
    assert "Repetition" not in vlsf("show a.json a.json")[0]


@pytest.mark.parametrize(
    "line",
    [
        "curve --exact --bits 8",
        "harq --bits 8 --channel bpsk --times 30,120",
        "schedule --bits 8 --channel bpsk",
        "solve --length 40 --channel bpsk",
        "solve --deadline 60 --frame 20 --channel bpsk",
        "measure --times 30,70 --bits 8",
    ],
)
def test_every_table_can_be_latex(vlsf, line):
    lines = vlsf(f"{line} --format latex")[0].splitlines()
    assert (lines[1], lines[3], lines[-2:]) == (
        r"\toprule",
        r"\midrule",
        [r"\bottomrule", r"\end{tabular}"],
    )


@pytest.mark.slow
def test_a_published_curve_stands_beside_a_measurement(vlsf, stored, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "vlsf_jax.cli.output.save_figure", lambda figure, *_, **__: figures.append(figure)
    )

    def lines(flags):
        vlsf(f"plot a.json {flags} --out a.png")
        return {x.get_label(): np.array(x.get_data(), float) for x in figures[-1].axes[0].lines}

    Path("paper.csv").write_text("k,n,Eb/N0 (dB),FER\n7,15,2,0.09\n7,15,4,0.011\n")
    assert lines("paper.csv --y error --x ebn0")["paper, 7 bits"] == pytest.approx(
        np.array([[2, 4], [0.09, 0.011]])
    )
    drawn = lines("paper.csv --y attempts")
    assert drawn["paper, 7 bits"][0] == pytest.approx(np.array([2, 4]) + 10 * np.log10(2 * 7 / 15))
    assert [x[1] for x in drawn.values()][1] == pytest.approx(stored.undelivered[:, 1])
    times, chances = next(iter(lines("--survival --delay 5").values()))
    assert (times.tolist(), chances[1:]) == ([0, 4, 13, 100], pytest.approx(stored.undelivered[0]))


def test_a_legend_names_only_lines_that_are_drawn():
    found = vlsf_jax.measure(0, 300, Repetition([30, 60], 3.0), 10.0)
    ax = vlsf_jax.plot.scheme(found, y="error", ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Repetition"]


def test_the_command_computes_a_bound_once(vlsf, monkeypatch, tmp_path):
    monkeypatch.setattr(programs, "_cache", programs._Cache(tmp_path, b""))
    line = f"show {DATA / 'measurement_v6_bsc.json'} --format csv"
    first = vlsf(line)[0]
    with monkeypatch.context() as patch:
        patch.setattr("vlsf_jax.links.given_times.best_end", None)
        assert vlsf(line)[0] == first
    for entry in tmp_path.glob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:-3])
    assert vlsf(line)[0] == first
    assert (
        vlsf(f"{line} --feedback-errors 0.5,0")[0].count(
            f"{pd.read_csv(io.StringIO(first)).bound[0]:.4f}"[:-1]
        )
        == 0
    )
