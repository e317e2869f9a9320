"""The run file's versions, and what a file of an older one means today."""

from dataclasses import replace
from typing import Any

from ..results.grid import Grid
from ..support import checks

VERSION = 7
OLD_POSTERIOR = "posterior-0.2"  # in the field `superseded`
_WHY_SUPERSEDED = (
    "one run has the posterior decoder of version 0.2, which only estimated the weight of the "
    "unlisted words on this channel and could exceed eps. The present one is proven, and stops at "
    "other times"
)


def _has_old_posterior(document: dict[str, Any]) -> bool:
    """Up to 6 bits every word was listed, so that decoder was the present one."""
    return bool(
        document["version"] < 3
        and document["rule"] == "posterior"
        and document["channel"] in ("bsc", "bec")
        and max(document["bits"]) > 6
    )


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """Return the same run in the newest version. Most versions only added names and fields."""
    if _has_old_posterior(document):
        document = {**document, "superseded": OLD_POSTERIOR}
    return {**document, "version": VERSION}


def with_superseded_decoder(grid: Grid, name: str) -> Grid:
    from .old_posterior import OldPosterior  # it loads JAX

    checks.choice("superseded decoder", name, [OLD_POSTERIOR])
    return replace(grid, rule=OldPosterior(), superseded=_WHY_SUPERSEDED)
