"""The cost of `measure` itself, and its gain from a second core, as in docs/methods/performance.md.

It takes two minutes. memory.py has its memory.
"""

import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import cpu_name, fastest, versions
from tables import header, line

import vlsf_jax

TUTORIAL = Path(__file__).parents[1] / "docs" / "guide" / "tutorial.md"


class Trivial(vlsf_jax.Scheme):
    """It reads the first copy of each bit, and accepts about half of the messages each time."""

    def __init__(self, bits: int, lengths: list[int]) -> None:
        self.bits, self.lengths = bits, lengths

    def encode(self, messages: Any) -> Any:
        return np.tile(messages, 4)[:, : self.lengths[-1]]

    def decode(self, llr: Any) -> Any:
        return llr[:, : self.bits] < 0, llr[:, -1] > 0


def by_hand(scheme: Trivial, batch: int, snr: float) -> tuple[float, float]:
    """The mean length and the error on BPSK. It draws noise only for undecided messages."""
    rng, uses, right, size = np.random.default_rng(0), 0, 0, 2**18 // scheme.lengths[-1]
    for start in range(0, batch, size):
        messages = rng.integers(0, 2, (min(size, batch - start), scheme.bits))
        words, llr = scheme.encode(messages), np.empty((len(messages), 0))
        for n in scheme.lengths:
            x = 1 - 2 * words[:, llr.shape[1] : n]
            llr = np.hstack([llr, 2 * snr * x + 2 * snr**0.5 * rng.standard_normal(x.shape)])
            guesses, accepted = scheme.decode(llr)
            uses += x.size
            right += (accepted & (guesses == messages).all(axis=1)).sum()
            messages, words, llr = messages[~accepted], words[~accepted], llr[~accepted]
    return uses / batch, 1 - right / batch


def overhead() -> None:
    header("A trivial decoder on one core", "`measure`, µs a message", "By hand", "Ratio")
    for bits, lengths, batch in (
        (64, [96, 120, 144, 216], 300_000),
        (8, [8], 3_000_000),
        (1024, [2048, 3072], 20_000),
    ):
        scheme = Trivial(bits, lengths)
        ours = partial(vlsf_jax.measure, 0, batch, scheme, 4.0, progress=False)
        a, b = (1e6 * x / batch for x in fastest(ours, partial(by_hand, scheme, batch, 4.0)))
        line(f"{bits:,} bits, lengths {lengths}", f"{a:.3g}", f"{b:.3g}", f"{a / b:.2f}")


def cores() -> None:
    header("The tutorial's scheme, whole command", "One worker, s", "Two", "Speed-up")
    source = re.findall(r"`mine.py`.*?```python\n(.*?)```", TUTORIAL.read_text("utf-8"), re.S)[0]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mine.py").write_text(source, "utf-8")
        command = "-m vlsf_jax measure mine.py:Mine --snr-db 1 --trials 1e5 --workers"
        options = command.split()
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        one, two = fastest(*(partial(run, [sys.executable, *options, x]) for x in "12"), repeats=1)
    line("100,000 messages at 1 dB", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}")


if __name__ == "__main__":
    print(f"{cpu_name()}; {versions()}")
    overhead()
    cores()
