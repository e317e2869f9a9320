"""`vlsf solve --deadline`."""

from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

from ...support.meter import command_meter, in_parts
from ...support.text import Row, Shown, note
from .. import options
from ..channel_options import channel_and_values
from ..link_options import feedback_arguments, latency_ms
from ..output import even_if_interrupted, note_fixed_length, picture, put_rows

if TYPE_CHECKING:
    from ...channels.model import ChannelModel
    from ...results.link_results import DeadlineLink

_STYLES = {"share": ".3f", "latency_ms": ".4g", "service": ".2f", "fixed_length_snr_db": ".3f"}
_DB_ABOVE_THE_LEAST = 1, 2, 4, 6, 9  # at which a picture has its further points


def _print(
    links: list["DeadlineLink"], channel: "ChannelModel", fixed: str, given: dict[str, Any]
) -> None:
    shown: list[Row] = []
    for found in links:
        assert found.setting
        row = {"deadline": found.deadline, "bits": int(found.bits), "eps": found.setting.eps}
        row |= channel.parameter.cell(found.snr) | {fixed: getattr(found, fixed)}
        row |= {"service": found.link.service, "share": found.share}
        row |= latency_ms(found.link.latency, given["symbol_rate"])
        is_chosen = given["times"] == "best"
        shown.append(row | ({"times": " ".join(map(str, found.link.times))} if is_chosen else {}))
    details = "frame", "feedback_uses", "rounds", "level", "detector", "error", "undetected"
    rows = [
        row
        | {name: getattr(found.link, name) for name in details}
        | {"channel": found.channel, "rule": found.rule, "times": list(found.link.times)}
        | {
            name: getattr(found.link, name)
            for name in ("latency", "delay", "last_round", "lower_level", "lower_chance")
        }
        for row, found in zip(shown, links, strict=True)
    ]
    for summary in dict.fromkeys(found.setting.summary for found in links if found.setting):
        note(summary)
    note_fixed_length(channel, (row["eps"] for row in shown))
    styles = _STYLES | ({"snr_db": ".3f"} if fixed == "fixed_length_snr_db" else {})
    put_rows(rows, given, Shown(shown, styles, keys=3))


def solve_deadline(given: dict[str, Any]) -> int:
    from ...channels.parameters import from_db
    from ...lengths.solve import Unreachable
    from ...links.deadline import meet_deadline
    from ...support import checks

    if given["frame"] is None and given["times"] is None:
        raise ValueError("--deadline needs --frame, the channel uses in a round, or --times")
    if given["method"] == "leap":
        raise ValueError("--method leap does not run with --deadline: leave it out")
    channel, values = channel_and_values(given)
    if given["plot"] and (given["bits"] is None or not channel.parameter.in_db):
        raise ValueError("--plot needs --bits, and a channel that has an SNR")
    fixed = "fixed_length_bits" if given["bits"] is None else "fixed_length"
    if given["bits"] is not None and channel.parameter.in_db and not options.was_typed("snr_db"):
        fixed, values = "fixed_length_snr_db", None
    sizes = [
        None if k is None else 1 << checks.bits(checks.integer("bits", k, 1))
        for k in checks.axis("bits", given["bits"])[0]
    ]
    axes = [
        checks.axis(name, x)[0]
        for name, x in (("deadline", given["deadline"]), ("snr", values), ("eps", given["eps"]))
    ]
    points = list(product(sizes, *axes))
    checks.points(len(points))

    link = {name: given[name] for name in ("frame", "times", "rounds", "feedback_uses", "rule")}
    link |= {"channel": channel, **feedback_arguments(given)}
    seed, trials = options.seed_and_trials(given, 100_000)

    links: list[DeadlineLink] = []

    def attempt(point: tuple[Any, ...]) -> None:
        M, deadline, value, eps = point
        try:
            links.append(meet_deadline(seed, trials, M, value, eps, deadline=deadline, **link))
        except Unreachable as error:
            note(str(error))

    with (
        even_if_interrupted(links, partial(_print, links, channel, fixed, given)),
        command_meter("Solving"),
    ):
        in_parts(attempt, points)
    if given["plot"] and links:
        from ...plot import air_time

        further = [
            (
                1 << int(x.bits),
                x.deadline,
                min(x.snr * from_db(more), checks.MAX_SNR),
                x.setting.eps,
            )
            for x, more in product(links, _DB_ABOVE_THE_LEAST)
            if values is None and x.setting
        ]
        with picture(given["plot"]) as ax:
            in_parts(attempt, further)
            air_time(links, ax=ax)
    return 0 if links else 1
