"""The basis of a search: k independent code bits, whose values fix a word, chosen as reliable."""

import math
from typing import Any, NamedTuple

from ...numerics.sharding import varying_like
from ...support.lazy import Array, jnp, lax

INDEX_BITS = 10  # of a key, so that one maximum finds both the best column and its place
# The share by which reliabilities are dithered for the first basis. For the second it grows with
# the surplus, up to where any bit can drop out.
_DITHER, _DITHER_PER_SURPLUS, _MOST_DITHER = 0.35, 1.8, 1.99


class Basis(NamedTuple):
    """Its bits run from the least reliable on."""

    places: Array  # in the table
    coordinates: Array  # of [bit, column]: 1 where flipping that bit flips that column


def surplus(llrs: Array, bits: int) -> Array:
    """How far the information that the |LLR| promise exceeds the message, as a share of it."""
    size = jnp.abs(llrs).astype("f4")
    odds = jnp.exp(-size)
    entropy = jnp.log1p(odds) + size * odds / (1 + odds)
    return (math.log(2) - entropy).sum() / (bits * math.log(2)) - 1


def _scrambled(x: Array) -> Array:
    """The finishing steps of MurmurHash3."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        x = (x ^ x >> shift) * jnp.uint32(factor)
    return x ^ x >> 16


def _keys(llrs: Array, bits: int, attempt: Any) -> Array:
    """Rank the columns by their reliabilities, dithered anew whenever an LLR arrives.

    The next step then tries other words, and no wrong bit stays in the basis for long. The dither
    reads only the |LLR|, so it favours no word, and is in float32 whatever the precision.
    """
    size, place = jnp.abs(llrs).astype("f4"), jnp.arange(llrs.size, dtype="u4")
    seed = 2 * jnp.minimum(size, 30).sum().astype("u4") + jnp.asarray(attempt, "u4")
    noise = (_scrambled(_scrambled(seed) + place) >> 8).astype("f4") * 2.0**-24 - 0.5
    extra = jnp.where(attempt > 0, _DITHER_PER_SURPLUS * jnp.maximum(surplus(llrs, bits), 0), 0)
    dithered = size * (1 + jnp.minimum(_DITHER + extra, _MOST_DITHER) * noise)
    # Positive floats sort as their bits do.
    keys: Array = lax.bitcast_convert_type(dithered, "i4") & -(2**INDEX_BITS) | place.astype("i4")
    return keys


def chosen_basis(columns: Array, llrs: Array, bits: int, attempt: Any) -> Basis:
    """Eliminate over GF(2). `columns` is of [word, column], and those past the LLRs only follow."""
    keys = jnp.pad(
        _keys(llrs, bits, attempt), (0, columns.shape[1] - llrs.size), constant_values=-1
    )
    word_numbers = jnp.arange(len(columns), dtype="i4")

    def has_any(words: Array) -> Array:
        """Of each column. A reduction over so short an axis would be slow."""
        found: Array = sum((word != 0).astype("i4") for word in words) > 0  # type: ignore[assignment]
        return found

    def take_best(state: tuple[Array, Array], _: None) -> Any:
        columns, free = state
        place = jnp.where(has_any(columns & free[:, None]), keys, -1).max() & (2**INDEX_BITS - 1)
        column = lax.dynamic_index_in_dim(columns, place, 1, keepdims=False)
        usable = column & free
        row = jnp.where(usable != 0, 32 * word_numbers + 31 - lax.clz(usable).astype("i4"), 0).max()
        pivot = jnp.where(word_numbers == row >> 5, jnp.uint32(1) << (row & 31).astype("u4"), 0)
        changes = has_any(columns & pivot[:, None])[None]
        columns = jnp.where(changes, columns ^ (column ^ pivot)[:, None], columns)
        return (columns, free ^ pivot), jnp.stack([place, row])

    all_free = jnp.full(len(columns), 2**32 - 1, "u4")
    start = varying_like(columns, llrs), varying_like(all_free, llrs)
    (columns, _), taken = lax.scan(take_best, start, length=bits)
    places, rows = taken[jnp.argsort(jnp.abs(llrs[taken[:, 0]]).astype("f4"))].T
    return Basis(places, columns[rows >> 5] >> (rows[:, None] & 31).astype("u4") & 1)
