"""Rows of numbers, as people type them and as NumPy, MATLAB and Python print them."""

import re
from itertools import pairwise

from .numbers import COMPLEX, IMAGINARY, REAL

Words = list[list[str]]  # each entry as it was written, row by row

_WRAPPED_LINE = 40  # NumPy breaks a long vector's lines later than this


def _is_split_complex(first: str, second: str) -> bool:
    return bool(re.fullmatch(f"[-+]?{REAL}", first) and re.fullmatch(f"[-+]{IMAGINARY}", second))


def _has_both_parts(word: str) -> bool:
    found = COMPLEX.fullmatch(word)
    return bool(found and all(found.groups()))


def _joined(words: list[str]) -> list[str]:
    """Join each real number to a signed imaginary one that follows it."""
    joined: list[str] = []
    for word in words:
        if joined and _is_split_complex(joined[-1], word):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def _words(row: str, is_numpy: bool) -> list[str]:
    """A space before a signed imaginary part is padding to NumPy, but a separator to MATLAB."""
    fields = [field.split() for field in row.strip().removesuffix(",").split(",")]
    if not all(fields):
        raise ValueError(f"{row.strip()!r} has an empty entry: fill it in, or drop the comma")
    joined = [_joined(field) for field in fields]
    if is_numpy or (len(fields) > 1 and all(len(field) == 1 for field in joined)):
        return [word for field in joined for word in field]
    splits = [pair for field in fields for pair in pairwise(field) if _is_split_complex(*pair)]
    all_complex = all(_has_both_parts(word) for field in joined for word in field)
    for real, imaginary in splits:
        if all_complex or imaginary.startswith("+"):
            raise ValueError(
                f"'{real} {imaginary}' could be one number or two: write {real}{imaginary}, or "
                "put commas between the entries"
            )
    return [word for field in fields for word in field]


def _is_numpy_print(text: str) -> bool:
    """NumPy gives every entry both parts and a point, and pads all but the widest."""
    words = re.sub(r"[][,]", " ", text).split()
    dotted = all(x.count(".") == 2 and _has_both_parts(x) for x in _joined(words))
    return text.startswith("[") and dotted and any(map(_has_both_parts, words))


def _bare(text: str) -> str:
    """Drop what a language puts around the numbers."""
    # A comment, but not 50% or a spreadsheet's #DIV/0!.
    text = re.sub(r"(?<![\d.])(?:%|#(?![A-Z/0]+[!?]|N/A)).*", "", text).lower().replace("−", "-")
    text = re.sub(r"\.\.\.[ \t]*\n(?!\s*\n)", " ", text)  # MATLAB's continued line
    if "..." in text:
        raise ValueError("'...' shows that entries were left out: print all, or save a .npy file")
    text = re.sub(r"^\s*\w+\s*:?=|,\s*dtype=[\w.]+", "", text)
    text = re.sub(r"(?:\w+\.)?(?:array|float\d+|complex\d+|int\d+)\(", "(", text)
    text = re.sub(r"\(\s*(\[.*\])\s*\)", r"\1", text, flags=re.S)
    # Parentheses hold one complex number, or else they are a tuple.
    text = re.sub(rf"\(\s*([-+]?{REAL})?\s*([-+]?)\s*({IMAGINARY})?\s*\)", r"\1\2\3", text)
    text = re.sub(rf"(?<=[\d.])[ \t]*([-+])[ \t]+(?={IMAGINARY}\b)", r"\1", text)
    return text.replace("(", "[").replace(")", "]").strip().rstrip("; \n")


def split_rows(text: str, is_vector: bool) -> Words:
    """Split a text into rows. Each ends at an inner bracket, or else at ; or a line break."""
    text = _bare(text)
    if text.count("[") != text.count("]"):
        raise ValueError("its brackets do not match: is a part missing?")
    if text.count("[") > 1:
        inner = r"\[([^][]*)\]"
        if not re.fullmatch(r"\[?[\s,;]*\]?", re.sub(inner, "", text).strip()):
            raise ValueError("it is neither a list of numbers nor a list of rows")
        lines = re.findall(inner, text)
    else:
        lines = re.split(r"[;\r\n]", text.removeprefix("[").removesuffix("]"))
        lines = [line for line in lines if line.strip(" \t,")]
        is_wrapped = (
            text.startswith("[") and ";" not in text and len(text.split("\n")[0]) > _WRAPPED_LINE
        )
        if is_vector and is_wrapped:
            lines = [" ".join(lines)]
    if not "".join(lines).strip():
        raise ValueError("it holds no numbers")
    is_numpy = _is_numpy_print(text)
    return [_words(line, is_numpy) for line in lines]
