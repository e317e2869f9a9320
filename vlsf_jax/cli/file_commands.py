"""`vlsf show`, `vlsf merge` and `vlsf plot`, which read run files."""

from pathlib import Path
from typing import Any

import click

from ..registry import PARAMETERS
from . import options
from .channel_options import parameter_options, refuse_other_flags
from .options import DECIBEL_VALUES, OUTPUT, PICTURE, PROBABILITIES, RUN_FILE, VALUES
from .output import note, picture, print_curve


@click.command(cls=options.Command)
@click.argument("file", type=RUN_FILE)
@options.table_options
def show(file: Path, form: str, columns: list[str], csv: Path | None) -> None:
    """Print the results in a run file."""
    from ..runs.runfile import load

    if csv and csv.resolve() == file.resolve():
        raise ValueError(f"--csv would replace the run file {file}: give another name")
    print_curve(load(file), form, columns, csv)


@click.command(cls=options.Command)
@click.argument("files", type=RUN_FILE, nargs=-1, required=True)
@click.option("--out", type=OUTPUT, required=True, help="The merged run file.")
@options.overwrite
def merge(files: tuple[Path, ...], out: Path, overwrite: bool) -> None:
    """Pool runs that have the same settings and different seeds."""
    from ..runs import runfile
    from ..runs.checkpoint import OVERWRITE_REMEDY

    with runfile.locked(out):
        runs = [(file, runfile.load(file)) for file in files]
        (_, total), *others = sorted(runs, key=lambda run: not run[1].calibrations)
        for file, curve in others:
            try:
                total += curve
            except ValueError as error:
                raise ValueError(f"cannot merge {file}: {error}") from None
        if not overwrite:
            runfile.check_nothing_lost(total, out, OVERWRITE_REMEDY)
        runfile.write(total, out)
    note(f"{out} holds {total.trials:,} trials")


@click.command(cls=options.Command)
@click.argument("files", type=RUN_FILE, nargs=-1, required=True)
@click.option("--out", type=PICTURE, required=True, help="A .png, .pdf, .svg or .eps file.")
@options.axes_options
@click.option("--pmf", is_flag=True, help="Draw the distribution of tau at one point.")
@click.option("--survival", "--log", is_flag=True, help="Draw that as P(tau > n), on a log scale.")
@click.option("--bits", type=VALUES, help="Draw only these message sizes.")
@click.option("--snr-db", type=DECIBEL_VALUES, help="Only these SNRs, in dB.")
@options.together(*parameter_options(VALUES, "{} Draw only these."))
@click.option("--eps", type=PROBABILITIES, help="Only these error probabilities.")
def plot(files: tuple[Path, ...], out: Path, pmf: bool, survival: bool, **given: Any) -> None:
    """Draw one or more runs on one figure, or the distribution at a point."""
    from .. import plot as drawing
    from ..plot.style import FONT, power_of_ten
    from ..runs.runfile import load

    one_point = pmf or survival
    if one_point and len(files) > 1:
        raise ValueError(f"--pmf draws one run, got {len(files)}: name one file")
    if one_point and (options.was_typed("x") or options.was_typed("y")):
        raise ValueError("--x and --y choose the axes of a curve: leave them out with --pmf")
    curves = [load(file) for file in files]
    for curve in curves:
        refuse_other_flags(curve.grid.channel)
    where = {name: given[name] for name in ("bits", "snr_db", "eps")}
    where["snr"] = next((given[name] for name in PARAMETERS if given[name] is not None), None)
    with picture(out) as ax:
        if not one_point:
            stems = [file.stem for file in files]
            labels = stems if len(set(stems)) == len(files) else list(map(str, files))
            drawing.rate(*curves, x=given["x"], y=given["y"], labels=labels, ax=ax, **where)
            return
        grid = curves[0].grid
        index = grid.index(**where)
        drawing.distribution(curves[0].law(index), survival=survival, ax=ax)
        value, eps, bits = grid.points[index]
        parts = f"{bits} bits", grid.channel.parameter.describe(value), f"ε = {power_of_ten(eps)}"
        heading = grid.setting.title.partition("\n")[0]
        ax.set_title(f"{heading}\n{', '.join(filter(None, parts))}", fontsize=FONT)
