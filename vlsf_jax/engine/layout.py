"""What a walk follows, and the static shapes for which it is compiled."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ..rules.rule import Rule
from ..statistics.estimate import Estimator
from ..words.codewords import Codewords, HasHeadStart


@dataclass(frozen=True)
class WalkSpec:
    """What to walk: which words, under which rule, and what to keep of them."""

    words: Codewords
    rule: Rule
    direct: bool = False  # judge every step by the score, with no ceiling and no bracket
    deadline: bool = False  # pass every level at `Inputs.max_steps`, and so record where it stands
    scored_by: Rule | None = None  # another rule, whose score and report each passage records
    # Functions of the layout, the inputs and the finished record, which run on the device.
    summaries: tuple[Callable[..., Any], ...] = ()
    # Trajectories in all of a run that comes in pieces. They then share one compilation.
    planned: int | None = field(default=None, compare=False)

    @property
    def estimator(self) -> Estimator:
        return self.rule.accounting.estimator(self.words.channel)


@dataclass(frozen=True)
class Layout:
    """The static shapes for which a walk is compiled."""

    spec: WalkSpec
    lanes: int
    rows: int  # the most trajectories in one chunk
    block: int  # steps that are drawn and taken together
    blocks: int  # the most blocks in a round
    # On an accelerator, a loop's test waits on the host, so a round's loops have fixed lengths.
    on_cpu: bool
    draws_in_step: bool = False  # and not a block at once. A GPU then keeps them in its registers.
    stretch: int = 0  # the most blocks in the stretch, if one comes first
    is_stretch: bool = False

    @property
    def of_stretch(self) -> "Layout":
        lanes = -(-self.rows // 16) * 16  # as `rank_of_true` needs
        wide = replace(self, lanes=lanes, block=2 * self.block, blocks=self.stretch)
        return replace(wide, stretch=0, is_stretch=True)

    @property
    def refills(self) -> bool:
        """If not, each trajectory has its own lane from the start."""
        return self.on_cpu or self.lanes < self.rows or self.stretch > 0

    @property
    def rounds_per_test(self) -> int:
        """Rounds between two tests of whether the chunk is done."""
        return 1 if self.on_cpu or self.stretch else 2 if self.block >= 16 else 4

    @property
    def head_start(self) -> HasHeadStart | None:
        """The words, if they get one. A walk that must see every step has none."""
        words, sees_all = self.spec.words, self.spec.direct or self.spec.scored_by
        if not isinstance(words, HasHeadStart):
            return None
        if words.may_skip_head_start:
            return None if sees_all or self.block == 1 else words
        if sees_all:
            raise ValueError(f"{type(words).__name__} skips steps, but this walk must see each one")
        return words
