"""Argument checks and supported limits, shared by every entry point. Imports no JAX."""

import math
import numbers
from collections.abc import Callable, Sequence, Sized
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .naming import argument, valued

MIN_SNR_DB, MAX_SNR_DB = -40, 60
MIN_EPS = 1e-300
MIN_CODE_EPS = 1e-20  # an explicit code's sums are of likelihoods, which float32 ends at 1e-38
MAX_CODE_EPS = 0.5
MAX_BITS = 100_000
MAX_LENGTH = 10**6
LONGEST_WALK = 2**24 - 1  # channel uses: float32 counts no further
MAX_BATCH = 10**8
MAX_POINTS = 20_000
# A little wider than the dB limits, which float32 and 10**(dB/10) both round.
MIN_SNR, MAX_SNR = 10 ** (MIN_SNR_DB / 10) * (1 - 1e-6), 10 ** (MAX_SNR_DB / 10) * (1 + 1e-6)


def shown(value: Any) -> str:
    """Shorten a value for a message. Python refuses to print an integer of over 4,300 digits."""
    if isinstance(value, int) and value.bit_length() > 64:
        return f"about {'-' * (value < 0)}2**{math.log2(abs(value)):.6g}"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def number(name: str, value: Any) -> int | float:
    """Return one real Python number, from a Python, NumPy or JAX scalar."""
    if getattr(value, "shape", None) in ((), (1, 1)):  # MATLAB's files hold a number as 1 × 1
        try:
            value = value.item()
        except TypeError:
            raise TypeError(
                f"{argument(name)} is traced, but must be a plain number here: make it a static "
                "argument, or call this function outside jax.jit and jax.vmap"
            ) from None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument(name)} must be one real number, got {shown(value)}")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def integer(name: str, value: Any, low: int, high: int | None = None, advice: str = "") -> int:
    value = number(name, value)
    if not (isinstance(value, int) or value.is_integer()) or value < low:
        raise ValueError(
            f"{argument(name)} must be a whole number of at least {low}, got {shown(value)}"
        )
    if high is not None and value > high:
        raise ValueError(f"{valued(name, shown(value))} is above the limit of {high:,}{advice}")
    return int(value)


def batch(value: Any, name: str = "batch") -> int:
    return integer(name, value, 1, MAX_BATCH, ": pool runs that have different seeds")


def seed(value: Any) -> int:
    return integer("key", value, 0, 2**64 - 1)


def messages(value: Any) -> int:
    if getattr(getattr(value, "dtype", None), "kind", "") in ("i", "u") and number("M", value) < 1:
        raise ValueError(
            f"M = {int(value)} is a fixed-width integer, and looks like an overflow of 2**bits: "
            "write 2**int(bits)"
        )
    if hasattr(value, "generator_matrix") and not hasattr(value, "receive"):
        raise TypeError(
            f"M = {shown(value)} is another library's code: pass vlsf_jax.codes.Linear(code), or "
            "for a convolutional code give its generators to TailBiting"
        )
    if hasattr(value, "generator_matrix"):
        raise TypeError(
            f"M = {shown(value)} is an explicit code, but this function is for random codes: give "
            "it 2**code.bits, or run the code with simulate or curve"
        )
    count = integer("M", value, 1)
    if count > 1 << MAX_BITS:
        raise ValueError(f"M = {shown(count)} is above the limit of {MAX_BITS:,} bits")
    return count


def bits(value: Any) -> int:
    if hasattr(value, "generator_matrix"):
        messages(value)  # which says what to do with a code
    return integer("bits", value, 0, MAX_BITS, " (bits is log2 M, not M)")


def snr(value: Any, name: str = "snr") -> float:
    value = number(name, value)
    if value <= 0:
        raise ValueError(
            f"{argument(name)} must be positive, got {shown(value)}: it is linear and not dB, "
            "so pass 10 ** (snr_db / 10)"
        )
    if not MIN_SNR <= value <= MAX_SNR:
        raise ValueError(
            f"{valued(name, shown(value))} is outside the limits of {MIN_SNR_DB} to {MAX_SNR_DB} "
            f"dB: pass a linear value from {MIN_SNR:.0e} to {MAX_SNR:.0e}"
        )
    return float(value)


