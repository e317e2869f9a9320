"""Stop a real code when the odds against a word are at most ε/(1−ε). See docs/codes.md."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

from ..channels.model import ChannelModel
from ..channels.step import Position
from ..codes.code import Code
from ..numerics.lazy import Array
from ..words.codewords import Codewords, Params
from ..words.real_code import AgainstLeader, AgainstSent
from .levels import odds_level
from .rule import ERROR_SUMS, PROVEN, Accounting, ErrorWeights, Rule

_MOST_NAMED = 2  # kinds of code in a label


class _MeanOdds(Accounting):
    """The words report the odds at the stop, as a score. Their mean bounds the error."""

    sums = ERROR_SUMS

    def __init__(self, rule: Rule) -> None:
        self.bounded_rule = rule

    def remark(self, channel: ChannelModel, M: int) -> str:
        return PROVEN

    def most_error(self, odds: Any) -> Any:
        """The mean odds reach ε/(1−ε) where the words tie, but the error is at most ε."""
        return odds / (1 + odds)

    def weights(self, needed: Any, terms: Any, xp: ModuleType) -> ErrorWeights:
        odds = xp.exp(xp.minimum(needed - terms, 0))
        one = xp.ones_like(odds)
        return ErrorWeights(odds, odds, one, one)


class RealCodes(Rule):
    """The score is ln(M−1) less the log odds, as under the posterior rule for random codes."""

    name = "posterior"

    def __init__(self, codes: Sequence[Code]) -> None:
        self.codes = tuple(dict.fromkeys(codes))
        self._of_size = {1 << code.bits: code for code in self.codes}
        if len(self._of_size) < len(self.codes):
            sizes = [code.bits for code in self.codes]
            raise ValueError(
                f"two different codes have {max(sizes, key=sizes.count)} bits, but a curve has one "
                "point for each size: make a curve for each, and draw them together"
            )

    @property
    def label(self) -> str:
        labels = list(dict.fromkeys(code._label for code in self.codes))
        return " and ".join(labels) if len(labels) <= _MOST_NAMED else "real codes"

    @property
    def accounting(self) -> Accounting:
        return _MeanOdds(self)

    def sent_through(self, channel: ChannelModel) -> ChannelModel:
        if binary := channel.with_binary_input():
            return binary
        raise ValueError(
            f"a real code does not run on channel {channel.name!r}: use bpsk, qpsk, gaussian, "
            "complex-gaussian, bsc, bec, or Rayleigh fading of bpsk or qpsk with no pilots"
        )

    def level(self, M: int, eps: Any) -> Any:
        return odds_level(M, eps)

    def reads_messages(self, channel: ChannelModel) -> bool:
        return True

    def words(self, channel: ChannelModel, M: int) -> Codewords:
        return AgainstSent(self.sent_through(channel), self._of_size[M])

    def codebook(self, channel: ChannelModel, M: int) -> Codewords:
        return AgainstLeader(self.sent_through(channel), self._of_size[M])

    def score(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        score: Array = at.rivals
        return score

    def description(self) -> dict[str, Any]:
        return {"name": self.name, "codes": [code._description() for code in self.codes]}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RealCodes) and self.codes == other.codes

    def __hash__(self) -> int:
        return hash(self.codes)
