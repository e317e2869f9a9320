"""Send messages through a scheme and a channel, in chunks that can run anywhere and in any order.

A chunk's random numbers are keyed by the seed and its first trial. So a trial's outcome does not
depend on the workers, on the other SNRs, or on where a run began or ended.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..channels.parts.modem import Fades, Modem
from ..statistics.spans import Span
from .scheme import Outline, Scheme, decoded, encoded

# These fix the chunks, and so belong to the run file's random stream.
_FEWEST, _MOST, _CODE_BITS = 64, 2**14, 2**18


class Task(NamedTuple):
    """Trials that lie within one chunk."""

    outline: Outline
    modem: Modem
    value: Any  # the channel's parameter
    span: Span


class Kinds(NamedTuple):
    """Where each outcome lies in `Count.outcomes`, for each attempt."""

    right: range
    wrong: range
    lost: int

    @classmethod
    def of(cls, attempts: int) -> "Kinds":
        return cls(range(attempts), range(attempts, 2 * attempts), 2 * attempts)


def chunk_of(trial: int, outline: Outline) -> range:
    """Chunks grow from a small start, so that a slow decoder soon gives a first result."""
    size = min(max(trial // 4, _FEWEST), _MOST, max(_CODE_BITS // outline.lengths[-1], 1))
    size = 1 << size.bit_length() - 1
    return range(start := trial // size * size, start + size)


def transmit(scheme: Scheme, task: Task) -> NDArray[np.int32]:
    """Return each trial's outcome, as an index into `Count.outcomes`."""
    (outline, modem, value, span), attempts = task, len(task.outline.lengths)
    kinds = Kinds.of(attempts)
    first, width = chunk_of(span.start, outline).start, modem.bits_per_use

    def stream(purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(span.seed, spawn_key=(first, purpose)))

    rows = np.arange(span.stop - first)  # of the messages that are still undecided
    raw = stream(0).bit_generator.random_raw((rows.size, -(-outline.bits // 64)))
    messages = np.unpackbits(np.asarray(raw, "<u8").view(np.uint8), axis=1, count=outline.bits)
    words = encoded(scheme, outline, messages)
    fades = modem.fades(value, stream(1), rows.size, outline.lengths[-1] // width)
    outcomes, llr = np.full(rows.size, kinds.lost, np.int32), np.empty((rows.size, 0))
    for attempt, n in enumerate(outline.lengths):
        sent = llr.shape[1]
        now = fades.at(np.s_[rows, sent // width : n // width]) if fades else Fades(value)
        fresh = modem.llrs(words[rows, sent:n], now.snr, stream(2 + attempt), now)
        llr, is_last = np.hstack([llr, fresh]) if sent else fresh, attempt == attempts - 1
        guesses, accepted = decoded(scheme, outline, llr if is_last else llr.copy(), messages[rows])
        done = rows[accepted]
        is_wrong = (guesses[accepted] != messages[done]).any(axis=1)
        outcomes[done] = np.where(is_wrong, kinds.wrong[attempt], kinds.right[attempt])
        if is_last or accepted.all():
            break
        rows, llr = rows[~accepted], llr[~accepted]
    return outcomes[span.start - first :]
