"""`harq` over every combination of SNR, channel, pilots, frame and feedback uses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..channels.model import ChannelModel
from ..results.link_results import Harq
from ..sampling.arguments import Hopeless
from ..support.meter import in_parts
from ..support.naming import argument, valued
from ..support.text import counted
from .harq import NoSetting, harq
from .request import BadFrame

MAX_COMBINATIONS = 1000
_RANGES = "pilots", "frame", "frame_blocks", "feedback_uses"


class Combination(NamedTuple):
    """The fields are named after their flags. Some may be None."""

    snr: Any  # the channel's parameter
    channel: str | None
    pilots: int | None
    frame: int | None
    frame_blocks: int | None
    feedback_uses: int

    def describe(self, times: Sequence[int] = ()) -> str:
        size = f"times {','.join(map(str, times))}" if times else "the times"
        size = counted(self.frame_blocks, "block") if self.frame_blocks else size
        size = f"frame {self.frame}" if self.frame else size
        pilots = "" if self.pilots is None else f" and {counted(self.pilots, 'pilot')}"
        channel = f"{self.channel}, " if self.channel else ""
        return f"{channel}{size} with {counted(self.feedback_uses, 'feedback use')}{pilots}"


@dataclass
class Sweep:
    """It keeps each result as it comes, so that an interrupted sweep still has those."""

    combinations: list[Combination]
    channels: Mapping[tuple[str | None, int | None], ChannelModel]  # by name and pilots
    links: dict[Combination, Harq] = field(default_factory=dict)
    failures: dict[Combination, ValueError] = field(default_factory=dict)

    def _link(self, each: Combination, eps: float, **options: Any) -> Harq:
        channel, uses = self.channels.get((each.channel, each.pilots)), each.feedback_uses
        if channel is None:
            raise BadFrame(
                f"{valued('pilots', each.pilots)} fills the block, and leaves no room for data"
            )
        frame = (
            each.frame_blocks * channel.uses_per_step + uses if each.frame_blocks else each.frame
        )
        options |= {"snr": each.snr, "frame": frame, "feedback_uses": uses, "channel": channel}
        if not uses and any(x.feedback_uses for x in self.combinations):  # these are for the others
            options |= {"feedback_snr": None, "detector": None}
        is_tuned = options["detector"] is not None or not uses or options["feedback_errors"]
        if options["level"] is None or not is_tuned or options["times"] == "best":
            return harq(eps=eps, **options)
        # Nothing is left to choose. The link gets its row, but is not best if it misses its goal.
        cap = options.pop("undetected")
        return harq(eps=None, **options)._with_goal(eps, cap)

    def run(self, **options: Any) -> None:
        """Try every combination. If none meets eps, raise the error of the closest."""

        def attempt(each: Combination) -> None:
            try:
                self.links[each] = self._link(each, **options)
            except (BadFrame, NoSetting, Hopeless) as error:
                self.failures[each] = error

        in_parts(attempt, self.combinations)
        if not self.links:
            raise min(self.failures.values(), key=_distance)

    def best(self) -> list[Combination]:
        """The link with the least service time, at each SNR that has one within eps."""
        best: dict[Any, Combination] = {}
        for each, link in self.links.items():
            if link._misses_goal:
                continue
            if link.service < self.links[best.setdefault(each.snr, each)].service:
                best[each.snr] = each
        return list(best.values())

    def edges(self, best: Combination) -> Iterator[str]:
        """Name each range at whose end this link lies, so that a better one may lie beyond."""
        for name in _RANGES:
            tried, value = {getattr(x, name) for x in self.combinations}, getattr(best, name)
            if len(tried) > 1 and (value == max(tried) or value == min(tried) > 1):
                yield valued(name, value)

    def left_out(self) -> Iterator[tuple[str, Combination]]:
        """Sum up each kind of failure, with the one example that came closest."""
        total = len(self.links) + len(self.failures)
        for is_misfit, cause in (
            (True, "parts that do not fit"),
            (False, f"no setting within {argument('eps')}"),
        ):
            some = [k for k, x in self.failures.items() if isinstance(x, BadFrame) == is_misfit]
            if some:
                example = min(some, key=lambda each: _distance(self.failures[each]))
                yield f"left out {len(some)} of {total} combinations, for {cause}", example


def _distance(failure: ValueError) -> float:
    """Rank failures by their least error. A frame whose parts do not fit comes last."""
    return getattr(failure, "least_error", 3 if isinstance(failure, BadFrame) else 2)
