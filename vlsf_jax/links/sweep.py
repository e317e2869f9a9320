"""`harq` over every combination of SNR, pilots, frame and feedback uses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

from ..channels.model import ChannelModel
from ..results.link_results import Harq
from ..sampling.arguments import Hopeless
from ..support import checks
from ..support.meter import in_parts
from ..support.naming import argument, valued
from ..support.text import counted
from .harq import BadFrame, NoSetting, harq, held_to, rounds_within

MAX_COMBINATIONS = 1000


class Choice(NamedTuple):
    """The fields are named after their flags. Either `frame` or `frame_blocks` is None."""

    snr: Any  # the channel's parameter
    pilots: int | None
    frame: int | None
    frame_blocks: int | None
    feedback_uses: int

    def describe(self) -> str:
        size = f"frame {self.frame}" if self.frame else counted(self.frame_blocks or 0, "block")
        pilots = "" if self.pilots is None else f" and {counted(self.pilots, 'pilot')}"
        return f"{size} with {counted(self.feedback_uses, 'feedback use')}{pilots}"


_LEAST = Choice(None, 1, 1, 1, 1)  # a range that starts here cannot be widened downward


@dataclass
class Sweep:
    """It keeps each result as it comes, so that an interrupted sweep still has those."""

    channels: dict[int | None, ChannelModel | BadFrame]  # by the number of pilots
    given: dict[str, Any]
    links: dict[Choice, Harq] = field(default_factory=dict)
    failures: dict[Choice, ValueError] = field(default_factory=dict)

    def _values(self, name: str, least: int) -> list[Any]:
        if self.given[name] is None:
            return [None]
        values = checks.axis(name, self.given[name])[0]
        return [checks.integer(name, value, least) for value in values]

    def _link(self, choice: Choice, M: Any, options: dict[str, Any]) -> Harq:
        channel, uses = self.channels[choice.pilots], choice.feedback_uses
        if isinstance(channel, BadFrame):
            raise channel
        frame = choice.frame or (choice.frame_blocks or 0) * channel.uses_per_step + uses
        rounds, deadline = self.given["rounds"], self.given["deadline"]
        rounds = rounds if deadline is None else rounds_within(deadline, frame)
        shape: dict[str, Any] = {"frame": frame, "feedback_uses": uses, "rounds": rounds}
        shape["channel"] = channel
        if not uses and any(self._values("feedback_uses", 0)):  # these are for the other links
            options = options | {"feedback_snr": None, "detector": None}
        if options["level"] is None or (
            options["detector"] is None and uses and not options["feedback_errors"]
        ):
            return harq(M=M, snr=choice.snr, **shape, **options)
        # Nothing is left to choose. The link gets its row, but is not best if it misses eps.
        evaluation: dict[str, Any] = shape | options | {"eps": None}
        link = harq(M=M, snr=choice.snr, **evaluation)
        return held_to(link, checks.eps(options["eps"]))

    def run(self, M: Any, values: list[Any], **options: Any) -> None:
        """Try every combination. If none meets eps, raise the error of the closest."""
        sizes = self._values("frame", 1), self._values("frame_blocks", 1)
        axes = values, list(self.channels), *sizes, self._values("feedback_uses", 0)
        name, count = "the number of combinations", math.prod(map(len, axes))
        checks.integer(name, count, 1, MAX_COMBINATIONS, ": use larger steps")

        def attempt(choice: Choice) -> None:
            try:
                self.links[choice] = self._link(choice, M, options)
            except (BadFrame, NoSetting, Hopeless) as error:
                self.failures[choice] = error

        in_parts(attempt, list(dict.fromkeys(map(Choice._make, product(*axes)))))
        if not self.links:
            raise min(self.failures.values(), key=_distance)

    def best(self) -> list[Choice]:
        """The link with the least service time, at each SNR that has one within eps."""
        best: dict[Any, Choice] = {}
        for choice, link in self.links.items():
            if link._misses_eps:
                continue
            if link.service < self.links[best.setdefault(choice.snr, choice)].service:
                best[choice.snr] = choice
        return list(best.values())

    def edges(self, best: Choice) -> Iterator[str]:
        """Name each range at whose end this link lies, so that a better one may lie beyond."""
        for name in Choice._fields[1:]:
            tried = {getattr(choice, name) for choice in (*self.links, *self.failures)}
            if len(tried) == 1:
                continue
            value = getattr(best, name)
            if value == max(tried) or value == min(tried) > getattr(_LEAST, name):
                yield valued(name, value)

    def left_out(self) -> Iterator[tuple[str, Choice]]:
        """Sum up each kind of failure, with the one example that came closest."""
        total = len(self.links) + len(self.failures)
        for is_misfit, cause in (
            (True, "parts that do not fit"),
            (False, f"no setting within {argument('eps')}"),
        ):
            some = [k for k, x in self.failures.items() if isinstance(x, BadFrame) == is_misfit]
            if some:
                example = min(some, key=lambda choice: _distance(self.failures[choice]))
                yield f"left out {len(some)} of {total} combinations, for {cause}", example


def _distance(failure: ValueError) -> float:
    """Rank failures by their least error. A frame whose parts do not fit comes last."""
    return getattr(failure, "least_error", 3 if isinstance(failure, BadFrame) else 2)
