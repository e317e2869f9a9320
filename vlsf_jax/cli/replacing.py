"""Which files a command may replace. It checks that before it does any work."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, pairwise
from os.path import expanduser, isfile
from pathlib import Path
from typing import Any

from ..reading.tables import is_run_file, read_text

PICTURE_MARK = "vlsf-jax"  # our pictures name this as their creator
_OUTPUTS = "out", "csv", "plot"


def _files_named(words: Sequence[str]) -> list[Path]:
    """List the files that a command line reads, as `name` or as `name:part`."""
    words = [part for x in words for part in (x.split("=", 1) if x.startswith("--") else [x])]
    writing = [f"--{name}" for name in _OUTPUTS]
    values = [word for flag, word in pairwise(["", *words]) if flag not in writing]
    names = (name for value in values for name in (value, value.rpartition(":")[0]))
    return [Path(path) for path in map(expanduser, names) if isfile(path)]


def _header(path: Path) -> set[str]:
    return set(read_text(path, quiet=True).partition("\n")[0].strip().split(","))


def _may_lose_work(path: Path | None, given: Mapping[str, Any]) -> bool:
    return bool(path and not given["overwrite"] and path.exists() and path.stat().st_size)


def _refusal(flag: str, what: str, given: Mapping[str, Any]) -> ValueError:
    remedy = "give another name, or pass --overwrite"
    if flag != "out" and given.get("out") and given["out"].exists():
        remedy = "give another name, or delete it"  # --overwrite could erase the run as well
    return ValueError(f"--{flag} would replace {given[flag]}, {what}: {remedy}")


def check_outputs(
    given: Mapping[str, Any],
    words: Sequence[str],
    columns: Iterable[str],
    run_file: str,
    keeps_all: bool,
) -> None:
    """Refuse outputs that would replace each other, an input, a run or a stranger's file.

    `words` is the command line, and `options.Command` describes the rest.
    """
    outputs: dict[str, Path] = {name: given[name] for name in _OUTPUTS if given.get(name)}
    for (flag, path), (other, its_path) in combinations(outputs.items(), 2):
        if path.resolve() == its_path.resolve():
            raise ValueError(f"--{flag} and --{other} both name {path}: give them different files")
    inputs = _files_named(words)
    for flag, path in outputs.items():
        if not path.exists():
            continue
        if is_run_file(path):
            if flag == run_file:
                continue
            raise ValueError(f"--{flag} would replace the run file {path}: give another name")
        if any(map(path.samefile, inputs)):
            raise ValueError(f"--{flag} would replace the input {path}: give another name")
        if flag == run_file or not _may_lose_work(path, given):
            continue
        if keeps_all:
            raise _refusal(flag, "which may hold earlier measurements", given)
        if flag == "csv" and not _header(path).issuperset(columns):
            raise _refusal(flag, "which is not a table of this command", given)
        if flag != "csv" and PICTURE_MARK.encode() not in path.read_bytes():
            raise _refusal(flag, "which is not marked as a picture of ours", given)


def check_no_column_lost(given: Mapping[str, Any], header: str) -> None:
    """Refuse to replace --csv by a table that lacks some of its columns, such as a user's notes."""
    if _may_lose_work(given["csv"], given) and (
        lost := _header(given["csv"]) - {*header.split(",")}
    ):
        raise _refusal("csv", f"and lose its columns {', '.join(sorted(lost))}", given)
