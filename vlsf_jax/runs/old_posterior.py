"""The posterior rule that version 0.2 ran on the BSC and the BEC. Its runs can still be pooled."""

from ..channels.model import ChannelModel
from ..rules.posterior import Posterior, WeighedErrors
from ..words.candidates import SLOTS


class _MeasuredErrors(WeighedErrors):
    def is_proven(self, channel: ChannelModel, M: int) -> bool:
        return M <= SLOTS


class OldPosterior(Posterior):
    accounting = property(_MeasuredErrors)

    def description(self) -> str:
        return self.name
