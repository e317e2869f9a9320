"""Walk trajectories on the host's workers, and keep their tally or each one's outcome."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..channels.model import ChannelModel
from ..engine.chunks import Chunk, walk_chunks
from ..engine.inputs import inputs_for, step_limit
from ..engine.tallying import tally_of, tally_on_device
from ..engine.walk import WalkSpec
from ..results import estimate
from ..results.point_result import Result
from ..results.spans import Span
from ..results.tally import Tally
from ..results.true_error import true_error
from .arguments import Point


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


def sample(
    point: Point, spec: WalkSpec, max_steps: int | None = None
) -> tuple[Result, NDArray[np.bool_]]:
    """Walk one point. Return its result, and each trajectory's error flag if the words have one."""
    channel = point.channel
    tau, wrong = np.zeros(point.batch, np.int32), np.zeros(point.batch, bool)

    def keep(chunk: Chunk) -> Tally:
        first, record = int(chunk.inputs.first), chunk.record()
        rows = slice(first, first + int(chunk.inputs.size))
        tau[rows] = record.n[0] * channel.uses_per_step
        if record.wrong is not None:
            wrong[rows] = record.wrong[0]
        return tally_of(chunk, record)

    tally = Tally.instant(spec.estimator, point.batch)
    if point.level > 0 and step_limit(channel, max_steps) > 0:
        inputs = inputs_for(
            point.seed, spec.words, point.constants, point.level, point.M, max_steps
        )
        tallies = walk_chunks(spec, inputs, range(point.batch), keep)
        tally = finished(tallies) if max_steps is None else Tally.total(tallies)

    stopped = tau > 0 if point.level > 0 else np.ones(point.batch, bool)
    mean, stderr = (float(column[0]) for column in tally.estimate())
    if not stopped.all():
        tau[~stopped] = max_steps or 0
        mean = stderr = math.nan
        warnings.warn(
            f"max_steps={max_steps} cut off {np.count_nonzero(~stopped):,} of {point.batch:,} "
            "trajectories, so mean, stderr and rate are NaN: raise max_steps or leave it out",
            RuntimeWarning,
            stacklevel=4,
        )
    rate = float(estimate.rate(math.log2(point.M), mean, np))
    result = Result(tau, stopped, mean, stderr, rate, max_steps, setting=point.setting)
    if spec.rule.accounting.sums:
        proven = spec.rule.accounting.is_proven(channel, point.M)
        found = true_error(tally.moments(), point.batch, point.M, point.level, proven, np)
        error, spread = (x.item() if stopped.all() else math.nan for x in found)
        result = replace(result, error=error, error_stderr=spread)
    return result, wrong
