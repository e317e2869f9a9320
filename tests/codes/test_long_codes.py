"""Ordered statistics at 32 to 128 bits: counted errors, the tail, and a published figure."""

import komm
import numpy as np
import pytest
from helpers import code_oracle
from scipy import stats

import vlsf_jax
from vlsf_jax.codes import OrderedStatistics

slow = pytest.mark.slow
# A short list leans on the estimate of the unlisted words more than a long one does.
CODES = {bits: OrderedStatistics.random(bits, list_size=3000) for bits in (32, 64)}


@pytest.mark.parametrize(
    ("eps", "count"),
    [
        pytest.param(0.02, 400, marks=slow),
        pytest.param(2e-3, 600, marks=slow),
        pytest.param(2e-3, 10_000, marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize(
    ("channel", "value"), [("bpsk", 1.5), ("bsc", 0.03), ("bec", 0.4), ("fading bpsk", 2.0)]
)
@pytest.mark.parametrize("bits", CODES)
def test_the_counted_error_is_within_eps(bits, channel, value, eps, count):
    code, rng = CODES[bits], np.random.default_rng(count)
    messages = rng.integers(0, 2, (count, bits))
    llr = code_oracle.received(rng, code.encode(messages, 500), channel, value)
    decision = code.receive(llr, eps)
    assert decision.stopped.all()
    errors = (decision.message != messages).any(axis=1).sum()
    print(bits, channel, eps, count, "errors", errors, "mean", decision.n.mean())
    assert stats.binom.sf(errors - 1, count, eps) > stats.norm.sf(2.5)


@slow
def test_wrong_bits_that_look_sure_do_not_hold_a_message_up():
    """No listed pattern flips four such bits, and no reliable bit ever displaces them."""
    code, rng = CODES[64], np.random.default_rng(0)
    llr = 2 * (1 + rng.normal(size=(30, 512)))
    llr[:, 70:74] = -7
    decision = code.receive(llr, 1e-3)
    assert (decision.stopped.all(), decision.message.any()) == (True, False)


@slow
def test_128_bits():
    code, rng = OrderedStatistics.random(128, list_size=3000), np.random.default_rng(0)
    messages = rng.integers(0, 2, (10, 128))
    llr = code_oracle.received(rng, code.encode(messages, 1500), "bpsk", 2.0)
    decision = code.receive(llr, 1e-6)
    assert decision.stopped.all()
    np.testing.assert_array_equal(decision.message, messages)


@slow
def test_64_bits_take_under_150_channel_uses():
    found = vlsf_jax.simulate(0, 1000, OrderedStatistics.random(64), 1.0, 1e-3, channel="bpsk")
    assert 144.4 < found.mean < 150 - 3 * found.stderr  # the posterior rule's length, and ours


@slow
def test_the_extended_bch_code_is_near_its_maximum_likelihood_error():
    """At an Eb/N0 of 1.5 dB. docs/long-codes.md cites the figure, and its precision."""
    rows, rng = komm.BCHCode(7, 21).generator_matrix, np.random.default_rng(0)
    code = OrderedStatistics(np.column_stack([rows, rows.sum(axis=1) % 2]))
    messages = rng.integers(0, 2, (3000, 64))
    llr = code_oracle.received(rng, code.encode(messages, 128), "bpsk", 10**0.15)
    found = code.receive(llr, 1, times=[128]).message
    wrong = (found != messages).any(axis=1)
    likelier = ((code.encode(messages, 128) - code.encode(found, 128)) * llr).sum(axis=1) > 0
    print("BCH", wrong.mean(), likelier.mean())
    assert abs(np.log(wrong.mean() / 4.3e-2)) < np.log(1.3) + 2 / wrong.sum() ** 0.5
    assert likelier.sum() > 0.7 * wrong.sum()  # where maximum likelihood errs too
