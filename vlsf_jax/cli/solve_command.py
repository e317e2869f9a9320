"""`vlsf solve`."""

from typing import Any

import click

from . import options
from .channel_options import channel_and_values, channel_options
from .options import NUMBER, PROBABILITIES, VALUES
from .output import note, print_rows, print_table, progress

_DECIBELS = "ebn0_db", "fixed_length_snr_db", "gain_db", "converse_snr_db"
_STYLES = {"rate": ".4f"} | dict.fromkeys(_DECIBELS, ".3f")


@click.command(cls=options.Command)
@click.option("--length", type=VALUES, required=True, help="Mean lengths in channel uses.")
@click.option("--bits", type=VALUES, help="Solve for the SNR at these sizes, and not for the bits.")
@click.option("--eps", type=PROBABILITIES, default="1e-3", help="Error probabilities.")
@channel_options(several=True)
@options.rule
@click.option(
    "--trials", type=NUMBER, default="2e4", help="Trajectories for each step of a search."
)
@options.seed
@options.output_format
def solve(**given: Any) -> int:
    """The most bits within a mean length, or with --bits the SNR that it takes.

    The answer for a good fixed-length code stands beside each, and so does the converse for any
    fixed-length code, where there is one. The status is 1 if every length is unreachable.
    """
    from .. import registry
    from ..bounds.fixed_length import FixedLength
    from ..results.setting import Setting
    from .solve_rows import solve_rows

    channel, values = channel_and_values(given)
    if given["bits"] is not None and options.was_typed("snr_db"):
        raise ValueError(
            "--bits and --snr-db leave nothing to solve for: give one, or use vlsf curve"
        )
    seed, trials = options.seed_and_trials(given)
    common = {"key": seed, "batch": trials, "channel": channel, "rule": given["rule"]}
    with progress("Solving"):
        rows = solve_rows(given["length"], given["bits"], values, given["eps"], **common)

    largest = 1 << max(row["bits"] for row in rows)
    note(Setting.of(channel, registry.rule(given["rule"], channel), largest).summary)
    methods = sorted({FixedLength(channel, row["eps"]).method for row in rows})
    note(f"fixed length is by the {', or at the least eps by the '.join(methods)}")
    remarks = [remark for row in rows if (remark := row.pop("remark"))]
    for remark in remarks:
        note(remark)
    if given["form"] == "table":
        print_table(rows, _STYLES | ({} if given["bits"] is None else {"snr_db": ".3f"}), keys=3)
    else:
        print_rows(rows, given["form"])
    return 1 if len(remarks) == len(rows) else 0
