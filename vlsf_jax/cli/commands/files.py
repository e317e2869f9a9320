"""`vlsf show` and `vlsf merge`, which read run files."""

from pathlib import Path
from typing import Any

import click

from ...support.meter import if_slow
from ...support.text import note
from .. import link_options, options
from ..options import RUN_FILE, RUN_OUTPUT
from ..output import print_curve, print_measurements


@click.command(cls=options.Command, columns=("bits", "trials", "mean", "stderr"))
@click.argument("files", type=RUN_FILE, nargs=-1, required=True)
@link_options.of_a_scheme
@options.table_options
def show(files: tuple[Path, ...], **given: Any) -> None:
    """Print a run file, or several measurements in one table."""
    from ...results.curve_result import Curve
    from ...runs.runfile import load

    with if_slow("Reading"):
        runs = list(map(load, files))
    if any(isinstance(run, Curve) for run in runs):
        if len(runs) > 1:
            raise ValueError("only measurements go in one table: show each curve by itself")
        if given["columns"] and given["pmf"]:
            raise ValueError("--pmf has its own table: leave out --columns")
        link_options.refuse_link_flags("leave it out, or use vlsf harq")
        print_curve(runs[0], given)
        return
    if given["columns"] or given["pmf"]:
        raise ValueError("--columns and --pmf are for curves: leave them out")
    if len({(run._outline.name, run._outline.bits, run.channel) for run in runs}) < len(runs):
        runs = [
            run._named(f"{run._outline.name} ({x})") for run, x in zip(runs, files, strict=True)
        ]
    link = link_options.scheme_link(given)
    print_measurements([run._on(**link) if link else run for run in runs], given)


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
