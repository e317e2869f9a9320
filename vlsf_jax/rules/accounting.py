"""How a rule accounts for its error, and for its late stops. Callers ask this, and not the rule."""

from enum import Enum, auto
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from ..channels.model import ChannelModel, MetricKind
from ..channels.step import Position
from ..statistics.estimate import Estimator, Regression, Wald
from ..support import checks
from ..words.codebook import MAX_CODEBOOK
from ..words.codewords import Codewords, Params

if TYPE_CHECKING:
    from .rule import Rule

# One of these ends a printed result.
PROVEN = "; error proven to be at most eps"
PROVEN_LIMIT = "; error proven to be at most its limit"
MEASURED = "; error measured, not proven"


class ErrorWeights(NamedTuple):
    """What each trajectory adds to the error probability, in units of (M−1)·e^−θ."""

    true: Any  # its mean is the error probability
    bound: Any  # its mean is at least that, and it is at most `Accounting.ceiling`
    unseen: Any  # what one rare event would add to `true`
    wrong_guess: Any  # not in those units: the chance of an error if the receiver must decide now


class Delay(Enum):
    """What makes a stop late, which decides how late stops can be sampled."""

    NOISE = auto()
    RIVALS = auto()  # the noise, or a random rival that happens to fit the output
    LIGHT_WORDS = auto()  # noise that favours one of an explicit code's low-weight words


class Accounting:
    """This base class promises nothing: no proof, no bound and no estimate of the error."""

    # The form of the rule whose score the error bound reads, and the one that `calibrate` tunes.
    bounded_rule: "Rule | None" = None
    tuned_rule: "Rule | None" = None
    sums: tuple[str, ...] = ()  # that a tally keeps of the `weights`
    eps_limits = checks.MIN_EPS, 1.0
    delayed_by = Delay.NOISE
    decides_late = False  # whether a plan's receiver waits for the feedback times, and then guesses
    counts_errors = False  # whether only a count of its real receiver's errors tells its error

    def __init__(self, rule: "Rule") -> None:
        self.rule = rule

    def check(self, channel: ChannelModel, value: Any) -> None:
        """Raise if the account does not hold on the channel at this value of its parameter."""

    def is_proven(self, channel: ChannelModel, M: int) -> bool:
        """Say whether the rule's level gives its error by proof."""
        return False

    def must_confirm(self, channel: ChannelModel, M: int) -> bool:
        """Say whether a length stands only if the sample's own `sums` confirm its error."""
        return bool(self.sums) and not self.is_proven(channel, M)

    def remark(self, channel: ChannelModel, M: int) -> str:
        """Return what a printed result adds about its error."""
        return ""

    def estimator(self, channel: ChannelModel) -> Estimator:
        """Return the most precise estimator of E[τ] whose error bar stays reliable."""
        if channel.metric_kind is MetricKind.UNVERIFIED or channel.needs_deadline:
            return Estimator(channel, self.sums)
        return (Regression if channel.energy else Wald)(channel, self.sums)

    def counted_words(self, channel: ChannelModel, M: int) -> Codewords | None:
        """Return the words on which `vlsf verify` counts errors, unless there are too many."""
        return self.rule.codebook(channel, M) if M <= MAX_CODEBOOK else None

    def weighs_each_stop(self, channel: ChannelModel) -> bool:
        """Say whether the state at a stop bounds its chance of an error better than θ does."""
        return bool(self.sums) or channel.metric_kind is MetricKind.MATCHED

    def ceiling(self, channel: ChannelModel, M: int) -> float:
        """Return the most that one trajectory's weight can be."""
        return 1

    def most_error(self, odds: Any) -> Any:
        """Return the largest error to report, at a level that allows these odds."""
        return 1

    def guess_may_fail(self, odds: Any) -> Any:
        """Say whether the best word can be wrong, when the score gives these odds."""
        return True

    def density_needed(self, channel: ChannelModel, M: int, levels: Any) -> Any:
        """Return the i from which only the rivals that the rule follows can delay a stop."""
        return levels

    def terms(self, channel: ChannelModel, params: Params, at: Position, report: Any) -> Any:
        """Turn the words' report at a passage into what `weights` needs."""
        return report

    def weights(self, needed: Any, terms: Any, xp: ModuleType) -> ErrorWeights:
        """Weigh the errors from θ − nC and `terms` at each stop. By default each counts in full."""
        return ErrorWeights(1, 1, 0, 1)


class UnionBound(Accounting):
    """The error is at most (M−1)·e^−θ, as docs/methods/error.md proves for a *monotone* rule.

    That rule's score ignores M, rises as a word comes closer, and is at most i − ln S₁.
    """

    def __init__(self, rule: "Rule", monotone: "Rule") -> None:
        self.rule, self.bounded_rule, self.tuned_rule = rule, monotone, monotone

    def is_proven(self, channel: ChannelModel, M: int) -> bool:
        return True

    def remark(self, channel: ChannelModel, M: int) -> str:
        if self.rule.scores_density:
            return PROVEN
        # The paper's level bounds the odds, and its score is not always monotone.
        is_irregular = channel.tails is not None and channel.tails.first_step_is_irregular
        return f"{PROVEN}/(1-eps)" + ", stops at n = 1 aside" * is_irregular
