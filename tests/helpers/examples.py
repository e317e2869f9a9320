"""Channels and a rule that several tests use. The classes are written as a user would."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from vlsf_jax.channels import Channel, Constellation, Discrete, Rayleigh
from vlsf_jax.rules.rule import Rule

from . import oracle

Z_MATRIX = np.array([[1, 0], [0.3, 0.7]])
PSK8 = np.exp(2j * np.pi * np.arange(8) / 8)
QAM16 = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel()
SHAPED = np.array([0, 1, 2j, -1 - 1j]), np.array([0.4, 0.3, 0.2, 0.1])
WIDE = np.random.default_rng(0).dirichlet(np.full(5, 0.3), 40), np.full(40, 1 / 40)
# Each channel with its snr, and the same in the oracle's terms.
CASES = {
    "bpsk": ("bpsk", 1.0, oracle.Link(np.array([-1.0, 1]), 1.0)),
    "16qam": ("16qam", 3.0, oracle.Link(QAM16, 3.0)),
    "shaped": (Constellation(*SHAPED), 2.0, oracle.Link(SHAPED[0], 2.0, SHAPED[1])),
    "matrix": (Discrete(Z_MATRIX, [0.6, 0.4]), None, oracle.Matrix(Z_MATRIX, np.array([0.6, 0.4]))),
    "wide": (Discrete(*WIDE), None, oracle.Matrix(*WIDE)),
    "complex": ("complex-gaussian", 0.5, oracle.Link(None, 0.5)),
    "fading": (Rayleigh("4pam", 3), 1.0, oracle.Link(np.array([-3.0, -1, 1, 3]), 1.0, None, 3)),
    "pilots-qam": (Rayleigh("16qam", 4, 1, "nearest"), 10.0, oracle.Link(QAM16, 10.0, None, 4, 1)),
    "pilots-psk": (Rayleigh("8psk", 5, 2, "nearest"), 3.0, oracle.Link(PSK8, 3.0, None, 5, 2)),
    "mmse-qam": (Rayleigh("16qam", 4, 1, "mmse"), 3.0, oracle.Link(QAM16, 3.0, None, 4, 1, "mmse")),
    "mmse-gaussian": (
        Rayleigh("complex-gaussian", 4, 1, "mmse"),
        2.0,
        oracle.Link(None, 2.0, None, 4, 1, "mmse"),
    ),
    "pilots-shaped": (
        Rayleigh(Constellation(*SHAPED), 3, 2, "nearest"),
        6.0,
        oracle.Link(SHAPED[0], 6.0, SHAPED[1], 3, 2),
    ),
    "pilots-gaussian": (
        Rayleigh("complex-gaussian", 4, 2, "nearest"),
        4.0,
        oracle.Link(None, 4.0, None, 4, 2),
    ),
}


class Erasures(Channel):
    """Three inputs, each lost with the probability `loss`."""

    inputs = (0, 1, 2)

    def __init__(self, loss):
        self.loss = loss

    def sample(self, key, x, snr):
        return jnp.where(jax.random.bernoulli(key, self.loss), -1, x)

    def log_likelihood(self, y, x, snr):
        return jnp.where((y == x) | (y == -1), 0.0, -jnp.inf)


class Plane(Channel):
    """QPSK, with vectors for inputs and outputs."""

    inputs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]], float)

    def sample(self, key, x, snr):
        return jnp.sqrt(snr) * x + jax.random.normal(key, (2,))

    def log_likelihood(self, y, x, snr):
        return -jnp.sum((y - jnp.sqrt(snr) * x) ** 2) / 2


class Patient(Rule):
    """The threshold rule, which also waits for `least` steps."""

    name = "patient"

    def __init__(self, least):
        self.least = least

    def level(self, M, eps):
        return math.log((M - 1) / eps)

    def score(self, channel, params, at):
        return jnp.where(at.n >= self.least, at.centred_i, -jnp.inf)


def broken(**changes):
    return type("Broken", (Plane,), changes)()
