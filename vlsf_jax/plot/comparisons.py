"""The capacity and the bounds to compare with, as codes that any pair of axes can place."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import bounds
from ..fixed_length.bounds import Bound, bounds_on, normal_approximation
from ..support import checks
from .series import Dot

LABELS = {
    "feedback_converse": ("Converse with feedback", (0, (1, 1.5))),
    "fixed_converse": ("Fixed length: converse", (0, (5, 1.5, 1, 1.5))),
    "fixed_achievability": ("Fixed length: achievability", (0, (7, 1.5))),
    "fixed_normal": ("Fixed length: normal approximation", (0, (2.5, 1.5))),
}


class Codes(NamedTuple):
    """Arrays along a line."""

    bits: Any
    snr: Any
    eps: Any
    length: Any


def _swept(line: Sequence[Dot], along: str, count: int) -> Codes:
    """The line's settings, with the one that varies spread evenly over its range."""
    settings = {name: np.full(count, getattr(line[0], name)) for name in ("bits", "snr", "eps")}
    ends = [getattr(dot, along) for dot in line]
    linear = along == "snr" and not line[0].channel.parameter.in_db
    settings[along] = (np.linspace if linear else np.geomspace)(min(ends), max(ends), count)
    return Codes(**settings, length=None)


def at_capacity(line: Sequence[Dot], along: str) -> Codes:
    codes = _swept(line, along, 40)
    capacity = bounds.capacity(codes.snr, channel=line[0].channel)
    return codes._replace(length=codes.bits / np.where(capacity > 0, capacity, np.nan))


def _lengths_for(bound: Bound, codes: Codes, guess: Any, block: int) -> Any:
    """Where the bound reaches the bits, by bisection in ln n and then a straight line."""
    low, high = np.maximum(guess / 3, 1), np.minimum(40 * guess, 10 * checks.MAX_LENGTH - block)
    for _ in range(7):
        middle = np.sqrt(low * high)
        enough = bound(block * np.ceil(middle / block), codes.snr, codes.eps) >= codes.bits
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    low, high = block * np.maximum(low // block, 1), block * (high // block + 1)
    below, above = (bound(n, codes.snr, codes.eps) for n in (low, high))
    share = (codes.bits - below) / np.where(above > below, above - below, np.nan)
    return np.where((share > -1) & (share < 2), low + share * (high - low), np.nan)


def comparisons(line: Sequence[Dot], along: str) -> Iterator[tuple[str, Codes]]:
    first, means = line[0], [dot.mean for dot in line]
    channel, block = first.channel, first.channel.uses_per_step
    for name, bound in bounds_on(channel, min(dot.eps for dot in line)).items():
        if along != "bits":
            codes = _swept(line, along, 14 if channel.tails else 8)
            guess = np.interp(getattr(codes, along), [getattr(dot, along) for dot in line], means)
            rising = partial(normal_approximation, channel) if name == "fixed_normal" else bound
            lengths = _lengths_for(rising, codes, guess, block)
            if name == "fixed_normal":
                n = np.ceil(np.nan_to_num(lengths, nan=1))
                lengths = np.where(np.isnan(bound(n, codes.snr, codes.eps)), np.nan, lengths)
            yield name, codes._replace(length=lengths)
            continue
        # A channel with bounds in closed form affords more points.
        n = np.geomspace(max(min(means) / 1.5, 1), 4 * max(means), 90 if channel.tails else 30)
        n = block * np.unique(np.ceil(n / block))
        snr, eps = np.full(n.size, first.snr), np.full(n.size, first.eps)
        bits = bound(n, snr, eps)
        # At the shortest lengths a constant term bends the rate back up. Start after that bend.
        whole = normal_approximation(channel, n, snr, eps) if name == "fixed_normal" else bits
        start = 0 if name == "feedback_converse" else int(np.argmin(np.maximum(whole, -math.e) / n))
        kept = (np.arange(n.size) >= start) & (bits > 0)
        yield name, Codes(bits[kept], snr[kept], eps[kept], n[kept])
