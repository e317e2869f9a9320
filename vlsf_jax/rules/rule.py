"""A stopping rule is a score T that must reach a level θ. Scores are given as T − nC."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

from jax import Array

from .. import checks
from ..channels.lattices import Lattice, StoppingSet
from ..channels.model import ChannelModel, Position
from ..words.codebook import MAX_CODEBOOK, Codebook
from ..words.sent import Link, SentWord


class ErrorWeights(NamedTuple):
    """For each trajectory, in units of (M−1)·e^−θ."""

    true: Any  # its mean is the error probability
    bound: Any  # its mean is at least that, and it is at most `Rule.weight_ceiling`
    unseen: Any  # what one rare event would add to `true`


class Rule(ABC):
    """A subclass needs `name`, `level` and `score`. Its attributes are its settings.

    The score must not depend on ε, and depends on M only if `reads_messages` says so. One walk
    then serves every point of a curve.
    """

    name: str
    # The largest slope of Gallager's tilt that suits it, if it reads a word's rank and not its i.
    rank_slope: float | None = None
    weighs_errors = False  # whether its `words` report what `error_weights` needs

    @abstractmethod
    def level(self, M: int, eps: Any) -> Any:
        """θ in nats. `eps` is a float, or is traced under a caller's jit."""

    @abstractmethod
    def score(self, channel: ChannelModel, link: Link, at: Position) -> Array:
        """T − nC, element by element."""

    def ceiling(self, channel: ChannelModel, link: Link, at: Position) -> Array:
        """An upper bound on the score that is cheap enough for every step."""
        return self.score(channel, link, at)

    def bracket(
        self, channel: ChannelModel, link: Link, at: Position
    ) -> tuple[Array, Array] | None:
        """Close bounds on a costly score, which then runs only where they cannot decide."""
        return None

    def objection(self, channel: ChannelModel) -> str | None:
        """Why the rule is not defined on this channel, with a remedy."""
        return None

    def check(self, channel: ChannelModel, value: Any) -> None:  # noqa: B027
        """Raise if the rule proves not to suit the channel at this value of its parameter."""

    def reads_messages(self, channel: ChannelModel) -> bool:
        return False

    def words(self, channel: ChannelModel, M: int) -> SentWord:
        """What `simulate` follows. A rule with state or rivals of its own keeps them here."""
        return SentWord(channel)

    def codebook(self, channel: ChannelModel, M: int) -> SentWord:
        """What `decode` follows. It reports "wrong"."""
        if M > MAX_CODEBOOK:
            raise ValueError(
                f"M = {checks.shown(M)} is above the limit of 2**16 codewords for rule "
                f"{self.name!r}: use simulate_nearest or error_bound, which need no codebook, or "
                "the rule 'threshold' or 'posterior'"
            )
        return Codebook(channel, M)

    def error_is_proven(self, channel: ChannelModel, M: int) -> bool:
        return True

    def weight_ceiling(self, channel: ChannelModel, M: int) -> float:
        return 1

    def error_weights(self, needed: Any, report: Mapping[str, Any], xp: ModuleType) -> ErrorWeights:
        """From θ − nC and the words' report at each stop."""
        raise NotImplementedError(f"rule {self.name!r} does not weigh its errors")

    def monotone(self) -> "Rule":
        """The form of this rule for which docs/error.md proves the error bound.

        Its score ignores M, rises as a word comes closer, and is at most i − ln S₁.
        """
        raise ValueError(f"rule {self.name!r} has no error bound: count its errors with decode")

    def is_monotone(self, channel: ChannelModel) -> bool:
        """If not, the rule differs from its monotone form only on the first step."""
        return True

    def stopping_set(self, lattice: Lattice, M: int, eps: float) -> StoppingSet | None:
        """Where the rule stops on the BSC or the BEC, if the count alone decides that."""
        return None

    def description(self) -> str | dict[str, str]:
        """For run files: a name in the registry, or else what tells this rule from others."""
        if type(self).__module__.rpartition(".")[0] == __package__:
            return self.name
        return {"name": self.name, "settings": repr(sorted(vars(self).items()))}

    def snapshot(self) -> "Rule":
        """Compiled code is kept for each rule, so a caller's later change must not reach it."""
        return copy.deepcopy(self)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(vars(other)) == repr(vars(self))

    def __hash__(self) -> int:
        return hash((type(self), repr(vars(self))))


class OutsideRule(Rule):
    """What a run file keeps of a user's rule: enough to show and merge, but not to run."""

    def __init__(self, name: str, settings: str) -> None:
        self.name, self.settings = name, settings

    def description(self) -> dict[str, str]:
        return {"name": self.name, "settings": self.settings}

    def _missing(self) -> LookupError:
        return LookupError(f"a run file does not hold the code of the rule {self.name!r}")

    def level(self, M: int, eps: Any) -> Any:
        raise self._missing()

    def score(self, channel: ChannelModel, link: Link, at: Position) -> Array:
        raise self._missing()
