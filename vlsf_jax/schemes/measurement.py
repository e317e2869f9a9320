"""What `measure` returns."""

import math
import textwrap
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..channels.model import ChannelModel
from ..channels.parts.modem import Modem
from ..links.feedback_link import Feedback
from ..links.given_times import GivenTimes
from ..links.harq import NoSetting
from ..links.model import Link, course
from ..links.request import Request
from ..results.law import HasLaw, Law, quantile_of_pmf
from ..results.setting import ESTIMATE, Setting
from ..statistics.confidence import UNSEEN_EVENTS
from ..statistics.spans import Span, covers, joined
from ..support import checks
from ..support.meter import in_parts
from ..support.text import WIDTH, Row, as_text
from ..support.versions import Versions, current_versions, pooled
from .comparison import FEWEST_ERRORS, Comparison, compare, point_columns
from .on_link import FIGURES, Counted, MeasuredLink, interval_arguments
from .report import measurement_shown
from .scheme import Outline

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
            "square QAM or PAM of 2**k points, fading of those (with pilots, under the metric "
            "mmse), bsc or bec"
        )
    return modem


def times_of(channel: ChannelModel, outline: Outline) -> tuple[int, ...]:
    """Return the channel uses by each attempt."""
    modem = modem_of(channel)
    width = modem.bits_per_use
    for n in outline.lengths:
        if n % width:
            raise ValueError(
                f"{outline.name}.lengths has {n}, which splits a symbol of {channel.label}: use "
                f"multiples of its {width} bits"
            )
    return tuple(modem.uses(n // width) for n in outline.lengths)


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(HasLaw):
    """A scheme's counts at each SNR. Each figure has the shape of `snr`.

    Adding two pools their trials and their SNRs. `save` keeps one, and `plot.scheme` draws it.

    Attributes:
        mean: The channel uses for a message. A lost one counts at the last length.
        stderr: Its standard error, which allows for lengths too rare to have been seen.
        error: The share of messages that were wrong or lost.
        undetected: The share that were accepted, but wrong.
        undelivered: The share that had not arrived right after each attempt, along a last axis.
        pmf: The share that took each number of channel uses, along a last axis.
        error_kind: "estimate".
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
    _request: Request | None = None  # the link that its figures are on, if feedback is not free
    error_kind = ESTIMATE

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

    def _counted(self, value: float, count: Count, eps: float | None = None) -> Counted:
        free, request = Counted(count.outcomes, self._outline.bits, Link(self.times)), self._request
        if request is None or not count.trials:
            return free
        feedback = request.feedback.link(self._channel, value)
        on_link = free.until(Link(request.times, feedback, request.delay))
        if eps is None:  # false stops may then add as many errors as the scheme has itself
            eps = 2 * free.until(Link(request.times)).interval("error", 0.95)[1]
        return on_link.tuned(request.feedback.detectors(feedback, min(eps, 1)), eps)

    @cached_property
    def _points(self) -> list[Counted]:
        return list(map(self._counted, self._values, self._counts))

    @cached_property
    def _random_codes(self) -> GivenTimes:
        M, request = 1 << self._outline.bits, self._request
        if request is None:
            return GivenTimes(self._channel, M, self.times)
        return GivenTimes(self._channel, M, request.times, request.feedback)

    @cached_property
    def _comparisons(self) -> list[Comparison]:
        def at(index: int) -> Comparison:
            point, count = self._points[index], self._counts[index]
            mean, error = point.figure("mean"), point.figure("error")
            if count.errors < FEWEST_ERRORS:
                error = point.interval("error", 0.95)[1]
            # One that never needed more than its first attempt may do as well at a far lower SNR.
            is_saturated = bool(count.outcomes[0] == count.trials)
            return compare(self._random_codes, self._values[index], mean, error, not is_saturated)

        return in_parts(at, range(len(self._values)))

    def _shaped(self, values: Any) -> Any:
        return next(iter(values)) if self._is_scalar else np.array(list(values))

    snr = property(lambda self: self._shaped(self._values))
    channel = property(lambda self: self._channel.name)
    trials = property(lambda self: self._shaped(x.trials for x in self._counts))
    errors = property(lambda self: self._shaped(x.errors for x in self._counts))
    stderr = property(lambda self: self._shaped(x.stderr() for x in self._points))
    mean = property(lambda self: self._each("mean"))
    error = property(lambda self: self._each("error"))
    undetected = property(lambda self: self._each("undetected"))
    throughput = property(lambda self: self._each("throughput"))
    bound = property(lambda self: self._shaped(x.bound for x in self._comparisons))
    bound_error = property(lambda self: self._shaped(x.bound_error for x in self._comparisons))
    gap = property(lambda self: self._shaped(x.gap for x in self._comparisons))
    gap_db = property(lambda self: self._shaped(x.gap_db for x in self._comparisons))

    def _each(self, name: str) -> Any:
        return self._shaped(point.figure(name) for point in self._points)

    @property
    def undelivered(self) -> Any:
        return self._shaped(
            course(x.link, x.law, x.detector).undelivered[:, 0] for x in self._points
        )

    def _pmfs(self) -> list[Any]:
        lengths = [*self.times, *self.times, self.times[-1]]
        return [np.bincount(lengths, x.outcomes) / (x.trials or math.nan) for x in self._counts]

    pmf = property(lambda self: self._shaped(self._pmfs()))

    def quantile(self, q: ArrayLike) -> Any:
        """Return the least length within which a share q of the messages end, as on a `Result`."""
        reaches = (UNSEEN_EVENTS / max(count.trials, 1) for count in self._counts)
        pairs = zip(self._pmfs(), reaches, strict=True)
        return self._shaped(quantile_of_pmf(np.nan_to_num(pmf), reach, q) for pmf, reach in pairs)

    def _law(self) -> Law:
        if len(self._values) > 1:
            raise ValueError("this measurement has several SNRs: give one row of its pmf")
        return Law.of_pmf(self._pmfs()[0], self._counts[0].trials, self._setting(self._values[0]))

    def _setting(self, value: float) -> Setting:
        (name, bits, *_), channel = self._outline, self._channel
        title = f"{name}, {channel.label}\n{channel.use.convention}"
        return Setting(channel.name, "", self._summary, title).at(channel, 1 << bits, value, None)

    def interval(self, of: Any = "mean", confidence: float = 0.95) -> tuple[Any, Any]:
        """Return a two-sided interval for "mean", "error", "undetected" or "throughput".

        A lone number is the confidence of the mean's.
        """
        asked = interval_arguments(of, confidence, FIGURES)
        low, high = zip(*(point.interval(*asked) for point in self._points), strict=True)
        return self._shaped(low), self._shaped(high)

    def _on(
        self,
        feedback_uses: int = 0,
        feedback_snr: float | None = None,
        feedback_errors: tuple[float, float] | None = None,
        detector: float | None = None,
        delay: float = 0,
        deadline: int | None = None,
    ) -> "Measurement":
        """The same counts, with all their figures and their bound on this link."""
        feedback = Feedback.checked(feedback_uses, feedback_snr, feedback_errors, detector)
        timing = {"times": self.times, "frame": None, "rounds": None, "deadline": deadline}
        return replace(self, _request=Request.checked(feedback, delay=delay, **timing))

    def on_link(
        self,
        *,
        feedback_uses: int = 0,
        feedback_snr: float | None = None,
        feedback_errors: tuple[float, float] | None = None,
        detector: float | None = None,
        delay: float = 0,
        deadline: int | None = None,
        eps: float | None = None,
    ) -> Any:
        """The scheme's figures with noisy feedback and a delay. It needs no new trials.

        The arguments are those of `harq`. Where there is a detector to choose, it takes the least
        service time within `eps`. By default that is twice the top of the interval of `error`.

        Returns:
            A `Harq`, or a list with one for each SNR. Its figures are estimates, and it also has
            `throughput` and `interval`.
        """
        run = self._on(feedback_uses, feedback_snr, feedback_errors, detector, delay, deadline)
        eps = None if eps is None else checks.eps(eps)

        def at(value: float, count: Count) -> MeasuredLink:
            where = self._channel.parameter.describe(value)
            if not count.trials:
                raise ValueError(f"the run has no trials at {where}: resume it")
            link = run._counted(value, count, eps).result(self._setting(value))
            if eps is not None and link.error > eps:
                reason = f"the least error at {where} is {link.error:.2g}, above eps = {eps:g}"
                raise NoSetting(f"{reason}: raise eps, or leave it out", link.error)
            return link

        links = list(map(at, self._values, self._counts))
        return links[0] if self._is_scalar else links

    def table(self, bound: bool = True) -> list[Row]:
        """Return a dict for each SNR, with the 95% intervals, as `pandas.DataFrame` takes them."""
        rows, channel, bits = [], self._channel, self._outline.bits
        for index, (value, count) in enumerate(zip(self._values, self._counts, strict=True)):
            if not count.trials:
                continue
            point = self._points[index]
            row = point_columns(channel, value, bits, point.figure("mean"), self.times[0])
            row |= {"trials": count.trials, "errors": count.errors, "stderr": point.stderr()}
            for name in FIGURES + ("latency",) * bool(self._request):
                low, high = point.interval(name, 0.95)
                row |= {name: point.figure(name), f"{name}_low": low, f"{name}_high": high}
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
        mine, theirs = self._outline._asdict(), other._outline._asdict()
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

    def _named(self, name: str) -> "Measurement":
        return replace(self, _outline=self._outline._replace(name=name))

    def _at(self, value: float) -> Count:
        none = Count(np.zeros_like(self._counts[0].outcomes))
        return self._counts[self._values.index(value)] if value in self._values else none

    def _holds(self, other: object) -> bool:
        """Say whether it has every trial of another run."""
        if not isinstance(other, Measurement) or self._conflict(other):
            return False
        return all(covers(self._at(x).spans, other._at(x).spans) for x in other._values)

    def __add__(self, other: "Measurement") -> "Measurement":
        if not isinstance(other, Measurement):
            return NotImplemented
        if conflict := self._conflict(other):
            raise ValueError(f"the runs have different settings: {conflict}")
        values = self._values
        if not {*other._values} <= {*values}:
            values = tuple(sorted({*values, *other._values}))
        return replace(
            self,
            _values=values,
            _is_scalar=self._is_scalar and len(values) == 1,
            _counts=tuple(self._at(value).plus(other._at(value)) for value in values),
            _versions=pooled(self._versions, other._versions),
        )

    def __repr__(self) -> str:
        rows = self.table(bound="_comparisons" in vars(self))  # printing must stay quick
        heading = textwrap.fill(f"Measurement({self._summary})", WIDTH)
        tables = "\n\n".join(as_text(*part) for part in measurement_shown(rows)) if rows else ""
        return f"{heading}\n{tables}".strip()
