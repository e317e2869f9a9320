"""From a name, an object or a run file's description to a channel."""

from importlib import import_module
from typing import Any

from ..registry import ALIASES, CHANNEL_NAMES, CHANNELS
from ..support import checks
from .model import ChannelModel
from .user import Channel, UserChannel


def _plain(name: str) -> str:
    """Case, hyphens and underscores do not matter, so 16-QAM is a name too."""
    return name.lower().replace("-", "").replace("_", "").replace(" ", "")


def _built(file: str, description: Any) -> ChannelModel:
    channel: ChannelModel = import_module(f"vlsf_jax.channels.{file}").build(description)
    return channel


def _named(given: str) -> ChannelModel:
    wanted = ALIASES.get(_plain(given), _plain(given))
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


def channel_of(given: Any) -> ChannelModel:
    """Return the channel that a caller's `channel=` stands for."""
    if isinstance(given, str):
        return _named(given)
    if isinstance(given, Channel | ChannelModel):
        return UserChannel(given) if isinstance(given, Channel) else given
    remedy = "for one of your own, subclass Channel"
    if isinstance(given, type):
        remedy = f"call it, as in {given.__name__}(...)"
    raise TypeError(
        f"channel must be a name or an object from vlsf_jax.channels, got {checks.shown(given)}: "
        + remedy
    )


def stored_channel(description: Any) -> ChannelModel:
    """Return the channel that a run file describes."""
    if isinstance(description, str):
        return _named(description)
    kind = checks.choice("kind of channel", description["kind"], [each.file for each in CHANNELS])
    return _built(kind, description)
