"""The link that carries "stop", and what its errors do to the protocol. See docs/harq.md."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chndtr, gammainc, gammaincc, gammainccinv, ndtr, ndtri

from ..channels.model import ChannelModel
from ..channels.parts.gain import Gain
from ..numerics import Floats
from ..support import checks
from ..support.naming import argument


@dataclass(frozen=True)
class FeedbackLink:
    """Perfect feedback, which takes no channel uses. Each noisy model is a subclass."""

    uses: int
    snr: Any  # of a real symbol, or on `OnOff` the mean of a complex one at one antenna
    least_detector = -1e300
    deaf_detector = 0.0  # with which "stop" is never heard, if the link has a detector

    def flips(self, detector: Floats) -> tuple[Floats, Floats]:
        """Return the chances that "stop" is missed, and that it is heard when not sent."""
        return np.zeros_like(detector), np.zeros_like(detector)

    def detectors(self, false_stops: Floats) -> Floats:
        """Return the thresholds that have these rising chances of a false stop."""
        return np.zeros(1)


class Antipodal(FeedbackLink):
    deaf_detector = -math.inf

    def flips(self, detector: Floats) -> tuple[Floats, Floats]:
        amplitude = math.sqrt(self.uses * self.snr)
        return ndtr(-amplitude - detector), ndtr(detector - amplitude)

    def detectors(self, false_stops: Floats) -> Floats:
        found = math.sqrt(self.uses * self.snr) + ndtri(false_stops)
        # On a strong link, the midpoint has fewer errors of both kinds than any of those.
        return np.append(found, 0.0) if found[0] > 0 else np.asarray(found)


@dataclass(frozen=True)
class OnOff(FeedbackLink):
    """On-off keying through fading, with a detector that adds the energies of all antennas."""

    gain: Gain
    least_detector, deaf_detector = 0, math.inf

    def flips(self, detector: Floats) -> tuple[Floats, Floats]:
        r, k, energy = self.gain.antennas, self.gain.k_factor, self.uses * self.snr
        variance = 1 + energy / (1 + k)
        x, direct = 2 * detector / (self.uses * variance), 2 * r * energy * k / (1 + k) / variance
        # A signal 40 deviations above the threshold is never missed, and is slow to sum.
        missed = (
            chndtr(x, 2 * r, np.minimum(direct, (np.sqrt(x) + 40) ** 2))
            if k
            else gammainc(r, x / 2)
        )
        return missed, gammaincc(r, detector / self.uses)

    def detectors(self, false_stops: Floats) -> Floats:
        return np.asarray(self.uses * gammainccinv(self.gain.antennas, false_stops))


@dataclass(frozen=True)
class GivenErrors(FeedbackLink):
    """A link of the user's own, which has no detector to tune."""

    missed: float
    false_stop: float

    def flips(self, detector: Floats) -> tuple[Floats, Floats]:
        return np.full_like(detector, self.missed), np.full_like(detector, self.false_stop)


def feedback_link(channel: ChannelModel, uses: int, snr: Any) -> FeedbackLink:
    """Choose the model that goes with the forward channel."""
    if not uses:
        return FeedbackLink(0, snr)
    if channel.gain:
        return OnOff(uses, snr, channel.gain)
    # On a complex link, only half the noise lies along the signal.
    return Antipodal(uses, snr * (2 if channel.use.is_complex else 1))


def given_errors(uses: int, errors: Any) -> GivenErrors:
    values, _ = checks.axis("feedback_errors", errors)
    if len(values) != 2:
        raise ValueError(
            f"{argument('feedback_errors')} must be two probabilities, of a missed stop and of a "
            f"false one, got {checks.shown(errors)}"
        )
    return GivenErrors(uses, None, *(checks.probability("feedback_errors", x) for x in values))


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
