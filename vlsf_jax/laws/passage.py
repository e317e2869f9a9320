"""The first passage of a sum of independent steps over many levels at once. See methods/exact.md.

The running maximum of n steps has the law of max(0, a step + the running maximum of n − 1), and
τ > n when that maximum lies below the level. A *look* is a time at which the sum is judged.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from ..numerics import Floats
from ..support.blas import one_blas_thread
from ..support.meter import part, progress_reporter
from .counts import TIE
from .lattice import Binned, LatticeLaw, binned, widest_spacing
from .long_walks import ManySteps, leaping_recursion, leaps_for
from .saturation import chance_within
from .step_law import Points, StepLaw

_SLOPES = np.geomspace(1e-4, 2, 40)
_FIRST_WORK, _MOST_WORK = 1.5e6, 3e7  # cells times steps, in the first try and in the second
_MOST_CELLS = 60_000
MEAN_TOLERANCE, _TAIL_TOLERANCE = 1e-4, 2e-2  # relative errors above which we try again
_UNRESOLVED = 1e-21  # a step's mass beyond the quadrature and the lattice


class Passage(NamedTuple):
    """Arrays of [look, level]. Look 0 is before the first step."""

    undecided: Floats  # P(τ > look)
    rival: Floats  # E[e^(θ−i); τ = look], if it was asked for, and otherwise 0


Passages = tuple[Passage, Passage]  # one, and a limit on its numerical error


class _Walk(NamedTuple):
    law: StepLaw
    levels: Floats
    gaps: tuple[int, ...]  # steps from one look to the next. A single one repeats.
    reach: float  # a walk this far above every level never comes back
    with_rivals: bool
    is_rough: bool  # whether to leave a large numerical error as it is

    def top(self, step: LatticeLaw) -> int:
        """The last cell that matters."""
        return math.ceil((float(self.levels.max()) + self.reach) / step.spacing)

    def steps(self, looks: int) -> Floats:
        """When each look is taken, from look 0 on."""
        return np.append(0.0, np.cumsum(np.resize(self.gaps, looks)))


class _Ahead(NamedTuple):
    """What some looks do to a walk that starts at 0."""

    peak: LatticeLaw  # of the highest sum at any of them
    rival: LatticeLaw | None  # `Passage.rival` at the last of them, over the levels


def _first_rival(step: LatticeLaw) -> LatticeLaw:
    """E[e^(θ−i); i ≥ θ] for one look, at each θ that lies midway between two cells."""
    passing = step.within(1, step.start + step.masses.size, lump=False)
    masses = np.append(np.zeros(passing.start - 1), passing.masses)
    half_cells = (np.arange(masses.size) + 0.5) * step.spacing
    with np.errstate(divide="ignore"):
        logs = np.log(np.maximum(masses, 0)) - half_cells - step.spacing / 2
    beyond = np.logaddexp.accumulate(logs[::-1])[::-1]
    return LatticeLaw(step.spacing, 0, np.exp(beyond + half_cells))


def _rival_at(rival: LatticeLaw, cuts: Floats, levels: Floats) -> Floats:
    """Read it where `cuts` cut their cells, in units of e^−level."""
    place = cuts / rival.spacing - 0.5 - rival.start
    cell, padded = np.floor(place), np.pad(rival.masses, 1)
    total = np.zeros_like(cuts)
    for index, share in ((cell, 1 - (place - cell)), (cell + 1, place - cell)):
        theta = (index + rival.start + 0.5) * rival.spacing
        held = padded[np.clip(index + 1, 0, padded.size - 1).astype(int)]
        total += share * held * np.exp(np.minimum(levels - theta, 50))
    return total


def _looks_ahead(walk: _Walk, step: LatticeLaw) -> Iterator[_Ahead]:
    """Yield it for the first look, the first two and so on. Each is built from its end."""
    top = walk.top(step)
    leg = cache(step.within(-top, step.start + step.masses.size).times)

    def preceded(later: _Ahead, gap: int) -> _Ahead:
        rival = None
        if walk.with_rivals and later.rival:
            rival = later.rival.plus(leg(gap)).within(0, top, lump=False)
        elif walk.with_rivals:
            rival = _first_rival(leg(gap))
        return _Ahead(later.peak.plus(leg(gap)).within(0, top), rival)

    ahead = nothing = _Ahead(LatticeLaw(step.spacing, 0, np.ones(1)), None)
    while len(walk.gaps) == 1:
        yield (ahead := preceded(ahead, walk.gaps[0]))
    known: dict[tuple[int, ...], _Ahead] = {(): nothing}
    for run in runs_of(walk.gaps):
        known[run] = preceded(known[run[1:]], run[0])
    yield from (known[walk.gaps[:look]] for look in count(1))


def runs_of(gaps: tuple[int, ...]) -> list[tuple[int, ...]]:
    """List the different runs of consecutive gaps, shortest first. Each takes one convolution."""
    ends = range(len(gaps) + 1)
    return sorted({gaps[a:b] for b in ends for a in range(b)}, key=len)


def _recursion(walk: _Walk, step: LatticeLaw, smear: float, looks: int, depth: float) -> Floats:
    """An array of [look, field of `Passage`, cut, level].

    The cuts are at the level, below it and above it by the lattice's smear, well above it, and just
    above 0. It ends after `looks`, or once no level is undecided with a probability above `depth`.
    """
    spacing, levels, steps = step.spacing, walk.levels, walk.steps(looks)
    exact = smear < 1e-20  # every atom is on the lattice, so a level lies between two cells
    middle = (np.ceil((levels - TIE) / spacing) - 0.5) * spacing if exact else levels
    found = [np.multiply.outer([1.0, 0.0], np.ones((5, levels.size)))]
    report_progress = progress_reporter()
    for look, (peak, rival) in enumerate(islice(_looks_ahead(walk, step), looks), 1):
        blur = 0 if exact else spacing + 4 * math.sqrt(steps[look] * smear)
        cuts = np.maximum(middle + np.array([[0], [-blur], [blur], [10], [-math.inf]]), spacing / 2)
        found.append(np.zeros_like(found[0]))
        found[-1][0] = peak.below(cuts)
        if rival:
            found[-1][1] = _rival_at(rival, cuts, np.vstack([*[levels] * 4, 0 * levels]))
        if found[-1][:, 2].max() <= depth:
            break
        if look % 64 == 0:
            report_progress(look / looks)
    return np.array(found)


def _resolve_saturation(walk: _Walk, found: Floats, error: Floats) -> Floats:
    """Correct the look at which the largest possible sum lies too near a level for the lattice.

    It returns the change to `found`'s first cut, and lowers `error` in place.
    """
    fine, coarse = walk.law.points(), walk.law.points(fine=False)
    (stride,), change = walk.gaps, np.zeros_like(error)
    top = stride * fine.copies * fine.values.max()
    # A walk that stands at its level and has not passed goes on as a new one does, at the level 0.
    onward = found[:, :, -1, 0].copy()
    onward[0, 1] = -walk.with_rivals
    nearest = np.rint(walk.levels / top).astype(int)
    gaps = nearest * top - walk.levels
    gaps[abs(gaps) < TIE] = TIE
    for look in np.unique(nearest[(nearest > 0) & (nearest < len(found))]).tolist():
        (near,) = np.nonzero((nearest == look) & (abs(gaps) <= top / 8) & (error[look, 0] >= 1e-6))
        chance, limit = chance_within(fine, coarse, look * stride, gaps[near])
        is_better = limit < error[look, 0, near] / 10
        near, missed = near[is_better], (1 - chance - found[look, 0, 0, near])[is_better]
        change[look:, :, near] = onward[: len(found) - look, :, None] * missed
        error[look, 0, near] = limit[is_better]
    return change


def _gap_error(value: Floats, rough: Floats) -> Floats:
    """The error that the gap to a coarser pass shows. Looks run along the first axis."""
    gap, size = np.abs(rough - value), np.abs(value) + 1e-300
    # The two passes can agree at one look by chance, so each look takes its neighbours' gaps too.
    share = np.minimum(gap / size, 1)
    gap[1:-1] = np.maximum(gap[1:-1], np.minimum(share[:-2], share[2:]) * size[1:-1])
    return 1.5 * gap


def _finished(value: Floats, error: Floats, around: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Make P(τ > look) fall from 1. Add that change, and the rounding, to its error."""
    error = error + 1e-15 * np.sqrt(steps) * np.abs(around) + _UNRESOLVED * steps
    undecided = np.minimum.accumulate(np.where(value > 1 - 1e-12, 1, value), axis=0)
    return np.maximum(undecided, 0), error + np.abs(undecided - value)


