"""The options that name a channel and set its parameter."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from .. import registry
from .options import DECIBEL_VALUES, DECIBELS, NUMBER, VALUES, Parsed, was_typed

if TYPE_CHECKING:
    from ..channels.model import ChannelModel

Command = Callable[..., Any]

SNR_HELP = "In dB: 2 Es/N0 on a real channel, and Es/N0 on a complex one."
_PARAMETERS = {
    "snr_db": "a channel with an SNR",
    "crossover": "--channel bsc",
    "erasure": "--channel bec",
}


def _row(text: str) -> list[complex | float]:
    numbers: list[complex | float] = []
    for word in re.split(r"[,\s]+", text.strip("[] ").replace("−", "-")):
        try:
            numbers.append(complex(word[:-1] + "j") if word[-1:] in ("i", "j") else float(word))
        except ValueError:
            raise ValueError(f"{word!r} is not a number, such as 0.5 or 1-2j") from None
    return numbers


_ROW = Parsed("list", _row)
_ROWS = Parsed("rows", lambda text: [_row(row) for row in text.split(";")])


def channel_options(
    several: bool = False, snr_default: str | None = None
) -> Callable[[Command], Command]:
    """With `several`, the channel's parameter takes lists and ranges."""
    kind, decibels = (VALUES, DECIBEL_VALUES) if several else (NUMBER, DECIBELS)
    options = [
        click.option(
            "--channel",
            default="gaussian",
            metavar="NAME",
            help=f"One of {registry.CHANNEL_NAMES}. A channel use is a real symbol on gaussian, "
            "bpsk and PAM, and a complex symbol on the other signals and with fading.",
        ),
        click.option(
            "--snr-db",
            type=decibels,
            default=snr_default,
            show_default=False,
            help=f"{SNR_HELP}  [default: 0]",
        ),
        click.option("--crossover", type=kind, help="Of the BSC."),
        click.option("--erasure", type=kind, help="Of the BEC."),
        click.option(
            "--fading", type=click.Choice(["rayleigh"], case_sensitive=False), help="Block fading."
        ),
        click.option("--block", type=NUMBER, help="Channel uses with one gain.  [default: 1]"),
        click.option(
            "--pilots", type=NUMBER, help="In each block. 0 means a known gain.  [default: 0]"
        ),
        click.option("--points", type=_ROW, help="Your own constellation, such as 1,1j,-1."),
        click.option("--matrix", type=_ROWS, help="A row for each input, such as '1,0;0.3,0.7'."),
        click.option(
            "--probabilities", type=_ROW, help="Of the --points, or of the --matrix's rows."
        ),
    ]

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def chosen_channel(given: dict[str, Any]) -> "ChannelModel":
    from ..channels import Constellation, Discrete, Rayleigh

    sources = [name for name in ("channel", "points", "matrix") if was_typed(name)]
    if len(sources) > 1:
        raise ValueError(f"--{sources[0]} and --{sources[1]} each name a channel: keep one")
    channel: ChannelModel
    if given["points"] is not None:
        channel = Constellation(given["points"], given["probabilities"])
    elif given["matrix"] is not None:
        channel = Discrete(given["matrix"], given["probabilities"])
    elif given["probabilities"] is not None:
        raise ValueError("--probabilities needs --points or --matrix")
    else:
        channel = registry.channel(given["channel"])
    shape = {name: given[name] for name in ("block", "pilots") if given[name] is not None}
    if given["fading"]:
        return Rayleigh(channel, **shape)
    if shape:
        raise ValueError(f"--{next(iter(shape))} needs --fading rayleigh")
    return channel


def refuse_other_flags(channel: "ChannelModel") -> None:
    for name, owner in _PARAMETERS.items():
        if was_typed(name) and name != channel.parameter.column:
            flag = "--" + name.replace("_", "-")
            raise ValueError(f"{flag} belongs to {owner}, but the channel is {channel.name}")


def parameter_values(channel: "ChannelModel", given: dict[str, Any]) -> Any:
    """What the channel takes as `snr`, or None if it was not typed. Other channels' flags raise."""
    from ..channels.parameters import from_db

    refuse_other_flags(channel)
    values = given.get(channel.parameter.column)
    if values is None or not channel.parameter.in_db:
        return values
    return [from_db(each) for each in values] if isinstance(values, list) else from_db(values)


def channel_and_values(given: dict[str, Any]) -> tuple["ChannelModel", Any]:
    channel = chosen_channel(given)
    values, column = parameter_values(channel, given), channel.parameter.column
    if values is None and channel.parameter.in_db:
        values = 1.0
    if values is None and column:
        raise ValueError(f"--channel {channel.name} needs --{column}, such as --{column} 0.11")
    return channel, values
