"""The run file's versions, and what a file of an older one means today."""

from dataclasses import replace
from typing import Any

from ..results.grid import SUPERSEDED, Grid
from ..support import checks

VERSION = 7


def _superseded_decoder(document: dict[str, Any]) -> str | None:
    """Name the run's decoder if it was corrected since. One that listed every word was not."""
    version, described = document["version"], document["rule"]
    is_counted = document["channel"] in ("bsc", "bec")
    if version < 3 and described == "posterior" and is_counted and max(document["bits"]) > 6:
        return "posterior-0.2"
    for code in described.get("codes", ()) if isinstance(described, dict) else ():
        is_users = code["kind"] == "ordered_statistics" and code["seed"] is None
        if is_users and code["list_size"] < 2 ** len(code["rows"]):
            return "ordered-statistics-0.5"
    return None


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """Return the same run in the newest version. Most versions only added names and fields."""
    added: dict[str, Any] = {"version": VERSION}
    if document["version"] < 7 and "rule" in document:
        added["shows_unconfirmed"] = True  # those releases gave every length, so their files do
        if name := _superseded_decoder(document):
            added["superseded"] = name
    return document | added


def with_superseded_decoder(grid: Grid, name: str) -> Grid:
    grid = replace(grid, superseded=checks.choice("superseded decoder", name, list(SUPERSEDED)))
    if name != "posterior-0.2":
        return grid
    from .old_posterior import OldPosterior  # it loads JAX

    return replace(grid, rule=OldPosterior())
