"""`--code` and `--parity-check`, which run an explicit code in place of random ones."""

import re
from typing import Any

import click

from ..reading.arrays import named_file
from ..reading.codes import read_generators, read_parity_check
from ..registry import CODE_NAMES, CODES
from ..support.meter import if_slow
from .options import NUMBER, flag_of, together, was_typed

code_option = together(
    click.option(
        "--code",
        metavar="CODE",
        help=f"An explicit code: one of our designs ({CODE_NAMES}), a tail-biting code's octal "
        "generators such as 133,171,165, or a generator matrix, as text or in a file.",
    ),
    click.option(
        "--parity-check",
        metavar="FILE",
        help="A linear code by its parity-check matrix, which may be in the alist format.",
    ),
    click.option(
        "--list-size",
        type=NUMBER,
        help="Words that ordered statistics search, for random or a matrix of over 20 bits.  "
        "[default: 2e5]",
    ),
)


def code_flag(given: dict[str, Any]) -> str | None:
    """Return the name of the option that gives a code, or None for random codes."""
    names = [name for name in ("code", "parity_check") if given.get(name) is not None]
    if len(names) > 1:
        raise ValueError("--code and --parity-check each name a code: keep one")
    if not names and given.get("list_size") is not None:
        raise ValueError("--list-size needs --code random, or a code's matrix")
    return names[0] if names else None


@if_slow("Building the code")
def chosen_codes(given: dict[str, Any], several: bool = False) -> Any:
    """Return the code that the options name at `--bits`, or with `several` sizes a list of them."""
    from ..codes import Linear, OrderedStatistics, TailBiting
    from ..codes.code import family
    from ..codes.linear import MAX_BITS
    from ..codes.matrices import generator_for_checks
    from ..support import checks

    flag = code_flag(given) or "code"
    text, size = given[flag], given.get("list_size")
    search = {} if size is None else {"list_size": size}

    def at_each_size(
        build: Any, details: Any, curve_bits: Any = range(8, 65, 8), has_list: bool = False
    ) -> Any:
        if search and not has_list:
            raise ValueError("its receiver weighs every word: leave out --list-size")
        bits = curve_bits if several and not was_typed("bits") else given["bits"]
        sizes, is_scalar = checks.axis("bits", bits)
        # The largest first, so that a size beyond the limit is refused before any slow design.
        built = {size: build(size, *details, **search) for size in sorted(sizes, reverse=True)}
        return built[sizes[0]] if is_scalar else [built[size] for size in sizes]

    try:
        for entry in CODES if flag == "code" else ():
            if named := re.fullmatch(entry.pattern, text.strip().lower()):
                numbers = list(map(int, named.groups()))
                return at_each_size(
                    family(entry.file).design, numbers, entry.curve_bits, entry.has_list
                )
        if flag == "parity_check":
            most = family("ordered_statistics").MAX_BITS
            found: Any = generator_for_checks(read_parity_check(text), most, "a code")
        elif not named_file(text) and re.fullmatch(r"[A-Za-z][\w./-]*", text):
            raise ValueError(f"use {CODE_NAMES}, generators such as 133,171, or a file")
        elif isinstance(found := read_generators(text), tuple):
            return at_each_size(TailBiting, [found])
        code = (OrderedStatistics if search or len(found) > MAX_BITS else Linear)(found, **search)
        if was_typed("bits") and given["bits"] != code.bits:
            rows = f"has {code.bits} rows, and so" if flag == "code" else f"leaves {code.bits}"
            raise ValueError(f"the matrix {rows} bits: leave out --bits")
        return code
    except ValueError as error:
        raise ValueError(f"{flag_of(flag)} {checks.shown(text)}: {error}") from None


def messages(given: dict[str, Any], least_bits: int = 1) -> tuple[Any, int]:
    """Return what a command at one point passes as `M`, and its bits."""
    from ..support import checks

    if code_flag(given):
        code = chosen_codes(given)
        return code, code.bits
    bits = checks.bits(checks.integer("bits", given["bits"], least_bits))
    return 1 << bits, bits
