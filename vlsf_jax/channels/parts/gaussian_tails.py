"""The score T behind Theorem 2's λ: ln(λ₁/λ₂) = ln(M−1) − T.

    T = i − ln S₁ + ln S₂,   S₁ = S((1+γ)v; n, ν/(1+γ)),   S₂ = S(v; n, ν)

Here i is the information density, and S₁ and S₂ are the chances, given the output, that the sent
word and a rival lie farther away than v. In this file n counts real dimensions.
"""

from typing import NamedTuple

from ...numerics.chi2.density import Ncx2Point, log_density
from ...numerics.chi2.saddlepoint import ceiling_of_minus_log_sf, estimate_log_sf, saddlepoint
from ...numerics.chi2.tails import differentiable_log_tails, log_tails
from ...numerics.elementary import is_double, positive_part, stack
from ...support.lazy import Array, jnp
from ..step import Constants, Position
from .distances import ContinuousTails, Tails


class Distances(NamedTuple):
    """A word's squared distance v from the output, and the output's energy ν, both rescaled."""

    n: Array
    noise: Array  # γv, of mean n for the sent word
    output: Array  # γν/(1+γ), of mean n
    centred_i: Array  # i − nC = (output − noise)/2, kept apart because that difference cancels


def _tail_points(inverse_snr: Array, at: Distances) -> tuple[Ncx2Point, Ncx2Point]:
    n, noise, output, centred_i = at
    gap = -2 * centred_i * inverse_snr
    sent, rival = noise * (1 + inverse_snr), noise * inverse_snr
    return (
        Ncx2Point(sent, jnp.log(sent), gap + (noise - n), n, output * inverse_snr),
        Ncx2Point(rival, jnp.log(rival), gap - output - n, n, output * (1 + inverse_snr)),
    )


def _stacked_points(inverse_snr: Array, at: Distances) -> Ncx2Point:
    """Both points along a new first axis, so that a costly function is compiled once."""
    return Ncx2Point(*map(stack, zip(*_tail_points(inverse_snr, at), strict=True)))


class GaussianTails(ContinuousTails):
    """Both distances have noncentral χ² laws. A step has this many real `dimensions`."""

    def __init__(self, dimensions: int) -> None:
        self.dimensions, self.first_step_is_irregular = dimensions, dimensions == 1

    def _distances(self, at: Position) -> Distances:
        n, tiny = self.dimensions * at.n, 1e-30  # rounding can take a sum of squares below zero
        output = jnp.maximum(n + at.energy, tiny)
        return Distances(n, jnp.maximum(output - 2 * at.centred_i, tiny), output, at.centred_i)

    def exact(self, constants: Constants, at: Position) -> Tails:
        _, (sent, rival) = log_tails(
            _stacked_points(constants.parameters.inverse, self._distances(at))
        )
        return Tails(sent, rival, jnp.zeros_like(sent))

    def estimated(self, constants: Constants, at: Position) -> Tails:
        points = _tail_points(constants.parameters.inverse, self._distances(at))
        (sent, sent_margin), (rival, rival_margin) = map(estimate_log_sf, points)
        return Tails(sent, rival, sent_margin + rival_margin)

    def ceiling(self, constants: Constants, at: Position) -> Array:
        n, inverse_snr = self.dimensions * at.n, constants.parameters.inverse
        excess = at.energy - 2 * (1 + inverse_snr) * at.centred_i
        return ceiling_of_minus_log_sf(excess, n, positive_part(n + at.energy) * inverse_snr)

    def centred_i_at_zero(self, at: Position) -> Array:
        return self._distances(at).output / 2


def _score_at_any_distance(snr: Array, at: Distances) -> Array:
    """T, also far beyond where a walk goes.

    Out there i and ln S₁ are huge and cancel, so T is formed as ln(h₁/h₂) from the hazards. A
    hazard tends to the saddlepoint's slope, with a relative error near 1/distance².
    """
    points = _stacked_points(1 / snr, at)
    mean = points.df + points.nc
    far = jnp.sqrt(points.x) - jnp.sqrt(mean) > (1e4 if is_double(mean) else 50)
    at_mean = Ncx2Point(mean, jnp.log(mean), jnp.zeros_like(mean), points.df, points.nc)
    near = Ncx2Point(*(jnp.where(far, a, b) for a, b in zip(at_mean, points, strict=True)))
    _, log_tail = differentiable_log_tails(near)
    d = jnp.where(far, saddlepoint(points)[0], 1)
    log_hazard = jnp.where(far, -jnp.log(2 + 2 / d), log_density(near) - log_tail)
    by_tails = at.n * jnp.log1p(snr) / 2 + at.centred_i - log_tail[0] + log_tail[1]
    return jnp.where(far[0], jnp.log1p(snr) + log_hazard[0] - log_hazard[1], by_tails)


def log_lambda(v: Array, nu: Array, n: Array, log_rivals: Array, snr: Array) -> Array:
    """Return ln λ = −ln(1 + e^T/(M−1)), for arrays of one shape with n ≥ 0."""
    # At v = 0 both tails are 1. The stand-ins keep NaN out of the unused branch's gradient.
    inside = (n > 0) & (v > 0)
    output = nu * (snr / (1 + snr))
    centred_i = (output - snr * v) / 2
    sizes = (jnp.where(inside, size, 1) for size in (n, snr * v, output))
    at = Distances._make([*sizes, jnp.where(inside, centred_i, 0)])
    score = jnp.where(inside, _score_at_any_distance(snr, at), n * jnp.log1p(snr) / 2 + centred_i)
    return -jnp.logaddexp(0, jnp.where(n > 0, score, 0) - log_rivals)
