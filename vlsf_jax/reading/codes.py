"""A code's matrix or its octal generators, as papers, MATLAB, GAP and Magma write them."""

import re
from typing import NamedTuple

from ..support.naming import argument
from ..support.text import note
from .array_text import Words, split_rows
from .arrays import ARRAY_FILES, as_numbers, file_words, named_file, real_matrix
from .tables import read_text

Matrix = list[list[float]]

# What a variable, a file or a title may be called.
_PARITY_CHECK = re.compile(r"(?i:h|h_\w+|hmat\w*|pcm|.*(?:parity.?check|check.?mat).*)|H\d\w*")
_GENERATOR = re.compile(r"(?i:g|g_\w+|.*generator.*)|G\d\w*")


class _Written(NamedTuple):
    """A matrix or a list, before we know which."""

    words: Words
    kind: str | None  # "G" or "H", if its names or its format tell
    has_rows: bool  # False if it was typed on one line, with no semicolon
    holds_values: bool = False  # whether a program stored numbers, and not octal digits


def _kind(*names: list[str]) -> str | None:
    """Read the first group of names that says whether it is a generator or a parity check."""
    for group in names:
        is_g, is_h = (any(map(each.fullmatch, group)) for each in (_GENERATOR, _PARITY_CHECK))
        if is_g != is_h:
            return "G" if is_g else "H"
    return None


def _from_alist(text: str) -> Words | None:
    """MacKay's format: the shape, the weights, and then each column's and each row's ones."""
    text = re.sub(r"[#%].*", "", text)
    if not re.match(r"\s*(\d+[ \t]+\d+\s*\n\s*){2}\d[\d\s]*\Z", text):
        return None
    lines = [list(map(int, line.split())) for line in text.splitlines() if line.strip()]
    (columns, rows), weights = lines[0], lines[2:4]
    if list(map(len, weights)) != [columns, rows] or max(columns, rows) < 2:
        return None
    if rows > columns:
        raise ValueError(
            f"the alist has {rows} rows of only {columns} columns, so it may list its rows first: "
            "write it with the columns first, or save the matrix itself"
        )
    places = iter(x for line in lines[4:] for x in line if x)  # a 0 only pads a line
    counts = ([min(weight, 2**16) for weight in each] for each in weights)
    by_column, by_row = (
        {(k, next(places, 0)) for k, count in enumerate(each, 1) for _ in range(count)}
        for each in counts
    )
    if by_row != {(row, column) for column, row in by_column} or next(places, None):
        raise ValueError("the alist's rows and columns list different ones: is it cut short?")
    return [[str(int((r + 1, c + 1) in by_row)) for c in range(columns)] for r in range(rows)]


def _plain(text: str) -> str:
    """Rewrite what is particular to codes: GAP's entries, Magma's header, and quoted rows."""
    # A title with the code's size, such as Hamming (7,4), could pass for a row.
    sized = r"(?=.*[a-z]{3})(?!.*(?:=|array|GF\((?!2\))))[^#%\n]*[(\[]\d+(?:, *\d+){1,2}[)\]]"
    text = re.sub(rf"(?im)^(?:{sized}|.*matrix:\s*$).*", "", text)
    text = re.sub(r"(?<!\S)\.(?!\S)|0\*Z\(2\)", "0", text).replace("Z(2)^0", "1")
    quoted = re.fullmatch(r"""(?:\s*\w+\s*=)?(?:[\s\[\],;]*(['"])[01]{2,}\1)+[\s\],;]*""", text)
    return "\n".join(re.findall(r"(?<=['\"])[01]+", text)) + "\n;" if quoted else text


def _from_c(text: str) -> str:
    """Rewrite a C array, with its comments and its declaration, as a list."""
    text = re.sub(r"(?s)/\*(.*?)\*/", "", text).replace("//", "#")
    text = re.sub(r"(?m)^[\w \t]*?(\w+)(?:\[\w*\])+\s*=", r"\1 =", text)
    return text.replace("{", "[").replace("}", "]")


def _check_not_hexadecimal(text: str) -> None:
    words = re.findall(r"[^\s,;\[\]]+", re.sub(r"[#%].*|\w+\s*=", "", text).lower())
    has_letters = any(re.search(r"0x|\d[a-df]|[a-df]\d", word) for word in words)
    if has_letters and all(re.fullmatch("(0x)?[0-9a-f]+", word) for word in words):
        raise ValueError(
            "these numbers look hexadecimal: give a convolutional code's generators in octal, in "
            f"which {words[0]} is {int(words[0], 16):o}, and a matrix's rows as 0 and 1"
        )


