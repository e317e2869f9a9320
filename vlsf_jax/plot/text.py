"""Text that every set-up can draw. Symbols go in mathtext, which LaTeX and any font can set."""

import re
from collections.abc import Sequence

from matplotlib import rcParams

from ..results.setting import Setting

_SYMBOLS = {"ε": r"\varepsilon", "τ": r"\tau", "×": r"\times", "−": "-", "<": "<", ">": ">"}
_SYMBOLS |= {sign: "\\" + sign for sign in "%#_{}$"} | {"\\": r"\backslash"}


def plain(words: str) -> str:
    """Protect a text in which no sign is markup, such as a file's name."""
    # Neighbours share their dollars: two in a row would start LaTeX's display.
    signs = f"[{re.escape(''.join(_SYMBOLS))}]+"
    text = re.sub(signs, lambda x: "$" + "".join(f"{{{_SYMBOLS[c]}}}" for c in x[0]) + "$", words)
    if rcParams["text.usetex"]:
        return re.sub(r"(?<!\\)&", r"\&", text).replace("~", r"\~{}").replace("^", r"\^{}")
    return text


def typeset(text: str) -> str:
    """Put the symbols of a text into mathtext. What is between dollars already stays."""
    parts = re.split(r"(\$(?:\\.|[^$\\])+\$)", text)
    parts[::2] = map(plain, parts[::2])
    return "".join(parts)


def describe_eps(eps: float) -> str:
    """Write ε as 10⁻⁶ or 5 × 10⁻⁶, but a large one as 0.05. With no space, it is never wrapped."""
    mantissa, exponent = f"{eps:.3e}".split("e")
    value = f"10^{{{int(exponent)}}}"
    if int(exponent) > -3 and (float(mantissa) != 1 or int(exponent) == 0):
        value = f"{eps:g}"
    elif float(mantissa) != 1:
        value = rf"{float(mantissa):g}\times{value}"
    return rf"$\varepsilon={value}$"


def describe_bits(bits: float) -> str:
    return f"{bits:.6g} bit{'s' * (bits != 1)}"


def checked_labels(labels: Sequence[str] | None, count: int, things: str) -> Sequence[str]:
    """Return a caller's labels, or numbered ones if there are none."""
    labels = labels or [f"Run {number}" for number in range(1, count + 1)]
    if len(labels) != count:
        raise ValueError(f"labels must name each of the {count} {things}, got {len(labels)}")
    return labels


def with_minus(text: str) -> str:
    return "−" + text[1:] if text.startswith("-") else text


def words_of(setting: Setting | None) -> dict[str, str]:
    """Describe a result at one point, in the parts that may differ from another's."""
    if setting is None:
        return dict.fromkeys(("heading", "bits", "snr", "eps", "convention"), "")
    heading, _, convention = setting.title.partition("\n")
    return {
        "heading": heading,
        "bits": "" if setting.bits is None else describe_bits(setting.bits),
        "snr": with_minus(setting.snr),
        "eps": "" if setting.eps is None else describe_eps(setting.eps),
        "convention": convention,
    }