def eps(value: Any, least: float = MIN_EPS, most: float = 1) -> float:
    value = number("eps", value)
    if not 0 < value <= 1:
        raise ValueError(
            f"{argument('eps')} must be a probability in (0, 1], such as 1e-3, got {shown(value)}"
        )
    if value < MIN_EPS:
        raise ValueError(f"{valued('eps', value)} is below the limit of {MIN_EPS}")
    if not least <= value <= most:
        raise ValueError(
            f"{valued('eps', value)} is outside the limits here: use {least:g} to {most:g}"
        )
    return float(value)


def probability(name: str, value: Any) -> float:
    value = number(name, value)
    if not 0 <= value <= 1:
        raise ValueError(f"{argument(name)} must be a probability from 0 to 1, got {shown(value)}")
    return float(value)


def confidence(value: Any) -> float:
    value = number("confidence", value)
    if not 0 < value < 1:
        raise ValueError(
            f"{argument('confidence')} must lie between 0 and 1, such as 0.95, got {shown(value)}"
        )
    return float(value)


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"unknown {name} {shown(value)}: use {' or '.join(map(repr, allowed))}")
    return value


def flattened(array: NDArray[Any]) -> NDArray[Any]:
    """Turn a matrix of one row or one column, as MATLAB's files hold a vector, into a vector."""
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def distribution(name: str, values: Any, size: int) -> NDArray[np.float64]:
    """Check `size` probabilities that must sum to 1. None stands for equal ones."""
    if values is None:
        return np.full(size, 1 / size)
    at_least(name, values, 0)
    array = flattened(np.asarray(values, float))
    if array.shape != (size,):
        raise ValueError(
            f"{argument(name)} must hold {size} values, one for each input, got {shown(values)}"
        )
    if abs(array.sum() - 1) > 1e-6:
        raise ValueError(
            f"{argument(name)} must sum to 1, got {array.sum():.9g}: divide it by its sum"
        )
    return np.asarray(array / array.sum())


def axis(name: str, values: Any) -> tuple[list[Any], bool]:
    """Return the values along one axis of a curve, and whether they came as a scalar."""
    if isinstance(values, str) or not isinstance(values, Sized) or getattr(values, "ndim", 1) == 0:
        return [values], True
    if len(values) == 0:
        raise ValueError(f"{argument(name)} is empty: give at least one value")
    points(len(values))
    return flattened(np.asarray(values, object)).tolist(), False


def rising(name: str, values: Any, unit: str) -> tuple[int, ...]:
    """Check some lengths, each longer than the last."""
    listed = [integer(name, x, 1, MAX_LENGTH) for x in axis(name, values)[0]]
    for earlier, later in pairwise(listed):
        if later <= earlier:
            raise ValueError(
                f"{argument(name)} must rise, but {later} follows {earlier}: each counts all the "
                f"{unit} so far, and not just the new ones"
            )
    return tuple(listed)


def points(count: int) -> None:
    if count > MAX_POINTS:
        raise ValueError(
            f"bits × snr × eps gives {count:,} points or more, above the limit of "
            f"{MAX_POINTS:,}: use a coarser grid or several runs"
        )


def as_array(values: Any) -> NDArray[Any]:
    """Convert to an array, with floats for what NumPy has no kind for, such as 10**20."""
    array = np.asarray(values)
    if array.dtype.kind == "O" and all(
        type(x) in (int, float) and abs(x) < 2**1023 for x in array.flat
    ):
        return array.astype(float)
    return array.astype(float) if "float" in array.dtype.name and array.dtype.kind == "V" else array


def at_least(name: str, values: Any, low: float, finite: bool = True) -> None:
    """Check that every entry of a concrete array is a number of at least `low`."""
    array = as_array(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{argument(name)} must hold real numbers, got {shown(values)}")
    bad = ~(array >= low) | (finite & np.isinf(array))
    if bad.any():
        kind = f"finite and at least {low}" if finite else "a number"
        raise ValueError(f"{argument(name)} must be {kind}, got {array[bad].flat[0]}")


def each(check: Callable[[Any], float], values: Any) -> NDArray[np.float64]:
    """Convert to an array of floats, after a `check` of its least and its largest."""
    array = as_array(values)
    if array.dtype.kind not in "iuf":
        check(values)
    elif array.size:
        check(array.min())
        check(array.max())
    return array.astype(float)
