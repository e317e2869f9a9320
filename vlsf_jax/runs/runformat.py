"""The run file's JSON, with its version and its checksum. reference/run-file.md specifies it."""

import hashlib
import json
from typing import Any

from ..results.curve_result import Curve
from ..schemes.measurement import Measurement
from ..support.naming import named_as
from .curve_format import curve_document, stored_curve
from .fields import require
from .measurement_format import measurement_document, stored_measurement
from .migrations import VERSION, migrated

FORMAT = "vlsf-run"
Run = Curve | Measurement


def checksum(document: dict[str, Any]) -> str:
    """Hash every field but the checksum's own, whatever their spacing and their order."""
    fields = {name: value for name, value in document.items() if name != "sha256"}
    canonical = json.dumps(fields, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _document(run: Run) -> dict[str, Any]:
    fields = curve_document(run) if isinstance(run, Curve) else measurement_document(run)
    document = {"format": FORMAT, "version": VERSION, **fields}
    return {**document, "sha256": checksum(document)}


def encode(run: Run) -> bytes:
    """Write one setting or point to a line, so that the head of the file can be read by eye."""
    lines = []
    for name, value in _document(run).items():
        if name == "points":
            points = ",\n".join(json.dumps(point, separators=(",", ":")) for point in value)
            lines.append(f'"points": [\n{points}\n]')
        else:
            lines.append(f'"{name}": {json.dumps(value)}')
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def decode(content: bytes, name: str) -> Run:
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
        require(version in range(1, VERSION + 1), f"its version is {version!r}")
        with named_as({}):  # a fault in the file is not one in the command's flags
            read = stored_measurement if "scheme" in document else stored_curve
            run = read(migrated(document))
        require(
            checksum(document) == document["sha256"],
            "its checksum does not match, so a field was changed or added after it was written",
        )
        return run
    except KeyError as error:
        raise ValueError(f"{name} is inconsistent: the field {error} is missing") from None
    except (ValueError, TypeError, IndexError, OverflowError, AttributeError) as error:
        raise ValueError(f"{name} is inconsistent: {error}") from None
