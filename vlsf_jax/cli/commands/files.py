"""`vlsf show` and `vlsf merge`, which read run files."""

from pathlib import Path
from typing import Any

import click

from ...support.meter import if_slow
from ...support.text import note
from .. import options
from ..options import OUTPUT, RUN_FILE
from ..output import print_curve


@click.command(cls=options.Command)
@click.argument("file", type=RUN_FILE)
@options.table_options
def show(file: Path, **given: Any) -> None:
    """Print the results in a run file."""
    from ...runs.runfile import load

    if given["csv"] and given["csv"].resolve() == file.resolve():
        raise ValueError(f"--csv would replace the run file {file}: give another name")
    with if_slow("Reading"):
        curve = load(file)
    print_curve(curve, given)


@click.command(cls=options.Command)
@click.argument("files", type=RUN_FILE, nargs=-1, required=True)
@click.option("--out", type=OUTPUT, required=True, help="The merged run file.")
@options.overwrite
def merge(files: tuple[Path, ...], out: Path, overwrite: bool) -> None:
    """Pool runs that have the same settings and different seeds."""
    from ...runs import runfile

    with runfile.locked(out), if_slow("Merging"):
        runs = [(file, runfile.load(file)) for file in files]
        (_, total), *others = sorted(runs, key=lambda run: not run[1].calibrations)
        for file, curve in others:
            try:
                total += curve
            except ValueError as error:
                raise ValueError(f"cannot merge {file}: {error}") from None
        if not overwrite:
            runfile.check_nothing_lost(total, out)
        runfile.write(total, out)
    note(f"{out} holds {total.trials:,} trials")
