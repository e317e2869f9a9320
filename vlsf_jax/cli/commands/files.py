"""`vlsf show` and `vlsf merge`, which read run files."""

from pathlib import Path
from typing import Any

import click

from ...support.meter import if_slow
from ...support.text import note
from .. import options
from ..options import RUN_FILE, RUN_OUTPUT
from ..output import print_curve, print_measurement


@click.command(cls=options.Command, columns=("bits", "trials", "mean", "stderr"))
@click.argument("file", type=RUN_FILE)
@options.table_options
def show(file: Path, **given: Any) -> None:
    """Print the results in a run file."""
    from ...results.curve_result import Curve
    from ...runs.runfile import load

    with if_slow("Reading"):
        run = load(file)
    if isinstance(run, Curve):
        print_curve(run, given)
    elif given["columns"]:
        raise ValueError("--columns is for curves: a measurement's CSV has all its columns")
    else:
        print_measurement(run, given)


@click.command(cls=options.Command, run_file="out")
@click.argument("files", type=RUN_FILE, nargs=-1, required=True)
@click.option("--out", type=RUN_OUTPUT, required=True, help="The merged run file.")
@options.overwrite
def merge(files: tuple[Path, ...], out: Path, overwrite: bool) -> None:
    """Pool runs that have the same settings and different seeds."""
    import numpy as np

    from ...runs import runfile

    with runfile.locked(out), if_slow("Merging"):
        runs = [(file, runfile.load(file)) for file in files]
        (_, total), *others = sorted(runs, key=lambda x: not getattr(x[1], "calibrations", ()))
        for file, run in others:
            try:
                if type(run) is not type(total):
                    raise ValueError("one run is a curve, and the other a measurement of a scheme")
                total += run
            except ValueError as error:
                raise ValueError(f"cannot merge {file}: {error}") from None
        if not overwrite:
            runfile.check_nothing_lost(total, out)
        runfile.write(total, out)
    note(f"{out} holds {np.sum(total.trials):,} trials")
