"""The run file's JSON, to and from a `Curve`. docs/run-file.md is its specification."""

import hashlib
import json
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
from ..rules.lookup import stored_rule
from ..sampling.methods import checked_method
from ..statistics import estimate
from ..statistics.spans import Span, joined
from ..statistics.tally import Tally
from ..support import checks
from ..support.naming import named_as
from .migrations import VERSION, as_of_version, oldest_version

FORMAT = "vlsf-run"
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


def _document(curve: Curve) -> dict[str, Any]:
    settings = curve.grid.settings()
    axes = zip(list(settings)[2:], curve.grid.scalar, strict=True)
    document = {
        "format": FORMAT,
        "version": oldest_version(curve),
        **settings,
        **({"method": "leap"} if curve.method == "leap" else {}),
        "scalar_axes": [name for name, scalar in axes if scalar],
        "precision": curve.precision,
        "trials": curve.trials,
        "ranges": [span._asdict() for span in curve.spans],
        "versions": list(curve.versions),
        "points": _point_documents(curve),
    }
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return {**document, "sha256": hashlib.sha256(canonical.encode()).hexdigest()}


def encode(curve: Curve) -> bytes:
    """Write one setting or point to a line, so that the head of the file can be read by eye."""
    lines = []
    for name, value in _document(curve).items():
        if name == "points":
            points = ",\n".join(json.dumps(point, separators=(",", ":")) for point in value)
            lines.append(f'"points": [\n{points}\n]')
        else:
            lines.append(f'"{name}": {json.dumps(value)}')
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _stopping_times(index: int, point: dict[str, Any], weights: str) -> Any:
    tau = np.array(point["tau"])
    in_order = tau.dtype.kind == "i" and np.all(np.diff(tau, prepend=-1, append=2**26) > 0)
    _require(in_order, f"point {index} needs rising whole numbers in 'tau'")
    _require(
        tau.shape == np.shape(point[weights]), f"point {index} has unequal 'tau' and '{weights}'"
    )
    checks.at_least(f"'{weights}' of point {index}", point[weights], 0)
    return tau


def _tally(points: list[dict[str, Any]], trials: int, grid: Grid) -> Tally:
    estimator = grid.rule.accounting.estimator(grid.channel)
    taus = [_stopping_times(i, point, "count") for i, point in enumerate(points)]
    counts = [np.array(point["count"], np.int64) for point in points]
    for i, count in enumerate(counts):
        _require(count.sum() == trials, f"point {i} counts {count.sum()} trials, not {trials}")
    sums = [[int(point["sums"][name]) for name in estimator.sums] for point in points]
    return Tally.from_histograms(estimator, trials, taus, counts, sums)


def _law(index: int, point: dict[str, Any], bits: int, grid: Grid) -> Distribution:
    pmf = np.bincount(_stopping_times(index, point, "probability"), point["probability"])
    _require(math.isclose(pmf.sum(), 1), f"the probabilities of point {index} sum to {pmf.sum()}")
    error = float(point.get("numerical_error", 0))
    return Distribution.exact(bits, np.asarray(pmf, float), grid.setting, error)


def _calibration(stored: dict[str, Any], bits: int, grid: Grid) -> Calibration:
    if stored["stderr"] is None:
        stored = {**stored, "stderr": math.inf}
    fields = {**stored, **{name: float(stored[name]) for name in _CALIBRATION_REALS}}
    rate = float(estimate.rate(bits, fields["mean"], np))
    setting = replace(Setting.of(grid.channel, grid.rule, 1 << bits, ""), bits=bits)
    return Calibration(**fields, rate=rate, setting=setting)


def _curve(document: dict[str, Any]) -> Curve:
    channel = stored_channel(document["channel"])
    axes = [
        document[name][0] if name in document["scalar_axes"] else document[name]
        for name in (channel.parameter.name, "eps", "bits")
    ]
    grid = Grid.checked(channel, stored_rule(document["rule"], channel), *axes)
    grid = replace(as_of_version(grid, document["version"]), exact=not document["trials"])
    grid = replace(
        grid, method=checked_method(document.get("method", grid.method), channel, grid.rule)
    )
    points = document["points"]
    _require(len(points) == grid.size, f"it has {len(points)} points for a grid of {grid.size}")
    spans = joined(
        Span(*(checks.integer(name, span[name], 0) for name in Span._fields))
        for span in document["ranges"]
    )
    trials = sum(span.stop - span.start for span in spans)
    _require(
        trials == document["trials"], f"its ranges hold {trials} trials, not {document['trials']}"
    )

    sized = [(point, bits) for point, (_, _, bits) in zip(points, grid.points, strict=True)]
    laws = (point and _law(i, point, bits, grid) for i, (point, bits) in enumerate(sized))
    data = _tally(points, trials, grid) if trials else ExactLaws(tuple(laws))
    codes = [
        p["calibration"] and _calibration(p["calibration"], bits, grid)
        for p, bits in sized
        if trials and "calibration" in points[0]
    ]
    precision = checks.choice("precision", document["precision"], ("float32", "float64"))
    curve = Curve(grid, data, spans, precision, tuple(codes), tuple(document["versions"]))
    _require(
        _document(curve) == document,  # every field, and not just those that were read
        "its checksum does not match, so a field was changed or added after it was written",
    )
    return curve


def decode(content: bytes, name: str) -> Curve:
    """Read a run file's bytes, in UTF-8, UTF-16 or UTF-32, and check every field."""
    if not content.strip():
        raise ValueError(f"{name} is empty, and so not a run file")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in content[:200].replace(b"\0", b""):
            raise ValueError(
                f"{name} is truncated or damaged ({error}): restore it or rerun"
            ) from None
        raise ValueError(f"{name} is not a vlsf run file: it is not complete JSON") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{name} is not a vlsf run file: `vlsf curve --out` writes those")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, newer than this release's {VERSION}: "
            "upgrade vlsf-jax"
        )
    try:
        _require(version in range(1, VERSION + 1), f"its version is {version!r}")
        with named_as({}):  # a fault in the file is not one in the command's flags
            return _curve(document)
    except KeyError as error:
        raise ValueError(f"{name} is inconsistent: the field {error} is missing") from None
    except (ValueError, TypeError, IndexError, OverflowError, AttributeError) as error:
        raise ValueError(f"{name} is inconsistent: {error}") from None
