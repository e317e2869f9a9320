"""The receiver, on LLRs that a user captured."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..numerics import Floats
from ..support import checks
from ..support.lazy import jax
from ..support.meter import in_parts, meter, progress_reporter
from ..support.runtime import chosen_devices, compiler_options, in_double, is_cpu, is_traced
from .decoder import Decoder, Screen

_CERTAIN = 1e290  # stands for an infinite LLR, and leaves room to add them
_TIE = 1e-9  # odds within this share of the limit count as equal to it
_TABLE_ENTRIES = 2**21  # that are held at once
_WORK_PER_CALL, _WORK_PER_WAIT = 2**21, 2**27  # Ctrl-C is answered after each wait


@dataclass(frozen=True, eq=False, repr=False)
class Decision:
    """What a receiver concluded. Each field has the axes of the batch.

    Attributes:
        stopped: Whether a message became likely enough. If not, the other fields describe the
            best guess after all the LLRs, which has no guarantee.
        message: The most likely message, as bits along a last axis.
        n: How many code bits were read.
        posterior: The probability that `message` is right. `OrderedStatistics` only estimates it.
        error: 1 − `posterior`, which stays accurate when it is tiny.
    """

    stopped: Any
    message: Any
    n: Any
    posterior: Any
    error: Any

    def __repr__(self) -> str:
        if np.ndim(self.n):
            return f"Decision({self.stopped.sum():,} of {self.stopped.size:,} stopped)"
        verdict = "stopped at" if self.stopped else "no stop within"
        message = "".join(map(str, self.message))
        return f"Decision({verdict} n = {self.n}, message {message}, error {self.error:.2g})"


def _checked_llrs(llr: Any) -> Any:
    if is_traced(llr):
        raise TypeError("llr is traced: call receive outside jax.jit, and give it the whole batch")
    try:
        masked = np.ma.asarray(llr)
        array = checks.as_array(masked.data)
    except ValueError:
        raise ValueError("llr has rows of different lengths: pad them with 0") from None
    if array.dtype.kind in "ub":
        raise TypeError(
            f"llr has the type {array.dtype}, which cannot be negative and so cannot hold LLRs: "
            "give ln P(y|0)/P(y|1) as floats. For hard bits, that is a multiple of 1 - 2.0 * bits"
        )
    if array.dtype.kind not in "if" or not array.ndim:
        raise TypeError(
            f"llr must be an array of real numbers, one for each code bit, got {checks.shown(llr)}"
        )
    if np.ma.is_masked(masked):
        array = np.where(masked.mask, 0, array)
    if array.dtype.kind == "i" and array.size and (array.min(), array.max()) == (0, 1):
        warnings.warn(
            "llr holds only the integers 0 and 1, which look like bits: as LLRs they are erasures "
            "and weak zeros",
            stacklevel=5,
        )
    if np.isnan(array).any():
        place = np.argwhere(np.isnan(array))[0].tolist()
        raise ValueError(f"llr is NaN at index {place}: give 0 for a bit that was not received")
    return array


def _stopping_times(times: Any, length: int) -> NDArray[np.bool_]:
    """Whether it may stop after each n, from 0 to the last bit that it reads."""
    if times is None:
        return np.ones(length + 1, bool)
    if isinstance(times, range) and times.step > 0:  # it may be far too long to list
        times = times[: max(length - times.start, 0) // times.step + 2]
    checks.at_least("times", times, 0)
    listed = np.atleast_1d(checks.flattened(checks.as_array(times))).astype(float)
    if listed.ndim > 1 or not listed.size or np.any(listed % 1) or np.any(np.diff(listed) <= 0):
        raise ValueError(
            f"times must be rising whole numbers of code bits, such as [20, 40], got "
            f"{checks.shown(times)}"
        )
    return np.isin(np.arange(min(int(listed[-1]), length) + 1), listed)


@lru_cache(maxsize=32)
def _program(method: Callable[..., Any], on_cpu: bool) -> Any:
    def on_each(tables: Any) -> Any:
        if len(tables) > 1:
            return jax.vmap(method)(tables)
        return jax.tree.map(lambda x: x[None], method(tables[0]))  # which can skip a branch

    return jax.jit(on_each, compiler_options=compiler_options(on_cpu))


def _on_rows(method: Callable[..., Any], work: int, tables: Floats, in_groups: bool) -> Any:
    """Apply a decoder's method to each row, in short calls of one shape."""
    program = _program(method, is_cpu(chosen_devices()[0]))
    width = min(max(_WORK_PER_CALL // work, 1), 256) if in_groups else 1
    padded = np.resize(tables, (-(-len(tables) // width), width, tables.shape[1]))

    def through(groups: Any) -> list[Any]:
        return list(jax.device_get([program(group) for group in groups]))

    found, calls = [], max(_WORK_PER_WAIT // (width * work), 1)
    for first in range(0, len(padded), calls):
        found += in_double(partial(through, padded[first : first + calls]))
    return jax.tree.map(lambda *groups: np.concatenate(groups)[: len(tables)], *found)


def _read(decoder: Decoder, bits: int, llrs: Any, eps: float, may_stop: Any) -> tuple[Any, ...]:
    """For each row: whether and when it stops, the odds against its leader, and its message."""
    count, length = llrs.shape
    on_rows, screens = partial(_on_rows, in_groups=count >= 8), [*decoder.screens(False)]
    screens += [Screen(decoder.leader_screen, decoder.work)] if decoder.leader_screen else []
    tables, ends = np.zeros((count, decoder.size)), np.full(count, length)
    odds, message = np.full(count, 2.0**bits - 1), np.zeros((count, bits), np.int64)
    most_odds = eps / (1 - eps) * (1 + _TIE) if eps < 1 else math.inf
    log_least, reading = np.log(odds), (odds > most_odds) | ~may_stop[0]
    ends[~reading] = 0
    log_most, report = math.log(most_odds) + 1e-6, progress_reporter()
    for n in range(1, length + 1):
        llr = np.where(reading, np.clip(llrs[:, n - 1].astype(float), -_CERTAIN, _CERTAIN), 0)
        tables[:, decoder.order[(n - 1) % decoder.order.size]] += llr
        # A lower bound on the log odds spares most sums. Fewer than `bits` code bits leave a tie.
        log_least = np.maximum(log_least - decoder.most_change(llr), 0 if n < bits else -np.inf)
        if not (may_stop[n] or n == length):
            continue
        for screen in screens if n < length else ():
            if (due := reading & (log_least <= log_most)).any():
                log_least[due] = np.log(np.maximum(on_rows(*screen, tables[due]), 1e-300))
        due = reading & ((log_least <= log_most) | (n == length))
        if due.any():
            if decoder.finds_message:
                leader, message[due] = on_rows(decoder.decide, decoder.work, tables[due])
            else:
                leader = on_rows(decoder.leader, decoder.work, tables[due])
            odds[due] = leader.odds
            log_least[due] = np.log(np.maximum(odds[due], 1e-300))
            stops = due & (odds <= most_odds) & may_stop[n]
            ends[stops], reading = n, reading & ~stops
        report(float(np.where(reading, n / length, 1).mean()))
        if not reading.any():
            break
    if not decoder.finds_message:
        message = on_rows(decoder.message, decoder.work, tables)
    return ~reading, ends, odds, message


def first_stops(decoder: Decoder, bits: int, llr: Any, eps: float, times: Any) -> Decision:
    llrs = _checked_llrs(llr)
    may_stop = _stopping_times(times, llrs.shape[-1])
    llrs = llrs[..., : may_stop.size - 1]
    shape, count = llrs.shape[:-1], math.prod(llrs.shape[:-1])
    rows, height = llrs.reshape(count, llrs.shape[-1]), _TABLE_ENTRIES // decoder.size
    stopped, n, odds = np.zeros(count, bool), np.zeros(count, int), np.zeros(count)
    message = np.zeros((count, bits), np.int64)

    def read_from(top: int) -> None:
        some = slice(top, top + height)
        found = _read(decoder, bits, rows[some], eps, may_stop)
        stopped[some], n[some], odds[some], message[some] = found

    tops = range(0, count, height)
    with meter("Receiving"):
        in_parts(read_from, tops, [min(height, count - top) for top in tops])
    stopped, n, odds = (x.reshape(shape)[()] for x in (stopped, n, odds))
    return Decision(stopped, message.reshape(*shape, bits), n, 1 / (1 + odds), odds / (1 + odds))
