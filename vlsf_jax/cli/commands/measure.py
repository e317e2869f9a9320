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
    from ...schemes import Nr
    from ...schemes.measurement import Measurement
    from ...schemes.worker import SchemeFile

_NR, _BOUND, _FILE = "nr", "the bound alone", "a scheme"
# What each of these flags is for.
_OWNERS: dict[str, tuple[str, ...]]
_OWNERS = dict.fromkeys(("trials", "errors", "seed", "workers", "out"), (_FILE, _NR))
_OWNERS |= dict.fromkeys(("sizes", "rv", "iterations", "no_crc"), (_NR,))
_OWNERS |= {"times": (_BOUND,), "eps": (_BOUND,), "bits": (_BOUND, _NR)}


def _scheme_file(text: str) -> "SchemeFile | str":
    from ...schemes.worker import SchemeFile

    if text.lower() == _NR:
        return _NR
    path, _, name = text.rpartition(":")
    if not (path and name.isidentifier()):
        raise ValueError(f"{text!r} must be a file and a scheme in it, such as mine.py:Mine, or nr")
    return SchemeFile(options.RUN_FILE.parse(path), name)


def _channel(given: dict[str, Any]) -> tuple["ChannelModel", Any]:
    from ...runs.measuring import AtEbN0

    channel, values = channel_and_values(given)
    if given["ebn0_db"] is not None and was_typed("snr_db"):
        raise ValueError("--snr-db and --ebn0-db each set the SNR: keep one")
    if not channel.parameter.in_db and (given["ebn0_db"] is not None or given["x"] == "ebn0"):
        raise ValueError(f"channel {channel.name!r} has no Eb/N0: leave out --ebn0-db and --x")
    return channel, values if given["ebn0_db"] is None else AtEbN0(given["ebn0_db"])


def _nr(given: dict[str, Any], channel: "ChannelModel") -> "Nr":
    from ...schemes import Nr
    from ...schemes.measurement import modem_of

    if given["sizes"] is None:
        raise ValueError("nr needs --sizes, the code bits of each round, such as 216,216,216,216")
    width, crc = modem_of(channel).bits_per_use, not given["no_crc"]
    return Nr(given["bits"], given["sizes"], given["rv"], width, crc, given["iterations"])


def _workers(given: dict[str, Any], is_nr: bool) -> Any:
    from ...support.cores import cpu_cores
    from ...support.runtime import chosen_devices, is_cpu

    if given["workers"] is not None:
        return given["workers"]
    return 1 if is_nr and not is_cpu(chosen_devices()[0]) else cpu_cores()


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
@click.option(
    "--workers",
    type=NUMBER,
    help="Processes.  [default: one for each core, or one for nr on a GPU]",
)
@options.run_file
@link_options.of_a_scheme
@click.option("--times", type=VALUES, help="With no scheme: channel uses at which to decode.")
@options.one_point
@click.option("--sizes", type=VALUES, help="With nr: the code bits of each round.")
@click.option("--rv", type=VALUES, default="0,2,3,1", help="With nr: their redundancy versions.")
@click.option("--iterations", type=NUMBER, default="20", help="With nr: the most for an attempt.")
@click.option("--no-crc", is_flag=True, help="With nr: accept a word if its parity checks hold.")
@click.option("--plot", type=PICTURE, help="Draw it in a .png, .pdf, .svg or .eps file.")
@options.axes_options(
    ("snr", "ebn0"), ("throughput", "length", "error", "attempts"), "the one that you gave"
)
@options.output_format
def measure(scheme: Any, **given: Any) -> None:
    """Measure your own scheme, or 5G NR, beside the bound.

    SCHEME is a Python file and a name in it, such as mine.py:Mine. That is a subclass of
    vlsf_jax.Scheme, an instance, or a function or a partial that returns one. Or it is nr, for
    the HARQ of 5G NR, with --bits and --sizes.

    With --times, --bits and --eps in its place, this gives the bound alone.
    """
    from ...links.feedback_link import Feedback
    from ...links.request import checked_delay
    from ...runs import measuring

    if not (scheme or was_typed("times")):
        raise ValueError("give a scheme, such as mine.py:Mine, or --times for the bound alone")
    kind = _BOUND if not scheme else _NR if scheme == _NR else _FILE
    for name in filter(was_typed, _OWNERS):
        if kind not in _OWNERS[name]:
            raise ValueError(f"{flag_of(name)} is for {' or '.join(_OWNERS[name])}: leave it out")
    if not scheme:
        link_options.refuse_link_flags("for the bound alone on a link, use vlsf harq --guess")
        _bound_alone(given)
        return

    (seed, trials), (channel, values) = options.seed_and_trials(given), _channel(given)
    if link := link_options.scheme_link(given):  # a mistake there should not wait for the run
        names = "feedback_uses", "feedback_snr", "feedback_errors", "detector"
        Feedback.checked(*map(link.get, names)).link(channel, 1)
        checked_delay(link["delay"])
    scheme, workers = _nr(given, channel) if kind == _NR else scheme, _workers(given, kind == _NR)
    passed = {"workers": workers, "path": given["out"], "overwrite": given["overwrite"]}

    def show(run: "Measurement", bound: bool = False) -> None:
        print_measurements([run._on(**link) if link else run], given, bound)

    with even_if_stopped(given, show), command_meter("Measuring"):
        run = measuring.measure(seed, trials, scheme, values, channel, given["errors"], **passed)
    if short := sum(count.errors < (given["errors"] or 0) for count in run._counts):
        erases = bool(given["out"] and given["overwrite"])
        note(
            f"{counted(short, 'point')} had fewer than {given['errors']} errors in {trials:,} "
            f"trials: to go on, raise --trials{' without --overwrite' * erases}"
        )
    show(run, bound=True)
    if given["plot"]:
        from ... import plot

        with picture(given["plot"]) as ax:
            plot.scheme(run, ax=ax, **_axes(given), **link)
