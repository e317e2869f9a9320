"""A `Measurement` as the fields of a run file. They name the scheme, and hold none of its code."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..channels.lookup import stored_channel
from ..schemes.measurement import Count, Measurement
from ..schemes.scheme import Outline
from ..support import checks
from .fields import require, stored_spans


def _point_document(count: Count) -> dict[str, Any]:
    right, wrong = count.outcomes[:-1].reshape(2, -1).tolist()
    ranges = [span._asdict() for span in count.spans]
    return {"right": right, "wrong": wrong, "lost": int(count.outcomes[-1]), "ranges": ranges}


def measurement_document(run: Measurement) -> dict[str, Any]:
    parameter = run._channel.parameter.name
    scheme = {name: value for name, value in run._outline._asdict().items() if value}
    return {
        "scheme": scheme,
        "channel": run._channel.description(),
        parameter: list(run._values),
        "scalar_axes": [parameter] * run._is_scalar,
        "versions": list(run._versions),
        "points": list(map(_point_document, run._counts)),
    }


def _count(point: dict[str, Any], attempts: int) -> Count:
    require(
        len(point["right"]) == len(point["wrong"]) == attempts,
        f"a point lacks a count for each of its {attempts} attempts",
    )
    listed = *point["right"], *point["wrong"], point["lost"]
    outcomes = np.array([checks.integer("a count", x, 0) for x in listed], np.int64)
    return Count(outcomes, stored_spans(point["ranges"], outcomes.sum()))


def stored_measurement(document: dict[str, Any]) -> Measurement:
    channel, scheme = stored_channel(document["channel"]), document["scheme"]
    bits = checks.integer("bits", scheme["bits"], 1, checks.MAX_BITS)
    lengths = checks.rising("lengths", scheme["lengths"], "code bits")
    marks = str(scheme["digest"]), str(scheme.get("fingerprint", ""))
    outline = Outline(str(scheme["name"]), bits, lengths, *marks)
    values, points = document[channel.parameter.name], document["points"]
    require(len(points) == len(values), f"it has {len(points)} points for {len(values)} values")
    empty = Measurement._empty(outline, channel, values[0] if document["scalar_axes"] else values)
    counts = tuple(_count(point, len(lengths)) for point in points)
    return replace(empty, _counts=counts, _versions=tuple(document["versions"]))
