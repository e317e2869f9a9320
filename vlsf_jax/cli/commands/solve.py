"""`vlsf solve`."""

from typing import TYPE_CHECKING, Any

import click

from ...support.meter import command_meter
from ...support.text import Row, note
from .. import options
from ..channel_options import channel_and_values, channel_options
from ..options import PROBABILITIES, VALUES
from ..output import even_if_interrupted, print_table, put_rows

if TYPE_CHECKING:
    from ...channels.model import ChannelModel

_DECIBELS = "ebn0_db", "fixed_length_snr_db", "gain_db", "converse_snr_db"
_STYLES = {"rate": ".4f"} | dict.fromkeys(_DECIBELS, ".3f")


def _print(found: list[Row], channel: "ChannelModel", given: dict[str, Any]) -> None:
    from ...bounds.fixed_length import FixedLength
    from ...results.setting import Setting
    from ...rules.lookup import rule_of

    rule = rule_of(given["rule"], channel)
    note(Setting.of(channel, rule, 1 << max(row["bits"] for row in found)).summary)
    methods = sorted({FixedLength(channel, row["eps"]).method for row in found})
    note(f"fixed length is by the {', or at the least eps by the '.join(methods)}")
    for row in found:
        if row["remark"]:
            note(row["remark"])
    fullest = max(found, key=len)  # a row may lack the converse
    names = [name for name in fullest if name != "remark"]
    rows = [{name: row.get(name) for name in names} for row in found]
    styles = _STYLES | ({} if given["bits"] is None else {"snr_db": ".3f"})
    named = [row | {"channel": channel.name, "rule": rule.name} for row in rows]
    put_rows(named, given, lambda: print_table(rows, styles, keys=3))


@click.command(cls=options.Command)
@click.option("--length", type=VALUES, required=True, help="Mean lengths in channel uses.")
@click.option("--bits", type=VALUES, help="Solve for the SNR at these sizes, and not for the bits.")
@click.option("--eps", type=PROBABILITIES, default="1e-3", help="Error probabilities.")
@channel_options(several=True)
@options.rule
@options.method
@options.trials("2e4", "for each step of a search")
@options.seed
@options.output_format
def solve(**given: Any) -> int:
    """The most bits within a mean length, or with --bits the SNR that it takes.

    The answer for a good fixed-length code stands beside each, and so does the converse for any
    fixed-length code, where there is one. The status is 1 if every length is unreachable.
    """
    from ...lengths.solve_rows import solve_rows

    channel, values = channel_and_values(given)
    if given["bits"] is not None and options.was_typed("snr_db"):
        raise ValueError(
            "--bits and --snr-db leave nothing to solve for: give one, or use vlsf curve"
        )
    seed, trials = options.seed_and_trials(given)
    common = {"key": seed, "batch": trials, "channel": channel, "rule": given["rule"]}
    common["method"] = given["method"]
    rows: list[Row] = []
    with even_if_interrupted(rows, lambda: _print(rows, channel, given)), command_meter("Solving"):
        solve_rows(given["length"], given["bits"], values, given["eps"], rows.append, **common)
    return 1 if all(row["remark"] for row in rows) else 0