def _by_leaps(
    walk: _Walk, fine: ManySteps, coarse: ManySteps, looks: int, depth: float
) -> Passages:
    with part(0, 0.7):
        value, around = leaping_recursion(fine, walk.levels, walk.top(fine.step), looks, depth)
    with part(0.7, 1):
        top = walk._replace(reach=0.8 * walk.reach).top(coarse.step)
        error = _gap_error(
            value, leaping_recursion(coarse, walk.levels, top, len(value) - 1, -math.inf)[0]
        )
    value, error = _finished(value, error, around, np.arange(len(value), dtype=float)[:, None])
    no_rivals = np.broadcast_to(0.0, value.shape)
    return Passage(value, no_rivals), Passage(error, no_rivals)


def _with_error(walk: _Walk, fine: Binned, coarse: Binned, looks: int, depth: float) -> Passages:
    with part(0, 0.6):
        found = _recursion(walk, fine.law, fine.smear, looks, depth)
    looks, value = len(found) - 1, found[:, :, 0]
    with part(0.6, 0.9):
        shorter = walk._replace(reach=0.8 * walk.reach)
        rough = _recursion(shorter, coarse.law, coarse.smear, looks, -math.inf)
    error = _gap_error(value, rough[:, :, 0])

    # Both passes can misplace an atom alike, so the mass of atoms near a level counts as error.
    if fine.atoms is not None:
        atoms = found
        if fine.atoms is not fine.law:
            atoms = _recursion(walk, fine.atoms, fine.smear, looks, 1e-25)
        near = np.abs(atoms[:, :, 1:3] - atoms[:, :, :1]).sum(axis=2)
        error[: len(near)] += near
        if len(walk.gaps) == 1 and not (walk.is_rough or walk.law.points().merged):
            value = value + _resolve_saturation(walk, found, error)
    steps = walk.steps(looks)[:, None]
    error[:, 1] += steps * fine.smear * value[:, 1] * (fine.atoms is fine.law)  # e^−i is convex
    error[:, 1] += 1e-16 * np.sqrt(steps) * walk.with_rivals
    undecided, its_error = _finished(value[:, 0], error[:, 0], found[:, 0, 3], steps)
    return Passage(undecided, np.maximum(value[:, 1], 0)), Passage(its_error, error[:, 1])


