"""Ordered statistics at 64 and 128 bits: counted errors, the tail, and a published figure."""

import komm
import numpy as np
import pytest
from helpers import assert_error_within, code_oracle

import vlsf_jax
from vlsf_jax.codes import OrderedStatistics

slow = pytest.mark.slow
# A short list leans on the estimate of the unlisted words more than a long one does.
CODE = OrderedStatistics.random(64, list_size=3000)


@slow
@pytest.mark.parametrize(
    ("channel", "value"), [("bpsk", 1.5), ("bsc", 0.03), ("bec", 0.4), ("fading bpsk", 2.0)]
)
def test_the_counted_error_is_within_eps(channel, value):
    rng, eps = np.random.default_rng(0), 0.06
    messages = rng.integers(0, 2, (550, 64))
    decision = CODE.receive(
        code_oracle.received(rng, CODE.encode(messages, 500), channel, value), eps
    )
    assert decision.stopped.all()
    assert_error_within((decision.message != messages).any(axis=1), eps)


@slow
def test_wrong_bits_that_look_sure_do_not_hold_a_message_up():
    """No listed pattern flips four such bits, and no reliable bit ever displaces them."""
    code, rng = CODE, np.random.default_rng(0)
    llr = 2 * (1 + rng.normal(size=(12, 512)))
    llr[:, 70:74] = -7
    decision = code.receive(llr, 1e-3)
    assert (decision.stopped.all(), decision.message.any()) == (True, False)


@slow
@pytest.mark.unoptimised
def test_128_bits():
    code, rng = OrderedStatistics.random(128, list_size=3000), np.random.default_rng(0)
    messages = rng.integers(0, 2, (3, 128))
    llr = code_oracle.received(rng, code.encode(messages, 1500), "bpsk", 2.0)
    decision = code.receive(llr, 1e-6, range(200, 1500, 20))
    assert decision.stopped.all()
    np.testing.assert_array_equal(decision.message, messages)


@slow
def test_64_bits_take_under_150_channel_uses():
    found = vlsf_jax.simulate(0, 500, OrderedStatistics.random(64), 1.0, 1e-3, channel="bpsk")
    assert 144.4 < found.mean < 150 - 3 * found.stderr  # the posterior rule's length, and ours


@slow
def test_the_extended_bch_code_is_near_its_maximum_likelihood_error():
    """At an Eb/N0 of 1.5 dB. docs/methods/decoders.md cites the figure, and its precision."""
    rows, rng = komm.BCHCode(7, 21).generator_matrix, np.random.default_rng(0)
    code = OrderedStatistics(np.column_stack([rows, rows.sum(axis=1) % 2]))
    messages = rng.integers(0, 2, (1200, 64))
    llr = code_oracle.received(rng, code.encode(messages, 128), "bpsk", 10**0.15)
    found = code.receive(llr, 1, times=[128]).message
    wrong = (found != messages).any(axis=1)
    likelier = ((code.encode(messages, 128) - code.encode(found, 128)) * llr).sum(axis=1) > 0
    assert abs(np.log(wrong.mean() / 4.3e-2)) < np.log(1.3) + 2 / wrong.sum() ** 0.5
    assert likelier.sum() > 0.7 * wrong.sum()  # where maximum likelihood errs too
