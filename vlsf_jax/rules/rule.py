"""A stopping rule is a score T that must reach a level θ. Scores are given as T − nC."""

from abc import ABC, abstractmethod
from types import ModuleType
from typing import Any, NamedTuple

from .. import checks
from ..channels.model import ChannelModel
from ..channels.step import Position
from ..codes.code import Code
from ..laws.counts import Lattice, StoppingSet
from ..numerics.lazy import Array
from ..words.codebook import MAX_CODEBOOK, Codebook
from ..words.codewords import Codewords, Params

Bracket = tuple[Array, Array]


class ErrorWeights(NamedTuple):
    """What each trajectory adds to the error probability, in units of (M−1)·e^−θ."""

    true: Any  # its mean is the error probability
    bound: Any  # its mean is at least that, and it is at most `Accounting.ceiling`
    unseen: Any  # what one rare event would add to `true`
    wrong_guess: Any  # not in those units: the chance of an error if the receiver must decide now


# A tally's columns x, y and u hold the first three of those weights. These are its sums of them.
ERROR_SUMS = "x", "xx", "y", "yy", "u"
# One of these ends a printed result.
PROVEN = "; error proven to be at most eps"
MEASURED = "; error measured, not proven"


class Accounting:
    """How a rule accounts for its error. This base class promises nothing."""

    # The form of the rule whose score the error bound reads. Without one there is no bound.
    bounded_rule: "Rule | None" = None
    sums: tuple[str, ...] = ()  # that a tally keeps of the weights

    def is_proven(self, channel: ChannelModel, M: int) -> bool:
        """Say whether the rule's level gives its error by proof, and not by measurement."""
        return True

    def remark(self, channel: ChannelModel, M: int) -> str:
        """Return what a printed result adds about its error."""
        return ""

    def ceiling(self, channel: ChannelModel, M: int) -> float:
        """Return the most that one trajectory's weight can be."""
        return 1

    def most_error(self, odds: Any) -> Any:
        """Return the largest error to report, at a level that allows these odds."""
        return 1

    def outweighs_unlisted(self, channel: ChannelModel, M: int, levels: Any) -> Any:
        """Return the i from which only the rivals that the rule follows can delay a stop."""
        return levels

    def terms(self, channel: ChannelModel, params: Params, at: Position, report: Any) -> Any:
        """Turn the words' report at a passage into what `weights` needs."""
        return report

    def weights(self, needed: Any, terms: Any, xp: ModuleType) -> ErrorWeights | None:
        """Weigh the errors from θ − nC and `terms` at each stop, if the rule can."""
        return None


class UnionBound(Accounting):
    """The error is at most (M−1)·e^−θ, as docs/error.md proves for a *monotone* rule.

    That rule's score ignores M, rises as a word comes closer, and is at most i − ln S₁.
    """

    def __init__(self, monotone: "Rule") -> None:
        self.bounded_rule = monotone


class Rule(ABC):
    """A subclass needs `name`, `level` and `score`. Its attributes are its settings.

    The score must not depend on ε, and depends on M only if `reads_messages` says so. One walk
    then serves every point of a curve.
    """

    name: str
    # The largest slope of Gallager's tilt that suits it, if it reads a word's rank and not its i.
    rank_slope: float | None = None
    scores_density = False  # whether the score is i itself, so that τ has an exact law
    superseded = ""  # on a decoder that only stored runs hold: why it is not extended
    codes: tuple[Code, ...] = ()  # the real codes that it runs, one for each M, if not random ones

    @property
    def label(self) -> str:
        """For figures and printed results."""
        return f"{self.name} rule"

    @abstractmethod
    def level(self, M: int, eps: Any) -> Any:
        """Return θ in nats. `eps` is a float, or is traced under a caller's jit."""

    @abstractmethod
    def score(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        """Return T − nC, element by element."""

    def ceiling(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        """Return an upper bound on the score that is cheap enough for every step."""
        return self.score(channel, params, at)

    def bracket(self, channel: ChannelModel, params: Params, at: Position) -> Bracket | None:
        """Return close bounds on a costly score, which then runs only where they cannot decide."""
        return None

    @property
    def accounting(self) -> Accounting:
        return Accounting()

    def why_undefined(self, channel: ChannelModel) -> str | None:
        """Say why the rule is not defined on this channel, with a remedy, or return None."""
        return None

    def check(self, channel: ChannelModel, value: Any) -> None:  # noqa: B027
        """Raise if the rule proves not to suit the channel at this value of its parameter."""

    def reads_messages(self, channel: ChannelModel) -> bool:
        return False

    def sent_through(self, channel: ChannelModel) -> ChannelModel:
        """Return the channel with the input that this rule's codes have on it."""
        return channel

    def words(self, channel: ChannelModel, M: int) -> Codewords:
        """Return what `simulate` follows. A rule with rivals of its own keeps them here."""
        return Codewords(channel)

    def codebook(self, channel: ChannelModel, M: int) -> Codewords:
        """Return what `decode` follows: words that know when a decision `is_wrong`."""
        if M > MAX_CODEBOOK:
            raise ValueError(
                f"M = {checks.shown(M)} is above the limit of 2**16 codewords for rule "
                f"{self.name!r}: use simulate_nearest or error_bound, which need no codebook, or "
                "the rule 'threshold' or 'posterior'"
            )
        return Codebook(channel, M)

    def stopping_set(self, lattice: Lattice, M: int, eps: float) -> StoppingSet | None:
        """Return where the rule stops on the BSC or the BEC, if the count alone decides that."""
        return None

    def earlier_form(self, channel: ChannelModel, M: int) -> "Rule | None":
        """Return the decoder that run files before version 3 hold here, if it was another."""
        return None

    def description(self) -> str | dict[str, Any]:
        """Describe it for run files: by its name in the registry, or by its settings."""
        if type(self).__module__.rpartition(".")[0] == __package__:
            return self.name
        return {"name": self.name, "settings": repr(sorted(vars(self).items()))}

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

    def _missing(self, *arguments: Any, **options: Any) -> Any:
        raise LookupError(f"a run file does not hold the code of the rule {self.name!r}")

    level = score = _missing


def bounded_form(rule: Rule) -> Rule:
    """Return the form of a rule for which the error bound holds, or raise if it has none."""
    if rule.accounting.bounded_rule is None:
        raise ValueError(f"rule {rule.name!r} has no error bound: count its errors with decode")
    return rule.accounting.bounded_rule
