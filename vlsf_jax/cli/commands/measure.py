"""`vlsf measure`."""

from typing import TYPE_CHECKING, Any

import click

from ...support.meter import command_meter
from ...support.text import Shown, counted, note
from .. import link_options, options
from ..channel_options import channel_and_values, channel_options
from ..options import DECIBEL_VALUES, NUMBER, PICTURE, VALUES, flag_of, was_typed
from ..output import even_if_stopped, picture, print_measurements, put_rows

if TYPE_CHECKING:
    from ...channels.model import ChannelModel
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
    from ...runs.measuring import AtEbN0

    channel, values = channel_and_values(given)
    if given["ebn0_db"] is not None and was_typed("snr_db"):
        raise ValueError("--snr-db and --ebn0-db each set the SNR: keep one")
    if not channel.parameter.in_db and (given["ebn0_db"] is not None or given["x"] == "ebn0"):
        raise ValueError(f"channel {channel.name!r} has no Eb/N0: leave out --ebn0-db and --x")
    return channel, values if given["ebn0_db"] is None else AtEbN0(given["ebn0_db"])


def _axes(given: dict[str, Any]) -> dict[str, Any]:
    return {"x": given["x"] or ("snr" if given["ebn0_db"] is None else "ebn0"), "y": given["y"]}


def _bound_alone(given: dict[str, Any]) -> None:
    from ...schemes.comparison import bound_table
    from ...schemes.report import STYLES
    from ...support import checks

    times = checks.rising("times", given["times"], "channel uses")
    bits, (channel, values) = checks.integer("bits", checks.bits(given["bits"]), 1), _channel(given)
    if given["y"] in ("error", "attempts"):
        raise ValueError("with no scheme the error is --eps at every SNR: use another --y")
    values = values if given["ebn0_db"] is None else values.snr(channel, bits / times[0])
    with command_meter("Bounding"):
        rows = bound_table(channel, bits, times, values, given["eps"])
    note(f"random codes at the given times, {channel.label}, {channel.use.convention}")
    if any(row["bound"] is None for row in rows):
        note("a row has no bound where that cannot reach --eps by the last time")
    hidden = ["bits", "channel"]
    hidden += ["ebn0_db", "first_ebn0_db"] if given["ebn0_db"] is None else ["snr_db"]
    shown = [{name: x for name, x in row.items() if name not in hidden} for row in rows]
    put_rows(rows, given, Shown(shown, STYLES | {"fixed_length": ","}))
    if given["plot"]:
        from ...plot.schemes import draw_bound

        with picture(given["plot"]) as ax:
            draw_bound(ax, rows, channel, **_axes(given))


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
@link_options.of_a_scheme
@click.option("--times", type=VALUES, help="With no scheme: channel uses at which to decode.")
@options.one_point
@click.option("--plot", type=PICTURE, help="Draw it in a .png, .pdf, .svg or .eps file.")
@options.axes_options(
    ("snr", "ebn0"), ("throughput", "length", "error", "attempts"), "the one that you gave"
)
@options.output_format
def measure(scheme: "SchemeFile | None", **given: Any) -> None:
    """Measure your own scheme, beside the bound at its decoding times and its error.

    SCHEME is a Python file and a name in it, such as mine.py:Mine. That is a subclass of
    vlsf_jax.Scheme, an instance, or a function or a partial that returns one.

    With --times, --bits and --eps in its place, this gives the bound alone.
    """
    from ...engine.cores import cpu_cores
    from ...links.feedback_link import Feedback
    from ...links.request import checked_delay
    from ...runs import measuring

    if not (scheme or was_typed("times")):
        raise ValueError("give a scheme, such as mine.py:Mine, or --times for the bound alone")
    for name in filter(was_typed, _WITH_NONE if scheme else _WITH_SCHEME):
        owner = "the bound alone, with no scheme" if scheme else "a scheme"
        raise ValueError(f"{flag_of(name)} is for {owner}: leave it out")
    if not scheme:
        link_options.refuse_link_flags("for the bound alone on a link, use vlsf harq --guess")
        _bound_alone(given)
        return

    (seed, trials), (channel, values) = options.seed_and_trials(given), _channel(given)
    if link := link_options.scheme_link(given):  # a mistake there should not wait for the run
        names = "feedback_uses", "feedback_snr", "feedback_errors", "detector"
        Feedback.checked(*map(link.get, names)).link(channel, 1)
        checked_delay(link["delay"])
    workers = cpu_cores() if given["workers"] is None else given["workers"]
    passed = {"workers": workers, "path": given["out"], "overwrite": given["overwrite"]}

    def show(run: "Measurement", bound: bool = False) -> None:
        print_measurements([run._on(**link) if link else run], given, bound)

    with even_if_stopped(given, show), command_meter("Measuring"):
        run = measuring.measure(seed, trials, scheme, values, channel, given["errors"], **passed)
    if short := sum(count.errors < (given["errors"] or 0) for count in run._counts):
        note(
            f"the budget of {trials:,} trials ended {counted(short, 'point')} short of --errors "
            f"{given['errors']}: to go on, raise --trials"
            + " without --overwrite"
            * bool(given["out"] and given["overwrite"])
        )
    show(run, bound=True)
    if given["plot"]:
        from ... import plot

        with picture(given["plot"]) as ax:
            plot.scheme(run, ax=ax, **_axes(given), **link)
