"""5G NR against other libraries' code bits, the standard's checks and published error rates."""

import csv
import json
from importlib.resources import files

import jax
import numpy as np
import pytest
from helpers import DATA, agree

from vlsf_jax import load, measure
from vlsf_jax.channels import Fading
from vlsf_jax.schemes import Chase, IdealCrc, Nr
from vlsf_jax.schemes.nr import decoder
from vlsf_jax.schemes.nr.code import GRAPH_1, GRAPH_2, LIFTINGS, Ldpc
from vlsf_jax.support.compat import enable_x64

slow = pytest.mark.slow
with open(DATA / "nr_code_bits.csv") as file:
    ROWS = list(csv.DictReader(file))
SMALL = Nr(32, [96, 48, 400], rv=(0, 3, 2))


def sent(scheme, count, size=1.0):
    messages = np.random.default_rng(0).integers(0, 2, (count, scheme.bits))
    return messages, size * (1 - 2 * scheme.encode(messages))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["bits"])
def test_the_code_bits(row):
    sizes, rv = (list(map(int, row[name].split())) for name in ("sizes", "rv"))
    scheme = Nr(int(row["bits"]), sizes, rv, int(row["bits_per_symbol"]))
    message, word = (
        np.unpackbits(np.frombuffer(bytes.fromhex(row[name]), "u1"), count=count)
        for name, count in (("message", scheme.bits), ("code_bits", sum(sizes)))
    )
    assert (scheme.base_graph, scheme.lifting) == (int(row["base_graph"]), int(row["lifting"]))
    np.testing.assert_array_equal(scheme.encode(message[None])[0], word)


@pytest.mark.parametrize("graph", [GRAPH_1, GRAPH_2], ids=["1", "2"])
def test_every_lifting_size_gives_words_that_satisfy_h(graph):
    table = np.loadtxt(
        files("vlsf_jax.schemes.nr") / f"base_graph_{graph.number}.csv", int, delimiter=","
    )
    assert (len(LIFTINGS), len(table)) == (51, {1: 316, 2: 197}[graph.number])
    for size, index in LIFTINGS.items():
        most = graph.message_columns * size
        bits = next(k for k in range(most, 0, -1) if Ldpc(graph, k).lifting == size)
        block = np.random.default_rng(size).integers(0, 2, (1, bits))
        columns = Ldpc(graph, bits).encode(block).reshape(graph.columns, size)
        syndromes = np.zeros((table[-1, 0] + 1, size), int)
        for row, column, shift in table[:, [0, 1, 2 + index]]:
            syndromes[row] += np.roll(columns[column], -shift)
        assert (columns.ravel()[:bits] == block).all()
        assert not (syndromes % 2).any(), size


@slow
@pytest.mark.parametrize(
    ("n", "k", "published"),
    [
        (1024, 512, {1.0: 0.505, 1.5: 7.38e-2, 2.0: 3.65e-3}),
        (40, 20, {1: 0.453, 3: 7.54e-2, 5: 2.87e-3, 7: 8.8e-5}),
    ],
)
def test_against_aff3ct(n, k, published):
    """Each of its frame error rates rests on about 100 errors, and so is good to 10%."""
    scheme = IdealCrc(Nr(k, [n], bits_per_symbol=1, crc=False, iterations=10))
    found = measure(0, 1e6, scheme, [10 ** (db / 10) for db in published], errors=100)
    for ours, count, theirs in zip(found.error, found.errors, published.values(), strict=True):
        spread = (1 - theirs) ** 0.5
        assert agree(np.log(ours), spread / count**0.5, np.log(theirs), spread / 10)


def plain_decoder(scheme, llr, iterations):
    """Layered sum-product on all of H, in LLRs and float64."""
    code = scheme._code
    beliefs = np.bincount(scheme._sent[: llr.size], llr, code.graph.columns * code.lifting)
    beliefs[code.bits : code.first_parity] = 1e3
    messages = [np.zeros(places.shape) for places in code.checks]
    for _ in range(iterations):
        for places, old in zip(code.checks, messages, strict=True):
            told = beliefs[places] - old
            others = [np.delete(np.tanh(told / 2), k, 0).prod(axis=0) for k in range(len(told))]
            old[:] = 2 * np.arctanh(np.clip(others, -1 + 1e-6, 1 - 1e-6))
            beliefs[places] = told + old
    return beliefs[: scheme.bits] < 0


