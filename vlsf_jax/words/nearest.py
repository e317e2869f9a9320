"""Appendix B of the paper: the nearest rival's distance V₂, sampled with no codebook.

Given V₂ = k after m steps, the leader moves to k + Z₁, and each of the other M − 2 rivals to
W = W₁ + W₂, where W₂ is an m-step distance known to exceed k. The least W is drawn by inversion.
All is in logs, since V₂ starts near M⁻².
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr

from ..channels.gaussian import GaussianStep
from ..channels.step import Position, Step
from ..numerics.chi2.density import Ncx2Point, log_density
from ..numerics.chi2.saddlepoint import saddlepoint
from ..numerics.chi2.tails import log_tails
from ..numerics.elementary import log1mexp
from ..numerics.streams import RandomStream
from .codebook import pair_indices
from .codewords import Codewords, Params, State

_NODES = 24
_BISECTIONS = 20


def _log_step_cdf(log_s: Array, output: Array) -> Array:
    """ln P(|X − output| ≤ s) for a standard normal X: the cdf of W₁ at s²."""
    s = jnp.exp(log_s)
    narrow = log_s + (math.log(2 / math.pi) - output**2) / 2 + s * s * (output**2 - 1) / 6
    high, low = log_ndtr(jnp.stack([s - output, -s - output]))
    return jnp.where(s * (1 + output) < 0.1, narrow, high + log1mexp(low - high))


def _scaled(point: Ncx2Point, log_ratio: Array) -> Ncx2Point:
    """The point moved from x to x·exp(log_ratio)."""
    log_x = point.log_x + log_ratio
    x = jnp.exp(log_x)
    shift = jnp.where(log_ratio < 1, point.x * jnp.expm1(log_ratio), x - point.x)
    return Ncx2Point(*jnp.broadcast_arrays(x, log_x, point.excess + shift, point.df, point.nc))


def _log_joint_cdf(leader: Ncx2Point, output: Array, growth: Array) -> Array:
    """ln P(W₂ > k, W₁ + W₂ ≤ w) at w = k·exp(growth), before conditioning on W₂ > k.

    With W₂ = w·cos²φ the integrand is smooth. It is close to a Gaussian in s = √w·sin φ, of
    centre |output|·u and variance u at the saddlepoint u, which places the nodes.
    """
    end = _scaled(leader, growth)
    scale_start, scale_end = (at.df / 2 + saddlepoint(at)[1] for at in (leader, end))
    u_start, u_end = leader.x / scale_start, end.x / scale_end
    root_w = jnp.sqrt(end.x)
    widest = jnp.sqrt(-jnp.expm1(-growth))
    centre = output * jnp.minimum(u_start, 1)
    s_low = centre - jnp.sqrt(jnp.maximum(centre - widest * root_w, 0) ** 2 + 50 * u_end)
    sine_high = jnp.minimum(widest, (output * jnp.sqrt(u_end) + 8) * lax.rsqrt(scale_end))
    sine_low = jnp.where(s_low > 0, jnp.minimum(s_low / root_w, 0.999 * sine_high), 0)

    # Integrate over t = tan(φ/2), which needs no trigonometry.
    low, high = (sine / (1 + jnp.sqrt(1 - sine * sine)) for sine in (sine_low, sine_high))
    nodes, weights = (
        jnp.asarray(column[:, None], float) for column in np.polynomial.legendre.leggauss(_NODES)
    )
    t = low[None] + (high - low)[None] * (nodes + 1) / 2
    log_secant = jnp.log1p(t * t)
    log_sine, log_cosine = jnp.log(2 * t) - log_secant, jnp.log1p(-t * t) - log_secant
    end = Ncx2Point(*(field[None] for field in end))
    terms = (
        _log_step_cdf(end.log_x / 2 + log_sine, output[None])
        + log_density(_scaled(end, 2 * log_cosine))
        + (log_sine + log_cosine - log_secant + jnp.log(weights))
    )
    return jax.nn.logsumexp(terms, axis=0) + end.log_x[0] + jnp.log(2 * (high - low))


class _Draws(NamedTuple):
    output: Array  # scaled to a variance of 1
    symbol: Array  # the leader's
    exponential: Array  # for the least of the other rivals


@dataclass(frozen=True)
class NearestRival(Codewords):
    """The sent word and its nearest rival, on the real Gaussian channel.

    Adds ln(γV₂/n) to the state: near 0 on long walks, where float32 needs it to be.
    """

    @property
    def cost(self) -> int:
        return 8 * _NODES * _BISECTIONS

    def start_rivals(self, params: Params, trajectory: Array) -> Array:
        # Stands for V₂ = 0: far below any distance that the first step can give.
        return jnp.full(trajectory.shape, -2 * jnp.logaddexp(0, params.log_rivals) - 60)

    def draw_rivals(self, params: Params, step: Step, stream: RandomStream) -> _Draws:
        (output,) = cast(GaussianStep, step).outputs
        first, second = pair_indices(stream, 2).normals()
        return _Draws(output[:, 0], first[:, 0], (first[:, 1] ** 2 + second[:, 1] ** 2) / 2)

    def advance_rivals(self, params: Params, state: State, draws: _Draws, n: Array) -> Array:
        energy, relative = state.energy, state.rivals
        inverse = params.channel.parameters.inverse
        output = abs(draws.output) * jnp.sqrt(1 + inverse)

        m = jnp.maximum(n, 1)
        log_k = relative + jnp.log(m * inverse)
        excess = (m * jnp.expm1(relative) - energy) * inverse - 2 * m - energy
        nc = jnp.maximum(m + energy, 0) * (1 + inverse)
        leader = Ncx2Point(jnp.exp(log_k), log_k, excess, m, nc)
        log_beyond = log_tails(leader)[1]

        # The least of M − 2 draws has F_W = 1 − exp(−E/(M−2)) for a unit exponential E.
        log_hazard = jnp.log(draws.exponential) - params.log_other_rivals
        target = jnp.where(log_hazard < -20, log_hazard, log1mexp(-jnp.exp(log_hazard)))
        leader_growth = jnp.logaddexp(0, 2 * jnp.log(abs(draws.symbol - output)) - log_k)

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            growth = leader_growth * jnp.exp(middle)
            later = _log_joint_cdf(leader, output, growth) - log_beyond
            log_cdf = jnp.where(n == 0, _log_step_cdf((log_k + growth) / 2, output), later)
            above = (log_cdf > target) & (target < 0)
            return jnp.where(above, bracket[0], middle), jnp.where(above, middle, bracket[1])

        # The bracket holds ln(growth/leader_growth). If it never leaves 0, nobody overtakes.
        bracket = jnp.full_like(n, -16), jnp.zeros_like(n)
        low, high = lax.fori_loop(0, _BISECTIONS, halve, bracket)
        growth = leader_growth * jnp.exp(jnp.where(high < 0, (low + high) / 2, 0))
        rescale = jnp.where(n > 0, jnp.log1p(1 / m), 0)
        return jnp.asarray(relative + (growth - rescale))

    def watched(self, params: Params, state: State, n: Array) -> tuple[Position, ...]:
        return (
            Position(n, jnp.maximum(state.centred_i, _rival_centred_i(state, n)), state.energy),
        )

    def is_wrong(self, state: State, n: Array) -> Array:
        return _rival_centred_i(state, n) >= state.centred_i


def _rival_centred_i(state: State, n: Array) -> Array:
    return jnp.asarray((state.energy - n * jnp.expm1(state.rivals)) / 2)
