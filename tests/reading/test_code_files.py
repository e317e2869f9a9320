"""Codes as people type and store them."""

import warnings
from pathlib import Path

import komm
import numpy as np
import pandas as pd
import pytest
from helpers import code_oracle
from hypothesis import given, strategies as st
from scipy import io, sparse

import vlsf_jax
from vlsf_jax.cli import code_option
from vlsf_jax.cli.commands.curve import curve
from vlsf_jax.cli.options import flags_of
from vlsf_jax.codes import Linear, TailBiting
from vlsf_jax.support.naming import named_as

G, H = komm.HammingCode(3).generator_matrix, komm.HammingCode(3).check_matrix
HAMMING, PARITY, RING = Linear(G), Linear([[1, 0, 1], [0, 1, 1]]), TailBiting(8, [0o13, 0o17])
ALIST = "7 3\n3 4\n2 2 2 3 1 1 1\n4 4 4\n1 2 0\n1 3 0\n2 3 0\n1 2 3\n1 0 0\n2 0 0\n3 0 0\n"
ALIST += "1 2 4 5\n1 3 4 6\n2 3 4 7\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Return the code that an option gives. With a `content`, the text names a new file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(code_option, "was_typed", lambda name: False)

    def chosen(text, content=None, option="code"):
        if content is not None:
            Path(text).write_text(content)
        with named_as(flags_of(curve)):
            return code_option.chosen_codes({option: text, "bits": 8})

    return chosen


def lines(matrix, form="{}", gap=" "):
    return "".join(form.format(gap.join(map(str, row))) + "\n" for row in matrix)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("101;011", PARITY),
        ("[101;011]", PARITY),
        ("[[101],[011]]", PARITY),
        ("['101', '011']", PARITY),
        ("G = [10 1; 01 1];", PARITY),
        ("111;", Linear([[1, 1, 1]])),
        ("111", TailBiting(8, [0o111])),
        ("111,101", TailBiting(8, [0o111, 0o101])),
        ("[13; 17]", RING),
        ("[0o13, 0o17]", RING),
    ],
    ids=repr,
)
def test_as_typed(read, text, code):
    assert read(text) == code


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("111", Linear([[1, 1, 1]])),
        ("0o111", TailBiting(8, [0o111])),
        ("13\n17\n", RING),
        ("# rate 1/2\n13,17\n", RING),
        ("G = [1 0 1; 0 1 1];", PARITY),
        (lines(G, gap=""), HAMMING),
        ("# Hamming (7,4)\n" + lines(G, gap=""), HAMMING),
        ("Hamming (7,4)\n" + lines(G, gap=""), HAMMING),
        ("% generator matrix, from the parity checks\n" + lines(G), HAMMING),
        (lines(G, "{},", gap=""), HAMMING),
        (lines(G, '"{}",', gap=""), HAMMING),
        (lines(G, " {}").replace("0", "."), HAMMING),
        ("[7, 4, 3] Linear Code over GF(2)\nGenerator matrix:\n" + lines(G, "[{}]"), HAMMING),
        (pd.DataFrame(G).to_csv(), HAMMING),
        (pd.DataFrame(G).to_csv(header=False), HAMMING),
        (pd.DataFrame(G).to_csv(index=False), HAMMING),
        (pd.DataFrame(PARITY.generator_matrix).to_csv(), PARITY),
        (pd.DataFrame(PARITY.generator_matrix, columns=list("abc")).to_csv(sep=";"), PARITY),
        (pd.Series([13, 17]).to_csv(), RING),
        ("{{1, 0, 1},\n {0, 1, 1}}\n", PARITY),
        ("static const int G[2][3] = { // parity\n{1, 0, 1}, /* first */\n {0, 1, 1}};", PARITY),
        ("4 7\n" + lines(G), HAMMING),
        ("7 4\n" + lines(G, gap=""), HAMMING),
    ],
    ids=range(23),
)
def test_text_files(read, content, code):
    assert read("code.txt", content) == code


def test_what_stays_open_gets_a_note(read, capsys):
    read("code.csv", pd.DataFrame(PARITY.generator_matrix).to_csv(header=False))
    read("111,101")
    first, second = capsys.readouterr().err.splitlines()
    assert ("pandas" in first, "read as octal" in second) == (True, True)


OCTAVE = {
    "matrix": "# rows: 4\n# columns: 7\n" + lines(G, " {}"),
    "bool matrix": "# ndims: 2\n 4 7\n" + lines(G.T.reshape(-1, 1), " {}"),
    "sparse matrix": "# nnz: 13\n# rows: 4\n# columns: 7\n" + lines(np.argwhere(G) + 1, "{} 1"),
}


@pytest.mark.parametrize("kind", OCTAVE)
def test_octaves_text_format(read, kind):
    text = f"# Created by Octave 8.4.0\n# name: G\n# type: {kind}\n{OCTAVE[kind]}\n\n"
    assert read("code.mat", text) == HAMMING
    Path("two.mat").write_text(text + "# name: n\n# type: scalar\n7\n")
    assert read("two.mat:G") == HAMMING


