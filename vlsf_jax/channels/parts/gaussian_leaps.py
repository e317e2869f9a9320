"""Many steps of the Gaussian channel from three random numbers. See docs/methods/walk.md."""

from types import ModuleType
from typing import Any, NamedTuple

from ...numerics.chi2.draws import proposed_excess
from ...numerics.elementary import positive_part
from ...numerics.streams import RandomStream, exponential
from ...support.lazy import Array, jnp
from ..step import Constants, Leap


class GaussianLeaps(NamedTuple):
    dimensions: int  # real ones in a step

    def longest(self, constants: Constants, gap: Any, log_odds: float, xp: ModuleType) -> Any:
        """By Ville's inequality, the chance is at most exp(−s·gap + steps·ψ(s)) for any s.

        In one dimension ψ(s) = s·C − ½·ln(1 − x), with x = s²·γ/(1+γ).
        """
        variance, mean = constants.parameters.signal_share, constants.information / self.dimensions
        gap, spread = xp.maximum(gap, 0), 2 * log_odds * variance
        # The length for normal steps gives an s that is near the best, and keeps x below 1.
        root = 2 * gap / (xp.sqrt(spread) + xp.sqrt(spread + 4 * mean * gap))
        x = 2 * log_odds / (2 * log_odds + root * root + 1)
        s = xp.sqrt(x / variance)
        psi = s * mean + x * (2 - x) / (4 * (1 - x))  # at least ψ(s), with no logarithm
        return (s * gap - log_odds) / (self.dimensions * psi)

    def draw(self, constants: Constants, steps: Array, stream: RandomStream) -> Leap:
        """Split the innovations into their part along the outputs, and the rest."""
        snr, count = constants.parameters, self.dimensions * steps
        first, second, third = stream.split(3)
        (for_output, for_rest), (along, _) = first.normals(), second.normals()
        output, output_cost = proposed_excess(count, for_output)
        rest, rest_cost = proposed_excess(count - 1, for_rest)
        spread = output - rest - (along * along - 1)
        centred_i = (
            snr.signal_share * spread / 2
            + snr.cross * jnp.sqrt(positive_part(count + output)) * along
        )
        return Leap(centred_i, output, exponential(third.bits()[0]) >= output_cost + rest_cost)
