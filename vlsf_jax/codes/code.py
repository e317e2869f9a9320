"""What all explicit codes share: a generator matrix, whose columns are sent in turn and repeat."""

import json
from abc import ABC, abstractmethod
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..registry import CODES
from ..support import checks
from ..support.values import ByValue
from .decoder import Decoder
from .receiver import Decision, first_stops

Bits = NDArray[np.uint8]


def checked_bits(name: str, values: Any) -> Bits:
    """Check an array of 0 and 1, which may be one of SciPy's sparse ones."""
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths: make them equal") from None
    if "Unnamed: 0" in list(getattr(values, "columns", ())):
        raise ValueError(f"{name} has the row numbers of pandas as a column: read with index_col=0")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries: fill them with 0 or 1")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of 0 and 1, got {checks.shown(values)}")
    if (others := array[(array != 0) & (array != 1)]).size:
        raise ValueError(f"{name} must hold only 0 and 1, got {others[0]}: give one bit an entry")
    return array.astype(np.uint8)


def _reduced_rows(matrix: Bits) -> list[int]:
    """A basis of the rows over GF(2), as integers whose bit j is column j. No two lead alike."""
    basis: list[int] = []
    for row in np.packbits(matrix, axis=1, bitorder="little"):
        vector = int.from_bytes(row.tobytes(), "little")
        for known in basis:
            vector = min(vector, vector ^ known)
        if vector:
            basis.append(vector)
    return basis


def binary_rank(matrix: Bits) -> int:
    """Return the rank over GF(2)."""
    return len(_reduced_rows(matrix))


def null_space(matrix: Bits) -> list[list[int]]:
    """Return a basis of the words that pass every row's check, systematic in the earliest bits."""
    checks_by_last_bit, length = sorted(_reduced_rows(matrix)), matrix.shape[1]
    free = sorted(set(range(length)) - {row.bit_length() - 1 for row in checks_by_last_bit})
    words = []
    for position in free:
        word = 1 << position
        for row in checks_by_last_bit:  # each sets its last bit from the earlier ones
            word |= ((word & row).bit_count() & 1) << (row.bit_length() - 1)
        words.append([word >> j & 1 for j in range(length)])
    return words


class Code(ByValue, ABC):
    """A binary linear code. It is immutable, and equal codes share compiled programs."""

    def __init__(self, matrix: Bits, decoder: Decoder, label: str) -> None:
        """The decoder's class says what is guaranteed. `label` is for figures and results."""
        self._matrix, self._decoder, self._label = matrix, decoder, label

    @property
    def bits(self) -> int:
        """The size of a message."""
        return len(self._matrix)

    @property
    def generator_matrix(self) -> NDArray[np.int64]:
        """A row for each message bit, and a column for each code bit of one period, as sent."""
        matrix = self._matrix.astype(np.int64)
        matrix.flags.writeable = False  # an edit would not reach the code
        return matrix

    def encode(self, message: ArrayLike, n: int) -> NDArray[np.int64]:
        """The first n code bits of a message.

        Args:
            message: An array of 0 and 1, with `bits` of them along its last axis. Other axes
                hold a batch.
            n: How many code bits to send. After one period they repeat.

        Returns:
            An array of 0 and 1, with n of them along its last axis. Its type is signed, so
            `1 - 2 * bits` gives BPSK's ±1.
        """
        message = checked_bits("message", message)
        if message.shape[-1:] != (self.bits,):
            raise ValueError(
                f"message must have {self.bits} bits along its last axis, got shape {message.shape}"
            )
        n = checks.integer("n", n, 0, checks.LONGEST_WALK)
        period = (message @ self._matrix[:, :n]) & 1  # a sum that wraps at 256 keeps its parity
        return np.asarray(period[..., np.arange(n) % self._matrix.shape[1]], np.int64)

    def receive(self, llr: ArrayLike, eps: float, times: ArrayLike | None = None) -> Decision:
        """Read code bits in turn, until one message has a posterior of at least 1 − eps.

        `Linear` and `TailBiting` sum over all words. So if the LLRs are true and the messages are
        equally likely, a stop is wrong with a probability of at most eps. It computes in float64.

        Args:
            llr: ln P(y|0)/P(y|1) for each code bit in the order sent, along the last axis. Other
                axes hold a batch. 0 is an erasure, and ±inf counts as ±1e290. A masked entry is an
                erasure too. Sionna's LLRs have the opposite sign, so negate them.
            eps: The largest posterior error at which it stops.
            times: The numbers of code bits after which it may stop, rising. By default it may
                after each. It reads no further than the last. A design from `harq`,
                `plan_feedback` or `calibrate` needs its own: pass `**design.receiver`.

        Returns:
            A `Decision`, with `stopped`, `message`, `n` and `posterior`.
        """
        return first_stops(self._decoder, self.bits, llr, checks.eps(eps), times)

    @abstractmethod
    def _description(self) -> dict[str, Any]:
        """Give the whole code for run files, with the "kind" of file that can `build` it."""

    @cached_property
    def _identity(self) -> str:
        return json.dumps(self._description())


def family(file: str) -> Any:
    """Load the file of a family in the registry."""
    checks.choice("kind of code", file, [each.file for each in CODES])
    return import_module(f"vlsf_jax.codes.{file}")
