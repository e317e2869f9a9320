"""Stop an explicit code when the odds against a word are at most ε/(1−ε). See decoders.md."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

from ..channels.model import ChannelModel
from ..channels.step import Position
from ..codes.code import Code
from ..codes.decoder import ExactDecoder
from ..statistics.estimate import Estimator, FittedWald
from ..support import checks
from ..support.lazy import Array
from ..words.codewords import Codewords, Params
from ..words.explicit_code import AgainstSent, ExactReceiver, Receiver, ZeroSent
from .accounting import PROVEN, Accounting, Delay, ErrorWeights
from .levels import odds_level
from .rule import Rule
from .true_error import ERROR_SUMS

_MOST_NAMED = 2  # kinds of code in a label


def binary_input(channel: ChannelModel) -> ChannelModel:
    """Return the channel with the input that an explicit code has on it."""
    if binary := channel.with_binary_input():
        return binary
    raise ValueError(
        f"an explicit code does not run on channel {channel.name!r}: use bpsk, qpsk, gaussian, "
        "complex-gaussian, bsc, bec, or block fading of bpsk or qpsk with no pilots"
    )


class _Counted(Accounting):
    """For a decoder that does not sum over all words. Its odds prove nothing of this one code."""

    eps_limits = checks.MIN_CODE_EPS, checks.MAX_CODE_EPS
    delayed_by, counts_errors = Delay.LIGHT_WORDS, True

    def __init__(self, rule: Rule) -> None:
        self.rule = self.bounded_rule = self.tuned_rule = rule

    def remark(self, channel: ChannelModel, M: int) -> str:
        if self.rule.name == "threshold":
            return "; error proven only on average over random matrices"
        return "; error not proven: count it with decode or vlsf verify"

    def estimator(self, channel: ChannelModel) -> Estimator:
        return FittedWald(channel, self.sums)

    def counted_words(self, channel: ChannelModel, M: int) -> Codewords:
        return self.rule.codebook(channel, M)


class _MeanOdds(_Counted):
    """The words report the exact odds at the stop, as a score. Their mean bounds the error."""

    sums, counts_errors = ERROR_SUMS, False

    def is_proven(self, channel: ChannelModel, M: int) -> bool:
        return True

    def remark(self, channel: ChannelModel, M: int) -> str:
        return PROVEN

    def most_error(self, odds: Any) -> Any:
        """The mean odds reach ε/(1−ε) where the words tie, but the error is at most ε."""
        return odds / (1 + odds)

    def guess_may_fail(self, odds: Any) -> Any:
        """A word as likely as the sent one makes the odds 1 or more, but for rounding."""
        return odds > 0.99

    def weights(self, needed: Any, terms: Any, xp: ModuleType) -> ErrorWeights:
        odds = xp.exp(xp.minimum(needed - terms, 0))
        one = xp.ones_like(odds)
        return ErrorWeights(odds, odds, one, one)


class ExplicitCodes(Rule):
    """The score is ln(M−1) less the log odds, as under the posterior rule for random codes."""

    def __init__(self, codes: Sequence[Code], name: str) -> None:
        self.codes, self.name = tuple(dict.fromkeys(codes)), name
        decoders = [code._decoder_under(name) for code in codes]
        self._of_size = {1 << code.bits: code for code in self.codes}
        self._is_exact = all(isinstance(decoder, ExactDecoder) for decoder in decoders)
        if len(self._of_size) < len(self.codes):
            sizes = [code.bits for code in self.codes]
            raise ValueError(
                f"two different codes have {max(sizes, key=sizes.count)} bits, but a curve has one "
                "point for each size: make a curve for each, and draw them together"
            )

    @property
    def label(self) -> str:
        labels = list(dict.fromkeys(code._label for code in self.codes))
        label = " and ".join(labels) if len(labels) <= _MOST_NAMED else "explicit codes"
        if self.name != "posterior":
            return f"{label}, {self.name} rule"
        return label if self._is_exact else f"{label} (error measured)"

    @property
    def accounting(self) -> Accounting:
        return (_MeanOdds if self._is_exact else _Counted)(self)

    def level(self, M: int, eps: Any) -> Any:
        return odds_level(M, eps)

    def depends_on_message_size(self, channel: ChannelModel) -> bool:
        return True

    def words(self, channel: ChannelModel, M: int) -> Codewords:
        code = self._of_size[M]
        if isinstance(code._decoder, ExactDecoder):
            return AgainstSent(binary_input(channel), code)
        kind = ZeroSent if code._decoder.treats_words_alike else Receiver
        return kind(binary_input(channel), code, self.name)

    def codebook(self, channel: ChannelModel, M: int) -> Codewords:
        code = self._of_size[M]
        kind = ExactReceiver if isinstance(code._decoder, ExactDecoder) else Receiver
        return kind(binary_input(channel), code, self.name)

    def score(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        score: Array = at.rivals
        return score

    def description(self) -> dict[str, Any]:
        return {"name": self.name, "codes": [code._description() for code in self.codes]}

    @property
    def _identity(self) -> Any:
        return self.codes, self.name
