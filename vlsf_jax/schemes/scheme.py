"""A user's own encoder and decoder, and the checks on what they return."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..codes.matrices import Bits, checked_bits
from ..numerics import Floats
from ..support import checks


class Scheme(ABC):
    """An encoder and a decoder of your own, for `measure`. Subclass it.

    Both methods are plain Python on NumPy arrays, with a row for each message. They are never
    traced, and may call any library.

    Attributes:
        bits: The size of a message.
        lengths: The code bits that have been sent by each attempt to decode, rising.
        name: For figures. By default it is the name of the class.

    Examples:
        >>> class Parity(Scheme):
        ...     bits, lengths = 3, [4]
        ...     def encode(self, messages):
        ...         return np.column_stack([messages, messages.sum(axis=1) % 2])
        ...     def decode(self, llr):
        ...         word = llr < 0
        ...         return word[:, :3], word.sum(axis=1) % 2 == 0
    """

    bits: int
    lengths: Sequence[int]
    name: str = ""
    _accepts_the_right = False  # see `IdealCrc`
    _bits_per_symbol: int | None = None  # if it is built for one kind of symbol

    @abstractmethod
    def encode(self, messages: NDArray[np.int64]) -> ArrayLike:
        """Turn 0 and 1 of the shape (batch, bits) into those of the shape (batch, lengths[-1])."""

    @abstractmethod
    def decode(self, llr: Floats) -> tuple[ArrayLike, ArrayLike]:
        """Make one attempt, on the messages that no earlier attempt accepted.

        Args:
            llr: ln P(y|0)/P(y|1) of every code bit so far, so a positive one favours 0. Its shape
                is (batch, n), where n is one of `lengths`.

        Returns:
            The messages, of the shape (batch, bits), and whether each is accepted, of the shape
            (batch,). The sender stops at an accepted one, be it right or wrong.
        """


class Outline(NamedTuple):
    """What a result keeps of a scheme. It holds no code."""

    name: str
    bits: int
    lengths: tuple[int, ...]
    digest: str = ""  # of its source and its settings
    fingerprint: str = ""  # of its answers to a fixed probe. Run files of version 6 have none.


def outline_of(scheme: Any) -> Outline:
    """Check a scheme's attributes."""
    if not isinstance(scheme, Scheme):
        remedy = "subclass it, or give an explicit code to schemes.FromCode"
        if isinstance(scheme, type) and issubclass(scheme, Scheme):
            remedy = f"call it, as in {scheme.__name__}()"
        raise TypeError(f"scheme must be a vlsf_jax.Scheme, got {checks.shown(scheme)}: {remedy}")
    name = str(scheme.name or type(scheme).__name__)
    for attribute, example in (("bits", 64), ("lengths", [96, 128])):
        if not hasattr(scheme, attribute):
            raise TypeError(f"{name} has no {attribute}: set it, as in {attribute} = {example}")
    bits = checks.integer(f"{name}.bits", scheme.bits, 1, checks.MAX_BITS)
    return Outline(name, bits, checks.rising(f"{name}.lengths", scheme.lengths, "code bits"))


def _checked(what: str, values: Any, shape: tuple[int, ...], axes: str) -> Bits:
    array = checked_bits(what, values)
    if array.shape != shape:
        remedy = ": transpose it" * (array.shape == shape[::-1])
        raise ValueError(f"{what} must have the shape {axes} = {shape}, got {array.shape}{remedy}")
    return array


def encoded(scheme: Scheme, outline: Outline, messages: Any) -> Bits:
    """Call `encode` on a copy of the messages, and check its result."""
    words = scheme.encode(messages.astype(np.int64))
    shape = len(messages), outline.lengths[-1]
    return _checked(f"the result of {outline.name}.encode", words, shape, "(batch, lengths[-1])")


def decoded(
    scheme: Scheme, outline: Outline, llr: Floats, sent: Any = None
) -> tuple[Bits, NDArray[np.bool_]]:
    """Call `decode`, which may change `llr`, and check its result. An ideal CRC reads `sent`."""
    (batch, n), found = llr.shape, getattr(scheme, "_without_crc", scheme).decode(llr)
    source = f"{outline.name}.decode at {n} code bits"
    if not isinstance(found, tuple | list) or len(found) != 2:
        raise TypeError(
            f"{source} must return the pair (messages, accepted), got {type(found).__name__}: with "
            "no test of its own, it may accept all by np.ones(len(llr), bool)"
        )
    shape = batch, outline.bits
    messages = _checked(f"`messages` from {source}", found[0], shape, "(batch, bits)")
    accepted = _checked(f"`accepted` from {source}", found[1], (batch,), "(batch,)")
    if scheme._accepts_the_right and sent is not None:
        return messages, (messages == sent).all(axis=1)
    return messages, accepted.view(bool)
