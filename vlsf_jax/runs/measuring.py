"""`measure`: check a scheme, take up a stored run, and add trials to it."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..channels.lookup import channel_of
from ..channels.model import ChannelModel
from ..channels.parameters import from_db
from ..sampling.arguments import seed_of
from ..schemes.measurement import Measurement, modem_of, times_of
from ..schemes.scheme import Scheme
from ..schemes.trials import extend
from ..schemes.worker import SchemeFile
from ..schemes.workers import runner_for
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter
from .checkpoint import Checkpoint, other_seed


class AtEbN0(NamedTuple):
    """SNRs that are given as Eb/N0 in dB, at the rate of the first attempt."""

    decibels: float | Sequence[float]

    def snr(self, channel: ChannelModel, rate: float) -> Any:
        snr_db = np.subtract(self.decibels, channel.use.ebn0_db(1, rate))
        return list(map(from_db, snr_db)) if snr_db.ndim else from_db(snr_db)


@with_shared_arguments
def measure(
    key: Any,
    batch: int | float,
    scheme: Scheme | SchemeFile,
    snr: Any,
    channel: Any = "bpsk",
    errors: int | None = None,
    *,
    workers: int | Executor = 1,
    path: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: ProgressOption = None,
) -> Measurement:
    """Run a scheme of your own on random messages, and count its lengths and its errors.

    If the scheme raises, or on Ctrl-C, the exception's `measurement` holds the trials so far.

    Args:
        batch: The most messages at each SNR, such as 1e5.
        scheme: A `Scheme`, or a ready-made one from `vlsf_jax.schemes`.
        snr: As in `simulate`, or a list of them.
        channel: "bpsk", "qpsk", a square QAM or a PAM of 2**k points, fading of those, "bsc" or
            "bec". A Gaussian channel sends BPSK or QPSK, beside the bound for its own input.
        errors: End each SNR as soon as this many messages are wrong or lost.
        workers: How many processes to run it on, or any `concurrent.futures.Executor`. Each gets a
            copy of the scheme, and the numbers do not depend on them. With 1 it runs in this one.
        path: A run file that keeps the trials as they finish. The same call resumes it, and more
            trials or further SNRs extend it.
        overwrite: Start afresh, whatever that file holds.

    Returns:
        A `Measurement`, with the `mean` length, the `error`, the `throughput` and the `bound`.

    Examples:
        >>> from vlsf_jax.schemes import Chase
        >>> class Sure(Scheme):
        ...     bits, lengths = 1, [1]
        ...     def encode(self, messages):
        ...         return messages
        ...     def decode(self, llr):
        ...         return llr < 0, abs(llr[:, 0]) > 4
        >>> r = measure(0, 100_000, Chase(Sure(), rounds=20), 1.0)
        >>> print(f"{r.mean:.1f} channel uses, error {r.error:.3f}")
        2.8 channel uses, error 0.006
    """
    seed, batch, model = seed_of(key), checks.batch(batch), channel_of(channel)
    errors = None if errors is None else checks.integer("errors", errors, 1)
    file = Path(path).expanduser() if path else None
    kept: Checkpoint[Measurement] = Checkpoint(file, overwrite)
    with ExitStack() as held, meter("Measuring", progress):
        runner = held.enter_context(runner_for(scheme, workers))
        loaded = runner.outline
        if isinstance(snr, AtEbN0):
            snr = snr.snr(model, loaded.bits / times_of(model, loaded)[0])
        empty = Measurement._empty(loaded, model, snr)
        empty = replace(empty, _outline=runner.rehearse(modem_of(model), empty._values))

        def conflict(stored: Measurement) -> str | None:
            # A run file of version 6 knows its scheme by the files alone.
            outline = empty._outline if stored._outline.fingerprint else loaded
            spans = (span for point in stored._counts for span in point.spans)
            return stored._conflict(replace(empty, _outline=outline)) or other_seed(spans, seed)

        held.enter_context(kept.resumed(Measurement, conflict))
        run = empty + replace(kept.run, _outline=empty._outline) if kept.run else empty
        kept.run = run if kept.run else None
        try:
            for run in extend(run, empty._values, runner, seed, batch, errors):  # noqa: B020
                kept.keep(run)
        except BaseException as error:
            vars(error)["measurement"] = run
            raise
    return run
