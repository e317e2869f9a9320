"""Schemes that are built from another one, or from an explicit code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..codes.code import Code
from ..numerics import Floats
from ..support import checks
from .scheme import Scheme, decoded, encoded, outline_of

FREE_CHECK = "free ideal CRC"


class ReadyMade(Scheme):
    _arguments: dict[str, Any]  # a digest reads these, since private attributes may change


class _Repeating(ReadyMade):
    _protocol: str

    def __init__(self, scheme: Scheme, rounds: int) -> None:
        self._scheme, self._outline = scheme, outline_of(scheme)
        name, self.bits, lengths, *_ = self._outline
        if len(lengths) > 1:
            raise ValueError(
                f"{self._protocol} repeats one word, but {name} has the lengths "
                f"{checks.shown(list(lengths))}: give it one"
            )
        self._length, self.name = lengths[0], f"{name}, {self._protocol}"
        rounds = checks.integer("rounds", rounds, 1, checks.MAX_LENGTH // self._length)
        self.lengths = [self._length * sent for sent in range(1, rounds + 1)]
        self._arguments, self._accepts_the_right = {"scheme": scheme}, scheme._accepts_the_right
        self._bits_per_symbol = scheme._bits_per_symbol

    def encode(self, messages: NDArray[np.int64]) -> Any:
        return np.tile(encoded(self._scheme, self._outline, messages), len(self.lengths))


class ARQ(_Repeating):
    """Send a scheme's word until it is accepted. Each attempt reads only the newest copy.

    Args:
        scheme: A `Scheme` with one length.
        rounds: The most copies that are sent.
    """

    _protocol = "ARQ"

    def decode(self, llr: Floats) -> tuple[Any, Any]:
        return decoded(self._scheme, self._outline, llr[:, -self._length :].copy())


class Chase(_Repeating):
    """Send a scheme's word until it is accepted. Each attempt adds the LLRs of all the copies.

    Args:
        scheme: A `Scheme` with one length.
        rounds: The most copies that are sent.
    """

    _protocol = "Chase combining"

    def decode(self, llr: Floats) -> tuple[Any, Any]:
        copies = llr.reshape(len(llr), -1, self._length)
        return decoded(self._scheme, self._outline, copies.sum(axis=1))


class IdealCrc(ReadyMade):
    """Accept exactly the right messages, as a CRC would that took no bits and never erred.

    `measure` compares the messages itself, so the scheme still never sees those that were sent.

    Args:
        scheme: A `Scheme`. Its own verdicts are not used.
    """

    _accepts_the_right = True

    def __init__(self, scheme: Scheme) -> None:
        name, self.bits, self.lengths, *_ = outline_of(scheme)
        self._without_crc = getattr(scheme, "_without_crc", scheme)
        self.name = name if scheme._accepts_the_right else f"{name}, {FREE_CHECK}"
        self._arguments, self._bits_per_symbol = {"scheme": scheme}, scheme._bits_per_symbol

    def encode(self, messages: NDArray[np.int64]) -> Any:
        return self._without_crc.encode(messages)

    def decode(self, llr: Floats) -> tuple[Any, Any]:
        raise TypeError(
            "only measure knows which messages are right: wrap IdealCrc around your whole scheme"
        )


class FromCode(ReadyMade):
    """One of our explicit codes, whose receiver judges only at some lengths.

    Args:
        code: From `vlsf_jax.codes`.
        lengths: The code bits that have been sent by each attempt.
        eps: It accepts a message whose posterior is at least 1 − eps, as `receive` does.
        guess: Whether the last attempt accepts its most likely message in any case.

    Examples:
        >>> import vlsf_jax
        >>> scheme = FromCode(vlsf_jax.codes.Linear.design(8), [20, 30, 40, 80], 1e-3)
        >>> print(f"{vlsf_jax.measure(0, 4000, scheme, 1.0).mean:.0f} channel uses")
        31 channel uses
    """

    def __init__(self, code: Code, lengths: Any, eps: float, guess: bool = False) -> None:
        if not isinstance(code, Code):
            raise TypeError(f"code must be one from vlsf_jax.codes, got {checks.shown(code)}")
        self._code, self._eps, self._guess = code, checks.eps(eps), bool(guess)
        self._arguments = {"code": code._description(), "eps": self._eps, "guess": self._guess}
        self.bits, self.lengths = code.bits, checks.rising("lengths", lengths, "code bits")
        self.name = code._label.capitalize()

    def encode(self, messages: NDArray[np.int64]) -> Any:
        return self._code.encode(messages, self.lengths[-1])

    def decode(self, llr: Floats) -> tuple[Any, Any]:
        n = llr.shape[1]
        decision = self._code.receive(llr, self._eps, times=[n])
        return decision.message, decision.stopped | (self._guess and n == self.lengths[-1])
