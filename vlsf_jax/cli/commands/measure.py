"""`vlsf measure`."""

from typing import TYPE_CHECKING, Any

import click

from ...support.meter import command_meter, if_slow
from ...support.text import counted, note
from .. import options
from ..channel_options import channel_and_values, channel_options
from ..options import DECIBEL_VALUES, NUMBER, PICTURE, VALUES, flag_of, was_typed
from ..output import picture, print_measurement, print_table, put_rows

if TYPE_CHECKING:
    from ...channels.model import ChannelModel
    from ...runs.checkpoint import Checkpoint
    from ...schemes.measurement import Measurement
    from ...schemes.worker import SchemeFile

_WITH_SCHEME = "trials", "errors", "seed", "workers", "out"
_WITH_NONE = "times", "bits", "eps"


def _scheme_file(text: str) -> "SchemeFile":
    from ...schemes.worker import SchemeFile

    path, _, name = text.rpartition(":")
    if not (path and name.isidentifier()):
        raise ValueError(f"{text!r} must be a file and a scheme in it, such as mine.py:Mine")
    return SchemeFile(options.RUN_FILE.parse(path), name)


def _channel(given: dict[str, Any]) -> tuple["ChannelModel", Any]:
    channel, values = channel_and_values(given)
    if given["ebn0_db"] is not None and was_typed("snr_db"):
        raise ValueError("--snr-db and --ebn0-db each set the SNR: keep one")
    if not channel.parameter.in_db and (given["ebn0_db"] is not None or given["x"] == "ebn0"):
        raise ValueError(f"channel {channel.name!r} has no Eb/N0: leave out --ebn0-db and --x")
    return channel, values


def _at_ebn0(given: dict[str, Any], channel: "ChannelModel", rate: float, values: Any) -> Any:
    """Return the SNRs that --ebn0-db stands for at this rate, or else the values."""
    import numpy as np

    from ...channels.parameters import from_db

    if given["ebn0_db"] is None:
        return values
    snr_db = np.subtract(given["ebn0_db"], channel.use.ebn0_db(1, rate))
    return list(map(from_db, snr_db)) if snr_db.ndim else from_db(snr_db)


def _axes(given: dict[str, Any]) -> dict[str, Any]:
    return {"x": given["x"] or ("snr" if given["ebn0_db"] is None else "ebn0"), "y": given["y"]}


def _bound_alone(given: dict[str, Any]) -> None:
    from ...schemes.comparison import bound_table
    from ...schemes.report import STYLES
    from ...support import checks

    times = checks.rising("times", given["times"], "channel uses")
    bits, (channel, values) = checks.integer("bits", checks.bits(given["bits"]), 1), _channel(given)
    if given["y"] == "error":
        raise ValueError("with no scheme the error is --eps at every SNR: use another --y")
    values = _at_ebn0(given, channel, bits / times[0], values)
    with command_meter("Bounding"):
        rows = bound_table(channel, bits, times, values, given["eps"])
    note(f"random codes at the given times, {channel.label}, {channel.use.convention}")
    if any(row["bound"] is None for row in rows):
        note("a row has no bound where that cannot reach --eps by the last time")
    hidden = ["bits", "channel"]
    hidden += ["ebn0_db", "first_ebn0_db"] if given["ebn0_db"] is None else ["snr_db"]
    shown = [{name: x for name, x in row.items() if name not in hidden} for row in rows]
    put_rows(rows, given, lambda: print_table(shown, STYLES | {"fixed_length": ","}))
    if given["plot"]:
        from ...plot.schemes import draw_bound

        with picture(given["plot"]) as ax:
            draw_bound(ax, rows, channel, **_axes(given))


