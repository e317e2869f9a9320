"""The law of i_s for one symbol in Gaussian noise, at many gains at once.

Amplitudes are in units of the complex noise's deviation. The receiver scores x by
exp(−power·|y − believed·x|²), while the output is y = actual·x + noise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...numerics import Floats
from .alphabet import Alphabet


class Gains(NamedTuple):
    believed: Floats
    actual: NDArray[np.complex128]

    @classmethod
    def known(cls, snr: float) -> "Gains":
        return cls(np.sqrt([snr]), np.sqrt([snr], dtype=complex))

    def at(self, rows: slice) -> "Gains":
        return Gains(self.believed[rows], self.actual[rows])


class SymbolLaw(NamedTuple):
    """A mixture over cases. In each, a draw of i_s is a sum of independent parts."""

    values: Floats  # [gain, case, part, node]
    masses: Floats  # the same, and they sum to 1 over the nodes
    cases: Floats  # their probabilities
    copies: int = 1  # draws in a symbol


def normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Return the trapezoid rule for a standard normal, out to where its tail is 1e-23."""
    nodes = np.linspace(-10, 10, count)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def half_line_nodes(spacing: float, end: float) -> tuple[Floats, Floats]:
    """Return nodes and widths from 0 to `end`: even far out, and geometric towards 0."""
    t = np.arange(-12, end / spacing + 1)
    return spacing * np.logaddexp(0, t), spacing / (1 + np.exp(-t))


def quadratic_form(gains: Gains, power: float) -> tuple[Floats, Floats, Floats]:
    """For a complex Gaussian input, i_s = c + a·E − b·E′ with two unit exponentials: (c, a, b)."""
    believed, actual = gains
    inner = power / (1 + power * believed**2)
    trace = inner * (1 + np.abs(actual) ** 2) - power * (1 + np.abs(actual - believed) ** 2)
    product = inner * power * believed**2
    larger = np.sqrt(trace**2 / 4 + product) + np.abs(trace) / 2
    smaller = product / larger
    rises = trace > 0
    constant = np.log1p(power * believed**2)
    return constant, np.where(rises, larger, smaller), np.where(rises, smaller, larger)


def gaussian_symbol(gains: Gains, power: float, work: int) -> SymbolLaw:
    """Return the law for a complex Gaussian input: an asymmetric Laplace law."""
    constant, rise, fall = (x[:, None] for x in quadratic_form(gains, power))
    nodes, widths = half_line_nodes(min(100 / work, 0.4), 52)
    weights = widths * np.exp(-nodes)
    weights[0] += 1 - weights.sum()
    values = constant + np.hstack([rise * nodes, -fall * nodes])
    masses = np.hstack([rise * weights, fall * weights]) / (rise + fall)
    return SymbolLaw(values[:, None, None], masses[:, None, None], np.ones(1))


def _ratios(
    alphabet: Alphabet, sent: Floats, offsets: Floats, gains: Gains, power: float, nodes: Floats
) -> tuple[Floats, Floats]:
    """Each letter's metric over the sent one's, along one axis at a time, and its log peak.

    `sent` is [case, axis] and `offsets` is [gain, case, axis]. The ratios are
    [gain, case, axis, letter, node].
    """
    amplitude = math.sqrt(2) * gains.believed[:, None, None, None, None]
    gap = amplitude * (sent[:, :, None] - alphabet.values.T)[..., None]
    logs = -power * gap * (nodes + (offsets[..., None, None] + gap / 2))
    peak = logs.max(axis=3)
    return np.exp(logs - peak[:, :, :, None]), peak


def finite_symbol(
    alphabet: Alphabet, sent: Floats, cases: Floats, gains: Gains, power: float, work: int
) -> SymbolLaw:
    """Return the law for a finite input, from about `work` terms for each gain.

    `sent` has a row for each case. Its two coordinates are a point in the plane, or are two
    letters of an alphabet on the line, as in QAM.
    """
    prior, in_plane = alphabet.probabilities, alphabet.values.shape[1] == 2
    symbol = sent[:, 0] + 1j * sent[:, 1] if sent.shape[1] == 2 else sent[:, 0]
    leak = math.sqrt(2) * np.outer(gains.actual - gains.believed, symbol)
    offsets = np.stack([leak.real, leak.imag][: sent.shape[1]], axis=2)
    count = math.isqrt(4 * work // len(sent)) if in_plane else work // (sent.size * prior.size)
    nodes, weights = normal_nodes(min(max(count, 41), work // 50 + 200))

    def densities(case: slice) -> Floats:
        ratios, peak = _ratios(alphabet, sent[case], offsets[:, case], gains, power, nodes)
        if not in_plane:
            return np.asarray(-np.log(prior @ ratios) - peak)
        # The metric is a product over the axes, so the sum over the letters is a matrix product.
        mixture = (prior[:, None] * ratios[:, :, 0]).swapaxes(2, 3) @ ratios[:, :, 1]
        found = -np.log(np.maximum(mixture, 1e-300)) - peak[:, :, 0, :, None] - peak[:, :, 1, None]
        return np.asarray(found.reshape(*found.shape[:2], 1, -1))

    values = np.concatenate([densities(np.s_[k : k + 1]) for k in range(len(sent))], axis=1)
    if in_plane:
        weights = np.outer(weights, weights).ravel()
        values, weights = values[..., weights > 1e-28], weights[weights > 1e-28]
    return SymbolLaw(values, np.broadcast_to(weights, values.shape), cases)
