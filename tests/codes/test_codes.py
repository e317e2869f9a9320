"""The codes themselves: their encoders, their receiver and their refusals."""

import jax
import komm
import numpy as np
import pandas as pd
import pytest
import sweep
from helpers import code_oracle
from hypothesis import given, strategies as st

from vlsf_jax.codes import Linear, TailBiting
from vlsf_jax.codes.matrices import binary_rank

LTE = [0o133, 0o171, 0o165]
SMALL = {
    "linear": Linear.design(5),
    "tail-biting": TailBiting(7, [0o13, 0o17]),
    "two groups of states": TailBiting(9, [0o337, 0o251, 0o233]),
    "shorter than its memory": TailBiting(2, [0o35, 0o23], order=[3, 0, 0, 1]),
    "no memory": TailBiting(3, [1]),
    "one bit": Linear([[0, 1]]),
}


def small(*slow):
    marks = {name: [pytest.mark.slow] * (name in slow) for name in SMALL}
    cases = [pytest.param(code, id=name, marks=marks[name]) for name, code in SMALL.items()]
    return pytest.mark.parametrize("code", cases)


@pytest.mark.parametrize("generators", [LTE, [0o13, 0o5], [0o2473, 0o3217, 0o2335, 0o3671]])
def test_the_encoder_is_komms(generators):
    width, n = max(generators).bit_length(), 31 * len(generators)
    lowest_is_newest = [int(f"{g:0{width}b}"[::-1], 2) for g in generators]
    theirs = komm.TerminatedConvolutionalCode(
        komm.ConvolutionalCode([lowest_is_newest]), 31, "tail-biting"
    )
    messages = np.random.default_rng(0).integers(0, 2, (5, 31))
    mother, default = theirs.encode(messages), TailBiting(31, generators)
    assert (TailBiting(31, generators, range(n)).encode(messages, n) == mother).all()
    assert (default.encode(messages, 2 * n) == mother[:, 2 * default.order]).all()


def test_the_default_order_spreads_one_generator_after_another():
    assert TailBiting(30, LTE).order[:4] == (0, 33, 66, 9)
    assert TailBiting(30, LTE).order[30:32] == (1, 34)


def test_a_parity_of_256_ones():
    assert TailBiting(256, [0o7, 0o5]).encode(np.ones(256, bool), 512).sum() == 256


@given(st.lists(st.lists(st.integers(0, 1), min_size=11, max_size=11), min_size=1, max_size=6))
def test_the_rank_counts_the_different_words(rows):
    _, words = code_oracle.all_words(np.array(rows), 11)
    assert 2 ** binary_rank(np.array(rows, np.uint8)) == len(np.unique(words, axis=0))


def test_the_design_is_greedy():
    matrix = Linear.design(6).generator_matrix
    assert (matrix[:, :6] == np.eye(6)).all()
    messages, words = code_oracle.all_words(matrix, 40)
    every_column = messages[1:] @ messages.T % 2
    for n in range(6, 40):
        sums = (0.5 ** (words[1:, :n].sum(axis=1)[:, None] + every_column)).sum(axis=0)
        assert (0.5 ** words[1:, : n + 1].sum(axis=1)).sum() == pytest.approx(sums.min())


@pytest.mark.parametrize("memory", range(2, 11))
def test_a_design_serves_every_size(memory):
    for bits in (1, 2, 3, 7, 15, 21, 63, 255, 256):
        code = TailBiting.design(bits, memory)
        assert code.memory == memory
        assert binary_rank(code.generator_matrix[:, : 2 * bits]) == bits


@small("two groups of states", "shorter than its memory", "no memory")
@pytest.mark.parametrize(("eps", "snr", "n"), [(0.2, 1, 24), (1e-12, 1, 75), (1e-3, 1000, 20)])
def test_receive_is_a_sum_over_all_words(code, eps, snr, n):
    rng = np.random.default_rng(1)
    bits = code.encode(rng.integers(0, 2, (24, code.bits)), n)
    llrs = code_oracle.received(rng, bits, "bpsk", float(snr))
    llrs[:4] = rng.normal(size=(4, n)) * snr  # of no codeword
    found = code.receive(llrs.reshape(2, 12, n), eps)
    assert found.message.shape == (2, 12, code.bits)
    for row, llr in zip(np.ndindex(2, 12), llrs, strict=True):
        _, log_odds, messages = code_oracle.log_odds(code.generator_matrix, llr)
        stop = code_oracle.first_stop(log_odds, eps)
        assert (found.stopped[row], found.n[row]) == (stop > 0, stop or n)
        assert (found.message[row] == messages[stop - 1]).all()
        odds = np.exp(log_odds[stop - 1])
        assert found.error[row] == pytest.approx(odds / (1 + odds), rel=1e-8, abs=1e-300)
        assert found.posterior[row] == pytest.approx(1 / (1 + odds))


