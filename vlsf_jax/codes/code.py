"""What all real codes share: a generator matrix whose columns are sent in turn, again and again."""

import json
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from .decoder import Decoder
from .receiver import Decision, first_stops

Bits = NDArray[np.uint8]


def checked_bits(name: str, values: Any) -> Bits:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths: make them equal") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of 0 and 1, got {checks.shown(values)}")
    if (others := array[(array != 0) & (array != 1)]).size:
        raise ValueError(f"{name} must hold only 0 and 1, got {others[0]}: give one bit an entry")
    return array.astype(np.uint8)


def binary_rank(matrix: Bits) -> int:
    """Return the rank over GF(2)."""
    basis: list[int] = []
    for row in np.packbits(matrix, axis=1):
        vector = int.from_bytes(row.tobytes())
        for known in basis:
            vector = min(vector, vector ^ known)
        if vector:
            basis.append(vector)
    return len(basis)


class Code(ABC):
    """A binary linear code. It is immutable, and equal codes share compiled programs."""

    _decoder: Decoder
    _label: str  # for figures and printed results

    def __init__(self, matrix: Bits) -> None:
        self._matrix = matrix
        matrix.flags.writeable = False

    @property
    def bits(self) -> int:
        """The size of a message."""
        return len(self._matrix)

    @property
    def generator_matrix(self) -> Bits:
        """A row for each message bit, and a column for each code bit of one period, as sent."""
        return self._matrix

    def encode(self, message: ArrayLike, n: int) -> Bits:
        """The first n code bits of a message.

        Args:
            message: An array of 0 and 1, with `bits` of them along its last axis. Other axes
                hold a batch.
            n: How many code bits to send. After one period they repeat.

        Returns:
            An array of 0 and 1, with n of them along its last axis.
        """
        message = checked_bits("message", message)
        if message.shape[-1:] != (self.bits,):
            raise ValueError(
                f"message must have {self.bits} bits along its last axis, got shape {message.shape}"
            )
        n = checks.integer("n", n, 0, checks.LONGEST_WALK)
        period = (message @ self._matrix[:, :n]) & 1  # a sum that wraps at 256 keeps its parity
        return np.asarray(period[..., np.arange(n) % self._matrix.shape[1]])

    def receive(self, llr: ArrayLike, eps: float) -> Decision:
        """Read code bits in turn, until one message has a posterior of at least 1 − eps.

        If the LLRs are true and the messages are equally likely, a stop is wrong with a
        probability of at most eps. It computes in float64.

        Args:
            llr: ln P(y|0)/P(y|1) for each code bit in the order sent, along the last axis. Other
                axes hold a batch. 0 is an erasure, and ±inf counts as ±1e290.
            eps: The error probability, from 1e-20 to 0.5.

        Returns:
            A `Decision`, with `stopped`, `message`, `n` and `posterior`.
        """
        return first_stops(self._decoder, self.bits, llr, checks.code_eps(eps))

    @abstractmethod
    def _description(self) -> dict[str, Any]:
        """Give the whole code for run files, with the "kind" of file that can `build` it."""

    @cached_property
    def _identity(self) -> str:
        return json.dumps(self._description())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)