def _run(file: "SchemeFile", given: dict[str, Any], kept: "Checkpoint[Measurement]") -> None:
    from contextlib import ExitStack
    from dataclasses import replace

    from ...engine.cores import cpu_cores
    from ...runs.checkpoint import other_seed
    from ...schemes.measure import checked_errors, extend
    from ...schemes.measurement import Measurement, modem_of, times_of
    from ...schemes.workers import workers_for
    from ...support import checks

    (seed, trials), errors = options.seed_and_trials(given), checked_errors(given["errors"])
    count = cpu_cores() if given["workers"] is None else given["workers"]
    count, (channel, values) = checks.integer("workers", count, 1, 1024), _channel(given)
    with ExitStack() as held:
        with if_slow("Checking the scheme"):
            workers = held.enter_context(workers_for(file, count))
            rate = workers.outline.bits / times_of(channel, workers.outline)[0]
            values = _at_ebn0(given, channel, rate, values)
            empty = Measurement._empty(workers.outline, channel, values)
            empty = replace(empty, _outline=workers.rehearse(modem_of(channel), empty._values))

        def conflict(stored: Measurement) -> str | None:
            # A run file of version 6 knows its scheme by the files alone.
            outline = empty._outline if stored._outline.fingerprint else workers.outline
            spans = (span for point in stored._counts for span in point.spans)
            return stored._conflict(replace(empty, _outline=outline)) or other_seed(spans, seed)

        held.enter_context(kept.resumed(Measurement, conflict))
        if kept.run:
            note(f"resuming {kept.path}, which holds {kept.run._extent}")
            kept.run = replace(kept.run, _outline=empty._outline)
        with command_meter("Measuring"):
            for run in extend(kept.run or empty, workers, seed, trials, errors):
                kept.keep(run)
    assert kept.run is not None
    if short := sum(point.errors < (errors or 0) for point in kept.run._counts):
        note(
            f"the budget of {trials:,} trials ended {counted(short, 'point')} short of --errors "
            f"{errors}: to go on, raise --trials{kept.less_overwrite}"
        )


@click.command(cls=options.Command, columns=("throughput", "bits", "channel"), run_file="out")
@click.argument("scheme", type=options.Parsed("FILE:NAME", _scheme_file), required=False)
@channel_options(several=True, usual="bpsk")
@click.option(
    "--ebn0-db",
    type=DECIBEL_VALUES,
    help="In place of --snr-db: Eb/N0 at the rate of the first attempt.",
)
@click.option("--trials", type=NUMBER, default="1e5", help="The most messages at each SNR.")
@click.option("--errors", type=NUMBER, help="End an SNR once this many are wrong or lost.")
@options.seed
@click.option("--workers", type=NUMBER, help="Processes.  [default: one for each core]")
@options.run_file
@click.option("--times", type=VALUES, help="With no scheme: channel uses at which to decode.")
@options.one_point
@click.option("--plot", type=PICTURE, help="Draw it in a .png, .pdf, .svg or .eps file.")
@options.axes_options(("snr", "ebn0"), ("throughput", "length", "error"), "the one that you gave")
@options.output_format
def measure(scheme: "SchemeFile | None", **given: Any) -> None:
    """Measure your own scheme, beside the bound at its decoding times and its error.

    SCHEME is a Python file and a name in it, such as mine.py:Mine. That is a subclass of
    vlsf_jax.Scheme, an instance, or a function or a partial that returns one.

    With --times, --bits and --eps in its place, this gives the bound alone.
    """
    from ...runs.checkpoint import Checkpoint

    if not (scheme or was_typed("times")):
        raise ValueError("give a scheme, such as mine.py:Mine, or --times for the bound alone")
    for name in filter(was_typed, _WITH_NONE if scheme else _WITH_SCHEME):
        owner = "the bound alone, with no scheme" if scheme else "a scheme"
        raise ValueError(f"{flag_of(name)} is for {owner}: leave it out")
    if not scheme:
        _bound_alone(given)
        return

    kept: Checkpoint[Measurement] = Checkpoint(given["out"], given["overwrite"])
    try:
        _run(scheme, given, kept)
    except BaseException:
        if kept.run is not None:
            note(f"stopped after {kept.run._extent}; {kept.how_to_resume}")
            print_measurement(kept.run, given, bound=False)
        raise
    assert kept.run is not None
    print_measurement(kept.run, given)
    if given["plot"]:
        from ... import plot

        with picture(given["plot"]) as ax:
            plot.scheme(kept.run, ax=ax, **_axes(given))
