"""What `measure` returns."""

import math
import textwrap
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..channels.model import ChannelModel
from ..channels.parts.modem import Modem
from ..links.given_times import GivenTimes
from ..statistics.confidence import ratio_interval, unseen_stderr
from ..statistics.spans import Span, covers, joined
from ..support import checks
from ..support.meter import in_parts
from ..support.text import WIDTH, Row
from ..support.versions import Versions, current_versions, pooled
from .comparison import FEWEST_ERRORS, Comparison, compare, point_columns
from .report import measurement_text
from .scheme import Outline

FIGURES = "mean", "error", "undetected", "throughput"
_CHANGES = {
    "digest": "the scheme's file or its attributes have changed",
    "fingerprint": "the scheme decodes a fixed probe otherwise, so a data file or a library that "
    "it uses has changed",
}


class Count(NamedTuple):
    """The trials at one point."""

    # How many were right at each attempt, then how many were wrong at each, then how many lost.
    outcomes: NDArray[np.int64]
    spans: tuple[Span, ...] = ()

    @property
    def trials(self) -> int:
        return int(self.outcomes.sum())

    @property
    def errors(self) -> int:
        return int(self.outcomes[self.outcomes.size // 2 :].sum())

    def plus(self, other: "Count") -> "Count":
        return Count(self.outcomes + other.outcomes, joined(self.spans + other.spans))


def modem_of(channel: ChannelModel) -> Modem:
    modem = channel.modem()
    if modem is None:
        raise ValueError(
            f"a scheme does not run on channel {channel.name!r}: use bpsk, qpsk, 16qam or another "
            "square QAM or PAM of 2**k points, fading of those with no pilots, bsc or bec"
        )
    return modem


def times_of(channel: ChannelModel, outline: Outline) -> tuple[int, ...]:
    """Return the channel uses by each attempt."""
    width = modem_of(channel).bits_per_use
    for n in outline.lengths:
        if n % width:
            raise ValueError(
                f"{outline.name}.lengths has {n}, which splits a symbol of {channel.label}: use "
                f"multiples of its {width} bits"
            )
    return tuple(n // width for n in outline.lengths)


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """A scheme's counts at each SNR. Each figure has the shape of `snr`.

    Adding two pools their trials. `save` keeps one, and `plot.scheme` draws it.

    Attributes:
        mean: The channel uses for a message. A lost one counts at the last length.
        stderr: Its standard error, which allows for lengths too rare to have been seen.
        error: The share of messages that were wrong or lost.
        undetected: The share that were accepted, but wrong.
        throughput: The bits of the messages that arrived right, for each channel use.
        trials: The messages that were sent. `errors` is how many were wrong or lost.
        bound: The mean length of random codes at the same times and the error `bound_error`. It
            is NaN where they cannot reach that error. It is computed when first read.
        bound_error: `error`, or with fewer than 10 errors the top of its 95% interval.
        gap: `mean` less `bound`, in channel uses.
        gap_db: How much less SNR random codes need, for that error and the same mean length.
        snr: As it was given. `channel` is the channel's name.
    """

    _outline: Outline
    _channel: ChannelModel
    _values: tuple[float, ...]  # of the channel's parameter
    _is_scalar: bool
    _counts: tuple[Count, ...]
    _versions: Versions = field(default_factory=current_versions)

    @classmethod
    def _empty(cls, outline: Outline, channel: ChannelModel, snr: Any) -> "Measurement":
        times_of(channel, outline)  # which refuses what does not fit
        values, is_scalar = checks.axis("snr", snr)
        none = Count(np.zeros(2 * len(outline.lengths) + 1, np.int64))
        checked = tuple(map(channel.parameter.check, values))
        return cls(outline, channel, checked, is_scalar, (none,) * len(values))

    @cached_property
    def times(self) -> tuple[int, ...]:
        """The channel uses by each attempt."""
        return times_of(self._channel, self._outline)

    @property
    def _extent(self) -> str:
        return f"{np.sum(self.trials):,} trials in all"

    @property
    def _summary(self) -> str:
        (name, bits, *_), channel = self._outline, self._channel
        return f"{name}, {bits} bits, {channel.label}, {channel.use.convention}; error measured"

    @cached_property
    def _ratios(self) -> dict[str, tuple[Any, Any]]:
        """What a trial of each outcome adds to the top and to the bottom of each figure."""
        uses, attempts = np.array([*self.times, *self.times, self.times[-1]]), len(self.times)
        right, wrong, lost = np.repeat(np.eye(3), [attempts, attempts, 1], axis=1)
        one = np.ones(uses.size)
        pairs = (uses, one), (wrong + lost, one), (wrong, one), (self._outline.bits * right, uses)
        return dict(zip(FIGURES, pairs, strict=True))

    def _figure(self, name: str, count: Count) -> float:
        top, bottom = (float(count.outcomes @ each) for each in self._ratios[name])
        return top / bottom if bottom else math.nan

    def _interval(self, name: str, count: Count, confidence: float) -> tuple[float, float]:
        return ratio_interval(count.outcomes, *self._ratios[name], confidence)

    def _stderr(self, count: Count) -> float:
        if count.trials < 2:
            return math.inf
        spread = count.outcomes @ (self._ratios["mean"][0] - self._figure("mean", count)) ** 2
        unseen = unseen_stderr(self.times[-1] - self.times[0], count.trials)
        return math.sqrt(spread / (count.trials * (count.trials - 1)) + unseen**2)

    @cached_property
    def _random_codes(self) -> GivenTimes:
        return GivenTimes(self._channel, 1 << self._outline.bits, self.times)

    @cached_property
    def _comparisons(self) -> list[Comparison]:
        def at(point: tuple[float, Count]) -> Comparison:
            value, count = point
            mean, error = self._figure("mean", count), self._figure("error", count)
            if count.errors < FEWEST_ERRORS:
                error = self._interval("error", count, 0.95)[1]
            # One that never needed more than its first attempt may do as well at a far lower SNR.
            is_saturated = count.outcomes[0] == count.trials
            return compare(self._random_codes, value, mean, error, in_db=not is_saturated)

        return in_parts(at, list(zip(self._values, self._counts, strict=True)))

    def _shaped(self, values: Any) -> Any:
        return next(iter(values)) if self._is_scalar else np.array(list(values))

    snr = property(lambda self: self._shaped(self._values))
    channel = property(lambda self: self._channel.name)
    trials = property(lambda self: self._shaped(x.trials for x in self._counts))
    errors = property(lambda self: self._shaped(x.errors for x in self._counts))
    stderr = property(lambda self: self._shaped(map(self._stderr, self._counts)))
    mean = property(lambda self: self._each("mean"))
    error = property(lambda self: self._each("error"))
    undetected = property(lambda self: self._each("undetected"))
    throughput = property(lambda self: self._each("throughput"))
    bound = property(lambda self: self._shaped(x.bound for x in self._comparisons))
    bound_error = property(lambda self: self._shaped(x.bound_error for x in self._comparisons))
    gap = property(lambda self: self._shaped(x.gap for x in self._comparisons))
    gap_db = property(lambda self: self._shaped(x.gap_db for x in self._comparisons))

    def _each(self, name: str) -> Any:
        return self._shaped(self._figure(name, count) for count in self._counts)

    def interval(self, of: str = "mean", confidence: float = 0.95) -> tuple[Any, Any]:
        """Return a two-sided interval for "mean", "error", "undetected" or "throughput"."""
        name, level = checks.choice("figure", of, FIGURES), checks.confidence(confidence)
        low, high = zip(*(self._interval(name, x, level) for x in self._counts), strict=True)
        return self._shaped(low), self._shaped(high)

    def table(self, bound: bool = True) -> list[Row]:
        """Return a dict for each SNR, with the 95% intervals, as `pandas.DataFrame` takes them."""
        rows, channel, bits = [], self._channel, self._outline.bits
        for index, (value, count) in enumerate(zip(self._values, self._counts, strict=True)):
            if not count.trials:
                continue
            row = point_columns(channel, value, bits, self._figure("mean", count), self.times[0])
            row |= {"trials": count.trials, "errors": count.errors, "stderr": self._stderr(count)}
            for name in FIGURES:
                low, high = self._interval(name, count, 0.95)
                row |= {name: self._figure(name, count), f"{name}_low": low, f"{name}_high": high}
            if bound:
                found = self._comparisons[index]._asdict()
                row |= {name: None if math.isnan(x) else x for name, x in found.items()}
                row["few_errors"] = int(count.errors < FEWEST_ERRORS)
            rows.append(row | {"bits": bits, "channel": channel.name, "scheme": self._outline.name})
        return rows

    def _conflict(self, other: "Measurement") -> str | None:
        """Name the first setting in which another measurement differs, or return None."""
        if self._channel != other._channel:
            return f"channel {self.channel} against {other.channel}"
        mine, theirs = (
            {**x._outline._asdict(), x._channel.parameter.name: x._values} for x in (self, other)
        )
        if bool(self._outline.fingerprint) != bool(other._outline.fingerprint):
            return (
                "a run of version 0.5 has no fingerprint of its scheme. To add one, run its "
                "`vlsf measure` again, with its unchanged file"
            )
        for name in sorted(mine, key=lambda name: name in _CHANGES):
            if mine[name] != theirs[name]:
                values = f"{checks.shown(mine[name])} against {checks.shown(theirs[name])}"
                return _CHANGES.get(name, f"{name} {values}")
        return None

    def _holds(self, other: object) -> bool:
        """Say whether it has every trial of another run."""
        if not isinstance(other, Measurement) or self._conflict(other):
            return False
        pairs = zip(self._counts, other._counts, strict=True)
        return all(covers(mine.spans, theirs.spans) for mine, theirs in pairs)

    def __add__(self, other: "Measurement") -> "Measurement":
        if not isinstance(other, Measurement):
            return NotImplemented
        if conflict := self._conflict(other):
            raise ValueError(f"the runs have different settings: {conflict}")
        counts = tuple(map(Count.plus, self._counts, other._counts))
        return replace(self, _counts=counts, _versions=pooled(self._versions, other._versions))

    def __repr__(self) -> str:
        rows = self.table(bound="_comparisons" in vars(self))  # printing must stay quick
        heading = textwrap.fill(f"Measurement({self._summary})", WIDTH)
        return f"{heading}\n{measurement_text(rows)}" if rows else heading
