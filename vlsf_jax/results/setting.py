"""What every result says about where it came from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # so that `schedule` loads no JAX
    from ..channels.model import ChannelModel
    from ..rules.rule import Rule


@dataclass(frozen=True)
class Setting:
    channel: str
    rule: str
    summary: str  # in words, with what a channel use is and what snr means
    title: str  # the same on two lines, for a figure

    @classmethod
    def of(cls, channel: ChannelModel, rule: Rule, M: int, remark: str | None = None) -> Setting:
        """Describe a run. A result whose error is not that of the rule's level gives a `remark`."""
        remark = rule.accounting.remark(channel, M) if remark is None else remark
        summary = f"{channel.label}, {rule.label}, {channel.use.convention}{remark}"
        title = f"{rule.label.capitalize()}, {channel.label}\n{channel.use.convention}"
        return cls(channel.name, rule.name, summary, title)


class HasSetting:
    """Gives a result its `channel` and its `rule`, as names, or None if it has no setting."""

    setting: Setting | None

    @property
    def channel(self) -> str | None:
        return self.setting.channel if self.setting else None

    @property
    def rule(self) -> str | None:
        return self.setting.rule if self.setting else None

    def _shown(self, figures: str) -> str:
        origin = f"; {self.setting.summary}" if self.setting else ""
        return f"{type(self).__name__}({figures}{origin})"
