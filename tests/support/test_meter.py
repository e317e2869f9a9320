"""Work that reports nothing for a while, as when it compiles, still shows that it goes on."""

import io
import re
import sys

from helpers import wait_until

from vlsf_jax.support import meter


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_bar_keeps_moving_on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(meter, "_TICK_SECONDS", 0.01)
    with meter.command_meter("Working"):
        wait_until(lambda: sys.stderr.getvalue().count("Working") >= 3, 20)


def test_a_log_gets_plain_lines_but_only_for_long_work(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with meter.command_meter("Quick"), meter.meter("Inner"):
        meter.progress_reporter()(0.5)
    assert sys.stderr.getvalue() == ""

    monkeypatch.setattr(meter, "LINE_SECONDS", 0.01)
    with meter.command_meter("Working"), meter.if_slow("Inner"):
        meter.progress_reporter()(0.25)
        wait_until(lambda: sys.stderr.getvalue().count("25%") >= 2, 20)
    assert re.fullmatch(r"(vlsf: working: \d+% done after \d+ s\n)+", sys.stderr.getvalue())
