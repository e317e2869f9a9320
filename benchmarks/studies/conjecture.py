"""Theorem 1 beside Polyanskiy, Poor and Verdú's bound on the BSC and the BEC, all exact.

Prints the table of docs/methods/exact.md in Markdown.
"""

import math

import numpy as np
from tables import header, line

import vlsf_jax
from vlsf_jax.laws.counts import Flips, Lattice, Unerased, passages
from vlsf_jax.rules.threshold import reaches


def length_and_error(lattice: Lattice, M: int, level: float) -> tuple[float, float]:
    """E[τ] and (M−1)·P(τ̄ ≤ τ) of their Theorem 3, where τ̄ is a rival's first passage."""
    stop, rival = [], []
    for n, (counts, mass) in enumerate(passages(lattice, reaches(lattice, level))):
        stop.append(mass.sum())
        # By change of measure, P(τ̄ = n) = E[exp(−i)·1{τ = n}].
        rival.append(mass @ np.exp(math.log(M - 1) - lattice.information(n, counts)))
    # On the BSC τ̄ is independent of τ. On the BEC a rival that passes does so exactly at τ.
    not_yet_stopped = (
        np.cumsum(stop[::-1])[::-1] if isinstance(lattice, Flips) else np.ones(len(stop))
    )
    return float(np.arange(len(stop)) @ stop), float(np.dot(rival, not_yet_stopped))


def exact_form(lattice: Lattice, M: int, eps: float) -> tuple[float, float]:
    """The length and error at the threshold, found by bisection, where the error falls to eps."""
    high = math.log((M - 1) / eps)
    low = high - 5
    for _ in range(30):
        middle = (low + high) / 2
        too_low = length_and_error(lattice, M, middle)[1] > eps
        low, high = (middle, high) if too_low else (low, middle)
    return length_and_error(lattice, M, high)


if __name__ == "__main__":
    header("Channel", "bits", "Theorem 1", "Threshold, simple form", "Threshold, exact form")
    for name, function, value, lattice in (
        ("BSC(0.11)", vlsf_jax.bsc, 0.11, Flips(0.11)),
        ("BEC(0.5)", vlsf_jax.bec, 0.5, Unerased(0.5)),
    ):
        for bits in (8, 30, 100, 1000):
            means = [function(2**bits, value, 1e-3, rule=r).mean for r in ("distance", "threshold")]
            means.append(exact_form(lattice, 2**bits, 1e-3)[0])
            line(name, f"{bits:,}", *(f"{mean:.3f}" for mean in means))
