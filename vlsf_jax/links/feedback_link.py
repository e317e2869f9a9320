"""The link that carries "stop", and what its errors do to the protocol. See docs/harq.md."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..channels.model import ChannelModel
from ..channels.parts.gain import RayleighGain
from ..numerics import Floats
from ..support.naming import valued


@dataclass(frozen=True)
class FeedbackLink:
    """Perfect feedback, which takes no channel uses. Each noisy model is a subclass."""

    uses: int
    snr: Any  # of a real symbol, or on `RayleighOnOff` the mean of a complex one
    least_detector = -1e300

    def flips(self, detector: Floats) -> tuple[Floats, Floats]:
        """Return the chances that "stop" is missed, and that it is heard when not sent."""
        return np.zeros_like(detector), np.zeros_like(detector)

    def detectors(self, false_stops: Floats) -> Floats:
        """Return the thresholds that have these rising chances of a false stop."""
        return np.zeros(1)


class Antipodal(FeedbackLink):
    def flips(self, detector: Floats) -> tuple[Floats, Floats]:
        amplitude = math.sqrt(self.uses * self.snr)
        return ndtr(-amplitude - detector), ndtr(detector - amplitude)

    def detectors(self, false_stops: Floats) -> Floats:
        found = math.sqrt(self.uses * self.snr) + ndtri(false_stops)
        # On a strong link, the midpoint has fewer errors of both kinds than any of those.
        return np.append(found, 0.0) if found[0] > 0 else np.asarray(found)


class RayleighOnOff(FeedbackLink):
    """On-off keying with an energy detector, through Rayleigh fading on one antenna."""

    least_detector = 0

    def flips(self, detector: Floats) -> tuple[Floats, Floats]:
        missed = -np.expm1(-detector / (self.uses * (1 + self.uses * self.snr)))
        return missed, np.exp(-detector / self.uses)

    def detectors(self, false_stops: Floats) -> Floats:
        return np.asarray(-self.uses * np.log(false_stops))


def feedback_link(channel: ChannelModel, uses: int, snr: Any) -> FeedbackLink:
    """Choose the model that goes with the forward channel. Each law of a gain needs its own."""
    if not uses:
        return FeedbackLink(0, snr)
    if not channel.use.fades:  # on a complex link, only half the noise lies along the signal
        return Antipodal(uses, snr * (2 if channel.use.is_complex else 1))
    if type(channel.gain) is RayleighGain:
        return RayleighOnOff(uses, snr)
    raise ValueError(
        f"channel {channel.name!r} has no model of noisy feedback: use {valued('feedback_uses', 0)}"
    )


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
