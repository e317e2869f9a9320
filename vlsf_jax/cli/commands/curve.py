"""`vlsf curve`."""

from typing import TYPE_CHECKING, Any

import click

from ...support.meter import if_slow
from .. import options
from ..channel_options import channel_and_values, channel_options
from ..code_option import chosen_codes, code_flag, code_option
from ..options import ADDRESS, NUMBER, PICTURE, PROBABILITIES, VALUES
from ..output import even_if_stopped, picture, print_curve

if TYPE_CHECKING:
    from ...engine.hosts import Membership


def _team(given: dict[str, Any]) -> "Membership | None":
    coordinator, size, rank = given["coordinator"], given["num_processes"], given["process_id"]
    if not given["distributed"]:
        if (coordinator, size, rank, given["bind"]) != (None,) * 4:
            raise ValueError(
                "--coordinator, --bind, --num-processes and --process-id need --distributed"
            )
        return None
    if None in (coordinator, size, rank):
        raise ValueError("--distributed needs --coordinator, --num-processes and --process-id")
    if rank >= size:
        raise ValueError(f"--process-id {rank} must be below --num-processes {size}: count from 0")
    from ...engine.hosts import Membership

    return Membership(coordinator, given["bind"] or coordinator, size, rank)


@click.command(
    cls=options.Command, columns=("bits", "eps", "trials", "mean", "stderr", "rate"), run_file="out"
)
@click.option(
    "--bits",
    type=VALUES,
    default="8:8:512",
    help="Message sizes, log2 M. With --code the default is 8:8:64, 2:2:16 for linear, or "
    "32:16:64 for random.",
)
@code_option
@click.option("--eps", type=PROBABILITIES, default="1e-3", help="Error probabilities.")
@options.rule
@options.method
@channel_options(several=True)
@click.option(
    "--trials",
    type=NUMBER,
    help="Trajectories.  [default: 1e5, or 1e7 with --stderr; a tenth with --rule posterior or "
    "--code]",
)
@click.option("--stderr", type=NUMBER, help="Stop before --trials once every mean is this precise.")
@click.option(
    "--exact",
    is_flag=True,
    help="Compute the laws, with no trials. The rule is then threshold by default, and stderr is a "
    "limit on the numerical error.",
)
@options.seed
@click.option("--precision", type=options.one_of("float32", "float64"), help="[default: JAX's]")
@click.option("--calibrate", is_flag=True, help="Add the shorter, calibrated bound.")
@click.option("--confidence", type=NUMBER, default="0.99", help="Of each calibrated point.")
@options.run_file
@click.option("--plot", type=PICTURE, help="Draw the rate in a .png, .pdf, .svg or .eps file.")
@options.axes_options()
@options.table_options
@click.option("--distributed", is_flag=True, help="Share the work among processes.")
@click.option("--coordinator", type=ADDRESS, help="Where process 0 is reached.")
@click.option("--bind", type=ADDRESS, help="Where process 0 listens.  [default: --coordinator]")
@click.option("--num-processes", type=click.IntRange(1), help="How many processes take part.")
@click.option(
    "--process-id", type=click.IntRange(0), help="This one's number. 0 writes the output."
)
def curve(**given: Any) -> None:
    """Mean length and rate, over message sizes, SNRs and errors.

    VALUES are numbers, lists (8,16,32) or ranges as in MATLAB (start:step:stop, end included).
    --eps 1e-2:1e-6 takes each power of ten, and 8:x2:1024 doubles.
    The BSC and the BEC are exact even without --exact.
    """
    from ...lengths.columns import check_columns
    from ...lengths.curve import checked_grid
    from ...runs.campaign import Campaign, default_trials
    from ...runs.checkpoint import Checkpoint
    from ...support import checks

    channel, values = channel_and_values(given)
    sizes = chosen_codes(given, several=True) if code_flag(given) else given["bits"]
    with if_slow("Checking"):
        grid = checked_grid(
            channel, given["rule"], values, given["eps"], sizes, given["exact"], given["method"]
        )
    stderr, out = given["stderr"], given["out"]
    confidence = checks.confidence(given["confidence"])
    if stderr is not None and stderr <= 0:
        raise ValueError(f"--stderr must be positive, such as 0.01, got {stderr}")
    if given["pmf"] and any(map(options.was_typed, ("columns", "x", "y", "calibrate"))):
        raise ValueError("--pmf has its own table: leave out --columns, --x, --y and --calibrate")
    check_columns(given["columns"] or [], channel)

    seed, trials = options.seed_and_trials(given, default_trials(grid, stderr))
    kept: Checkpoint[Any] = Checkpoint(out, given["overwrite"])
    calibrated = confidence if given["calibrate"] else None
    job = Campaign(grid, seed, trials, stderr, calibrated, given["precision"], kept, _team(given))
    with even_if_stopped(given, lambda run: print_curve(run, given)):
        job.run()
    if kept.run is None:  # only process 0 has results
        return
    kept.run.check_has_lengths()
    print_curve(kept.run, given)
    if given["plot"]:
        from ... import plot

        with picture(given["plot"]) as ax:
            if given["pmf"]:
                plot.distribution(list(map(kept.run.law, kept.run.data.solved)), ax=ax)
            else:
                plot.rate(kept.run, x=given["x"], y=given["y"], ax=ax)
