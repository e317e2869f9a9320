"""Binary matrices: their checks, and linear algebra over GF(2)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support import checks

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


def checked_generator(
    generator_matrix: Any, most_bits: int, most_columns: int, advice: str
) -> Bits:
    """Check a generator matrix, or an object that has one. `advice` is for too many bits."""
    given = getattr(generator_matrix, "generator_matrix", generator_matrix)
    matrix = checked_bits("generator_matrix", given() if callable(given) else given)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(
            "generator_matrix must have a row for each message bit and a column for each code "
            f"bit, got shape {matrix.shape}"
        )
    bits, period = matrix.shape
    if bits > period:
        raise ValueError(
            f"generator_matrix has {bits} rows but only {period} columns, so its rank is too "
            "low: rows are message bits, so transpose it"
        )
    checks.integer("bits (generator_matrix's rows)", bits, 1, most_bits, advice)
    checks.integer("generator_matrix's columns", period, 1, most_columns, ": drop the last")
    if (rank := binary_rank(matrix)) < bits:
        raise ValueError(
            f"generator_matrix has {bits} rows but rank {rank} over GF(2), so two messages "
            "share a codeword: drop the dependent rows, or add columns"
        )
    return matrix


def generator_for_checks(H: Any, most_bits: int, family: str) -> list[list[int]]:
    """Check a parity-check matrix, and return a generator matrix of its code."""
    matrix = checked_bits("H", H)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(
            f"H must have a row for each check and a column for each code bit, got shape "
            f"{matrix.shape}"
        )
    rows, length = matrix.shape
    bits = length - (rows if length - rows > most_bits else binary_rank(matrix))
    if not 0 < bits <= most_bits:
        remedy = "shorten the code" if bits else "rows are checks, so transpose it"
        raise ValueError(
            f"H has {rows:,} rows and {length:,} columns, which leave {bits:,} message bits"
            f"{' or more' * (bits > 0)}, but {family} has 1 to {most_bits}: {remedy}"
        )
    return null_space(matrix)


def rows_of(matrix: Bits) -> list[str]:
    """Write a matrix for a run file."""
    return ["".join(map(str, row)) for row in matrix]


def from_rows(rows: list[str]) -> list[list[int]]:
    return [list(map(int, row)) for row in rows]
