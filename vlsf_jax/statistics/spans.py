"""Which trajectories a curve holds."""

from collections.abc import Collection, Iterable
from typing import NamedTuple


class Span(NamedTuple):
    """Trajectories `start` to `stop − 1` of one seed."""

    seed: int
    start: int
    stop: int


def trials_of(spans: Iterable[Span], seed: int) -> int:
    """Count this seed's trajectories, from the first on, that the spans hold."""
    return next((span.stop for span in spans if (span.seed, span.start) == (seed, 0)), 0)


def covers(spans: Collection[Span], others: Iterable[Span]) -> bool:
    return all(
        any(a.seed == b.seed and b.start <= a.start and a.stop <= b.stop for b in spans)
        for a in others
    )


def joined(spans: Iterable[Span]) -> tuple[Span, ...]:
    """Sort spans and fuse neighbours. An overlap raises, since it would count trials twice."""
    result: list[Span] = []
    for span in sorted(spans):
        last = result[-1] if result and result[-1].seed == span.seed else None
        if last and span.start < last.stop:
            raise ValueError(
                f"trajectories {span.start:,} to {min(span.stop, last.stop) - 1:,} of seed "
                f"{span.seed} would be counted twice: give each run its own seed"
            )
        if last and span.start == last.stop:
            result[-1] = last._replace(stop=span.stop)
        else:
            result.append(span)
    return tuple(result)
