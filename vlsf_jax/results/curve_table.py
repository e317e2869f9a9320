"""A curve's rows, and how they are shown."""

import textwrap

from ..support.text import WIDTH, Row, Shown, as_html, as_text
from .error_result import Calibration
from .grid import Grid
from .setting import Setting

_MOST_ROWS = 100  # that a curve prints
_CALIBRATED_SHOWN = "mean", "rate", "error"
_CALIBRATED_DETAILS = "stderr", "level", "stop_at_zero", "confidence", "trials"
_BOUNDS = "feedback_converse", "fixed_converse", "fixed_achievability", "fixed_normal"
_STYLES = {"trials": ",", "error": ".2e", "error_stderr": ".0e", "calibrated_error": ".3e"}
_STYLES |= dict.fromkeys(("mean", "stderr", "calibrated_mean", *_BOUNDS), ".4f")
_STYLES |= {"rate": "#.5g", "calibrated_rate": "#.5g", "ebn0_db": ".3f"}


def calibration_columns(code: Calibration | None) -> Row:
    names = *_CALIBRATED_SHOWN, *_CALIBRATED_DETAILS
    return {f"calibrated_{name}": getattr(code, name, None) for name in names}


def _without_details(rows: list[Row]) -> list[Row]:
    details = {f"calibrated_{name}" for name in _CALIBRATED_DETAILS}
    return [{name: value for name, value in row.items() if name not in details} for row in rows]


def curve_shown(rows: list[Row]) -> Shown:
    """Choose what the eye gets of `Curve.table`."""
    return Shown(_without_details(rows), _STYLES, keys=list(rows[0]).index("eps") + 1)


def curve_repr(rows: list[Row], grid: Grid, setting: Setting, html: bool = False) -> str:
    """Show a curve's first and last rows under a heading, as text or for a notebook."""
    trials, ends = rows[0]["trials"], _MOST_ROWS // 2
    source = f"{trials:,} trajectories" if trials else "exact"
    if len(rows) < grid.size:
        source += f", {len(rows):,} points solved"
    if len(rows) > _MOST_ROWS:
        source, rows = f"{source}, first and last {ends} shown", rows[:ends] + rows[-ends:]
    heading = f"Curve(shape {grid.shape}, {source}; {setting.summary})"
    if html:
        return as_html(_without_details(rows), _STYLES, heading)
    return f"{textwrap.fill(heading, WIDTH)}\n{as_text(*curve_shown(rows))}"