@pytest.mark.parametrize(
    "shape", [(7, [0o13, 0o17]), pytest.param((10, [0o7, 0o5]), marks=pytest.mark.slow)], ids=str
)
def test_the_walks_screen_counts_no_word_twice(shape, x64):
    """A screen above the odds would delay a stop. Each word in turn makes most of the odds."""
    code = TailBiting(*shape, order=range(2 * shape[0]))
    words = code_oracle.all_words(code.generator_matrix, 2 * code.bits)[1][1:]
    tables = 3.0 - 6 * words.T
    shares = jax.jit(code._decoder.least_odds_against_zero)(tables) / np.exp(-words @ tables).sum(0)
    assert 0.99 < shares.max() <= 1 + 1e-9


def test_the_receivers_screen_is_a_close_lower_bound(x64):
    """The largest LLRs underflow every likelihood."""
    code, scales = TailBiting(7, [0o13, 0o17], order=range(14)), np.geomspace(0.1, 3000, 60)
    llrs = scales[:, None] * np.random.default_rng(3).normal(1, 1.5, (60, 14))
    odds = np.exp([code_oracle.log_odds(code.generator_matrix, llr)[1][-1] for llr in llrs])
    screened = np.array(jax.jit(jax.vmap(code._decoder.leader_screen))(llrs))
    assert (screened <= odds).all()
    assert screened[scales < 10] == pytest.approx(odds[scales < 10], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("code", [SMALL["linear"], SMALL["tail-biting"]], ids=repr)
@pytest.mark.parametrize("size", [np.inf, 1e300, 1e30, 3e17])
def test_certain_bits_stop_when_one_word_is_nearest(code, size):
    """Even where the bits contradict each other, a tie must not pass for a lead."""
    rng = np.random.default_rng(2)
    signs = 1 - 2.0 * code.encode(rng.integers(0, 2, (64, code.bits)), 60)
    signs *= rng.choice([1, 0, -1], signs.shape, p=[0.3, 0.55, 0.15])
    found = code.receive(np.where(signs, np.copysign(size, signs), 0), 1e-12)
    for k, row in enumerate(signs):
        _, log_odds, messages = code_oracle.log_odds(code.generator_matrix, 100 * row)
        stop = code_oracle.first_stop(log_odds, 1e-12)
        assert (found.stopped[k], found.n[k]) == (stop > 0, stop or 60)
        assert not stop or (found.message[k] == messages[stop - 1]).all()


def test_rounding_does_not_break_a_tie_among_huge_llrs():
    """Both values of the first bit cost the same terms, whose order makes the sums differ."""
    rng, code = np.random.default_rng(0), Linear([[1] * 24 + [0], [0] * 24 + [1]])
    terms = rng.uniform(1e29, 1e30, (100, 12))
    llrs = np.hstack([terms, -rng.permuted(terms, axis=1), np.full((100, 1), 1e30)])
    found = code.receive(llrs, 1e-3)
    assert not found.stopped.any()
    assert found.posterior == pytest.approx(0.5)


@pytest.mark.smoke
def test_one_message_and_no_stop():
    code, message = SMALL["tail-biting"], [1, 0, 1, 1, 0, 0, 1]
    llr = 3 - 6.0 * code.encode(message, 40)
    found = code.receive(llr.tolist(), 1e-3)
    assert (found.stopped, found.message.tolist()) == (True, message)
    assert f"stopped at n = {found.n}, message 1011001" in repr(found)
    early = code.receive(llr[: found.n - 1], 1e-3)
    assert early.posterior < 1 - 1e-3 <= found.posterior
    assert "no stop" in repr(early)
    assert code.receive([], 0.1).posterior == 2**-7
    assert code.receive(np.zeros((0, 9)), 0.1).message.shape == (0, 7)


def test_the_printed_form_shows_a_decimal_generator():
    assert "[0o133, 0o171, 0o165], memory 6" in repr(TailBiting(30, LTE))
    assert "[0o205, 0o253, 0o245], memory 7" in repr(TailBiting(30, [133, 171, 165]))


@pytest.mark.parametrize("build", [lambda: Linear.design(5), lambda: TailBiting(7, [0o13, 0o17])])
def test_equal_codes_share_their_receivers_programs(build):
    llr = 3.0 - 6 * build().encode(np.ones(build().bits), 30)
    build().receive(llr, 1e-3)
    before = sweep.compilations()
    assert build().receive(llr, 1e-3).message.all()
    assert sweep.compilations() == before


def test_a_code_is_a_value():
    matrix = np.eye(3, dtype=np.uint8)
    code = Linear(matrix)
    matrix[0, 1] = 1
    assert code == Linear(np.eye(3)) != Linear(matrix)
    assert len({TailBiting(8, LTE), TailBiting(8, np.array(LTE)), TailBiting(9, LTE)}) == 2
    with pytest.raises(ValueError, match="read-only"):
        code.generator_matrix[0, 0] = 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Linear([[1, 1, 0], [0, 1, 1], [1, 0, 1]]), "3 rows but rank 2"),
        (lambda: Linear([[1, 0], [0, 1], [1, 1]]), "transpose"),
        (lambda: Linear([[1, 2]]), "only 0 and 1, got 2"),
        (lambda: Linear([[1, np.nan]]), "only 0 and 1, got nan"),
        (lambda: Linear([[1, 0], [1]]), "different lengths"),
        (lambda: Linear([1, 1]), r"shape \(2,\)"),
        (lambda: Linear("101"), "array of 0 and 1"),
        (lambda: Linear(np.eye(21)), "21 is above the limit of 20.*TailBiting"),
        (lambda: Linear.design(21), "21 is above the limit of 20"),
        (lambda: Linear.design(0), "bits"),
        (lambda: TailBiting(9, [0o7, 0o11]), "two messages of 9 bits to one codeword"),
        (lambda: TailBiting(257, LTE), "257 is above the limit of 256"),
        (lambda: TailBiting(30, [10533, 17661]), "memory of 14.*write 0o"),
        (lambda: TailBiting(30, ["133", "171"]), "generators must be a list of whole numbers"),
        (lambda: TailBiting(30, 0o133), "generators must be a list"),
        (lambda: TailBiting(30, [0o7, 0]), "taps nothing"),
        (lambda: TailBiting(30, [7, -5]), "generators.*-5"),
        (lambda: TailBiting(30, LTE, range(29)), "never determines the message"),
        (lambda: TailBiting(30, LTE, range(1, 91)), "90 is above the limit of 89"),
        (lambda: TailBiting.design(30, 11), "memory = 11"),
        (lambda: SMALL["linear"].encode([1, 0], 4), "5 bits along its last axis"),
        (lambda: SMALL["linear"].encode([1, 0, -1, 0, 0], 4), "only 0 and 1, got -1"),
        (lambda: SMALL["linear"].encode([0] * 5, -1), "n must be"),
        (lambda: SMALL["linear"].receive([[1, 2], [3, np.nan]], 0.1), r"NaN at index \[1, 1\]"),
        (lambda: SMALL["linear"].receive([1j], 0.1), "real numbers"),
        (lambda: SMALL["linear"].receive([1.0], 1.7), "eps must be a probability"),
        (lambda: SMALL["linear"].receive(np.uint8([1, 255]), 0.1), "uint8, which cannot be neg"),
        (lambda: SMALL["linear"].receive([True, False], 0.1), "bool, which cannot be negative"),
        (lambda: SMALL["linear"].receive([1.0], 0.1, [4, 2]), "times must be rising"),
        (lambda: SMALL["linear"].receive([1.0], 0.1, [2.5]), "times must be rising whole"),
        (lambda: SMALL["linear"].receive([1.0], 0.1, []), "times must be rising"),
        (lambda: SMALL["linear"].receive([1.0], 0.1, [-1]), "times must be finite and at least 0"),
        (lambda: Linear.from_parity_check(np.eye(7, 3)), "leave 0 message bits.*transpose"),
        (lambda: Linear.from_parity_check(np.eye(3, 40)), "37 message bits or more"),
        (lambda: Linear(pd.DataFrame({"Unnamed: 0": [0, 1], "a": [1, 0]})), "index_col=0"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
