"""Figures with a user's own points, and on other people's set-ups."""

import io
import re
import shutil
from itertools import pairwise
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from helpers import DATA, python
from matplotlib.figure import Figure

import vlsf_jax
from vlsf_jax import plot
from vlsf_jax.plot import style
from vlsf_jax.reading.own_results import read_points

RUN = DATA / "run_v1.json"  # 8 and 30 bits at 0 dB
BEC = "curve --channel bec --erasure 0.5"


@pytest.fixture
def drawn(vlsf, monkeypatch):
    """Run a command, and return the axes that it would have saved."""

    def run(line):
        figures = []
        monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
        vlsf(line)
        figures[0].draw_without_rendering()
        return figures[0].axes[0]

    return run


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line_of(ax, label):
    return np.array(next(line for line in ax.lines if line.get_label() == label).get_data())


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("bits,mean\n8,25\n600,1500\n", "utf-8"),
        ("K,Rate\r\n8,0.32\r\n600,.4\r\n", "utf-8-sig"),
        ("Mein Code für 0 dB\n\nMean Length;RATE\n25;0,32\n;\n1.500,0;0,4\n", "cp1252"),
        ("k (bits)\tBlocklength (uses)\tnote\n8\t25\ta\n600\t1500\tb\n", "utf-16"),
        ('Bits,"Mean length",Rate\n8,25,0.32\n600,"1,500",0.4\n0,0,inf\n', "utf-8"),
        ("# bits mean_length snr_db\n8.0e+00 25 3\n600 1.5e+03 3\n", "utf-8"),
        ("# bits,mean_length\n8,25\n600,1500\n", "utf-8"),
        ("# k n of mine\nscheme k n\n#1 8 25\n#2 600 1500\nTotal 608 1525\n", "utf-8"),
        ("| k | n | FER |\n|:--|--:|---|\n| 8 | 25 | 0.08% |\n| 600 | 1500 | 1% |\n", "utf-8"),
        ("k;n;FER\n8;25;0,01\n600;1.500;0,02\n", "utf-8"),
        ("k\tn\tFER\n8\t25\t0.01\n600\t1,500\t0.02\n", "utf-16-be"),
        ("k,n,Throughput (Mbps),modulation\n8,25,7,BPSK\n600,1500,9,bpsk\n", "utf-32"),
        ("k,channel uses,code rate,modulation\n8,25,0.16,QPSK\n600,1500,0.2,QPSK\n", "utf-8"),
        ("bits mean_length\n# first try\n  8   25\n600 1500\n", "utf-8"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, content, encoding):
    (tmp_path / "a.csv").write_bytes(content.encode(encoding))
    assert [p[:2] for p in read_points(tmp_path / "a.csv")] == [(8, 25), (600, 1500)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("8,25\n", "", "no header with two of the columns"),
        ("bits,snr_db\n8,0\n", "", "no header"),
        ("", "", "no header"),
        ("bits,mean\n", "", "no row"),
        ("bits,mean\n8,soon\n", "", "line 2 has 'soon'"),
        ("bits,mean\n8,25\n16,-3\n", "", "line 3 has -3"),
        ("bits,mean\n8,nan\n", "", "finite"),
        ("bits,mean\n8,25,5\n", "", "line 2 does not have one value"),
        ("bits,mean,rate\n8,25,0.5\n", "", "keep two"),
        ("bits,n,mean\n8,25,26\n", "", "2 columns give length"),
        ("bits,mean,snr_db\n8,25,0\n9,28,\n", "", "only some rows"),
        ("Payload (bytes),n\n2,50\n", "", "'Payload (bytes)' may have another unit"),
        ("k,Throughput [Mbit/s]\n16,0.2\n", "", "'Throughput [Mbit/s]' may have another unit"),
        ("k;n\n1.280;2.900\n", "", "decimal or group thousands"),
        ("k,n,crossover\n16,30,0.05\n", "", "has a column 'crossover'"),
        ("modulation,k,n\nQPSK,32,64\n", "", "'n' counts code bits"),
        ("k,n,code rate\n32,64,0.5\n", "", "'n' counts code bits"),
        ("bits,mean\n9,25\n", "--bits 8", "no row with the values"),
        ("bits,mean\n8,25\n", "--pmf", "no distribution"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(vlsf, content, options, message):
    Path("mine.csv").write_text(content)
    assert message in vlsf(f"plot {RUN} mine.csv --out a.pdf {options}", status=2)[1]
    assert not Path("a.pdf").exists()


def test_my_code_beside_the_bounds(vlsf, drawn):
    Path("my_code.csv").write_text("bits,rate,stderr\n8,0.32,0.01\n60,0.4,0\n")
    vlsf(f"show {RUN} --csv ours.csv")
    ax = drawn(f"plot {RUN} my_code.csv ours.csv --out a.pdf")
    np.testing.assert_allclose(line_of(ax, r"my${\_}$code"), [[25, 150], [0.32, 0.4]])
    np.testing.assert_allclose(line_of(ax, "ours"), line_of(ax, "Theorem 2 (distance rule)"))
    assert legend_of(ax)[-3:] == ["Fixed length: normal approximation", r"my${\_}$code", "ours"]
    assert ax.get_xlim()[1] > 150
    bars = [
        np.ptp(x[:, 1]) for each in ax.collections for x in each.get_segments() if x[0, 0] == 25
    ]
    assert bars == [pytest.approx(2 * 1.96 * 0.01, rel=0.01)]
    assert line_of(drawn("plot my_code.csv --y length --out a.pdf"), r"my${\_}$code")[
        0
    ].tolist() == [8, 60]


@pytest.mark.slow
def test_a_table_over_snrs(vlsf, drawn):
    vlsf("curve --exact --channel bpsk --bits 8 --snr-db 0,5 --out run.json")
    Path("a.csv").write_text("bits,mean,SNR (dB)\n8,25,0\n8,12,5\n9,14,5\n")
    ax = drawn("plot run.json a.csv --bits 8 --x ebn0 --out a.pdf")
    np.testing.assert_allclose(line_of(ax, "a")[0], 10 * np.log10([25 / 16, 10**0.5 * 12 / 16]))
    Path("b.csv").write_text("bits,mean\n8,25\n")
    assert "no column 'snr_db'" in vlsf("plot run.json b.csv --out a.pdf", status=2)[1]
    Path("c.csv").write_text("bits,mean,snr\n8,25,3\n")
    err = vlsf(f"plot {RUN} c.csv --out a.pdf")[1]
    assert "read as dB" in err
    assert "has the SNR 3, but the run has 0" in err


def test_a_users_line_joins_the_legend():
    ax = plot.rate(vlsf_jax.load(RUN), ax=Figure().add_subplot())
    before = legend_of(ax)
    ax.errorbar([25, 400], [0.32, 0.45], 0.01, label="Mine")
    ax.scatter([30], [0.7], label="Yours")
    assert legend_of(plot.legend(plot.legend(ax))) == [*before, "Yours", "Mine"]
    assert (ax.get_xlim()[0], ax.get_xlim()[1] > 400, ax.get_ylim()[1] > 0.7) == (0, True, True)


@pytest.mark.slow
def test_the_labels_of_a_logarithmic_axis_keep_apart(drawn):

    ax = drawn("curve --bits 64:64:256 --snr-db 0,10,20 --trials 100 --plot a.png")
    low, high = ax.get_xlim()
    labels = [x for x in ax.get_xticklabels(which="both") if low <= x.get_position()[0] <= high]
    boxes = sorted((x.get_window_extent() for x in labels if x.get_text()), key=lambda box: box.x0)
    assert (ax.get_xscale(), len(boxes) >= 3) == ("log", True)
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def every_figure():
    curve = vlsf_jax.curve(0, 1, [8, 16], 0.5, [1e-3, 2e-6], channel="bec")
    link = vlsf_jax.harq(0, 1, 256, 0.5, 0.01, frame=20, feedback_uses=0, rounds=9, channel="bpsk")
    tail = vlsf_jax.tail(0, 1, 256, 0.5, 1e-3, channel="bpsk")
    yield plot.rate(curve, curve, labels=["a_1 & 5%", "#2 $"])
    yield plot.rate(curve, x="eps", y="length", bits=8)
    yield plot.distribution(tail)
    yield plot.distribution(tail, times=[50, 99], survival=True)
    yield plot.service([link])


@pytest.mark.slow
@pytest.mark.filterwarnings("error")  # a missing glyph only warns
@pytest.mark.parametrize("settings", [{"font.family": "cmr10"}, {"text.usetex": True}])
def test_any_font_and_latex_can_set_every_text(settings):
    with matplotlib.rc_context(settings):
        for ax in every_figure():
            texts = [ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), *legend_of(ax)]
            assert "".join(texts).isascii()
            assert not {*"_%#"} & {
                *"".join(x for text in texts for x in text.replace(r"\$", "").split("$")[::2])
            }
            if "font.family" in settings or shutil.which("dvipng"):
                ax.figure.savefig(io.BytesIO(), format="png")
            matplotlib.pyplot.close(ax.figure)


@pytest.mark.parametrize("form", ["pdf", "eps"])
@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.slow
def test_a_figure_saved_from_python_has_no_type_3_font(form, own_axes):
    ax = Figure().add_subplot() if own_axes else None
    plot.distribution([0, 0.5, 0.5], ax=ax).figure.savefig(file := io.BytesIO(), format=form)
    assert b"Type3" not in file.getvalue()
    assert b"FontType 3 " not in file.getvalue()
    assert matplotlib.rcParams["pdf.fonttype"] == 3


@pytest.mark.slow
def test_the_command_ignores_a_notebooks_backend(tmp_path):
    line = "-m", "vlsf_jax", "plot", RUN, "--pmf", "--bits", 8, "--out", tmp_path / "a.png"

    assert python(*line, env={"MPLBACKEND": "inline_absent"}).returncode == 0


def test_a_schedule_is_drawn_on_the_tail_that_it_serves(drawn):
    ax = drawn("schedule --channel bpsk --bits 64 --snr-db 5 --eps 1e-9 --plot a.png")
    times, heights = line_of(ax, "Feedback times")
    assert ax.get_yscale() == "log"
    assert ax.get_ylim()[0] <= heights[-1] < 1e-9 < 0.1 < heights[0]
    assert times[-1] < ax.get_xlim()[1]
    assert r"64 bits, 5 dB, $\varepsilon=10^{-9}$" in ax.get_title()


@pytest.mark.slow
def test_a_links_title_has_its_setting(drawn):
    line = "harq --channel bpsk --bits 8 --eps 0.02 --frame 20,30 --feedback-uses 1,4 --rounds 8"
    ax = drawn(f"{line} --plot a.png")
    assert r"8 bits, 0 dB, $\varepsilon=0.02$" in ax.get_title()
    assert "1 feedback use" in legend_of(ax)
    assert legend_of(drawn(f"{line} --snr-db 0,1 --plot a.png")) == [
        "0 dB",
        "1 dB",
        "Best at each SNR",
    ]


def test_the_pmf_shows_the_tables_mean(drawn):
    point = vlsf_jax.load(RUN).at(bits=30)
    assert abs(point.pmf @ np.arange(point.pmf.size) - point.mean) > 0.02
    assert legend_of(drawn(f"plot {RUN} --pmf --bits 30 --out a.png"))[0].endswith(
        f"{point.mean:.2f}"
    )


def test_survival_compares_runs(vlsf, drawn):
    vlsf(f"{BEC} --bits 8,16 --out old.json")
    vlsf(f"{BEC} --bits 8,16 --out new.json")
    ax = drawn("plot old.json new.json --survival --bits 8,16 --out a.png")
    assert legend_of(ax) == ["old, 8 bits", "old, 16 bits", "new, 8 bits", "new, 16 bits"]
    assert line_of(ax, "new, 16 bits")[1].sum() == pytest.approx(52)


def test_no_two_lines_look_alike():
    assert (
        len({style.dashes(i) for i in range(40)}) == len({style.marker(i) for i in range(40)}) == 40
    )
    erasures = np.linspace(0.1, 0.8, 8)
    curves = (
        vlsf_jax.curve(0, 1, range(1, 10), erasures, eps, channel="bec") for eps in (0.1, 0.01)
    )
    curve = vlsf_jax.curve(0, 1, range(1, 10), [0.2, 0.5], 10.0 ** -np.arange(1, 9), channel="bec")
    for ax in (plot.rate(*curves), plot.rate(curve)):
        ours = [x for x in ax.lines if "varepsilon" in x.get_label()]
        assert len({(str(x.get_color()), str(x._unscaled_dash_pattern)) for x in ours}) == 16


@pytest.mark.parametrize(
    ("heading", "is_complex", "snr_db"),
    [
        ("EbN0_dB", False, 3),  # the rate is a half
        ("Eb/N0 [dB]", True, -0.0103),
        ("EbNo", True, -0.0103),
        ("Es/N0 (dB)", False, 6.0103),
        ("EsN0", True, 3),
        ("Es/N0 (dB)", None, None),
        ("Eb/N0 (linear)", True, None),
    ],
)
def test_energies_become_the_runs_snr(tmp_path, capsys, heading, is_complex, snr_db):
    (tmp_path / "a.csv").write_text(f"k,n,{heading},BLER,BER\n8,16,3,0.01,0.001\n")
    (point,) = read_points(tmp_path / "a.csv", is_complex)
    assert (point.snr, point.error) == (pytest.approx(snr_db, abs=1e-4), 0.01)
    said = capsys.readouterr().err
    assert "BER" in said
    assert ("N0" in "".join(x for x in said.splitlines() if "ignored" in x)) == (snr_db is None)


@pytest.mark.parametrize("columns", ["k,n,throughput,FER", "k,n,throughput,x", "k,x,goodput,FER"])
def test_a_throughput_of_delivered_bits(tmp_path, columns):
    (tmp_path / "a.csv").write_text(f"{columns}\n8,20,0.3,0.25\n")
    (point,) = read_points(tmp_path / "a.csv")
    assert (point.bits, point.length) == (8, pytest.approx(20))


def test_measured_errors_make_one_line_and_are_held_against_the_runs_eps(vlsf, drawn):
    Path("mine.csv").write_text("k,n,Eb/N0 (dB),FER\n8,32,3,0.01\n8,16,5,0\n")
    assert (
        "error rates up to 0.01, but the run has eps 0.001"
        in vlsf(f"plot {RUN} mine.csv --out a.svg")[1]
    )
    ax = drawn(f"plot {RUN} mine.csv --bits 8 --x ebn0 --out a.pdf")
    np.testing.assert_allclose(line_of(ax, "mine"), [[3, 5], [0.25, 0.5]])


def test_each_plan_of_a_schedule_is_its_own_point(vlsf, drawn):
    vlsf("schedule --bits 8 --channel bpsk --max-feedbacks 3 --csv plans.csv")
    ax = drawn("plot plans.csv --out a.pdf")
    assert legend_of(ax)[:2] == ["plans, optimal", "plans, periodic"]
    assert [len(line.get_xdata()) for line in ax.lines] == [1] * 4


@pytest.mark.parametrize("name", ["a$_$b", "_mine", r"x\y$"])
def test_a_files_name_is_drawn_as_it_is(drawn, name):
    Path(f"{name}.csv").write_text("k,n\n8,30\n")
    for seed in (name, "other"):
        shutil.copy(RUN, f"{seed}2.json")
    ax = drawn(f"plot '{name}.csv' '{name}2.json' other2.json --out a.pdf")
    shown = {re.sub(r"\$((?:\{\\\w*.?\})+)\$", unescaped, text) for text in legend_of(ax)}
    assert {name, f"{name}2"} <= shown


def unescaped(symbols):
    return re.sub(r"\{\\(backslash|.)\}", lambda x: x[1].replace("backslash", "\\"), symbols[1])


def test_percent_a_crossover_and_a_guarded_name_keep_their_meaning(drawn):
    Path("a.csv").write_text("name,k,n,crossover,FER\n'=1+1,8,25,0.05,0.08%\nb,8,30,0.1,1%\n")
    point, _ = read_points(Path("a.csv"))
    assert (point.name, point.error) == ("=1+1", pytest.approx(8e-4))
    assert drawn("plot a.csv --out a.pdf").get_xlabel() == "Crossover probability"
