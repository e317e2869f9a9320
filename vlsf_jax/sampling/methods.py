"""The ways to walk a point that `method` names, and when leaps are worth a mention."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..channels.model import ChannelModel
from ..engine.devices import workers
from ..engine.layout import WalkSpec
from ..rules.rule import Rule
from ..support import checks
from ..support.naming import argument, chosen
from ..support.runtime import is_cpu
from ..support.text import note
from ..words.leaps import Leaping

_STEP_SECONDS = 6e-9  # for one real dimension on one core, roughly
_CORES_IN_AN_ACCELERATOR = 100  # a guess, which only decides whether leaps are mentioned
_WORTH_A_MENTION = 10  # seconds


def checked_method(method: Any, channel: ChannelModel, rule: Rule, *others: str) -> str:
    method = checks.choice(argument("method"), method, ("screened", "leap", *others))
    leap = chosen("method", "leap")
    if method == "leap" and not channel.leaps:
        raise ValueError(
            f"{leap} does not run on channel {channel.name!r}: use 'gaussian' or "
            f"'complex-gaussian', or leave {argument('method')} out"
        )
    if method == "leap" and not rule.allows_leaps:
        raise ValueError(
            f"{leap} does not run with the {rule.label}: use random codes under the distance or "
            f"the threshold rule, or leave {argument('method')} out"
        )
    return str(method)


def walk_spec(
    channel: ChannelModel, rule: Rule, M: int, method: str, at: tuple[Any, float] | None = None
) -> WalkSpec:
    """`at` has the channel's parameter and the level, unless they are traced."""
    leaps = method == "leap" and (at is None or Leaping(channel).ever_leaps(*at))
    return WalkSpec(Leaping(channel) if leaps else rule.words(channel, M), rule, method == "direct")


def mention_leaps(
    channel: ChannelModel, rule: Rule, walks: Iterable[tuple[Any, Any]], trials: float
) -> None:
    """Say if leaps would save much. Each of the `walks` is an SNR and the levels that it serves."""
    if not (channel.leaps and rule.allows_leaps):
        return
    stepping = leaping = 0.0
    for value, levels in walks:
        information = channel.constants(value, np).information
        steps = np.asarray(levels) / information
        stepping += steps.max()
        # What one point costs with leaps, in steps, fitted to the table in performance.md.
        leaping += np.minimum(steps, 60 + 50 / math.sqrt(information)).sum()
    devices = workers()
    cores = len(devices) * (1 if is_cpu(devices[0]) else _CORES_IN_AN_ACCELERATOR / 2)
    if (stepping - leaping) * trials * channel.cost * _STEP_SECONDS / cores > _WORTH_A_MENTION:
        note(
            f"{chosen('method', 'leap')} would do this with about {stepping / leaping:.2g} times "
            "less work, on other trajectories"
        )
