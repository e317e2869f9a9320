"""`vlsf plot`."""

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...reading.tables import is_run_file
from ...registry import PARAMETERS
from ...support.meter import if_slow
from .. import link_options, options
from ..channel_options import parameter_options, refuse_other_flags
from ..options import DECIBEL_VALUES, PICTURE, PROBABILITIES, RUN_FILE, VALUES
from ..output import picture

if TYPE_CHECKING:
    from ...results.curve_result import Curve


def _draw_laws(ax: Any, curves: dict[str, "Curve"], where: dict[str, Any], survival: bool) -> None:
    """Each run at each of the points that were typed."""
    from ...plot import distribution

    lists = (values if isinstance(values, list) else [values] for values in where.values())
    points = [dict(zip(where, values, strict=True)) for values in product(*lists)]
    laws = [curve.at(**point) for curve in curves.values() for point in points]
    distribution(laws, survival=survival, labels=[x for x in curves for _ in points], ax=ax)


def _draw_measurements(
    runs: dict[str, Any], tables: dict[str, Any], out: Path, given: dict[str, Any]
) -> None:
    import numpy as np

    from ...plot import undelivered
    from ...plot.schemes import draw_schemes

    if len(set(map(type, runs.values()))) > 1:
        raise ValueError("runs of `vlsf measure` bring their own bound: draw curves apart")
    for name in filter(options.was_typed, ("pmf", "bits", "snr_db", "eps", *PARAMETERS)):
        raise ValueError(f"{options.flag_of(name)} is for runs of `vlsf curve`: leave it out")
    link, names = link_options.scheme_link(given), {run._outline.name for run in runs.values()}
    if len(names) < len(runs):
        runs = {label: run._named(label) for label, run in runs.items()}
    with picture(out) as ax:
        if given["survival"]:
            links = np.hstack([run.on_link(**link) for run in runs.values()]).tolist()
            undelivered(links, symbol_rate=given["symbol_rate"], ax=ax)
        else:
            y = "throughput" if given["y"] == "rate" else given["y"]
            draw_schemes(ax, [*runs.values()], None, tables, given["x"] or "snr", y, link)


@click.command(cls=options.Command)
@click.argument("files", type=RUN_FILE, nargs=-1, required=True)
@click.option("--out", type=PICTURE, required=True, help="A .png, .pdf, .svg or .eps file.")
@options.axes_options(y=("rate", "length", "throughput", "error", "attempts"))
@click.option(
    "--pmf", is_flag=True, help="Draw the distribution of tau, at the points named below."
)
@click.option("--survival", is_flag=True, help="Draw that as P(tau > n), on a log scale.")
@click.option("--bits", type=VALUES, help="Draw only these message sizes.")
@click.option("--snr-db", type=DECIBEL_VALUES, help="Only these SNRs, in dB.")
@options.together(*parameter_options(VALUES, "{} Draw only these."))
@click.option("--eps", type=PROBABILITIES, help="Only these error probabilities.")
@link_options.of_a_scheme
@options.overwrite
def plot(files: tuple[Path, ...], out: Path, **given: Any) -> None:
    """Draw runs, and tables of your own codes, on one figure.

    Runs of `vlsf measure` take --x snr or ebn0, and --y throughput, length, error or
    attempts, which is the error after each. With --survival they show that against time.

    A table is a CSV with any two of the columns bits, mean_length and rate. It may also have
    stderr, one of snr_db, Es/N0 and Eb/N0, and eps or a measured FER.
    """
    from ...plot.curves import draw_curves
    from ...plot.text import plain
    from ...reading.own_results import read_points, within
    from ...runs.runfile import load
    from ...schemes.measurement import Measurement

    stems = [file.stem for file in files]
    names = stems if len(set(stems)) == len(files) else list(map(str, files))
    labelled = dict(zip(names, files, strict=True))
    with if_slow("Reading"):
        runs = {
            label: load(file)
            for label, file in labelled.items()
            if is_run_file(file) or file.suffix.lower() == ".json"
        }
    pmf, survival = given["pmf"], given["survival"]
    if (pmf or survival) and (options.was_typed("x") or options.was_typed("y")):
        raise ValueError("--x and --y choose the axes of a curve: leave them out with --pmf")
    channels = (
        run._channel if isinstance(run, Measurement) else run.grid.channel for run in runs.values()
    )
    kinds = {channel.use.is_complex for channel in channels}
    tables, is_complex = {}, kinds.pop() if len(kinds) == 1 else None
    for label, file in labelled.items():
        if label not in runs:
            if pmf or survival:
                raise ValueError(f"{file} is no run file, and so has no distribution: leave it out")
            tables[label] = read_points(file, is_complex)
    if any(isinstance(run, Measurement) for run in runs.values()):
        _draw_measurements(runs, tables, out, given)
        return
    link_options.refuse_link_flags("leave it out")
    if given["y"] not in ("rate", "length"):
        raise ValueError(f"--y {given['y']} is for runs of `vlsf measure`: use rate or length")
    curves = {plain(label): run for label, run in runs.items()}
    for curve in curves.values():
        refuse_other_flags(curve.grid.channel)
    where = {name: given[name] for name in ("bits", "snr_db", "eps")}
    where["snr"] = next((given[name] for name in PARAMETERS if given[name] is not None), None)
    wanted = {"bits": where["bits"], "eps": where["eps"]}
    wanted["snr"] = where["snr_db"] if where["snr"] is None else where["snr"]
    for label, points in tables.items():
        tables[label] = within(points, **wanted)
        if not tables[label]:
            raise ValueError(f"{labelled[label]} has no row with the values that you asked for")
    with picture(out) as ax:
        if pmf or survival:
            _draw_laws(ax, curves, where, survival)
        else:
            draw_curves([*curves.values()], [*curves], tables, given["x"], given["y"], ax, **where)
