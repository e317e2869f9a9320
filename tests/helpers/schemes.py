"""Schemes whose figures have closed forms, written as a user would."""

import numpy as np

from vlsf_jax import Scheme


class Uncoded(Scheme):
    """It accepts once every LLR is larger than `sure` in size."""

    def __init__(self, bits, sure=-1.0):
        self.bits, self.lengths, self.sure = bits, [bits], sure

    def encode(self, messages):
        return messages

    def decode(self, llr):
        return llr < 0, (abs(llr) > self.sure).all(axis=1)


class Repetition(Scheme):
    """One bit, accepted once the sum of its LLRs is larger than `sure` in size."""

    bits = 1

    def __init__(self, lengths, sure=-1.0):
        self.lengths, self.sure = lengths, sure

    def encode(self, messages):
        return np.repeat(messages, self.lengths[-1], axis=1)

    def decode(self, llr):
        total = llr.sum(axis=1)
        return total[:, None] < 0, abs(total) > self.sure
