"""The link that carries "stop", and what its errors do to the protocol. See docs/harq.md."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics import Floats


@dataclass(frozen=True)
class FeedbackLink:
    uses: int
    snr: float
    is_complex: bool
    fades: bool  # then it is on-off, with an energy detector. Otherwise it is antipodal.

    @property
    def _amplitude(self) -> float:
        """Over the noise along the signal, which on a complex link is half of it."""
        return math.sqrt(self.uses * self.snr * (2 if self.is_complex else 1))

    def flips(self, detector: Floats) -> tuple[Floats, Floats]:
        """Return the chances that "stop" is missed, and that it is heard when not sent."""
        if self.uses == 0:
            return np.zeros_like(detector), np.zeros_like(detector)
        if self.fades:
            missed = -np.expm1(-detector / (self.uses * (1 + self.uses * self.snr)))
            return missed, np.exp(-detector / self.uses)
        return ndtr(-self._amplitude - detector), ndtr(detector - self._amplitude)

    def detectors(self, eps: float) -> Floats:
        """List thresholds to search, from one that seldom stops in error to an eager one."""
        if self.uses == 0:
            return np.zeros(1)
        false_stops = np.geomspace(1e-6 * eps, 0.9, 600)
        if self.fades:
            return np.asarray(-self.uses * np.log(false_stops))
        eager = self._amplitude + ndtri(false_stops)
        # On a strong link, the middle does better on both counts than any of those.
        return np.append(eager, 0.0) if eager[0] > 0 else np.asarray(eager)


class Coefficients(NamedTuple):
    """Arrays of [detector, round], which weigh the receiver's law over the rounds v = 1 to L."""

    service: Floats  # on P(τ > v − 1), in rounds
    still_sending: Floats  # ξ_v, that no false "stop" came before round v
    loss: Floats  # on P(τ > v)


def coefficients(link: FeedbackLink, detector: Floats, rounds: int) -> Coefficients:
    missed, false_stop = (x[:, None] for x in link.flips(detector))
    v = np.arange(1, rounds + 1)
    still_sending = (1 - false_stop) ** (v - 1)
    # Once the receiver has decided in round v, the sender goes on until it hears, or until L.
    heard_after = v - 1 + np.cumsum(missed ** (v - 1), axis=1)[:, ::-1]
    cut_short = np.cumsum(v * still_sending * false_stop, axis=1) - v * still_sending * false_stop
    service = np.diff(cut_short + still_sending * heard_after, axis=1, prepend=0)
    return Coefficients(service, still_sending, still_sending * np.where(v < rounds, false_stop, 1))
