"""Walk trajectories on the host's workers, and keep each one's outcome."""

import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..engine.chunks import Chunk, walk_chunks
from ..engine.inputs import inputs_for, step_limit
from ..engine.layout import WalkSpec
from ..engine.tallying import tally_of
from ..results.point_result import Result
from ..rules.true_error import true_error
from ..statistics.tally import Tally
from .arguments import Point
from .finish import result_of, with_late_messages
from .tallies import finished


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
    tau[~stopped] = max_steps or 0
    error = true_error(tally.moments(), point.batch, channel, spec.rule, point.M, point.level)
    found = [x.item() for x in (*tally.estimate(), *(error or ()))]
    figures = with_late_messages(spec, found, tau, stopped, max_steps, np).tolist()
    if math.isnan(figures[0]) and not stopped.all():
        warnings.warn(
            f"max_steps={max_steps} cut off {np.count_nonzero(~stopped):,} of {point.batch:,} "
            "trajectories, so mean, stderr and rate are NaN: raise max_steps or leave it out",
            RuntimeWarning,
            stacklevel=4,
        )
    result = result_of(figures, tau, stopped, point.M, max_steps, point.setting, np)
    return replace(result, rate=float(result.rate)), wrong
