"""The options that name a channel and set its parameter."""

from typing import TYPE_CHECKING, Any

import click

from .. import registry
from ..reading.arrays import read_matrix, read_points, read_vector
from ..support.meter import if_slow
from . import options
from .options import DECIBEL_VALUES, DECIBELS, NUMBER, VALUES, Decorator, Parsed

if TYPE_CHECKING:
    from ..channels.model import ChannelModel


_METRIC_HELP = """With pilots: mmse carries more, and nearest takes the estimate for the gain.
[default: mmse]"""
_FADING = "rayleigh", "rician", "quasi-static"
_FADING_HELP = (
    "rayleigh and rician have a new gain in each block, and quasi-static in each message."
)
_POINTS_HELP = "Your own constellation, such as 1,1j,-1. Each array may also be a file."
_MATRIX_HELP = "A row for each input, such as '1,0;0.3,0.7'."
_PROBABILITIES_HELP = "Of the --points, or of the --matrix's rows."
SNR_HELP = "In dB: 2 Es/N0 on a real channel, and Es/N0 on a complex one.  [default: 0]"


def parameter_options(kind: Parsed, text: str = "{}") -> list[Decorator]:
    """Return a flag for each parameter in the registry, with its help set into `text`."""
    return [
        click.option(options.flag_of(name), type=kind, help=text.format(entry.help))
        for name, entry in registry.PARAMETERS.items()
    ]


def channel_options(
    several: bool = False,
    snr_default: str | None = None,
    pilots: Parsed = NUMBER,
    usual: str = "gaussian",
) -> Decorator:
    """Add the flags that choose a channel. With `several`, its parameter takes lists and ranges."""
    kind, decibels = (VALUES, DECIBEL_VALUES) if several else (NUMBER, DECIBELS)
    names = (
        f"One of {registry.CHANNEL_NAMES}. A channel use is a real symbol on gaussian, bpsk and "
        "PAM, and a complex symbol on the other signals and with fading."
    )
    option = click.option
    return options.together(
        option("--channel", default=usual, metavar="NAME", help=names),
        option("--snr-db", type=decibels, default=snr_default, show_default=False, help=SNR_HELP),
        *parameter_options(kind),
        option("--fading", type=options.one_of(*_FADING), help=_FADING_HELP),
        option("--antennas", type=NUMBER, help="Receive antennas, with --fading.  [default: 1]"),
        option("--k-factor-db", type=DECIBELS, help="The line of sight over the scattered power."),
        option("--block", type=NUMBER, help="Channel uses with one gain.  [default: 1]"),
        option("--pilots", type=pilots, help="In each block. 0 means a known gain.  [default: 0]"),
        option("--metric", type=options.one_of("mmse", "nearest"), help=_METRIC_HELP),
        option("--points", type=Parsed("array", read_points), help=_POINTS_HELP),
        option("--matrix", type=Parsed("array", read_matrix), help=_MATRIX_HELP),
        option("--probabilities", type=Parsed("array", read_vector), help=_PROBABILITIES_HELP),
    )


def chosen_channel(given: dict[str, Any]) -> "ChannelModel":
    from ..channels import Constellation, Discrete
    from ..channels.lookup import channel_of

    sources = [name for name in ("channel", "points", "matrix") if options.was_typed(name)]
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
        channel = channel_of(given["channel"])
    return _faded(channel, given)


def _faded(channel: "ChannelModel", given: dict[str, Any]) -> "ChannelModel":
    from ..channels import Fading, QuasiStatic, Rayleigh

    kind, names = given["fading"], ("block", "pilots", "metric", "antennas", "k_factor_db")
    shape = {name: given[name] for name in names if given[name] is not None}
    for name in shape:
        if not kind:
            needed = "rician" if name == "k_factor_db" else "rayleigh"
            raise ValueError(f"{options.flag_of(name)} needs --fading {needed}")
        if kind == "quasi-static" and name in names[:3]:
            raise ValueError(
                f"--fading quasi-static has one known gain for a message: leave out --{name}"
            )
    if kind != "quasi-static" and (kind == "rician") != ("k_factor_db" in shape):
        raise ValueError("--fading rician and --k-factor-db go together, as in --k-factor-db 10")
    if "k_factor_db" in shape:
        if not abs(shape["k_factor_db"]) <= 200:
            raise ValueError(f"--k-factor-db {shape['k_factor_db']:g} must be from -200 to 200")
        shape["k_factor"] = 10 ** (shape.pop("k_factor_db") / 10)
    if kind == "quasi-static":
        return QuasiStatic(channel, **shape)
    if shape.get("metric") == "nearest" and shape.get("antennas") == 1:
        del shape["antennas"]
    if "antennas" not in shape and kind != "rician":
        return Rayleigh(channel, **shape) if kind else channel
    if shape.pop("metric", "mmse") != "mmse":
        raise ValueError(
            "with several antennas or a line of sight, the metric is mmse: leave out --metric"
        )
    return Fading(channel, **shape)


def refuse_other_flags(channel: "ChannelModel") -> None:
    owners = {name: f"--channel {each.names[0]}" for name, each in registry.PARAMETERS.items()}
    for name, owner in {"snr_db": "a channel with an SNR", **owners}.items():
        if options.was_typed(name) and name != channel.parameter.column:
            raise ValueError(
                f"{options.flag_of(name)} belongs to {owner}, but the channel is {channel.name}"
            )


@if_slow("Checking the channel")
def channel_and_values(given: dict[str, Any]) -> tuple["ChannelModel", Any]:
    """Return the channel that the flags choose, and what it takes as `snr`."""
    from ..channels.parameters import from_db

    channel = chosen_channel(given)
    refuse_other_flags(channel)
    values, flag = given.get(channel.parameter.column), options.flag_of(channel.parameter.column)
    if channel.parameter.in_db:
        values = list(map(from_db, values)) if isinstance(values, list) else from_db(values or 0)
    if values is None and channel.parameter.column:
        raise ValueError(f"--channel {channel.name} needs {flag}, such as {flag} 0.11")
    return channel, values
