"""The stored measurements hold a hash of this file and its neighbour, so neither may change."""

import numpy as np
from margin import MARGIN

import vlsf_jax


class Twice(vlsf_jax.Scheme):
    bits, lengths = 2, (2, 4)

    def encode(self, messages):
        return np.tile(messages, 2)

    def decode(self, llr):
        total = llr.reshape(len(llr), -1, 2).sum(axis=1)
        return total < 0, abs(total).min(axis=1) > MARGIN


twice = Twice()
