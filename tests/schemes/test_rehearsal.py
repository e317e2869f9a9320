"""What the check before a run finds, and which schemes count as the same."""

import itertools
import tempfile
import time

import numpy as np
import pytest
from helpers import agree
from helpers.schemes import Repetition, Uncoded
from scipy import stats

from vlsf_jax import Scheme, measure
from vlsf_jax.schemes import ARQ, Chase


class Parity(Scheme):
    """Three bits and their parity, sent up to three times."""

    bits, lengths = 3, (4, 8, 12)

    def encode(self, messages):
        return np.tile(np.column_stack([messages, messages.sum(axis=1) % 2]), 3)

    def checked(self, total):
        return total[:, :3] < 0, (total < 0).sum(axis=1) % 2 == 0

    def decode(self, llr):
        return self.checked(llr.reshape(len(llr), -1, 4).sum(axis=1))


class SoftBuffer(Parity):
    def decode(self, llr):
        self.total = llr[:, -4:] + (self.total[: len(llr)] if llr.shape[1] > 4 else 0)
        return self.checked(self.total)


class Genie(Parity):
    def encode(self, messages):
        self.sent = messages
        return super().encode(messages)

    def decode(self, llr):
        guesses, _ = super().decode(llr)
        return guesses, (guesses == self.sent[: len(llr)]).all(axis=1)


class Flagging(Parity):
    def decode(self, llr):
        guesses, passes = super().decode(llr)
        return guesses, ~passes | (llr.shape[1] == 12)


class Dithered(Parity):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def decode(self, llr):
        return super().decode(llr + self.rng.normal(0, 0.1, llr.shape))


class DitheredGenie(Genie, Dithered):
    pass


@pytest.mark.parametrize("channel", ["bpsk", "qpsk", "bsc"])
@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (SoftBuffer, "keeps state between calls"),
        (Genie, "remembers the messages"),
        (DitheredGenie, "remembers the messages"),
        (Flagging, 'a flag that means "failed"'),
    ],
)
def test_a_habit_that_would_mislead_is_named_before_the_run(kind, words, channel):
    with pytest.raises(ValueError, match=words):
        measure(0, 1e8, kind(), 0.1, channel)


def test_a_decoder_may_draw_random_numbers_and_look_at_its_whole_batch():
    class Normalised(Parity):
        def decode(self, llr):
            return super().decode(llr + 0.1 * llr.mean())

    for kind in (Dithered, Normalised):
        scheme = kind()
        assert (measure(0, 99, scheme, 1.0) + measure(1, 99, scheme, 1.0)).trials == 198


class FixedPoint(Repetition):
    def decode(self, llr):
        register = np.floor(8 * llr).astype(int).astype(np.int8)  # it wraps at an LLR of 16
        return super().decode(register + 0.5)


def test_a_register_that_a_large_llr_would_wrap_is_no_reversed_sign():
    found = measure(0, 100_000, FixedPoint([3]), [1.0, 10.0])
    assert agree(found.error[0], (0.04 / 100_000) ** 0.5, stats.norm.sf(3**0.5), 0)
    assert found.error[1] > 0.5  # and where the channel does wrap it, the count shows that


MARGIN = [2.0]  # as a data file or a library would hold it


class Outside(Repetition):
    def decode(self, llr):
        return Repetition(self.lengths, MARGIN[0]).decode(llr)


class Named(Uncoded):
    name = "Mine"


class AlsoNamed(Named):
    pass


class Holder:
    def __init__(self, limit):
        self.limit = limit


def with_setting(value):
    scheme = Uncoded(2)
    scheme.setting = value
    return scheme


@pytest.mark.parametrize(
    "build",
    [
        lambda k: with_setting(np.float32(k)),
        lambda k: with_setting([[1], [1, k]]),
        lambda k: with_setting(np.zeros((1 + k, 2 - k))),
        lambda k: with_setting({"iterations": k}),
        lambda k: with_setting(Holder(k)),
        lambda k: (Named, AlsoNamed)[k](2),
        lambda k: ARQ(with_setting(k), 2),
    ],
    ids=["scalar", "ragged list", "shape", "dict", "object", "class", "inner scheme"],
)
def test_schemes_that_differ_only_in_a_setting_are_not_pooled(build):
    first, same, other = (measure(key, 9, build(k), 1.0) for key, k in enumerate([0, 0, 1]))
    assert (first + same).trials == 18
    with pytest.raises(ValueError, match="attributes have changed"):
        first + other


def test_nor_are_those_that_only_their_answers_tell_apart(monkeypatch):
    first = measure(0, 9, Outside([1, 2]), 1e6)
    monkeypatch.setitem(globals(), "MARGIN", [2.1])
    with pytest.raises(ValueError, match="a data file or a library"):
        first + measure(1, 9, Outside([1, 2]), 1e6)


def test_caches_counters_and_scratch_files_are_no_settings(tmp_path):
    class Busy(Uncoded):
        def __init__(self):
            super().__init__(2)
            self.folder, self.cache, self.log = tempfile.mkdtemp(dir=tmp_path), {}, []

        def decode(self, llr):
            self.cache[llr.shape[1]] = np.ones(2)
            self.log.append(time.monotonic_ns())
            return super().decode(llr)

    used = Busy()
    runs = [measure(key, 9, scheme, 1.0) for key, scheme in enumerate([used, used, Busy()])]
    assert list(itertools.accumulate(runs))[-1].trials == 27


def test_our_own_private_attributes_are_not_in_the_digest():
    renamed = Chase(Uncoded(2), 2)
    renamed._something_new = 1
    assert (measure(0, 9, renamed, 1.0) + measure(1, 9, Chase(Uncoded(2), 2), 1.0)).trials == 18
