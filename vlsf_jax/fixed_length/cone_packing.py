"""Shannon's achievability bound (1959) for the real Gaussian channel, in logs throughout.

With t the angle between the output and the codeword, and A(t) the share of the sphere within that
angle, random codewords on the power sphere err on average with at most E min(1, M·A(t)).
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import betaln, gammaln

from ..numerics import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def _log_sum(terms: Floats) -> Floats:
    peak = terms.max(axis=-1)
    return np.asarray(peak + np.log(np.exp(terms - peak[..., None]).sum(axis=-1)))


def _log_cap(t: Floats, n: float) -> Floats:
    """ln A(t), where A(t) is ∫₀ᵗ sinⁿ⁻² over the same up to π."""
    acute = np.minimum(t, math.pi - t)[..., None]
    # Only the stretch in which the integrand is within e^−40 of its end counts.
    start = np.arcsin(np.sin(acute) * math.exp(-40 / (n - 2))) if n > 2 else 0 * acute
    nodes = start + (acute - start) * (_NODES + 1) / 2
    terms = (n - 2) * np.log(np.sin(nodes)) + np.log(_WEIGHTS * (acute - start) / 2)
    small = np.minimum(_log_sum(terms) - betaln((n - 1) / 2, 0.5), -math.log(2))
    return np.asarray(np.where(t <= math.pi / 2, small, np.log1p(-np.exp(small))))


def _log_angle_density(t: Floats, n: float, snr: float) -> Floats:
    centre = (math.sqrt(n * snr) * np.cos(t))[..., None]
    # J = ∫ rⁿ⁻¹·exp(−(r − c)²/2) dr, by the trapezoid rule in ln r around its one peak.
    root = np.sqrt(centre**2 + 4 * n)
    peak = np.where(centre > 0, (centre + root) / 2, 2 * n / (root + abs(centre)))
    spacing = 0.5 / np.sqrt(n + peak**2)
    radius = peak * np.exp(spacing * np.arange(-18 - int(90 / math.sqrt(n)), 19))
    log_j = _log_sum(n * np.log(radius) - (radius - centre) ** 2 / 2 + np.log(spacing))
    constant = (1 - n / 2) * math.log(2) - math.log(math.pi) / 2 - gammaln((n - 1) / 2)
    return np.asarray(constant + (n - 2) * np.log(np.sin(t)) - n * snr / 2 * np.sin(t) ** 2 + log_j)


def _cumulative(log_values: Floats, spacing: Floats) -> Floats:
    """The log of a running integral, exact where the integrand is an exponential."""
    rise = np.abs(np.diff(log_values)) + 1e-9
    cells = np.maximum(log_values[1:], log_values[:-1]) + np.log(-np.expm1(-rise) / rise * spacing)
    return np.logaddexp.accumulate(np.append(-np.inf, cells))


def log_messages(n: float, snr: float, eps: float) -> float:
    """Return the largest ln M for which the bound is at most eps, for n ≥ 2."""
    # In u = ln tan(t/2) both ends of the angle's range are smooth.
    middle = math.log(math.tan(math.atan2(1, math.sqrt(snr)) / 2))
    width = 1 / math.sqrt(n)
    depth = -math.log(eps)
    reach = min(width * (14 + 3 * math.sqrt(depth)) + (30 + depth) / n, 300)
    coarse = np.linspace(middle - reach, max(middle + reach, min(reach, middle + 3 * reach)), 192)
    t = 2 * np.arctan(np.exp(np.minimum(coarse, 17)))
    log_density = _log_angle_density(t, n, snr) + np.log(np.sin(t)) - np.maximum(coarse - 17, 0)
    spline = CubicSpline(coarse, np.column_stack([log_density, _log_cap(t, n)]))
    u = np.linspace(coarse[0], coarse[-1], 6000)
    log_density, log_cap = spline(u).T
    spacing = np.diff(u)
    beyond = _cumulative(log_density[::-1], spacing)[::-1]
    log_error = (
        np.logaddexp(beyond, _cumulative(log_density + log_cap, spacing) - log_cap) - beyond[0]
    )
    return max(-float(np.interp(depth, np.maximum.accumulate(-log_error), log_cap)), 0.0)
