"""The name of every channel, rule and family of codes, and the file that holds it.

This file imports none of them, so the command's help can list the names without waiting for JAX.
Each folder loads one of its own files when that name is first used.
"""

from collections.abc import Sequence
from typing import NamedTuple


class ChannelEntry(NamedTuple):
    """A file of channels/, whose `build` takes one of the names, or a run file's description."""

    file: str
    names: Sequence[str] = ()
    listed_as: str = ""  # in the help, if the names are too many
    parameter: str = ""  # the flag that sets the channel, if it has no SNR
    help: str = ""  # of that flag


class CodeEntry(NamedTuple):
    """A file of codes/. Its `build` takes a run file's description, and its `design` the bits."""

    file: str
    pattern: str  # that names it in --code. Numbers in its groups go to `design` too.
    listed_as: str  # in the help
    curve_bits: Sequence[int] = range(8, 65, 8)  # of a curve with no --bits
    has_list: bool = False  # whether its `design` takes --list-size


_CONSTELLATIONS = [
    *("bpsk", "qpsk", *(f"{size}pam" for size in range(3, 65))),
    *(f"{size}psk" for size in range(3, 65) if size != 4),
    *(f"{side**2}qam" for side in range(3, 65)),
    *("32qam", "128qam", "512qam"),
]
_IN_SHORT = (
    "bpsk, qpsk, 3pam to 64pam, 3psk to 64psk, a square 9qam to 4096qam, 32qam, 128qam, 512qam"
)
CHANNELS = [
    ChannelEntry("gaussian", ["gaussian", "complex-gaussian"]),
    ChannelEntry("constellation", _CONSTELLATIONS, _IN_SHORT),
    ChannelEntry("binary", ["bsc"], parameter="crossover", help="Of the BSC."),
    ChannelEntry("binary", ["bec"], parameter="erasure", help="Of the BEC."),
    ChannelEntry("rayleigh"),
    ChannelEntry("fading"),
    ChannelEntry("quasi_static"),
    ChannelEntry("discrete"),
    ChannelEntry("user"),
]
CHANNEL_NAMES = ", ".join(
    each.listed_as or ", ".join(each.names) for each in CHANNELS if each.names
)
PARAMETERS = {each.parameter: each for each in CHANNELS if each.parameter}

ALIASES = {"awgn": "gaussian", "2pam": "bpsk", "2psk": "bpsk", "4psk": "qpsk", "4qam": "qpsk"}

# Each is a file of rules/ that has `RULE`. With none given, the first that suits the channel runs.
RULES = ["distance", "threshold", "posterior"]


CODES = [
    CodeEntry("linear", "linear", "linear", curve_bits=range(2, 17, 2)),
    CodeEntry("tail_biting", r"memory[-_ ]?(\d+)", "memory-2 to memory-10"),
    CodeEntry("ordered_statistics", "random", "random", curve_bits=(32, 48, 64), has_list=True),
]
CODE_NAMES = ", ".join(each.listed_as for each in CODES)
