"""The one parser of numbers: for options, for the entries of arrays, and for a table's cells."""

import re
from decimal import Decimal, DecimalException

_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
REAL = rf"{_UNSIGNED}(?:/{_UNSIGNED})?"
IMAGINARY = rf"(?:{REAL}\*?)?[ij]"
# Its two groups are the real and the imaginary part.
COMPLEX = re.compile(rf"([-+]?{REAL}(?![\d.eij*/]))?((?(1)[-+]|[-+]?){IMAGINARY})?")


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


def parse_cell(text: str, kind: type, comma_separates: bool) -> int | float:
    """Read a spreadsheet's int or float, which may have a decimal comma or grouped thousands."""
    text = re.sub(r"[ '’]", "", text)
    marks = re.findall(r"[.,]", text)
    # One mark before three digits groups thousands in a whole number. So does a comma in a file
    # that separates its cells with commas. Otherwise the last mark, unless it repeats, is decimal.
    is_grouped = re.fullmatch(r"\d{1,3}[.,]\d{3}" if kind is int else r"[1-9]\d{0,2},\d{3}", text)
    groups_thousands = is_grouped and (kind is int or comma_separates)
    for mark in set(marks):
        if mark != marks[-1] or marks.count(mark) > 1 or groups_thousands:
            text = text.replace(mark, "")
    value = float(_decimal(text.replace(",", ".")))
    if kind is int and not value.is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(value) if kind is int else value


def without_db(text: str) -> str:
    return re.sub(r"(?i)(?<=[\d.])\s*db", "", text)
