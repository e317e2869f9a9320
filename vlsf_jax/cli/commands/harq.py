"""`vlsf harq`."""

import math
import textwrap
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import click

from ...reading.numbers import parse_number
from ...support.meter import command_meter
from ...support.text import WIDTH, Row, Shown, note
from .. import link_options, options
from ..channel_options import channel_and_values, channel_options, chosen_channel
from ..code_option import code_option, messages
from ..link_options import duration, feedback_arguments, latency_ms
from ..options import NUMBER, PICTURE, VALUES
from ..output import even_if_interrupted, picture, put_rows, setting_columns

if TYPE_CHECKING:
    from ...links.sweep import Combination, Sweep
    from ...results.link_results import Harq

_COLUMNS = "frame", "feedback_uses", "rounds", "service", "stderr", "latency", "error"
_SETTINGS = "undetected", "level", "detector"
_DETAILS = "delay", "last_round", "lower_level", "lower_chance", "trials"
_STYLES = {"error": ".2e", "undetected": ".2e", "latency_ms": ".4g"} | dict.fromkeys(
    ("service", "stderr", "latency", "level", "detector"), ".2f"
)


def _sweep(given: dict[str, Any]) -> "Sweep":
    from ...links.sweep import MAX_COMBINATIONS, Combination, Sweep
    from ...support import checks

    def whole(name: str, least: int) -> list[Any]:
        values = checks.axis(name, given[name])[0]
        return values if given[name] is None else [checks.integer(name, x, least) for x in values]

    names, pilots = [name.strip() for name in given["channel"].split(",")], whole("pilots", 0)
    first, values = channel_and_values(given | {"channel": names[0], "pilots": min(pilots)})
    channels = {
        (name if len(names) > 1 else None, count): chosen_channel(
            given | {"channel": name, "pilots": count}
        )
        for name, count in product(names, pilots)
        if (count or 0) < first.uses_per_step
    }
    if len({(channel.use, channel.parameter.name) for channel in channels.values()}) > 1:
        raise ValueError(
            f"the channels {given['channel']} differ in what a use or the SNR is: sweep them apart"
        )
    axes = [
        list(map(first.parameter.check, checks.axis("snr", values)[0])),
        [name for name, count in channels if count == min(pilots)],
        *(pilots, whole("frame", 1), whole("frame_blocks", 1), whole("feedback_uses", 0)),
    ]
    count = math.prod(map(len, axes))
    checks.integer("the number of combinations", count, 1, MAX_COMBINATIONS, ": use larger steps")
    return Sweep(list(dict.fromkeys(map(Combination._make, product(*axes)))), channels)


def _remarks(link: "Harq", symbol_rate: float | None) -> list[str]:
    """What a best link's row leaves out."""
    scale, unit = (1000 / symbol_rate, "ms") if symbol_rate else (1, "channel uses")
    median, tail, longest = (
        f"{scale * x:.7g}" if scale == 1 else f"{scale * x:.3g}"
        for x in (*link.quantile([0.5, 0.99]), link.latencies[-1])
    )
    found = [
        f"The latency is at most {median} {unit} for half, {tail} for 99% and {longest} for all."
    ]
    if link.last_round < link.rounds:
        found.append(
            f"Both ends stop after round {link.last_round}, since later ones gain nothing."
        )
    if link.lower_chance:
        found.append(
            f"For {link.lower_chance:.1%} of the messages, at random, the level is "
            f"{link.lower_level:.3f}."
        )
    return found


