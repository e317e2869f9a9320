"""Put the library's messages into the command's terms: flags for arguments, and dB for the SNR."""

import math
import re
from collections.abc import Collection

import click

# Python's names that differ from their flags, or that are no words of English.
_ALWAYS = {"batch": "--trials", "feedback_snr": "--feedback-snr-db", "snr": "--snr-db"}
_EDGE = r"[\w./\\'\"-]"  # beside these, a word is part of a file's name or of a quotation
_CONVENTION = " = (?:2 |mean )?Es"  # what a result says that snr means
# A word such as "frame" names an argument only in these places. Elsewhere it is English.
_AS_ARGUMENT = r"(?:(?<=raise )|(?<=given )|(?<=larger )){0}|{0}(?= = | must | out\b)"


def flags_of(command: click.Command) -> list[str]:
    return [option.opts[0] for option in command.params if isinstance(option, click.Option)]


def in_flags(message: str, flags: Collection[str] | None = None) -> str:
    """Reword a message for a command with these flags. By default it is the one that is running."""
    flags = flags_of(click.get_current_context().command) if flags is None else flags

    def in_db(found: re.Match[str]) -> str:
        return f"--snr-db {round(10 * math.log10(float(found[1])), 3) + 0.0:g}"

    message = re.sub(rf"(?<!{_EDGE})snr = (\d[\d.]*(?:e[-+]\d+)?)(?![\d.]| ?Es)", in_db, message)
    message = re.sub(r"\bthe (metric|rule) '(\w+)'(?: or '(\w+)')?", _choices, message)
    message = message.replace("use calibrate", "use vlsf curve --calibrate")
    names = {flag.removeprefix("--").replace("-", "_"): flag for flag in flags}
    for name, flag in (names | {k: v for k, v in _ALWAYS.items() if v in flags}).items():
        pattern = name if "_" in name or name in _ALWAYS else _AS_ARGUMENT.format(name)
        message = re.sub(
            rf"(?<!{_EDGE})(?:{pattern})(?![\w/'\"]|\.\w|{_CONVENTION})( =)?", flag, message
        )
    return message


def _choices(found: re.Match[str]) -> str:
    return f"--{found[1]} " + " or ".join(filter(None, found.groups()[1:]))
