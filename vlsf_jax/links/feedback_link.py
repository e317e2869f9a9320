"""The link that carries "stop", and its errors. See link-model.md. SciPy is slow to import."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..channels.model import ChannelModel
from ..channels.parts.gain import Gain
from ..numerics import Floats
from ..support import checks
from ..support.naming import argument, valued


@dataclass(frozen=True)
class FeedbackLink:
    """Perfect feedback. Each noisy model is a subclass."""

    uses: float = 0
    snr: Any = None  # of a real symbol, or on `OnOff` the mean of a complex one at one antenna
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
        from scipy.special import ndtr

        amplitude = math.sqrt(self.uses * self.snr)
        return ndtr(-amplitude - detector), ndtr(detector - amplitude)

    def detectors(self, false_stops: Floats) -> Floats:
        from scipy.special import ndtri

        found = math.sqrt(self.uses * self.snr) + ndtri(false_stops)
        # On a strong link, the midpoint has fewer errors of both kinds than any of those.
        return np.append(found, 0.0) if found[0] > 0 else np.asarray(found)


@dataclass(frozen=True)
class OnOff(FeedbackLink):
    """On-off keying through fading, with a detector that adds the energies of all antennas."""

    gain: Gain = field(kw_only=True)
    least_detector, deaf_detector = 0, math.inf

    def flips(self, detector: Floats) -> tuple[Floats, Floats]:
        from scipy.special import chndtr, gammainc, gammaincc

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
        from scipy.special import gammainccinv

        return np.asarray(self.uses * gammainccinv(self.gain.antennas, false_stops))


@dataclass(frozen=True)
class GivenErrors(FeedbackLink):
    """A link of the user's own, which has no detector to tune."""

    missed: float = 0
    false_stop: float = 0

    def flips(self, detector: Floats) -> tuple[Floats, Floats]:
        return np.full_like(detector, self.missed), np.full_like(detector, self.false_stop)


def _checked_errors(errors: Any) -> tuple[float, float]:
    values = [
        checks.probability("feedback_errors", x) for x in checks.axis("feedback_errors", errors)[0]
    ]
    if len(values) != 2 or sum(values) > 1:
        raise ValueError(
            f"{argument('feedback_errors')} must be two probabilities, of a missed stop and of a "
            f"false one, that add up to at most 1, got {checks.shown(errors)}"
        )
    return values[0], values[1]


@dataclass(frozen=True)
class Feedback:
    """A caller's arguments for the feedback link. By default it shares the forward link's SNR."""

    uses: int = 0
    snr: float | None = None
    errors: tuple[float, float] | None = None
    detector: float | None = None

    @classmethod
    def checked(cls, uses: Any, snr: Any, errors: Any, detector: Any = None) -> "Feedback":
        uses = checks.integer("feedback_uses", uses, 0, checks.MAX_LENGTH)
        if errors is not None and not (snr is None and detector is None):
            raise ValueError(
                f"{argument('feedback_errors')} describes the whole feedback link: leave out "
                f"{argument('feedback_snr')} and {argument('detector')}"
            )
        for name, value in (("feedback_snr", snr), ("detector", detector)):
            if not uses and value is not None:
                raise ValueError(
                    f"{argument(name)} has no effect with {valued('feedback_uses', 0)}, which is "
                    "perfect feedback: give it some uses, or leave it out"
                )
        return cls(
            uses,
            None if snr is None else checks.snr(snr, "feedback_snr"),
            None if errors is None else _checked_errors(errors),
            None if detector is None else float(checks.number("detector", detector)),
        )

    @property
    def has_detector(self) -> bool:
        return self.uses > 0 and self.errors is None

    def link(self, channel: ChannelModel, value: Any) -> FeedbackLink:
        """Choose the model that goes with the forward channel, at this value of its parameter."""
        if not self.has_detector:
            return GivenErrors(self.uses, None, *self.errors) if self.errors else FeedbackLink()
        if self.snr is None and (value is None or not channel.parameter.in_db):
            raise ValueError(
                f"channel {channel.name!r} has no SNR for the feedback to share: give "
                f"{argument('feedback_snr')}"
            )
        snr = self.snr or value
        # On a complex link, only half the noise lies along the signal.
        link: FeedbackLink = Antipodal(self.uses, snr * (2 if channel.use.is_complex else 1))
        link = OnOff(self.uses, snr, gain=channel.gain) if channel.gain else link
        if self.detector is not None:
            checks.at_least("detector", self.detector, link.least_detector)
        return link

    def detectors(self, link: FeedbackLink, eps: float) -> Floats:
        """Return the thresholds among which to choose."""
        if self.detector is not None:
            return np.array([self.detector])
        return link.detectors(np.geomspace(1e-6 * eps, 0.9, 600))