def _print(sweep: "Sweep", M: Any, given: dict[str, Any]) -> None:
    first, best, rate = next(iter(sweep.channels.values())), sweep.best(), given["symbol_rate"]
    by_snr, by_channel, by_pilots = (
        len({getattr(x, name) for x in sweep.combinations}) > 1
        for name in ("snr", "channel", "pilots")
    )

    def where(each: "Combination") -> str:
        return f" at {first.parameter.describe(each.snr)}" if by_snr else ""

    def in_full(each: "Combination") -> Row:
        link, channel = sweep.links[each], sweep.channels[each.channel, each.pilots]
        row = {name: getattr(link, name) for name in (*_COLUMNS, "error_stderr", *_SETTINGS)}
        row["best"] = int(each in best)
        row |= setting_columns(channel, given["rule"], M, each.snr, given["eps"])
        row |= {"wrong_guess": link.wrong_guess} if given["guess"] else {}
        row |= {"pilots": each.pilots or 0} if first.use.fades else {}
        row |= {name: getattr(link, name) for name in _DETAILS} | {"times": list(link.times)}
        return row | {"latency_p99": int(link.quantile(0.99))} | latency_ms(link.latency, rate)

    rows = list(map(in_full, sweep.links))

    def in_words(each: "Combination") -> str:
        link = sweep.links[each]
        settings = ", ".join(f"{x} {getattr(link, x):{_STYLES[x]}}" for x in _SETTINGS)
        line = f"Best{where(each)}: {each.describe(link.times)}; {settings}"
        return f"{line}\n{textwrap.fill(' '.join(_remarks(link, rate)), WIDTH)}"

    keys = [first.parameter.column] * by_snr + ["channel"] * by_channel + ["pilots"] * by_pilots
    names = [*_COLUMNS[given["times"] is not None : -1], *["latency_ms"] * bool(rate), "error"]
    shown = [
        {x: each.channel if x == "channel" else row[x] for x in (*keys, *names)}
        | ({"": "*" * row["best"]} if len(rows) > len(best) else {})
        for each, row in zip(sweep.links, rows, strict=True)
    ]
    pilots = {each.pilots for each in best or sweep.links}  # a line for each count would be many
    settings = (link.setting for each, link in sweep.links.items() if each.pilots in pilots)
    for summary in dict.fromkeys(setting.summary for setting in settings if setting):
        note(summary)
    for summary, example in sweep.left_out():
        note(f"{summary}. For {example.describe()}{where(example)}: {sweep.failures[example]}")
    for each in best:
        if edges := " and ".join(sweep.edges(each)):
            note(f"the best{where(each)} is at the edge of a range, with {edges}: try a wider one")
    if isinstance(given["times"], list) and min(x["rounds"] for x in rows) < len(given["times"]):
        note("the looks that come after --deadline are left out")
    if missing := sum(link._misses_goal for link in sweep.links.values()):
        goal = f"--eps {given['eps']:g}{' and --undetected' * (given['undetected'] is not None)}"
        note(
            f"warning: {missing} of the {len(rows)} links shown cannot meet {goal} at this "
            "--level, and such a link is never marked best"
        )
    for snr, each in {x.snr: x for x in (*sweep.links, *sweep.failures)}.items():
        if all(snr != x.snr for x in best):
            note(f"no link was found{where(each)}")
    put_rows(
        rows, given, Shown(shown, _STYLES, 2 + len(keys)), after="\n".join(map(in_words, best))
    )


@click.command(cls=options.Command, columns=(*_COLUMNS, "best"))
@options.one_point
@click.option("--undetected", type=NUMBER, help="The most that may be wrong with no warning.")
@code_option
@channel_options(several=True, pilots=VALUES)
@options.rule
@click.option("--frame", type=duration(round), help="Channel uses in a round, feedback included.")
@click.option("--frame-blocks", type=VALUES, help="With fading, the blocks in a round instead.")
@link_options.times
@click.option("--rounds", type=NUMBER, help="The most rounds.")
@click.option("--deadline", type=duration(math.floor, parse_number), help="The longest latency.")
@click.option("--guess", is_flag=True, help="At the deadline, give the most likely message.")
@click.option(
    "--feedback-uses", type=VALUES, default="0", help="Of a round. 0 is perfect feedback."
)
@link_options.feedback
@click.option("--level", type=NUMBER, help="Fix the receiver's level, in nats.")
@click.option("--detector", type=NUMBER, help="Fix the sender's threshold for hearing stop.")
@options.trials("1e5", "in each of two samples")
@options.seed
@click.option("--plot", type=PICTURE, help="Draw the service time over the frames that were tried.")
@click.option(
    "--survival",
    is_flag=True,
    help="Draw the chance that a message is still undelivered instead, as --times does.",
)
@options.output_format
def harq(**given: Any) -> int:
    """The quickest link with noisy feedback and a deadline.

    VALUES are numbers, lists or ranges, as in `vlsf curve`, and --channel takes a list too. Every
    combination is tried, and the best at each SNR is marked. The status is 1 if no link is within
    an --eps or an --undetected that you gave.
    """
    if given["frame_blocks"] is not None and (given["frame"] is not None or not given["fading"]):
        raise ValueError("--frame-blocks needs --fading, and takes the place of --frame")
    if given["survival"] and not given["plot"]:
        raise ValueError("--survival chooses a picture: give --plot too")
    sweep, (M, _), (seed, trials) = _sweep(given), messages(given), options.seed_and_trials(given)
    names = "eps", "undetected", "rule", "times", "rounds", "deadline", "guess", "level", "detector"
    passed = {name: given[name] for name in names} | feedback_arguments(given)
    with (
        even_if_interrupted(sweep.links, partial(_print, sweep, M, given)),
        command_meter("Designing"),
    ):
        sweep.run(key=seed, batch=trials, M=M, **passed)
    if given["plot"]:
        from ... import plot

        links = list(sweep.links.values())
        with picture(given["plot"]) as ax:
            if given["survival"] or given["times"] is not None:
                shown = links if len(links) <= 6 else [sweep.links[x] for x in sweep.best()]
                plot.undelivered(shown or links, symbol_rate=given["symbol_rate"], ax=ax)
            else:
                plot.service(links, ax=ax)
    return 1 if any(map(options.was_typed, ("eps", "undetected"))) and not sweep.best() else 0
