"""A stopping rule is a score T that must reach a level θ. Scores are given as T − nC."""

import math
from abc import ABC, abstractmethod
from typing import Any

from ..channels.model import ChannelModel
from ..channels.step import Position
from ..laws.counts import Lattice, StoppingSet
from ..support import checks
from ..support.lazy import Array
from ..support.values import ByValue
from ..words.codebook import MAX_CODEBOOK, Codebook
from ..words.codewords import Codewords, Params
from .accounting import Accounting

Bracket = tuple[Array, Array]


class Rule(ByValue, ABC):
    """A subclass needs `name`, `level` and `score`. Its attributes are its settings.

    The score must not depend on ε, and depends on M only if `depends_on_message_size` says so.
    One walk then serves every point of a curve.
    """

    name: str
    # The largest slope of Gallager's tilt that suits it, if it reads a word's rank and not its i.
    rank_slope: float | None = None
    allows_leaps = False  # whether it reads only the sent word, and its ceiling can size a leap
    allows_traced_size = False  # whether M may be traced, since no shape or choice depends on it
    scores_density = False  # whether the score is i itself, so that τ has an exact law

    @property
    def label(self) -> str:
        """For figures and printed results."""
        return f"{self.name} rule"

    def label_on(self, channel: ChannelModel) -> str:
        """The same where the channel is known, on which the literature may name the bound."""
        return self.label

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
        return Accounting(self)

    def least_information(self, M: int, eps: float) -> float:
        """Return a lower bound on C·E[τ]. By default it is Fano's, which no code beats."""
        entropy = -sum(p * math.log(p) for p in (eps, 1 - eps) if p)
        return (1 - eps) * math.log(M) - entropy

    def why_undefined(self, channel: ChannelModel) -> str | None:
        """Say why the rule is not defined on this channel, with a remedy, or return None."""
        return None

    def depends_on_message_size(self, channel: ChannelModel) -> bool:
        return False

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

    def description(self) -> str | dict[str, Any]:
        """Describe it for run files: by its name in the registry, or by its settings."""
        if type(self).__module__.rpartition(".")[0] == __package__:
            return self.name
        return {"name": self.name, "settings": repr(sorted(vars(self).items()))}

    @property
    def _identity(self) -> Any:
        return type(self), repr(vars(self))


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
