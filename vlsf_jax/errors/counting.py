"""Count a receiver's errors, where nothing but a count tells them."""

from typing import Any

import numpy as np

from ..engine.chunks import Chunk, walk_chunks
from ..engine.inputs import inputs_for
from ..engine.layout import WalkSpec
from ..engine.tallying import tally_of
from ..sampling.arguments import Point
from ..sampling.tallies import finished_with_sums
from ..statistics.tally import Tally


def count_errors(point: Point, levels: Any) -> tuple[Any, Tally]:
    """Return the wrong decisions at each of some rising, positive levels, and the lengths."""
    spec = WalkSpec(point.rule.codebook(point.channel, point.M), point.rule)
    inputs = inputs_for(point.seed, spec.words, point.constants, levels, point.M)

    def summarise(chunk: Chunk) -> tuple[Tally, Any]:
        record = chunk.record()
        return tally_of(chunk, record), np.count_nonzero(record.wrong, axis=1)

    tally, errors = finished_with_sums(walk_chunks(spec, inputs, range(point.batch), summarise))
    return errors, tally