def test_binary_files(read):
    sparse.save_npz("sparse.npz", sparse.csr_array(G))
    np.savez("both.npz", G=G, H=H)
    io.savemat("sparse.mat", {"G": sparse.csc_array(G)})
    with warnings.catch_warnings(action="error"):
        for name in ("sparse.npz", "both.npz:G", "sparse.mat"):
            assert read(name) == HAMMING
    assert read("both.npz:H", option="parity_check") == HAMMING
    np.save("values.npy", [0o133, 0o171])
    io.savemat("digits.mat", {"g": [133, 171]})
    assert read("values.npy") == read("digits.mat") == TailBiting(8, [0o133, 0o171])


def test_other_libraries_objects():
    assert Linear(komm.HammingCode(3)) == Linear(sparse.csr_array(G)) == HAMMING
    for call in (vlsf_jax.simulate, vlsf_jax.curve):
        with pytest.raises(TypeError, match=r"pass vlsf_jax.codes.Linear\(code\)"):
            call(0, 10, komm.HammingCode(3), 1.0, 0.1)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", "H = [" + lines(H, "{};") + "];"),
        ("a.txt", "H\n" + lines(H)),
        ("a.txt", "# Parity-check matrix\n" + lines(H, gap="")),
        ("H.csv", lines(H, gap=",")),
        ("a.alist", ALIST),
        ("a.alist", f"# three checks\n{ALIST}% the end\n"),
        ("H.txt", "# saved from my notebook\n" + lines(H)),
        ("a.c", "int H[3][7] = {" + lines(H, "{{{}}},", ",") + "};"),
        (
            "H.mtx",
            "%%MatrixMarket matrix coordinate pattern general\n3 7 12\n"
            + lines(np.argwhere(H) + 1),
        ),
        ("a.txt", ALIST.replace(" 0", "")),
        ("a.mat", "# name: H\n# type: matrix\n# rows: 3\n# columns: 7\n" + lines(H)),
    ],
    ids=range(11),
)
def test_a_parity_check_matrix_runs_only_as_one(read, name, content):
    assert read(name, content, "parity_check") == HAMMING
    with pytest.raises(ValueError, match="give it to --parity-check"):
        read(name)


@given(st.lists(st.lists(st.integers(0, 1), min_size=7, max_size=7), min_size=1, max_size=6))
def test_the_code_of_a_parity_check_matrix_is_all_the_words_that_pass(rows):
    everything, _ = code_oracle.all_words(np.eye(7), 7)
    passing = everything[~(everything @ np.transpose(rows) % 2).any(axis=1)]
    _, words = code_oracle.all_words(Linear.from_parity_check(rows).generator_matrix, 7)
    assert sorted(words.tolist()) == passing.tolist()


@pytest.mark.slow
def test_the_commands_take_a_parity_check_matrix(vlsf):
    Path("h.alist").write_text(ALIST)
    vlsf("curve --parity-check h.alist --out a.json")
    stored = vlsf_jax.load("a.json")
    assert (stored.bits, stored.mean) == (4, pytest.approx(16.4, abs=0.15))
    assert "holds" in vlsf("verify --parity-check h.alist")[0]
    assert "keep one" in vlsf("curve --parity-check h.alist --code linear", status=2)[1]


def test_left_justified_generators(read):
    theirs, ours = read("554,744"), TailBiting(8, [0o133, 0o171])
    assert (theirs.memory, theirs.generators) == (6, (0o554, 0o744))
    assert (theirs.generator_matrix == ours.generator_matrix).all()
    llr = np.random.default_rng(0).normal(1, 2, 30)
    assert theirs.receive(llr, 1e-9).error == ours.receive(llr, 1e-9).error


@pytest.mark.parametrize(
    ("text", "option", "message"),
    [
        ("1,15/13", "code", "recursive code"),
        ("10110,01011", "code", "rows or generators"),
        ("[101;01]", "code", "row 2 has 2"),
        ("g.npy", "code", "type 13,15 for the first, or 15,17"),
        ("g.txt", "code", "type 13,15 for the first, or 15,17"),
        ("G = [1 0 1; 0 1 1]", "parity_check", "give it to --code"),
        (ALIST.replace("2 3 4 7", "2 3 4"), "parity_check", "cut short"),
        ("2 3\n2 1\n2 1\n1 1 1\n1 2\n3\n1\n1\n2\n", "parity_check", "may list its rows first"),
        ("4 2 3\n0 1 -1 2\n2 -1 0 0", "parity_check", "quasi-cyclic"),
        ("0x5B,0x79", "code", "hexadecimal.*0x5b is 133"),
        ("5B 79", "code", "hexadecimal"),
    ],
    ids=range(11),
)
def test_what_could_be_misread_is_refused(read, text, option, message):
    np.save("g.npy", [0o15, 0o17])
    np.savetxt("g.txt", [0o15, 0o17])
    with pytest.raises(ValueError, match=message):
        read(text, option=option)


def test_a_row_whose_first_cell_is_empty_is_not_taken_for_a_heading(read):
    with pytest.raises(ValueError, match="has an empty entry"):
        read("a.csv", ",0,0,1\n0,1,0,1\n0,0,1,1\n")


def test_a_generators_alist_runs_only_as_one(read):
    assert read("G.alist", ALIST) == Linear(H)
    with pytest.raises(ValueError, match="give it to --code"):
        read("G.alist", option="parity_check")
