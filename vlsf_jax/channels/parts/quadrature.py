"""The mean and variance of i for a finite input in Gaussian noise, in one or two dimensions.

The integrand is analytic in a strip, so the trapezoid rule converges exponentially. These steps
leave a relative error near 1e-9, which a control variate needs: τ multiplies it.
"""

from types import ModuleType
from typing import Any

import numpy as np

from ...numerics import Floats
from ...support.runtime import map_rows
from .alphabet import Alphabet
from .signal import Mismatch

_NODES = {1: np.linspace(-8, 8, 161), 2: np.linspace(-6.75, 6.75, 73)}


def density_moments(
    alphabet: Alphabet, sent: Floats, amplitude: Any, mismatch: Mismatch | None, xp: ModuleType
) -> Any:
    """Return [E i, Var i] for letters times `amplitude`, in noise of variance 1 a dimension.

    `sent` has a row for each case to average over: its weight, the power of the whole symbol,
    and the coordinates of the sent letter.
    """
    nodes = _NODES[alphabet.values.shape[1]]
    weights = np.exp(-(nodes**2) / 2)
    weights = xp.asarray(weights / weights.sum(), float)
    nodes, letters = xp.asarray(nodes, float), xp.asarray(alphabet.values, float)
    prior = xp.asarray(alphabet.probabilities, float)
    shrink, leak, floor = mismatch or Mismatch(1.0, 0.0)
    # At a low SNR, E i is tiny beside i. Adding e^−i − 1, of mean zero, removes the cancellation.
    faint = mismatch is None and amplitude * float(np.ptp(alphabet.values, axis=0).max()) < 0.5

    def one_case(case: Any) -> Any:
        weight, power, letter = case[0], case[1], case[2:]
        spread = xp.sqrt(floor + leak * power)
        noise = spread * nodes[None, :] + ((shrink - 1) * amplitude * letter)[:, None]
        gap = (amplitude * (letter[None, :] - letters))[:, :, None]
        log_ratio = -gap * (noise[None] + gap / 2)  # [letter, dimension, node]
        peak = log_ratio.max(axis=0)
        ratio = xp.exp(log_ratio - peak[None])
        if letters.shape[1] == 1:
            density, mass = -xp.log(prior @ ratio[:, 0]) - peak[0], weights
        else:  # the likelihood is a product, so the sum over letters is a matrix product
            mixture = (prior[:, None] * ratio[:, 0]).T @ ratio[:, 1]
            density = -xp.log(xp.maximum(mixture, xp.finfo(mixture.dtype).tiny))
            density = density - peak[0][:, None] - peak[1][None, :]
            mass = weights[:, None] * weights[None, :]
        steady = xp.where(faint, density + xp.expm1(-xp.maximum(density, -50)), density)
        return weight * xp.stack([(mass * steady).sum(), (mass * density**2).sum()])

    mean, square = map_rows(one_case, sent, xp).sum(axis=0)
    return xp.stack([mean, xp.maximum(square - mean**2, 0)])
