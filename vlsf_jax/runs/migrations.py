"""The run file's versions: which one holds a curve, and what an older one means today."""

from dataclasses import replace

from ..channels.parts.distances import CountTails
from ..lengths.exact_laws import is_counted
from ..results.curve_result import Curve
from ..results.grid import Grid
from ..words.candidates import SLOTS

VERSION = 6
_VERSION_1 = {"channel": ("gaussian", "bsc", "bec"), "rule": ("distance", "threshold")}
_OLD_POSTERIOR = (
    "one run has the posterior decoder of version 0.2, which only estimated the weight of the "
    "unlisted words on this channel and could exceed eps. The present one is proven, and stops at "
    "other times"
)


def _changed_in_version_3(grid: Grid) -> bool:
    has_shortlist = grid.rule.description() == "posterior" and 1 << max(grid.bits) > SLOTS
    return has_shortlist and isinstance(grid.channel.tails, CountTails)


def as_of_version(grid: Grid, version: int) -> Grid:
    """Return the grid that a file of this version means."""
    if version < 3 and _changed_in_version_3(grid):
        from .old_posterior import OldPosterior  # it loads JAX

        return replace(grid, rule=OldPosterior(), superseded=_OLD_POSTERIOR)
    return grid


def oldest_version(curve: Curve) -> int:
    """Return the oldest version that holds the curve, so that older releases can read it."""
    grid, settings = curve.grid, curve.grid.settings()
    fields = {name for x in settings.values() if isinstance(x, dict) for name in x}
    if "codes" in fields and any("list_size" in code for code in settings["rule"]["codes"]):
        return 6
    if grid.method == "leap" or "antennas" in fields:
        return 5
    if "codes" in fields:
        return 4
    corrected = _changed_in_version_3(grid) and not grid.superseded
    if corrected or "metric" in fields or (grid.exact and not is_counted(grid.channel, grid.rule)):
        return 3
    complete = len(curve.data.solved) == grid.size and all(curve.calibrations)
    return 1 if complete and all(settings[name] in x for name, x in _VERSION_1.items()) else 2
