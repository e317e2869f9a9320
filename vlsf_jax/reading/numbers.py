"""The one parser of numbers: for options, for the entries of arrays, and for a table's cells."""

import re
from collections.abc import Sequence
from decimal import Decimal, DecimalException

_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
REAL = rf"{_UNSIGNED}(?:/{_UNSIGNED})?"
IMAGINARY = rf"(?:{REAL}\*?)?[ij]"
# Its two groups are the real and the imaginary part.
COMPLEX = re.compile(rf"([-+]?{REAL}(?![\d.eij*/]))?((?(1)[-+]|[-+]?){IMAGINARY})?")
# Its marks could group thousands, though a single one could also be decimal.
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")


def _decimal(text: str) -> Decimal:
    """Read 2.5, 1e-3, 2/3 or 10^-3. In decimals, so that a range's steps add up exactly."""
    plain = text.strip().replace("−", "-").replace("**", "^")
    (base, caret, exponent), (top, _, bottom) = plain.partition("^"), plain.partition("/")
    try:
        if caret:
            return Decimal(base) ** Decimal(exponent.strip("(){}"))
        return Decimal(top) / Decimal(bottom) if "/" in plain else Decimal(top)
    except ZeroDivisionError:
        raise ValueError(f"{plain!r} divides by 0") from None
    except DecimalException:
        raise ValueError(f"{plain!r} is not a number, such as 8, 2.5, 1e-3 or 10^-3") from None


def parse_decimal(text: str) -> Decimal:
    value = _decimal(text)
    if not value.is_finite() or abs(value.adjusted()) > 307:
        raise ValueError(f"{text.strip()!r} is not a finite number from 1e-307 to 1e307 in size")
    return value


def int_or_float(value: Decimal) -> int | float:
    return int(value) if value == value.to_integral_value() else float(value)


def parse_number(text: str) -> int | float:
    return int_or_float(parse_decimal(text))


def parse_complex(word: str) -> complex | float:
    """Read an entry of an array. It is a float if it has no imaginary part."""
    found = COMPLEX.fullmatch(word)
    if not word or not found:
        raise ValueError(f"{word!r} is not a number, such as 0.5, 2/3 or 1-2j")
    real, imaginary = float(_decimal(found[1] or "0")), found[2]
    if imaginary is None:
        return real
    factor = imaginary[:-1].rstrip("*")
    return complex(real, float(_decimal(factor if factor.strip("+-") else f"{factor}1")))


def decimal_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """Find a table's decimal mark from its numbers, or else from its delimiter, if either tells."""
    clear = (cell for cell in cells if not _GROUPED.fullmatch(cell))
    marks = {found[1] for cell in clear if (found := re.search(r"([.,])[^.,]*$", cell))}
    if len(marks) == 1:
        return marks.pop()
    has_comma = any("," in cell for cell in cells)
    return "." if delimiter == "," or (delimiter != ";" and not has_comma) else None


def parse_cell(text: str, kind: type, mark: str | None) -> int | float:
    """Read a spreadsheet's int or float, which may have grouped thousands or be in percent."""
    digits = re.sub(r"[ '’]", "", text).removesuffix("%")
    marks = re.findall(r"[.,]", digits)
    if _GROUPED.fullmatch(digits):
        if len(marks) == 1 and kind is not int and mark is None:
            raise ValueError(
                "whose mark could be decimal or group thousands: save with commas between the cells"
            )
        is_whole = len(marks) > 1 or kind is int or marks[0] != mark
        digits = digits.replace(marks[0], "") if is_whole else digits
    elif len(set(marks)) > 1:  # the last one is decimal
        digits = digits.replace(marks[0], "")
    try:
        value = float(_decimal(digits.replace(",", "."))) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise ValueError("which must be a number") from None
    if kind is int and not value.is_integer():
        raise ValueError("which must be a whole number")
    return int(value) if kind is int else value


def without_db(text: str) -> str:
    return re.sub(r"(?i)(?<=[\d.])\s*db", "", text)
