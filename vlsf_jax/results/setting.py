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
    def of(cls, channel: ChannelModel, rule: Rule, M: int) -> Setting:
        summary = f"{channel.label}, {rule.name} rule, {channel.convention}"
        if rule.weighs_errors:
            summary += (
                "; error proven"
                if rule.error_is_proven(channel, M)
                else "; error measured, not proven"
            )
        return cls(
            channel.name,
            rule.name,
            summary,
            f"{rule.name.capitalize()} rule, {channel.label}\n{channel.convention}",
        )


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
