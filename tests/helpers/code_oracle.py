"""Explicit codes by brute force, in NumPy and float64. It shares no code with the package."""

from itertools import product

import numpy as np
from scipy.special import logsumexp


def all_words(matrix, n):
    """Every message, and its first n code bits."""
    messages = np.array(list(product((0, 1), repeat=len(matrix))))
    return messages, (messages @ matrix.astype(int) % 2)[:, np.arange(n) % matrix.shape[1]]


def log_odds(matrix, llr):
    """After each n from 1: the log odds against the zero word, the leader's, and its message."""
    messages, words = all_words(matrix, len(llr))
    disagrees = np.where(words, llr > 0, llr < 0)
    logs = -np.cumsum(np.where(disagrees, np.abs(llr), 0), axis=1)
    leader = logs.argmax(axis=0)
    others = np.where(np.arange(len(words))[:, None] == leader, -np.inf, logs)
    with np.errstate(divide="ignore"):
        against_zero = logsumexp(logs[1:], axis=0) - logs[0]
        return against_zero, logsumexp(others, axis=0) - logs.max(axis=0), messages[leader]


def first_stop(log_odds, eps, every=1):
    """The first multiple of `every` at which the odds are small enough, or 0."""
    passes = log_odds[every - 1 :: every] <= np.log(eps / (1 - eps))
    return every * (passes.argmax() + 1) * passes.any()


def received(rng, bits, name, value, block=1):
    """The LLRs of code bits of [message, n]. A QPSK symbol or a block takes consecutive bits."""
    signs = 1 - 2.0 * bits
    if name == "bsc":
        return np.where(rng.random(bits.shape) < value, -signs, signs) * np.log(1 / value - 1)
    if name == "bec":
        return np.where(rng.random(bits.shape) < value, 0, signs * np.inf)
    snr = np.full(bits.shape, value)  # for each bit, as 2·Es/N0 of its real dimension
    if name.startswith("fading"):
        width = block * (2 if name == "fading qpsk" else 1)
        gains = rng.exponential(size=(len(bits), bits.shape[1] // width))
        snr = snr * np.repeat(gains, width, axis=1) * (1 if name == "fading qpsk" else 2)
    return 2 * np.sqrt(snr) * (np.sqrt(snr) * signs + rng.normal(size=bits.shape))
