"""`--code` and `--parity-check`, which run an explicit code in place of random ones."""

import re
from typing import Any

import click

from ..reading.arrays import named_file
from ..reading.codes import read_generators, read_parity_check
from .options import flag_of, together, was_typed

code_option = together(
    click.option(
        "--code",
        metavar="CODE",
        help="A real code: linear for the greedy design, memory-2 to memory-10 for a tail-biting "
        "design, octal generators such as 133,171,165, or a generator matrix, as text or a file.",
    ),
    click.option(
        "--parity-check",
        metavar="FILE",
        help="A linear code by its parity-check matrix, which may be in the alist format.",
    ),
)
_CURVE_BITS = {"linear": list(range(2, 17, 2)), "tail-biting": list(range(8, 65, 8))}


def code_flag(given: dict[str, Any]) -> str | None:
    """Return the name of the option that gives a code, or None for random codes."""
    names = [name for name in ("code", "parity_check") if given.get(name) is not None]
    if len(names) > 1:
        raise ValueError("--code and --parity-check each name a code: keep one")
    return names[0] if names else None


def chosen_codes(given: dict[str, Any], several: bool = False) -> Any:
    """Return the code that the options name at `--bits`, or with `several` sizes a list of them."""
    from .. import checks
    from ..codes import Linear, TailBiting

    flag = code_flag(given) or "code"
    text, name = given[flag], given[flag].strip().lower()

    def at_each_size(family: str, build: Any) -> Any:
        bits = _CURVE_BITS[family] if several and not was_typed("bits") else given["bits"]
        sizes, is_scalar = checks.axis("bits", bits)
        # The largest first, so that a size beyond the limit is refused before any slow design.
        built = {size: build(size) for size in sorted(sizes, reverse=True)}
        return built[sizes[0]] if is_scalar else [built[size] for size in sizes]

    try:
        if flag == "parity_check":
            code = Linear.from_parity_check(read_parity_check(text))
        elif name == "linear":
            return at_each_size("linear", Linear.design)
        elif memory := re.fullmatch(r"memory[-_ ]?(\d+)", name):
            return at_each_size("tail-biting", lambda k: TailBiting.design(k, int(memory[1])))
        elif not named_file(text) and re.fullmatch(r"[A-Za-z][\w./-]*", text):
            raise ValueError(
                "use linear, memory-2 to memory-10, generators such as 133,171, or a file"
            )
        elif isinstance(found := read_generators(text), tuple):
            return at_each_size("tail-biting", lambda k: TailBiting(k, found))
        else:
            code = Linear(found)
        if was_typed("bits") and given["bits"] != code.bits:
            rows = f"has {code.bits} rows, and so" if flag == "code" else f"leaves {code.bits}"
            raise ValueError(f"the matrix {rows} bits: leave out --bits")
        return code
    except ValueError as error:
        raise ValueError(f"{flag_of(flag)} {checks.shown(text)}: {error}") from None


def messages(given: dict[str, Any], least_bits: int = 1) -> tuple[Any, int]:
    """Return what a command at one point passes as `M`, and its bits."""
    from .. import checks

    if code_flag(given):
        code = chosen_codes(given)
        return code, code.bits
    bits = checks.bits(checks.integer("--bits", given["bits"], least_bits))
    return 1 << bits, bits
