"""`--code`, which runs a real code in place of random ones."""

import re
from typing import Any

import click

from .arrays import is_file, read_matrix
from .options import was_typed

code_option = click.option(
    "--code",
    metavar="CODE",
    help="A real code: linear for the greedy design, memory-2 to memory-10 for a tail-biting "
    "design, octal generators such as 133,171,165, or a generator matrix, as text or in a file.",
)
_CURVE_BITS = {"linear": list(range(2, 17, 2)), "tail-biting": list(range(8, 65, 8))}


def _with_spaced_bits(text: str) -> str:
    """A matrix's rows are often written as words, such as 1011."""
    rows = re.split(r"[;\n]", text.strip().rstrip(";"))
    is_packed = all(re.fullmatch("[01]+", row.strip()) for row in rows)
    return "\n".join(" ".join(row.strip()) for row in rows) if is_packed else text


def _generators(words: list[float]) -> list[int]:
    for word in words:
        if not re.fullmatch("[0-7]+", f"{word:.15g}"):
            raise ValueError(f"the generator {word:.15g} is not octal, whose digits are 0 to 7")
    return [int(f"{word:.15g}", 8) for word in words]


def _numbers(text: str) -> tuple[list[list[float]], bool]:
    """Also say whether they are a matrix. If not, they are one row of generators."""
    if not is_file(text) and re.fullmatch(r"[A-Za-z][\w./-]*", text):
        raise ValueError("use linear, memory-2 to memory-10, generators such as 133,171, or a file")
    # Typed on one line, 111 is a generator. In a file or before a semicolon, it is a matrix's row.
    has_rows = is_file(text) or bool(re.search(r"[;\n]", text.strip()))

    def prepare(typed: str) -> str:
        return (_with_spaced_bits(typed) if has_rows else typed).replace("0o", "")

    rows = read_matrix(text, prepare)
    entries = [x for row in rows for x in row]
    is_matrix = min(len(rows), len(rows[0])) > 1 or (has_rows and set(entries) <= {0, 1})
    return rows if is_matrix else [entries], is_matrix


def chosen_codes(given: dict[str, Any], several: bool = False) -> Any:
    """Return the code that `--code` names at `--bits`, or with `several` sizes a list of them."""
    from .. import checks
    from ..codes import Linear, TailBiting

    text, name = given["code"], given["code"].strip().lower()

    def at_each_size(family: str, build: Any) -> Any:
        bits = _CURVE_BITS[family] if several and not was_typed("bits") else given["bits"]
        sizes, is_scalar = checks.axis("bits", bits)
        # The largest first, so that a size beyond the limit is refused before any slow design.
        built = {size: build(size) for size in sorted(sizes, reverse=True)}
        return built[sizes[0]] if is_scalar else [built[size] for size in sizes]

    try:
        if name == "linear":
            return at_each_size("linear", Linear.design)
        if memory := re.fullmatch(r"memory[-_ ]?(\d+)", name):
            return at_each_size("tail-biting", lambda k: TailBiting.design(k, int(memory[1])))
        rows, is_matrix = _numbers(text)
        if not is_matrix:
            return at_each_size("tail-biting", lambda k: TailBiting(k, _generators(rows[0])))
        code = Linear(rows)
        if was_typed("bits") and given["bits"] != code.bits:
            raise ValueError(f"the matrix has {code.bits} rows, and so bits: leave out --bits")
        return code
    except ValueError as error:
        raise ValueError(f"--code {checks.shown(text)}: {error}") from None


def messages(given: dict[str, Any], least_bits: int = 1) -> tuple[Any, int]:
    """Return what a command at one point passes as `M`, and its bits."""
    from .. import checks

    if given["code"] is not None:
        code = chosen_codes(given)
        return code, code.bits
    bits = checks.bits(checks.integer("--bits", given["bits"], least_bits))
    return 1 << bits, bits
