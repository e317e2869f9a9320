"""Tail-biting convolutional codes.

Williamson, Chen and Wesel (arXiv:1410.8023) stop them on the exact posterior, as we do.
"""

import math
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support import checks
from .code import Code
from .matrices import Bits, binary_rank
from .trellis import Trellis, branch_outputs

MAX_BITS, MAX_MEMORY, MAX_GENERATORS, MAX_PERIOD = 256, 12, 32, 2**16

# By memory, from benchmarks/studies/code_search.py, which found no clearly better order of bits.
DESIGNS = {
    2: (0o7, 0o5, 0o7, 0o5, 0o7, 0o5),
    3: (0o13, 0o17, 0o15, 0o11, 0o17, 0o13),
    4: (0o35, 0o23, 0o27, 0o31, 0o37, 0o25),
    5: (0o45, 0o73, 0o67, 0o55, 0o77, 0o51),
    6: (0o135, 0o173, 0o145, 0o117, 0o131, 0o157),
    7: (0o337, 0o251, 0o233, 0o345, 0o327, 0o275),
    8: (0o755, 0o453, 0o637, 0o651, 0o567, 0o745),
    9: (0o1473, 0o1107, 0o1265, 0o1575, 0o1177, 0o1321),
    10: (0o3623, 0o3351, 0o2553, 0o2277, 0o3435, 0o3145),
}


def _whole_numbers(name: str, values: Any, most: int, example: str) -> list[int]:
    array = checks.flattened(np.asarray(values, object))
    if array.ndim != 1 or not array.size or any(isinstance(x, str) for x in array):
        raise TypeError(
            f"{name} must be a list of whole numbers, such as {example}, got {checks.shown(values)}"
        )
    checks.integer(f"the length of {name}", array.size, 1, most, ": drop the last")
    return [checks.integer(f"each entry of {name}", x, 0) for x in array]


def _octal(generators: Sequence[int], prefix: str = "") -> str:
    return ", ".join(f"{prefix}{generator:o}" for generator in generators)


def spread_order(bits: int, generators: int) -> NDArray[Any]:
    """One generator after another, each spread round the circle in steps near the golden ratio."""
    stride = next(x for x in count(int(0.382 * bits + 0.5)) if math.gcd(x, bits) == 1)
    sections = np.arange(bits) * stride % bits
    return np.ravel(generators * sections + np.arange(generators)[:, None])


def _mother_matrix(bits: int, generators: Sequence[int], memory: int) -> Bits:
    response = np.zeros((bits, len(generators)), np.uint8)  # to a 1 in section 0
    for delay in range(memory + 1):
        response[delay % bits] ^= np.array(
            [g >> (memory - delay) & 1 for g in generators], np.uint8
        )
    return np.array([np.roll(response, section, axis=0).ravel() for section in range(bits)])


class TailBiting(Code):
    """A convolutional code whose register starts with the message's last bits, and so has no tail.

    Each message bit enters the register in turn, and each generator then gives one bit. Those
    make the *mother codeword*, in which input t's output j is at t·len(generators) + j.

    Args:
        bits: The size of a message, up to 256.
        generators: As integers, which are usually written in octal: [0o133, 0o171, 0o165]. The
            longest has memory + 1 binary digits, for a memory up to 12. As in MATLAB, the highest
            of those digits taps the newest input. Left-justified ones, such as [0o554, 0o744],
            are the same code as without their final zeros.
        order: The indices into the mother codeword that are sent, which then repeat. By default
            one generator follows another, each spread evenly over the message.

    Examples:
        >>> code = TailBiting(4, [0o7, 0o5], order=range(8))
        >>> code
        TailBiting(4 bits, generators [0o7, 0o5], memory 2, an order of 8 indices)
        >>> code.encode([1, 0, 0, 0], 8)
        array([1, 1, 1, 0, 1, 1, 0, 0])
    """

    def __init__(
        self, bits: int, generators: Sequence[int], order: Sequence[int] | None = None
    ) -> None:
        bits = checks.integer(
            "bits", bits, 1, MAX_BITS, " for a TailBiting code: split the message"
        )
        generators = _whole_numbers("generators", generators, MAX_GENERATORS, "[0o133, 0o171]")
        # Zeros that end every generator tap nothing. Tables pad with them to fill octal digits.
        padding = min(((g & -g).bit_length() - 1 for g in generators if g), default=0)
        taps, named = [g >> padding for g in generators], f"generators [{_octal(generators, '0o')}]"
        memory = self._memory = max(taps).bit_length() - 1
        if memory > MAX_MEMORY:
            raise ValueError(
                f"{named} have a memory of {memory}, above the limit of {MAX_MEMORY}: if they are "
                "meant in octal, write 0o before each"
            )
        if 0 in generators:
            raise ValueError(f"{named} hold a 0, which taps nothing: leave it out")
        mother = _mother_matrix(bits, taps, memory)
        if binary_rank(mother) < bits:
            raise ValueError(
                f"{named} map two messages of {bits} bits to one codeword, because they share a "
                f"factor with x^{bits} + 1: use other generators, or check that they are in octal"
            )
        indices = default = spread_order(bits, len(generators))
        if order is not None:
            listed = _whole_numbers("order", order, MAX_PERIOD, "[0, 2, 1, 3]")
            advice = f": the mother codeword has {default.size} bits, counted from 0"
            checks.integer("an index in order", max(listed), 0, default.size - 1, advice)
            indices = np.array(listed)
            if (rank := binary_rank(mother[:, indices])) < bits:
                raise ValueError(
                    f"order never determines the message, since its bits have rank {rank} of "
                    f"{bits}: add more indices"
                )
        self._generators, self._order = tuple(generators), tuple(indices.tolist())
        self._has_own_order = not np.array_equal(indices, default)
        label = f"tail-biting code of memory {memory} ({_octal(generators)})"
        # A trellis needs two states, so a code with no memory gets an unused delay.
        outputs = branch_outputs([g << (memory == 0) for g in taps], max(memory, 1))
        super().__init__(mother[:, indices], Trellis(bits, outputs, indices), label)

    @classmethod
    def design(cls, bits: int, memory: int = 8) -> "TailBiting":
        """Our best generators and order, for a memory from 2 to 10.

        One more unit of memory shortens the code, and takes about four times as long to decode.
        """
        advice = " for a design: pass generators of your own"
        return cls(bits, DESIGNS[checks.integer("memory", memory, 2, max(DESIGNS), advice)])

    @property
    def generators(self) -> tuple[int, ...]:
        """As they were given."""
        return self._generators

    @property
    def order(self) -> tuple[int, ...]:
        """The indices into the mother codeword of one period."""
        return self._order

    @property
    def memory(self) -> int:
        """How many earlier inputs the register holds."""
        return self._memory

    def _description(self) -> dict[str, Any]:
        shape = {"bits": self.bits, "generators": [f"{g:o}" for g in self._generators]}
        return {"kind": "tail_biting", **shape, "order": list(self._order)}

    def __repr__(self) -> str:
        order = f", an order of {len(self._order)} indices" * self._has_own_order
        generators = _octal(self._generators, "0o")
        return (
            f"TailBiting({self.bits} bits, generators [{generators}], memory {self.memory}{order})"
        )


def build(description: dict[str, Any]) -> TailBiting:
    generators = [int(digits, 8) for digits in description["generators"]]
    return TailBiting(description["bits"], generators, description["order"])


design = TailBiting.design
