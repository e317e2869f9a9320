"""What all explicit codes share: a generator matrix, whose columns are sent in turn and repeat."""

import json
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..registry import CODES
from ..support import checks
from ..support.values import ByValue
from .decoder import Decoder
from .matrices import Bits, checked_bits
from .receiver import Decision, first_stops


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
        return self._receive(llr, eps, times, "posterior")

    def _receive(self, llr: ArrayLike, eps: float, times: ArrayLike | None, rule: str) -> Decision:
        decoder = _first_equal(self)._decoder_under(rule)
        return first_stops(decoder, self.bits, llr, checks.eps(eps), times)

    def _decoder_under(self, rule: str) -> Decoder:
        if rule != "posterior":
            raise ValueError(
                f"rule {rule!r} is for random codes. An explicit code stops on its posterior: give "
                "no rule"
            )
        return self._decoder

    @abstractmethod
    def _description(self) -> dict[str, Any]:
        """Give the whole code for run files, with the "kind" of file that can `build` it."""

    @cached_property
    def _identity(self) -> str:
        return json.dumps(self._description())


@lru_cache(maxsize=32)
def _first_equal(code: Code) -> Code:
    """A receiver's programs belong to one decoder object, so equal codes borrow the first's."""
    return code


def family(file: str) -> Any:
    """Load the file of a family in the registry."""
    checks.choice("kind of code", file, [each.file for each in CODES])
    return import_module(f"vlsf_jax.codes.{file}")