def test_the_decoder_is_layered_sum_product_and_adds_repeated_bits():
    """The last round goes round the ring, and the noise is so strong that no word ends early."""
    scheme = Nr(32, [96, 48, 400], rv=(0, 3, 2), iterations=2)
    llr = 0.2 * sent(scheme, 3)[1] + np.random.default_rng(1).normal(size=(3, 544))
    for n in scheme.lengths:
        expected = [plain_decoder(scheme, row[:n], 2) for row in llr]
        np.testing.assert_array_equal(scheme.decode(llr[:, :n])[0], expected)


def test_a_word_does_not_depend_on_its_neighbours_or_on_the_lanes(monkeypatch):
    signs = sent(SMALL, 1500)[1][:, :96]
    llr = 2.6 * signs + 2.3 * np.random.default_rng(1).normal(size=signs.shape)
    messages, accepted = SMALL.decode(llr)
    assert 0.1 < accepted.mean() < 0.9
    for rows in (np.s_[::-1], np.s_[7:8], np.s_[3::5]):
        again = SMALL.decode(llr[rows])
        assert ((again[0] == messages[rows]).all(), (again[1] == accepted[rows]).all()) == (
            True,
            True,
        )
    monkeypatch.setattr(decoder, "is_cpu", lambda _: False)
    with enable_x64(True):
        assert (
            SMALL.decode(llr)[1] != accepted
        ).mean() < 0.01  # other vector code rounds otherwise


@pytest.mark.parametrize("version", [0, pytest.param(3, marks=slow)])
def test_it_decodes_from_one_version_alone(version):
    scheme = Nr(100, [300], rv=version)
    messages, llr = sent(scheme, 20, 100.0)
    llr[:, ::7] = 0
    found, accepted = scheme.decode(llr)
    assert ((found == messages).all(), accepted.all()) == (True, True)


def test_llrs_that_tell_nothing_or_contradict_are_not_accepted():
    rng = np.random.default_rng(0)
    llr = np.vstack([np.zeros(544), rng.choice([-100.0, 100], (50, 544)), np.full(544, -np.inf)])
    with jax.debug_nans(True):
        assert not SMALL.decode(llr)[1].any()


@slow
def test_256qam_in_fading_and_erasures():
    scheme = Nr(200, [320, 320, 320], bits_per_symbol=8)
    found = measure(0, 2000, scheme, [12.0, 1e6], Fading("256qam", 12, 2, antennas=2))
    assert (found.mean[1], found.errors[1]) == (48, 0)
    assert 60 < found.mean[0] < 144
    assert found.error[0] < 0.5
    erased = measure(0, 3000, Nr(32, [96], bits_per_symbol=1, crc=False), 0.6, "bec")
    assert (0.1 < erased.error < 0.9, erased.undetected) == (True, 0)


@slow
def test_undetected_errors_are_counted():
    plain, checked = (
        measure(0, 20_000, Nr(8, [24, 24], bits_per_symbol=1, crc=x), 0.7) for x in (False, True)
    )
    assert plain.undetected > 1e-3 > checked.interval("undetected")[1] > 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Nr(8425, [9000]), "8,425 needs several code blocks.*8,448"),
        (lambda: Nr(4000, [16_000]), "several code blocks.*3,840"),
        (lambda: Nr(32, [96, 49]), "49, which splits a symbol"),
        (lambda: Nr(32, [96], rv=[0, 4]), "rv = 4.*0, 1, 2 or 3"),
        (lambda: Nr(32, [96], rv=-1), "rv must be"),
        (lambda: Nr(32, []), "sizes is empty"),
        (lambda: Nr(32, [96], iterations=0), "iterations must be"),
        (lambda: SMALL.decode(np.zeros((2, 97))), "n one of"),
        (lambda: SMALL.decode(np.full((2, 96), np.nan)), "no NaN"),
        (lambda: measure(0, 9, SMALL, 1.0, "16qam"), "bits_per_symbol = 2, but .* has 4"),
        (lambda: measure(0, 9, IdealCrc(Chase(Nr(8, [48]), 2)), 1.0), "bits_per_symbol = 2"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@slow
def test_the_command(vlsf):
    line = "measure nr --bits 32 --sizes 96,48,400 --rv 0,3,2 --channel qpsk --trials 600"
    (row,) = json.loads(vlsf(f"{line} --workers 2 --out nr.json --format json --delay 10")[0])
    found = measure(0, 600, SMALL, 1.0, "qpsk")
    assert (row["mean"], row["latency"]) == pytest.approx(
        (found.mean, found.on_link(delay=10).latency)
    )
    assert (load("nr.json") + measure(1, 9, SMALL, 1.0, "qpsk")).trials == 609
    assert "needs --sizes" in vlsf("measure nr", 2)[1]
    assert "--sizes is for nr" in vlsf("measure --times 9 --sizes 9", 2)[1]