def can_leap(law: StepLaw, level: float) -> bool:
    """Say whether `first_passage` takes many steps at once, on the way to this level."""
    spacing = widest_spacing(law.points())
    pair = binned(law.points(), spacing), binned(law.points(fine=False), 2 * spacing)
    return leaps_for(*pair, level, int(level / law.points().mean)) is not None


def _extent(points: Points, level: float, depth: float) -> tuple[float, float]:
    """By Chernoff's bound: the steps that take the tail to `depth`, and `_Walk.reach`."""
    psi = points.log_mgf(_SLOPES)
    falling = psi < 0
    steps = (_SLOPES[falling] * level - math.log(depth)) / -psi[falling]
    return float(steps.min()), 32 / min(float(_SLOPES[psi < 1e-9].max()), 1)


def _shortfall(value: Passage, error: Passage, depth: float, tolerance: float) -> float:
    """How many times the tolerances the errors are, at the worst level."""
    mean = error.undecided.sum(axis=0) / value.undecided.sum(axis=0) / tolerance
    tail = error.undecided / (value.undecided + max(depth, 1e-12)) / _TAIL_TOLERANCE
    return float(max(mean.max(), tail.max()))


@one_blas_thread()
def first_passage(
    law: StepLaw,
    levels: Floats,
    *,
    depth: float = 1e-15,
    times: tuple[int, ...] = (),
    with_rivals: bool = False,
    tolerance: float = MEAN_TOLERANCE,
) -> Passages:
    """Return the passage over positive levels, and a limit on its numerical error.

    The sum is judged at the rising `times`, or else after every step until the tail is at `depth`.
    The lattice is refined until the mean's relative error is within `tolerance`, if it can be. With
    an infinite one, it is not refined for the tail either.
    """
    fine, coarse, level = law.points(), law.points(fine=False), float(levels.max())
    steps, reach = _extent(coarse, level, depth)
    gaps = tuple(np.diff(times or [1], prepend=0).tolist())
    gaps = gaps if len(set(gaps)) > 1 else gaps[:1]
    walk = _Walk(law, levels, gaps, reach, with_rivals, is_rough=tolerance == math.inf)
    looks = len(times) or math.ceil(1.1 * steps) + 3
    convolutions = max(looks, len(runs_of(gaps)))
    step_width = min(float(np.ptp(fine.values)) * fine.copies, 2 * (level + reach))
    width = min(level + reach, 20 * math.sqrt(steps * fine.variance) + step_width) + step_width

    def spacing_for(work: float) -> float:
        cells = min(work / (convolutions + 10), _MOST_CELLS)
        return min(max(width / cells, 1e-4), widest_spacing(fine))

    def at(spacing: float) -> Passages:
        pair = binned(fine, spacing), binned(coarse, 2 * spacing)
        if not (times or with_rivals) and (leaps := leaps_for(*pair, levels.min(), looks)):
            return _by_leaps(walk, *leaps, looks, depth)
        return _with_error(walk, *pair, looks, -math.inf if times else depth)

    first, finest = max(spacing_for(_FIRST_WORK), width / 8000), spacing_for(_MOST_WORK)
    first = min(first, widest_spacing(fine))
    with part(0, 0.5 if finest < 0.7 * first else 1):
        found = at(first)
    shortfall = _shortfall(*found, depth, tolerance)
    if shortfall <= 1 or walk.is_rough or finest >= 0.7 * first:
        return found
    with part(0.5, 1):
        return at(max(first * 0.6 / math.sqrt(shortfall), finest))


def chernoff_bound(law: StepLaw, levels: Floats, steps: Floats) -> Floats:
    """Bound P(τ > steps) as [steps, level], under a true metric. It has no numerical floor."""
    slopes = np.linspace(0.05, 0.9, 18)
    # By Hölder's inequality and E e^−i ≤ 1, the steps beyond the quadrature add at most the second.
    psi = np.logaddexp(law.points().log_mgf(slopes), (1 - slopes) * math.log(_UNRESOLVED))
    least = np.zeros((steps.size, levels.size))
    for slope, each in zip(slopes, psi, strict=True):
        least = np.minimum(least, np.add.outer(each * steps, slope * levels))
    return np.exp(least)
