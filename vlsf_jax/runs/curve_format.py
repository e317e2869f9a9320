"""A `Curve` as the fields of a run file."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..channels.lookup import stored_channel
from ..results.curve_result import Curve
from ..results.distribution import Distribution, ExactLaws
from ..results.error_result import Calibration
from ..results.grid import Grid
from ..results.setting import Setting
from ..rules.accounting import MEASURED
from ..rules.lookup import stored_rule
from ..sampling.methods import checked_method
from ..statistics import estimate
from ..statistics.tally import Tally
from ..support import checks
from .fields import require, stored_spans
from .migrations import with_superseded_decoder

_CALIBRATION_REALS = "mean", "stderr", "level", "stop_at_zero", "error", "confidence"
_CALIBRATION_FIELDS = *_CALIBRATION_REALS, "confirmed", "trials", "seed"


def _calibration_document(code: Calibration | None) -> dict[str, Any] | None:
    if code is None:
        return None
    fields = {name: getattr(code, name) for name in _CALIBRATION_FIELDS}
    return {**fields, "stderr": None} if code.stderr == math.inf else fields  # from one trajectory


def _point_documents(curve: Curve) -> list[Any]:
    points: list[Any] = []
    for i in range(curve.grid.size):
        if isinstance(curve.data, Tally):
            tau, count = curve.data.histogram(i)
            sums = dict(zip(curve.data.estimator.sums, map(int, curve.data.sums[i]), strict=True))
            points.append({"tau": tau.tolist(), "count": count.tolist(), "sums": sums})
        elif law := curve.data.laws[i]:
            (tau,) = np.nonzero(law.pmf)
            error = {"numerical_error": law.stderr} if law.stderr else {}
            points.append({"tau": tau.tolist(), "probability": law.pmf[tau].tolist(), **error})
        else:
            points.append(None)
        if curve.calibrations:
            points[-1]["calibration"] = _calibration_document(curve.calibrations[i])
    return points


def curve_document(curve: Curve) -> dict[str, Any]:
    settings = curve.grid.settings()
    axes = zip(list(settings)[2:], curve.grid.scalar, strict=True)
    return {
        **settings,
        **({"superseded": curve.grid.superseded} if curve.grid.superseded else {}),
        **({"method": "leap"} if curve.method == "leap" else {}),
        **({"hopeless": curve.grid.hopeless} if curve.grid.hopeless else {}),
        **({"shows_unconfirmed": True} if curve.shows_unconfirmed and curve.unconfirmed else {}),
        "scalar_axes": [name for name, scalar in axes if scalar],
        "precision": curve.precision,
        "trials": curve.trials,
        "ranges": [span._asdict() for span in curve.spans],
        "versions": list(curve.versions),
        "points": _point_documents(curve),
    }


def _stopping_times(index: int, point: dict[str, Any], weights: str) -> Any:
    tau = np.array(point["tau"])
    in_order = tau.dtype.kind == "i" and np.all(np.diff(tau, prepend=-1, append=2**26) > 0)
    require(in_order, f"point {index} needs rising whole numbers in 'tau'")
    require(
        tau.shape == np.shape(point[weights]), f"point {index} has unequal 'tau' and '{weights}'"
    )
    checks.at_least(f"'{weights}' of point {index}", point[weights], 0)
    return tau


def _tally(points: list[dict[str, Any]], trials: int, grid: Grid) -> Tally:
    estimator = grid.rule.accounting.estimator(grid.channel)
    taus = [_stopping_times(i, point, "count") for i, point in enumerate(points)]
    counts = [np.array(point["count"], np.int64) for point in points]
    for i, count in enumerate(counts):
        require(count.sum() == trials, f"point {i} counts {count.sum()} trials, not {trials}")
    sums = [[int(point["sums"][name]) for name in estimator.sums] for point in points]
    return Tally.from_histograms(estimator, trials, taus, counts, sums)


def _law(index: int, point: dict[str, Any], bits: int, grid: Grid) -> Distribution:
    pmf = np.bincount(_stopping_times(index, point, "probability"), point["probability"])
    require(math.isclose(pmf.sum(), 1), f"the probabilities of point {index} sum to {pmf.sum()}")
    error = float(point.get("numerical_error", 0))
    return Distribution.exact(bits, np.asarray(pmf, float), grid.setting, error)


def _calibration(stored: dict[str, Any], bits: int, grid: Grid) -> Calibration:
    if stored["stderr"] is None:
        stored = {**stored, "stderr": math.inf}
    fields = {**stored, **{name: float(stored[name]) for name in _CALIBRATION_REALS}}
    rate = float(estimate.rate(bits, fields["mean"], np))
    setting = replace(Setting.of(grid.channel, grid.rule, 1 << bits, MEASURED), bits=bits)
    return Calibration(**fields, rate=rate, setting=setting)


def stored_curve(document: dict[str, Any]) -> Curve:
    channel = stored_channel(document["channel"])
    axes = [
        document[name][0] if name in document["scalar_axes"] else document[name]
        for name in (channel.parameter.name, "eps", "bits")
    ]
    grid = Grid.checked(channel, stored_rule(document["rule"], channel), *axes)
    if "superseded" in document:
        grid = with_superseded_decoder(grid, document["superseded"])
    method = checked_method(document.get("method", grid.method), channel, grid.rule)
    hopeless = tuple((int(place), value) for place, value in document.get("hopeless", ()))
    grid = replace(grid, exact=not document["trials"], method=method, hopeless=hopeless)
    points = document["points"]
    require(len(points) == grid.size, f"it has {len(points)} points for a grid of {grid.size}")
    spans = stored_spans(document["ranges"], document["trials"])
    trials = int(document["trials"])

    sized = [(point, bits) for point, (_, _, bits) in zip(points, grid.points, strict=True)]
    laws = (point and _law(i, point, bits, grid) for i, (point, bits) in enumerate(sized))
    data = _tally(points, trials, grid) if trials else ExactLaws(tuple(laws))
    codes = [
        p["calibration"] and _calibration(p["calibration"], bits, grid)
        for p, bits in sized
        if trials and "calibration" in points[0]
    ]
    precision = checks.choice("precision", document["precision"], ("float32", "float64"))
    versions, shows = tuple(document["versions"]), bool(document.get("shows_unconfirmed"))
    return Curve(grid, data, spans, precision, tuple(codes), versions, shows)
