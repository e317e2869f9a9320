"""Bounds that need no sample, for what a link's sample cannot see."""

import math
from typing import Any

import numpy as np

from ..channels.model import step_law
from ..laws.random_coding import guessing_error, rivals_outweigh
from ..numerics import Floats
from ..rules.levels import log_rivals
from ..rules.threshold import RULE as THRESHOLD
from ..sampling.arguments import Point
from ..sampling.chernoff import Chernoff


def undecided_bound(point: Point, chernoff: Chernoff, levels: Floats, steps: Any) -> Floats:
    """Bound the chance that the rule has not decided after these steps, as [steps, level]."""
    accounting, law = point.rule.accounting, step_law(point.channel, point.snr)
    if not point.has_rivals:  # the score is at least ln(e^i_s − 1), for any power s
        return chernoff.safe_bound(np.logaddexp(0, levels), steps)
    rivals = log_rivals(point.M)
    needed = accounting.outweighs_unlisted(point.channel, point.M, levels)
    if law is None:
        return chernoff.safe_bound(np.maximum(needed, levels + math.log(2)), steps)

    # Either the rivals outweigh half the level's odds, or the unlisted words do.
    bound = rivals_outweigh(law, steps, rivals, rivals - levels - math.log(2)).bound
    if np.isfinite(needed).all():
        density = Chernoff(point.channel, THRESHOLD, point.snr)
        bound = bound + density.safe_bound(needed, steps)
    return np.minimum(bound, 1)


def wrong_guess_bound(point: Point, chernoff: Chernoff, steps: int) -> float:
    """Bound the chance that the most likely of all M words is wrong after these steps."""
    if law := step_law(point.channel, point.snr):
        return guessing_error(law, steps, log_rivals(point.M))
    return float(chernoff.safe_bound(np.array([log_rivals(point.M)]), np.array([steps]))[0, 0])
