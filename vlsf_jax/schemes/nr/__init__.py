"""5G NR's HARQ as a scheme. docs/guide/nr.md says what it covers."""

from functools import cached_property
from itertools import accumulate, cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...codes.matrices import checked_bits
from ...numerics import Floats
from ...support import checks
from ...support.naming import argument, valued
from ..ready_made import ReadyMade
from .code import Ldpc, crc_length, crc_of, graph_for
from .decoder import Decoder


class Nr(ReadyMade):
    """One code block of 5G NR's shared channel (3GPP TS 38.212), with incremental redundancy.

    Its decoder is layered sum-product, and runs on a GPU if JAX has one.

    Args:
        bits: The size of a message, without its CRC.
        sizes: The code bits of each round. The first also chooses the base graph.
        rv: The redundancy version of each round, from 0 to 3. The list repeats if it is shorter.
        bits_per_symbol: Of the channel, over which each round is interleaved.
        crc: Whether to add the CRC. Without it, a word is accepted if its parity checks hold.
        iterations: The most for an attempt. A word ends sooner once its checks hold.

    Attributes:
        base_graph: 1 or 2. `lifting` is the size Z.

    Examples:
        >>> import vlsf_jax
        >>> r = vlsf_jax.measure(0, 2000, Nr(128, [216] * 4), 1.0, "qpsk")
        >>> print(f"{r.mean:.0f} channel uses")
        218 channel uses
    """

    def __init__(
        self,
        bits: int,
        sizes: Any,
        rv: Any = (0, 2, 3, 1),
        bits_per_symbol: int = 2,
        crc: bool = True,
        iterations: int = 20,
    ) -> None:
        self.bits, self._crc = checks.integer("bits", bits, 1), bool(crc)
        sizes = [checks.integer("sizes", x, 1) for x in checks.axis("sizes", sizes)[0]]
        rv = [
            checks.integer("rv", x, 0, 3, ": give 0, 1, 2 or 3") for x in checks.axis("rv", rv)[0]
        ]
        self._bits_per_symbol = width = checks.integer("bits_per_symbol", bits_per_symbol, 1, 12)
        self._iterations = checks.integer("iterations", iterations, 1, 1000)
        checks.integer(f"the sum of {argument('sizes')}", sum(sizes), 1, checks.MAX_LENGTH)
        if split := [size for size in sizes if size % width]:
            raise ValueError(
                f"{argument('sizes')} has {split[0]}, which splits a symbol: use multiples "
                f"of {width}"
            )
        graph = graph_for(self.bits, sizes[0])
        self._code = Ldpc(graph, self.bits + crc_length(self.bits) * self._crc)
        if self._code.bits > graph.most_bits:
            raise ValueError(
                f"{valued('bits', self.bits, ',')} needs several code blocks: at this rate, "
                f"one holds {graph.most_bits:,} bits with the CRC. Use fewer"
            )
        rounds = list(zip(sizes, cycle(rv)))
        self._sent = np.concatenate([self._code.sent(*each, width) for each in rounds])
        self.lengths, self.name = list(accumulate(sizes)), "5G NR" + " without CRC" * (not crc)
        self.base_graph, self.lifting = graph.number, self._code.lifting
        self._arguments = {"rounds": rounds, "width": width, "crc": self._crc}
        self._arguments["iterations"] = self._iterations

    @cached_property
    def _decoder(self) -> Decoder:
        return Decoder(self._code, self._sent, self._iterations)

    def encode(self, messages: NDArray[np.int64]) -> Any:
        blocks = checked_bits("messages", messages)
        if blocks.shape[1:] != (self.bits,):
            raise ValueError(
                f"messages must have the shape (batch, {self.bits}), got {blocks.shape}"
            )
        blocks = np.hstack([blocks, crc_of(blocks)]) if self._crc else blocks
        return self._code.encode(blocks)[:, self._sent].astype(np.int8)

    def decode(self, llr: Floats) -> tuple[Any, Any]:
        llr = np.asarray(llr, float)
        if llr.ndim != 2 or not len(llr) or llr.shape[1] not in self.lengths or np.isnan(llr).any():
            raise ValueError(
                f"llr must have the shape (batch, n), with n one of {checks.shown(self.lengths)}, "
                f"and no NaN. Its shape is {llr.shape}"
            )
        blocks, passes, is_decided = self._decoder.decode(np.clip(llr, -1e6, 1e6))
        messages = blocks[:, : self.bits]
        if self._crc:
            passes = (crc_of(messages) == blocks[:, self.bits :]).all(axis=1)
        # Bits of which nothing is known come out as zeros, and those would pass any check.
        return messages, passes & is_decided
