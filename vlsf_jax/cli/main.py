"""The entry point: it gathers the commands and turns failures into one line and a status."""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from types import FrameType
from typing import NoReturn

import click

from .. import __version__
from ..support.naming import named_as
from ..support.text import note
from .cache import use_compilation_cache
from .commands.curve import curve
from .commands.files import merge, show
from .commands.harq import harq
from .commands.measure import measure
from .commands.plot import plot
from .commands.schedule import schedule
from .commands.solve import solve
from .commands.verify import verify
from .options import flags_of
from .output import tolerate_any_console

vlsf = click.Group(
    "vlsf",
    [curve, measure, solve, show, plot, merge, verify, schedule, harq],
    help="Bounds for variable-length stop-feedback codes. Start with `vlsf curve`. "
    "The default channel is real: a use is one real symbol, and the SNR is 2 Es/N0.",
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
click.version_option(__version__, prog_name="vlsf")(vlsf)


class Terminated(BaseException):
    """SIGTERM, which ends a run as Ctrl-C does."""


def _terminate(number: int, frame: FrameType | None) -> NoReturn:
    raise Terminated


def _signal_again(dropped: "sys.UnraisableHookArgs") -> None:
    """Python drops whatever a finaliser raises, so a signal that lands in one is sent again."""
    if dropped.exc_type not in (KeyboardInterrupt, Terminated):
        sys.__unraisablehook__(dropped)
        return
    number = signal.SIGTERM if dropped.exc_type is Terminated else signal.SIGINT
    later = threading.Timer(0.05, signal.raise_signal, [number])  # or it would land in this hook
    later.daemon = True
    later.start()


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    command = vlsf.commands.get(arguments[0]) if arguments else None

    def warn(message: Warning | str, *_: object, **__: object) -> None:
        if "persistent compilation cache" not in str(message):  # which only costs a compilation
            note(f"warning: {message}")

    def fail(message: str, status: int) -> int:
        note("error: " + " ".join(message.split()))
        return status

    try:
        with warnings.catch_warnings(), named_as(flags_of(command) if command else {}):
            warnings.showwarning = warn
            return vlsf.main(arguments, "vlsf", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        return fail(error.format_message(), error.exit_code)
    except ValueError as error:  # how the library reports a bad argument or file
        return fail(str(error), 2)
    except (OSError, MemoryError) as error:
        for detail in getattr(error, "__notes__", ()):  # such as a traceback from a user's scheme
            click.echo(detail, err=True)
        return fail(str(error), 1)
    except click.Abort:
        return 128 + signal.SIGINT
    except Terminated:
        return 128 + signal.SIGTERM


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, _terminate)
    sys.unraisablehook = _signal_again
    os.environ["MPLBACKEND"] = "agg"  # a notebook's own may not be installed here
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # see support/blas.py
    use_compilation_cache()
    tolerate_any_console()
    # Importing JAX and tracing make millions of objects that live on. Searching them for cycles,
    # as they are made and again at the exit, would only slow a short command.
    gc.set_threshold(1_000_000)
    status = run()
    gc.freeze()
    sys.exit(status)