def _written(text: str) -> _Written:
    path, variable = named_file(text) or (None, None)
    file_name = [path.stem] if path else []
    if path and path.suffix.lower() in ARRAY_FILES:
        from .array_files import load_array

        array, name = load_array(path, variable)
        words = [[f"{x:.17g}" for x in row] for row in real_matrix(array.tolist())]
        return _Written(words, _kind([name], file_name), True, path.suffix.lower() != ".mat")
    text = _from_c(read_text(path) if path else text)
    titles = re.findall(r"(?m)^[ \t#%]*(?:name: )?([^\W\d].*?)[ \t\r,;]*(?::?=.*|:\s*)?$", text)
    if listed := _from_alist(text):
        return _Written(listed, _kind(titles, file_name, ["H"]), True)
    _check_not_hexadecimal(text)
    plain = _plain(text)
    if re.search(r"\d\s*/\s*\d", re.sub(r"(?m)[#%].*|^.*[A-Za-z]{3}.*", "", plain)):
        raise ValueError(
            "a fraction makes it a recursive code, but only feedforward generators are supported: "
            "multiply through by the denominator, which keeps the codewords"
        )
    words = file_words(plain, False) if path else split_rows(plain, False)
    has_rows = bool(path or words[1:] or re.search(r"[;\n]", plain.strip()))
    is_savetxt = any("e+" in word for row in words for word in row)
    return _Written(words, _kind(titles, file_name), has_rows, is_savetxt)


def _matrix(words: Words) -> Matrix:
    """A row may be one word, such as 1011, or several."""
    shape = str(len(words) - 1), str(len(words[-1]) if words[-1][1:] else len(words[-1][0]))
    if len(words) > 2 and sorted(words[0]) == sorted(shape):
        words = words[1:]  # a first line of sizes
    if len(words[0]) > 2 and words[0] == list(map(str, range(len(words[0])))):
        words = words[1:] or words  # the column numbers of pandas
    if len(words) > 2 and [row[0] for row in words] == list(map(str, range(len(words)))):
        words = [row[1:] for row in words]  # and its row numbers
    elif [row[0] for row in words] in (["0"], ["0", "1"]) and words[0][1:]:
        note("the matrix's first column is read as code bits. If pandas numbered its rows, drop it")
    if all(re.fullmatch("[01]+", word) for row in words for word in row):
        words = [list("".join(row)) for row in words]
    rows = as_numbers(words)
    if other := [x for row in rows for x in row if x not in (0, 1)]:
        raise ValueError(
            f"a code's matrix holds only 0 and 1, got {other[0]:g}. If this is a quasi-cyclic "
            "code's table of shifts, expand each to a shifted unit matrix, and -1 to zeros"
        )
    return real_matrix(rows)


def _generators(written: _Written) -> list[int]:
    words = [word for row in written.words for word in row]
    (values,) = real_matrix(as_numbers([[word.removeprefix("0o") for word in words]]))
    digits = [f"{value:.15g}" for value in values]
    not_octal = [each for each in digits if not re.fullmatch("[0-7]+", each)]
    if written.holds_values and all(map(str.isdigit, digits)) and max(values) > 7:
        if not_octal:
            return list(map(int, digits))
        raise ValueError(
            f"its numbers could be octal generators or their values: type {','.join(digits)} for "
            f"the first, or {','.join(f'{int(each):o}' for each in digits)} for the second"
        )
    if not_octal:
        raise ValueError(f"the generator {not_octal[0]} is not octal, whose digits are 0 to 7")
    if all(re.fullmatch("[01]{2,}", word) for word in words):
        if any(word[0] == "0" for word in words):
            raise ValueError("these could be a matrix's rows or generators: end each row with ;")
        note("these are read as octal generators. For a matrix's rows, end each with ;")
    return [int(each, 8) for each in digits]


def read_generators(text: str) -> Matrix | tuple[int, ...]:
    """Return a generator matrix, or a convolutional code's generators as a tuple."""
    written = _written(text)
    if written.kind == "H":
        raise ValueError(
            "by its name or format this is a parity-check matrix: give it to "
            f"{argument('parity_check')}, or name it G if it is a generator matrix"
        )
    words = written.words
    is_binary = all(re.fullmatch(r"[01]+|[01]\.0*(e\+0+)?", word) for row in words for word in row)
    if min(len(words), len(words[0])) > 1 or (written.has_rows and is_binary):
        return _matrix(words)
    return tuple(_generators(written))


def read_parity_check(text: str) -> Matrix:
    written = _written(text)
    if written.kind == "G":
        raise ValueError(f"by its name this is a generator matrix: give it to {argument('code')}")
    return _matrix(written.words)
