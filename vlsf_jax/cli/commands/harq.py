"""`vlsf harq`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from ...support.meter import command_meter
from ...support.naming import valued
from ...support.text import Row, note
from .. import options
from ..channel_options import channel_and_values, channel_options, chosen_channel
from ..code_option import code_option, messages
from ..options import NUMBER, PICTURE, VALUES
from ..output import even_if_interrupted, picture, print_table, put_rows, setting_columns

if TYPE_CHECKING:
    from ...channels.model import ChannelModel
    from ...links.sweep import Choice, Sweep

_COLUMNS = "frame", "feedback_uses", "rounds", "service", "stderr", "latency", "error"
_SETTINGS = "undetected", "level", "detector"
_STYLES = {"error": ".2e", "undetected": ".2e"} | dict.fromkeys(
    ("service", "stderr", "latency", "level", "detector"), ".2f"
)


def _channels(given: dict[str, Any]) -> tuple[dict[Any, Any], "ChannelModel", list[Any]]:
    """The channel for each number of pilots, the first of them, and the values of its parameter."""
    from ...links.harq import BadFrame
    from ...support import checks

    counts = checks.axis("pilots", given["pilots"])[0]
    first, values = channel_and_values(given | {"pilots": min(counts)})
    channels = {
        count: BadFrame(f"{valued('pilots', count)} fills the block, and leaves no room for data")
        if count and count >= first.uses_per_step
        else chosen_channel(given | {"pilots": count})
        for count in counts
    }
    return channels, first, list(map(first.parameter.check, checks.axis("snr", values)[0]))


def _print(sweep: "Sweep", M: Any, first: "ChannelModel", given: dict[str, Any]) -> None:
    tried, best = [*sweep.links, *sweep.failures], sweep.best()
    by_snr, by_pilots = (len({getattr(x, name) for x in tried}) > 1 for name in ("snr", "pilots"))

    def where(choice: "Choice") -> str:
        return f" at {first.parameter.describe(choice.snr)}" if by_snr else ""

    def in_full(choice: "Choice") -> Row:
        link, channel = sweep.links[choice], sweep.channels[choice.pilots]
        row = {name: getattr(link, name) for name in (*_COLUMNS, "error_stderr", *_SETTINGS)}
        row["best"] = int(choice in best)
        row |= setting_columns(channel, given["rule"], M, choice.snr, given["eps"])  # type: ignore[arg-type]
        row |= {"trials": link.trials} | (
            {"wrong_guess": link.wrong_guess} if given["guess"] else {}
        )
        return row | {"pilots": choice.pilots or 0} if first.use.fades else row

    rows = list(map(in_full, sweep.links))

    def show() -> None:
        keys = [*[first.parameter.column] * by_snr, *["pilots"] * by_pilots]
        table = [{x: row[x] for x in (*keys, *_COLUMNS)} for row in rows]
        if len(rows) > len(best):
            table = [x | {"": "*" * row["best"]} for x, row in zip(table, rows, strict=True)]
        print_table(table, _STYLES, keys=2 + len(keys))
        click.echo()
        for choice in best:
            link = sweep.links[choice]
            settings = ", ".join(f"{x} {getattr(link, x):{_STYLES[x]}}" for x in _SETTINGS)
            click.echo(f"Best{where(choice)}: {choice.describe()}; {settings}")

    settings = (sweep.links[choice].setting for choice in best or sweep.links)  # pilots may differ
    for summary in dict.fromkeys(setting.summary for setting in settings if setting):
        note(summary)
    for summary, example in sweep.left_out():
        cause = str(sweep.failures[example])
        note(f"{summary}. For {example.describe()}{where(example)}: {cause}")
    for choice in best:
        if edges := " and ".join(sweep.edges(choice)):
            at_edge = f"is at the edge of a range, with {edges}"
            note(f"the best{where(choice)} {at_edge}: try a wider one")
    if missing := sum(link._misses_eps for link in sweep.links.values()):
        note(
            f"warning: {missing} of the {len(rows)} links shown cannot meet --eps {given['eps']:g} "
            "at this --level, and such a link is never marked best"
        )
    for snr, choice in {x.snr: x for x in tried}.items():
        if all(snr != each.snr for each in best):
            note(f"no link was found{where(choice)}")
    put_rows(rows, given, show)


@click.command(cls=options.Command, columns=(*_COLUMNS, "best"))
@options.one_point
@code_option
@channel_options(several=True, pilots=VALUES)
@options.rule
@click.option("--frame", type=VALUES, help="Channel uses in a round, feedback included.")
@click.option("--frame-blocks", type=VALUES, help="With fading, the blocks in a round instead.")
@click.option("--feedback-uses", type=VALUES, required=True, help="Of a round, for feedback.")
@click.option("--rounds", type=NUMBER, help="The deadline in rounds.")
@click.option("--deadline", type=NUMBER, help="The deadline in channel uses, instead.")
@click.option("--guess", is_flag=True, help="At the deadline, give the most likely message.")
@options.feedback_link
@click.option("--level", type=NUMBER, help="Fix the receiver's level, in nats.")
@click.option("--detector", type=NUMBER, help="Fix the sender's threshold for hearing stop.")
@options.trials("1e5", "in each of two samples")
@options.seed
@click.option("--plot", type=PICTURE, help="Draw the service time over what was tried.")
@options.output_format
def harq(**given: Any) -> int:
    """The least service time of a link with noisy feedback and a deadline.

    VALUES are numbers, lists or ranges, as in `vlsf curve`. Every combination is tried, and the
    best at each SNR is marked. The status is 1 if no link is within an --eps that you gave.
    """
    from ...channels.parameters import from_db
    from ...links.sweep import Sweep

    if (given["rounds"] is None) == (given["deadline"] is None):
        raise ValueError("give the deadline either as --rounds or as --deadline, in channel uses")
    if (given["frame"] is None) == (given["frame_blocks"] is None):
        raise ValueError("give the length of a round as --frame, or with fading as --frame-blocks")
    if given["frame_blocks"] is not None and not given["fading"]:
        raise ValueError("--frame-blocks needs --fading: without fading, use --frame")
    (channels, first, values), (M, _) = _channels(given), messages(given)
    (seed, trials), feedback_db = options.seed_and_trials(given), given["feedback_snr_db"]
    sweep = Sweep(channels, given)
    snr = None if feedback_db is None else from_db(feedback_db, "feedback_snr_db")
    passed = {
        name: given[name]
        for name in ("eps", "level", "detector", "rule", "guess", "feedback_errors")
    }
    show = partial(_print, sweep, M, first, given)
    with even_if_interrupted(sweep.links, show), command_meter("Designing"):
        sweep.run(M, values, key=seed, batch=trials, feedback_snr=snr, **passed)
    if given["plot"]:
        from ...plot import service

        with picture(given["plot"]) as ax:
            service(list(sweep.links.values()), ax=ax)
    return 1 if options.was_typed("eps") and not sweep.best() else 0
