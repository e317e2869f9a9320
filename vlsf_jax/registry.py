"""Every channel and rule that has a name, and the file that holds it.

Files load on first use, so the command's help can list the names without waiting for JAX.
"""

import copy
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, cast

if TYPE_CHECKING:
    from .channels.model import ChannelModel
    from .rules.rule import Rule


class ChannelEntry(NamedTuple):
    """A file of channels/, whose `build` takes one of the names, or a run file's description."""

    file: str
    names: Sequence[str] = ()
    listed_as: str = ""  # in the help, if the names are too many
    parameter: str = ""  # the flag that sets the channel, if it has no SNR
    help: str = ""  # of that flag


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
    ChannelEntry("discrete"),
    ChannelEntry("user"),
]
CHANNEL_NAMES = ", ".join(
    each.listed_as or ", ".join(each.names) for each in CHANNELS if each.names
)
PARAMETERS = {each.parameter: each for each in CHANNELS if each.parameter}

_ALIASES = {"awgn": "gaussian", "2pam": "bpsk", "2psk": "bpsk", "4psk": "qpsk", "4qam": "qpsk"}

# Each is a file of rules/ that has `RULE`. With none given, the first that suits the channel runs.
RULES = ["distance", "threshold", "posterior"]


# Each is a file of codes/, whose `build` takes a run file's description.
CODES = ["linear", "tail_biting"]


def _load(path: str) -> Any:
    return import_module(f"{__package__}.{path}")


def _plain(name: str) -> str:
    """Case, hyphens and underscores do not matter, so 16-QAM is a name too."""
    return name.lower().replace("-", "").replace("_", "").replace(" ", "")


def _built(file: str, description: Any) -> "ChannelModel":
    return cast("ChannelModel", _load(f"channels.{file}").build(description))


def _named_channel(given: str) -> "ChannelModel":
    wanted = _ALIASES.get(_plain(given), _plain(given))
    for entry in CHANNELS:
        for name in entry.names:
            if _plain(name) == wanted:
                return _built(entry.file, name)
    if "rayleigh" in wanted or "fading" in wanted:
        raise ValueError(
            f"{given!r} names no input, which fading needs: use --channel qpsk --fading rayleigh, "
            "or in Python channels.Rayleigh('qpsk')"
        )
    raise ValueError(f"unknown channel {given!r}: use {CHANNEL_NAMES}")


def channel(given: Any) -> "ChannelModel":
    """Return the channel that a caller's `channel=` stands for."""
    if isinstance(given, str):
        return _named_channel(given)
    user = _load("channels.user")
    found = user.UserChannel(given) if isinstance(given, user.Channel) else given
    if not isinstance(found, user.ChannelModel):
        remedy = (
            f"call it, as in {given.__name__}(...)"
            if isinstance(given, type)
            else "for one of your own, subclass Channel"
        )
        raise TypeError(
            f"channel must be a name or an object from vlsf_jax.channels, got "
            f"{_load('checks').shown(given)}: {remedy}"
        )
    return cast("ChannelModel", found)


def stored_channel(description: Any) -> "ChannelModel":
    """Return the channel that a run file describes."""
    if isinstance(description, str):
        return channel(description)
    if description["kind"] not in {entry.file for entry in CHANNELS}:
        raise ValueError(f"unknown kind of channel {description['kind']!r}")
    return _built(description["kind"], description)


def _named_rule(name: Any) -> "Rule":
    found: Rule = _load(f"rules.{_load('checks').choice('rule', name, RULES)}").RULE
    return found


def rule(given: Any, on: "ChannelModel") -> "Rule":
    """Return the rule that a caller's `rule=` stands for, or raise if it is not defined here."""
    if given is None:
        return next(each for each in map(_named_rule, RULES) if not each.why_undefined(on))
    # Compiled code is kept for each rule, so a caller's later change must not reach it.
    is_object = isinstance(given, _load("rules.rule").Rule)
    found: Rule = copy.deepcopy(given) if is_object else _named_rule(given)
    if reason := found.why_undefined(on):
        raise ValueError(f"rule {found.name!r} has no meaning on channel {on.name!r}: {reason}")
    return found


def real_codes(codes: Sequence[Any], given: Any, on: "ChannelModel") -> "Rule":
    """Return the rule that runs these codes, if a caller's `rule=` and the channel allow it."""
    if given not in (None, "posterior"):
        raise ValueError(
            f"rule {getattr(given, 'name', given)!r} is for random codes. A real code stops on its "
            "posterior: give no rule"
        )
    found: Rule = _load("rules.real_code").RealCodes(codes)
    found.sent_through(on)
    return found


def _stored_code(description: dict[str, Any]) -> Any:
    kind = _load("checks").choice("kind of code", description["kind"], CODES)
    return _load(f"codes.{kind}").build(description)


def stored_rule(description: Any, on: "ChannelModel") -> "Rule":
    """Return the rule that a run file describes."""
    if isinstance(description, str):
        return rule(description, on)
    if "codes" in description:
        return real_codes(list(map(_stored_code, description["codes"])), None, on)
    found: Rule = _load("rules.rule").OutsideRule(description["name"], description["settings"])
    return found
