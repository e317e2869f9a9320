"""`vlsf show`, `vlsf merge` and `vlsf plot`, which read run files."""

from pathlib import Path
from typing import Any

import click

from . import options
from .channel_options import parameter_values
from .options import NUMBER, OUTPUT, PICTURE, RUN_FILE
from .output import note, picture, print_curve


@click.command()
@click.argument("file", type=RUN_FILE)
@options.output_format
def show(file: Path, form: str) -> None:
    """Print the results in a run file."""
    from ..storage.runfile import load

    print_curve(load(file), form)


@click.command()
@click.argument("files", type=RUN_FILE, nargs=-1, required=True)
@click.option("--out", type=OUTPUT, required=True, help="The merged run file.")
@options.overwrite
def merge(files: tuple[Path, ...], out: Path, overwrite: bool) -> None:
    """Pool runs that have the same settings and different seeds."""
    from ..storage import runfile
    from ..storage.resume import OVERWRITE_REMEDY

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


@click.command()
@click.argument("files", type=RUN_FILE, nargs=-1, required=True)
@click.option("--out", type=PICTURE, required=True, help="A .png, .pdf or .svg file.")
@click.option("--pmf", is_flag=True, help="Draw the distribution of tau at one point.")
@click.option("--bits", type=NUMBER, help="With --pmf: the point's message size.")
@click.option("--snr-db", type=NUMBER, help="Its SNR in dB.")
@click.option("--crossover", type=NUMBER, help="Its crossover probability, on the BSC.")
@click.option("--erasure", type=NUMBER, help="Its erasure probability, on the BEC.")
@click.option("--eps", type=NUMBER, help="Its error probability.")
def plot(files: tuple[Path, ...], out: Path, pmf: bool, **point: Any) -> None:
    """Draw the rate of one or more runs on one figure, or the distribution at a point."""
    from .. import plot as drawing
    from ..storage.runfile import load

    if not pmf and any(value is not None for value in point.values()):
        raise ValueError(
            "--bits, --snr-db and --eps choose a point for --pmf: add it, or drop them"
        )
    if pmf and len(files) > 1:
        raise ValueError(f"--pmf draws one run, got {len(files)}: name one file")
    curves = [load(file) for file in files]
    with picture(out) as ax:
        if pmf:
            grid = curves[0].grid
            index = grid.index(parameter_values(grid.channel, point), point["eps"], point["bits"])
            drawing.distribution(curves[0].law(index), ax=ax)
            value, eps, bits = grid.points[index]
            where = filter(
                None, [f"{bits} bits", grid.channel.parameter.describe(value), f"ε = {eps:g}"]
            )
            title = f"{grid.channel.label}, {grid.rule.name} rule\n{', '.join(where)}"
            ax.set_title(title, fontsize=8)
        else:
            drawing.rate(*curves, ax=ax)
