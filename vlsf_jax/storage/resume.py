"""When a run may go on from a file."""

from pathlib import Path

from ..results.curve_result import Curve
from ..results.grid import Grid
from .runfile import read

OVERWRITE_REMEDY = "choose another --out, or pass --overwrite"


def _compatible(path: Path, grid: Grid, seed: int, precision: str) -> Curve:
    curve = read(path)
    seeds = sorted({span.seed for span in curve.spans})
    conflict = curve.conflict(grid, precision)
    if not conflict and seeds and seed not in seeds:
        conflict = f"seed {', '.join(map(str, seeds))} against {seed}"
    if conflict:
        raise ValueError(f"{path} has other settings, {conflict}")
    return curve


def resumable(
    path: Path, grid: Grid, seed: int, precision: str, trials: int, overwrite: bool
) -> Curve | None:
    """The file's curve if this run adds to it, or None if the run starts afresh."""
    if not path.exists():
        return None
    try:
        curve = _compatible(path, grid, seed, precision)
    except ValueError as error:
        if overwrite:
            return None
        raise ValueError(f"{error}; {OVERWRITE_REMEDY}") from None
    # Even `overwrite` resumes a file that is just the start of this very run.
    just_the_start = len(curve.spans) == 1 and curve.trials < trials and not curve.calibrations
    just_the_start |= len(curve.solved) < grid.size or None in curve.calibrations
    return curve if just_the_start or not overwrite else None
