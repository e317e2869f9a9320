"""Write a file whole or not at all."""

import csv
import io
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .text import Row

FORMULA_STARTS = "=", "+", "-", "@"  # a spreadsheet would compute a text that starts so


def write_whole(path: Path, content: bytes) -> None:
    """Replace the file atomically, so that it holds the old content or the new."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list):  # such as feedback times
        return " ".join(map(str, value))
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def as_csv(rows: Sequence[Row]) -> str:
    """Lay out rows under one header. A row may lack some columns."""
    names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    writer = csv.DictWriter(text := io.StringIO(), list(names), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _csv_cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue()
