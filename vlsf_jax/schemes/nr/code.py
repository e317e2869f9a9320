"""One code block of 5G NR's shared channel: 3GPP TS 38.212, sections 5.1 to 5.4 and 7.2."""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]

CORE_ROWS = 4  # every word needs these checks. Each later one has a parity column of its own.
_CRC_POLYNOMIALS = {16: 0x11021, 24: 0x1864CFB}
# Each lifting size, with the set of shifts that it takes.
LIFTINGS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}


class BaseGraph(NamedTuple):
    number: int
    message_columns: int
    columns: int
    starts: tuple[int, ...]  # of each redundancy version in the ring, in columns

    @property
    def most_bits(self) -> int:
        return self.message_columns * max(LIFTINGS)


GRAPH_1, GRAPH_2 = BaseGraph(1, 22, 68, (0, 17, 33, 56)), BaseGraph(2, 10, 52, (0, 13, 25, 43))


def graph_for(bits: int, first_size: int) -> BaseGraph:
    rate = bits / first_size
    return GRAPH_2 if bits <= 292 or (bits <= 3824 and rate <= 0.67) or rate <= 0.25 else GRAPH_1


def crc_length(bits: int) -> int:
    return 16 if bits <= 3824 else 24


@cache
def _crc_matrix(bits: int) -> Any:
    """A row for each message bit: the remainder of its power of x."""
    length = crc_length(bits)
    remainders = [_CRC_POLYNOMIALS[length] ^ 1 << length]
    for _ in range(bits - 1):
        shifted = remainders[-1] << 1
        remainders.append(shifted ^ _CRC_POLYNOMIALS[length] * (shifted >> length))
    return (np.array(remainders[::-1])[:, None] >> np.arange(length)[::-1] & 1).astype("f4")


def crc_of(messages: Any) -> Any:
    return (messages.astype("f4") @ _crc_matrix(messages.shape[1])).astype(np.int32) & 1


@cache
def _table(number: int) -> Indices:
    lines = files(__package__).joinpath(f"base_graph_{number}.csv").read_text().splitlines()
    return np.loadtxt(lines, np.int64, delimiter=",")


@dataclass(frozen=True)
class Ldpc:
    """The lifted code. A word has the `bits`, then filler bits that are 0, and then the parity."""

    graph: BaseGraph
    bits: int  # with the CRC

    @cached_property
    def lifting(self) -> int:
        columns = self.graph.message_columns
        if self.graph == GRAPH_2 and self.bits <= 640:
            columns = 9 if self.bits > 560 else 8 if self.bits > 192 else 6
        return min(size for size in LIFTINGS if columns * size >= self.bits)

    @property
    def first_parity(self) -> int:
        return self.graph.message_columns * self.lifting

    def is_filler(self, places: Indices) -> Any:
        return (self.bits <= places) & (places < self.first_parity)

    @cached_property
    def checks(self) -> list[Indices]:
        """For each row of the base graph, the places that it checks, as [edge, check]."""
        table, size = _table(self.graph.number), self.lifting
        shifted = (table[:, 2 + LIFTINGS[size], None] + np.arange(size)) % size
        places = table[:, 1, None] * size + shifted
        return np.split(places, np.flatnonzero(np.diff(table[:, 0])) + 1)

    def encode(self, blocks: Any) -> Any:
        """Return whole words. Each array has a row for each."""
        size, first = self.lifting, self.first_parity
        word = np.zeros((self.graph.columns * size, len(blocks)), np.uint8)
        word[: self.bits] = blocks.T

        def syndrome(places: Indices) -> Any:
            return np.bitwise_xor.reduce(word[places], axis=0)

        # In the sum of the core's rows all parity cancels, but for one shift of the first column.
        core = np.vstack(self.checks[:CORE_ROWS])
        starts, counts = np.unique(core[core[:, 0] // size == first // size, 0], return_counts=True)
        word[first + (starts[counts % 2 == 1] + np.arange(size)) % size] = syndrome(core)
        # Each other parity column is then the last of some row. The core's last row adds none.
        for places in self.checks[: CORE_ROWS - 1] + self.checks[CORE_ROWS:]:
            word[places[-1]] = syndrome(places)
        return word.T

    def sent(self, size: int, version: int, bits_per_symbol: int) -> Indices:
        """Return the place in the word of each code bit of a round."""
        ring = np.arange(2 * self.lifting, self.graph.columns * self.lifting)
        ring = np.roll(ring, -self.graph.starts[version] * self.lifting)
        return np.resize(ring[~self.is_filler(ring)], size).reshape(bits_per_symbol, -1).T.ravel()
