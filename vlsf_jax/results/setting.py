"""What every result says about where it came from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # so that `schedule` loads no JAX
    from ..channels.model import ChannelModel
    from ..rules.rule import Rule


# What a result's `error` is: its `error_kind`.
ESTIMATE, ESTIMATED_BOUND, UPPER_LIMIT = "estimate", "estimate of a bound", "upper limit"


@dataclass(frozen=True)
class Setting:
    channel: str
    rule: str
    summary: str  # in words, with what a channel use is and what snr means
    title: str  # the same on two lines, for a figure
    # The point, for a figure. Results at different points must stay one kind of pytree.
    bits: float | None = field(default=None, compare=False)
    snr: str = field(default="", compare=False)  # in words
    eps: float | None = field(default=None, compare=False)
    # With an explicit code: the code bits in a channel use, and the channel uses in a step.
    code_bits: int = field(default=0, compare=False)
    uses_per_step: int = field(default=1, compare=False)

    @classmethod
    def of(cls, channel: ChannelModel, rule: Rule, M: int, remark: str | None = None) -> Setting:
        """Describe a run. A result whose error is not that of the rule's level gives a `remark`."""
        remark = rule.accounting.remark(channel, M) if remark is None else remark
        label = rule.label_on(channel)
        summary = f"{channel.label}, {label}, {channel.use.convention}{remark}"
        title = f"{label.capitalize()}, {channel.label}\n{channel.use.convention}"
        words = rule.words(channel, M)
        code_bits = int(math.log2(words.channel.letters)) if words.codes else 0
        setting = cls(channel.name, rule.name, summary, title)
        return replace(setting, code_bits=code_bits, uses_per_step=channel.uses_per_step)

    def at(self, channel: ChannelModel, M: int, value: Any, eps: float | None) -> Setting:
        return replace(self, bits=math.log2(M), snr=channel.parameter.describe(value), eps=eps)


class HasSetting:
    """Gives a result its `channel` and its `rule`, as names, or None if it has no setting."""

    setting: Setting | None

    @property
    def channel(self) -> str | None:
        return self.setting.channel if self.setting else None

    @property
    def rule(self) -> str | None:
        return self.setting.rule if self.setting else None

    def _receiver(self, level: float, looks: int | Sequence[int]) -> dict[str, Any] | None:
        """`receive`'s arguments, to judge at these channel uses, or at each step up to the last."""
        setting = self.setting
        if setting is None or setting.bits is None or not setting.code_bits:
            return None
        eps = 1 / (1 + math.exp(min(level - math.log(2**setting.bits - 1), 690)))
        times: Sequence[int]
        if isinstance(looks, int):
            width = setting.code_bits * setting.uses_per_step
            times = range(width * (level > 0), setting.code_bits * looks + 1, width)
        else:
            times = [setting.code_bits * uses for uses in looks]
        rule = {} if setting.rule == "posterior" else {"rule": setting.rule}
        return {"eps": eps, "times": times, **rule}

    def _shown(self, figures: str) -> str:
        origin = f"; {self.setting.summary}" if self.setting else ""
        return f"{type(self).__name__}({figures}{origin})"
