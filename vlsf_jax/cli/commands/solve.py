"""`vlsf solve`."""

import math
from typing import TYPE_CHECKING, Any

import click

from ...reading.numbers import parse_number
from ...support.meter import command_meter
from ...support.text import Row, Shown, note
from .. import link_options, options
from ..channel_options import channel_and_values, channel_options
from ..link_options import duration
from ..options import NUMBER, PICTURE, PROBABILITIES, VALUES
from ..output import even_if_interrupted, note_fixed_length, put_rows
from .solve_deadline import solve_deadline

if TYPE_CHECKING:
    from ...channels.model import ChannelModel

_WITH_DEADLINE = "frame", "times", "rounds", "feedback_uses", "plot", *link_options.FEEDBACK_FLAGS
_DECIBELS = "ebn0_db", "fixed_length_snr_db", "gain_db", "converse_snr_db"
_STYLES = {"rate": ".4f"} | dict.fromkeys(_DECIBELS, ".3f")


def _print(found: list[Row], channel: "ChannelModel", given: dict[str, Any]) -> None:
    from ...results.setting import Setting
    from ...rules.lookup import rule_of

    rule = rule_of(given["rule"], channel)
    note(Setting.of(channel, rule, 1 << max(row["bits"] for row in found)).summary)
    note_fixed_length(channel, (row["eps"] for row in found))
    for row in found:
        if row["remark"]:
            note(row["remark"])
    if late := [row["late"] for row in found if row["late"] is not None]:
        shares = " to ".join(dict.fromkeys(f"{x:.0%}" for x in (min(late), max(late))))
        note(f"--length is a mean, and {shares} of the messages take longer: see --deadline")
    fullest = max(found, key=len)  # a row may lack the converse
    names = [name for name in fullest if name != "remark"]
    rows = [{name: row.get(name) for name in names} for row in found]
    styles = _STYLES | ({} if given["bits"] is None else {"snr_db": ".3f"})
    shown = [{name: x for name, x in row.items() if name != "late"} for row in rows]
    named = [row | {"channel": channel.name, "rule": rule.name} for row in rows]
    put_rows(named, given, Shown(shown, styles, keys=3))


@click.command(cls=options.Command, columns=("bits", "eps", "channel", "rule"))
@click.option("--length", type=VALUES, help="Mean lengths in channel uses.")
@click.option(
    "--deadline",
    type=duration(math.floor),
    help="Or deadlines, past which a message counts as an error.",
)
@click.option(
    "--frame",
    type=duration(round, parse_number),
    help="With --deadline: channel uses in a round, feedback included.",
)
@link_options.times
@click.option("--rounds", type=NUMBER, help="The most rounds.")
@click.option(
    "--feedback-uses", type=NUMBER, default="0", help="Of a round. 0 is perfect feedback."
)
@link_options.feedback
@click.option("--plot", type=PICTURE, help="Draw the mean share of the deadline against the SNR.")
@click.option("--bits", type=VALUES, help="Solve for the SNR at these sizes, and not for the bits.")
@click.option("--eps", type=PROBABILITIES, default="1e-3", help="Error probabilities.")
@channel_options(several=True)
@options.rule
@options.method
@options.trials("2e4", "for each step of a search; 1e5 with --deadline")
@options.seed
@options.output_format
def solve(**given: Any) -> int:
    """The most bits, or the least SNR, for a length or a deadline.

    It seeks the SNR if you give --bits. The answer for a good fixed-length code stands beside
    each, and so does the converse for any fixed-length code, where there is one. The status is 1
    if every length is unreachable.
    """
    from ...lengths.solve_rows import solve_rows

    if (given["length"] is None) == (given["deadline"] is None):
        raise ValueError("give either --length, which is a mean, or --deadline")
    if given["deadline"] is not None:
        return solve_deadline(given)
    for name in filter(options.was_typed, _WITH_DEADLINE):
        raise ValueError(f"{options.flag_of(name)} needs --deadline in place of --length")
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
