"""The law of i_s for a fading block: a mixture, over the gain, of a power of one symbol's law."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ...laws.step_law import Points
from ...numerics import Floats
from ...support.cores import cpu_cores
from ...support.meter import progress_reporter
from .densities import Gains, SymbolLaw, half_line_nodes, normal_nodes
from .gain import Gain, RayleighGain
from .signal import Mismatch

_BINS = 20_000  # for each unit of asinh(i/scale), in which the mixture is gathered
_CHUNK_CELLS = 2**18  # fewer wait on Python, and more leave the cache
_CHUNKS_AT_ONCE = 16  # whose results wait in memory to be added


def gain_nodes(
    gain: Gain, believed: float, mismatch: Mismatch | None, symbols: int, mirrored: bool, fine: bool
) -> tuple[Gains, Floats]:
    """Return a quadrature over the estimate's size, whose mean square is `believed`, and its error.

    The sizes lie so close that the blocks' laws overlap. A `mirrored` input needs only half the
    plane of errors.
    """
    spacing = 0.35 / math.sqrt(symbols)
    spacing = min(max(spacing, 0.04), 0.12) if mismatch else min(spacing, 0.04)
    spacing = min(spacing, 0.12 * math.sqrt(believed)) * (1 if fine else 1.3)
    low, high = np.arcsinh(np.sqrt(believed * np.array(gain.extent())))
    if not isinstance(gain, RayleighGain):  # the nodes must also resolve a narrow law
        deviation = gain.spread * math.sqrt(believed / (2 + 2 * believed))
        spacing = min(spacing, deviation * (0.55 if fine else 0.7))
    if low > 8 * spacing:
        t = np.arange(low, high + spacing, spacing)
        widths = np.full(t.size, spacing)
    else:
        t, widths = half_line_nodes(spacing, high)
    size = np.sinh(t)
    weights = widths * np.sinh(2 * t) * gain.density(size**2 / believed) / believed
    if mismatch is None:
        return Gains(size, size.astype(complex)), weights / weights.sum()

    nodes, masses = normal_nodes(24 if fine else 19)
    errors = (nodes[:, None] + 1j * nodes).ravel()
    of_errors = np.outer(masses, masses).ravel() * (1 + mirrored * np.sign(errors.imag))
    actual = mismatch.shrink * size[:, None] + math.sqrt(mismatch.leak / 2) * errors
    joint = np.outer(weights, of_errors)
    kept = joint > 1e-22
    return Gains(size[np.nonzero(kept)[0]], actual[kept]), joint[kept] / joint.sum()


def _power(base: Any, exponent: int) -> Any:
    """By squaring. On complex numbers, NumPy's own takes several times as long."""
    if exponent == 1:
        return base
    half = _power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def _summed(symbol: SymbolLaw, count: int, size: int) -> tuple[Floats, Floats]:
    """The values and masses, as [gain, cell], of the sum of `count` draws.

    Each gain has a lattice of its own, which runs down from the largest value.
    """
    values, masses, cases, _ = symbol
    top = values.max(axis=(1, 2, 3))
    drop, parts = top[:, None, None, None] - values, values.shape[2]
    part_means = (masses * drop).sum(axis=3)
    part_variances = (masses * (drop - part_means[..., None]) ** 2).sum(axis=3)
    mean = part_means.sum(axis=2) @ cases
    variance = (part_variances.sum(axis=2) + (part_means.sum(axis=2) - mean[:, None]) ** 2) @ cases

    # The window holds nine deviations, and the largest jump besides.
    bulk, fall = 9 * np.sqrt(count * variance), drop.max(axis=(1, 2, 3)) * parts - mean
    above = np.minimum(count * mean, bulk + mean)
    spacing = (above + np.minimum(count * fall, bulk + 1.5 * fall) + 1e-12) / (size - 64)
    first = np.maximum(np.floor((count * mean - above) / spacing) - 32, 0).astype(np.int64)

    place = drop / spacing[:, None, None, None]
    cell, wrap = place.astype(np.int64), size - 1  # `& wrap` is a quick `% size`
    share = place - cell
    rows = size * np.arange(part_means.size).reshape(*part_means.shape, 1)
    neighbours, shares = rows + (np.stack([cell, cell + 1]) & wrap), np.stack([1 - share, share])
    tables = np.bincount(neighbours.ravel(), (masses * shares).ravel(), rows.size * size)
    transforms = np.fft.rfft(tables.reshape(*part_means.shape, size)).prod(axis=2)
    law = np.fft.irfft(_power(np.einsum("c,gcf->gf", cases, transforms), count), size)
    law[law < 1e-15 * law.max(axis=1, keepdims=True)] = 0  # what is left there is rounding

    # Shrink about the mean, to take out the variance that the lattice added.
    smear = spacing**2 * ((masses * share * (1 - share)).sum(axis=(2, 3)) @ cases)
    shrink = np.sqrt(variance / (variance + smear + 1e-300))
    cells = first[:, None] + ((np.arange(size) - first[:, None]) & wrap)
    at_top = count * (parts * top - mean + shrink * mean)
    return at_top[:, None] - (shrink * spacing)[:, None] * cells, law


def block_points(
    symbol_law: Callable[[Gains, int], SymbolLaw],
    gains: Gains,
    weights: Floats,
    symbols: int,
    fine: bool,
) -> Points:
    """Mix the laws of `symbols` symbols over the gains. `symbol_law` also takes its work."""
    many = weights.size > 2000 or np.any(gains.actual.imag)
    work = (400 if many else 20_000) // (1 if fine else 2)
    size = 1 << math.ceil(math.log2(max(100 * math.sqrt(symbols), 1024 if many else 8192)))
    size //= 1 if fine else 2
    one = symbol_law(gains.at(slice(1)), work)
    cells = max(one.values.size, math.prod(one.values.shape[:3]) * size)
    chunk, scale = max(_CHUNK_CELLS // cells, 1), min(float(gains.believed.max()), 1.0)

    def binned(start: int) -> tuple[Any, Floats, Floats]:
        rows = slice(start, start + chunk)
        symbol = symbol_law(gains.at(rows), work)
        if symbols * symbol.copies * symbol.values.shape[2] > 1:
            values, law = _summed(symbol, symbols * symbol.copies, size)
        else:
            values, law = symbol.values, symbol.masses * symbol.cases[:, None, None]
        law = (law.T * weights[rows]).T
        kept = law > 1e-30
        values, law = values[kept], law[kept]
        return np.rint(_BINS * (20 + np.arcsinh(values / scale))).astype(int), law, law * values

    # Each bin keeps its mass and its mean, so an atom stays in place.
    masses, moments = np.zeros((2, 40 * _BINS))
    report_progress = progress_reporter()
    starts = range(0, weights.size, chunk)
    with ThreadPoolExecutor(cpu_cores(), "vlsf") as pool:
        for first in range(0, len(starts), _CHUNKS_AT_ONCE):
            for bins, mass, moment in pool.map(binned, starts[first : first + _CHUNKS_AT_ONCE]):
                np.add.at(masses, bins, mass)
                np.add.at(moments, bins, moment)
            report_progress(0)  # keeps the caller's progress bar moving
    return Points.of(moments / np.where(masses > 0, masses, 1), masses)._replace(merged=True)
