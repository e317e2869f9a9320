"""What tells the lines of a figure apart, and the colours, dashes and markers that show it."""

from collections.abc import Sequence
from typing import Any

from . import style
from .series import SETTINGS, Dot

Traits = dict[str, str]  # of one line, in words
Styles = dict[str, dict[str, dict[str, Any]]]  # Matplotlib's options, by trait and value


# What may differ between lines. The first that does gets colour, but ε prefers dashes.
_TRAITS = "snr", "bits", "channel", "rule", "run", "eps"


_MOST_PLAIN_DASHES = 6  # that are easy to tell apart


def traits_of(lines: list[list[Dot]], along: str, labels: Sequence[str]) -> list[Traits]:
    """Describe each line in words. Runs are named only where nothing else tells them apart."""
    mixed = len({line[0].channel.use.is_complex for line in lines}) > 1
    described = []
    for first, *_ in lines:
        words = {name: first.describe(name) for name in _TRAITS if name not in (along, "run")}
        kind = style.use_of(first.channel).split()[0]
        if mixed and first.channel.use.is_complex is not None and kind not in words["channel"]:
            words["channel"] += f" ({kind})"
        described.append(words)
    if len({tuple(words.values()) for words in described}) < len(lines):
        for words, line in zip(described, lines, strict=True):
            words["run"] = labels[line[0].run]
    return described


def styles_of(traits: list[Traits]) -> Styles:
    """Choose, for each trait that varies, how each of its values is drawn."""
    values = {name: list(dict.fromkeys(each[name] for each in traits)) for name in traits[0]}
    varying = [name for name in _TRAITS if len(values.get(name, ())) > 1]
    free, styles = ["color", "linestyle", "marker"], {}
    if len(varying) > len(free):
        raise ValueError(
            f"{', '.join(varying)} all vary, which is too much for one figure: slice by bits, SNR "
            "or eps"
        )
    for name in sorted(varying, key=lambda name: name != "eps" or len(varying) == 1):
        count, kind = len(values[name]), free[0]
        if name == "eps" and len(varying) > 1 and count <= _MOST_PLAIN_DASHES:
            kind = "linestyle"
        elif name in ("rule", "run") and "color" not in free and "marker" in free:
            kind = "marker"
        free.remove(kind)
        colour = style.colours(count, name in SETTINGS).__getitem__
        option: Any = {"color": colour, "linestyle": style.dashes, "marker": style.marker}
        styles[name] = {x: {kind: option[kind](i)} for i, x in enumerate(values[name])}
        if len(varying) == 1:  # a second cue, for greyscale
            for i, look in enumerate(styles[name].values()):
                look["marker"] = style.marker(i)
    return {name: styles[name] for name in varying}


def title_of(traits: Traits, styles: Styles) -> str:
    """Name what all lines share. A single line's rule stands in the legend instead."""
    names = (name for name in ("rule", "channel", *SETTINGS) if name not in styles)
    common = [traits[name] for name in names if traits.get(name)]
    title = ", ".join(common if styles else common[1:])
    return title[:1].upper() + title[1:]
