"""Walk trajectories on the host's workers, and keep only their tally."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..channels.model import ChannelModel
from ..engine.chunks import walk_chunks
from ..engine.inputs import inputs_for
from ..engine.layout import WalkSpec
from ..engine.tallying import tally_of, tally_on_device
from ..statistics.spans import Span
from ..statistics.tally import Tally
from ..support import checks
from .arguments import Point
from .methods import walk_spec


def never_stopped(channel: ChannelModel, count: int) -> ValueError:
    return ValueError(
        f"{count:,} trajectories on {channel.label} did not stop: their information density was "
        f"not finite, or they passed {checks.LONGEST_WALK:,} channel uses. Check the channel's "
        "log-likelihood and the rule's score, or use a better channel. The posterior rule also "
        "does this once in 3e11 trajectories, when its candidates overflow: use another key"
    )


def finished(tallies: Iterable[Tally]) -> Tally:
    """Add up tallies, and raise at the first in which a trajectory did not stop."""

    def checked(tally: Tally) -> Tally:
        if tally.unfinished:
            raise never_stopped(tally.estimator.channel, tally.unfinished)
        return tally

    return Tally.total(map(checked, tallies))


def finished_with_sums(parts: Iterable[tuple[Tally, Any]]) -> tuple[Tally, Any]:
    """Do as `finished` does, and add up the array that comes with each tally."""
    sums = 0

    def tallies() -> Iterator[Tally]:
        nonlocal sums
        for tally, more in parts:
            sums = sums + more
            yield tally

    return finished(tallies()), sums


def tally_levels(
    spec: WalkSpec, span: Span, value: Any, levels: Any, M: int | None = None
) -> Tally:
    """Tally the first passages of some levels, which may come in any order, repeat, or be 0."""
    rising, position = np.unique(np.append(0, levels), return_inverse=True)
    walked = instant = Tally.instant(spec.estimator, span.stop - span.start)
    if rising.size > 1:
        constants = spec.words.channel.constants(value, np)
        inputs = inputs_for(span.seed, spec.words, constants, rising[1:], M)
        spec = replace(spec, summaries=(tally_on_device,))
        walked = finished(walk_chunks(spec, inputs, range(span.start, span.stop), tally_of))
    return Tally.assemble([(walked, i - 1) if i else (instant, 0) for i in position[1:].tolist()])


def tally_point(point: Point, method: str = "screened") -> Tally:
    """Tally the point's own rule at its level."""
    spec = walk_spec(point.channel, point.rule, point.M, method, (point.snr, point.level))
    return tally_levels(spec, point.span, point.snr, [point.level], point.M)
