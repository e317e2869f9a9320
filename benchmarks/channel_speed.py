"""Time per channel use on each kind of channel, as a ratio to the real Gaussian channel's.

All at 100 bits and eps = 1e-3, warm, on the CPU. Prints the table of docs/methods/performance.md.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
import peers
from measure import cpu_name, fastest, versions
from tables import header, line

from vlsf_jax import simulate
from vlsf_jax.channels import Discrete, Fading, Rayleigh

# A name, the channel, its SNR in dB, and the trajectories that take about half a second.
CASES: list[tuple[str, Any, float | None, int]] = [
    ("Real Gaussian", "gaussian", 0, 500_000),
    ("Complex Gaussian", "complex-gaussian", 0, 500_000),
    ("BPSK", "bpsk", 0, 500_000),
    ("8-PSK", "8psk", 0, 300_000),
    ("16-QAM", "16qam", 0, 400_000),
    ("16-QAM", "16qam", 10, 800_000),
    ("256-QAM", "256qam", 0, 200_000),
    ("256-QAM", "256qam", 20, 800_000),
    ("Rayleigh QPSK", Rayleigh("qpsk"), 0, 200_000),
    ("Rayleigh QPSK, block 36, 6 pilots", Rayleigh("qpsk", 36, 6, "nearest"), 0, 200_000),
    ("The same with 4 antennas", Fading("qpsk", 36, 6, 4), -6, 200_000),
    ("Rayleigh QPSK, 4 antennas", Fading("qpsk", antennas=4), -6, 200_000),
    ("A 2 × 2 matrix", Discrete([[1.0, 0.0], [0.3, 0.7]]), None, 300_000),
]


def stopping_times(channel: Any, snr_db: float | None, batch: int) -> Any:
    snr = None if snr_db is None else 10 ** (snr_db / 10)
    return simulate(0, batch, 2**100, snr, 1e-3, channel=channel).tau


def main() -> None:
    jax.config.update("jax_platforms", "cpu")
    print(f"{cpu_name()}; {versions()}")
    works = {
        (name, db): partial(stopping_times, channel, db, batch)
        for name, channel, db, batch in CASES
    }
    works["BPSK in vectorised NumPy, on one core", 0] = partial(
        peers.bpsk_stopping_times, 100_000, 2**100, 1.0, 1e-3
    )
    uses = [work().sum(dtype=np.int64) for work in works.values()]
    times = np.divide(fastest(*works.values()), uses) * 1e9
    header("Channel", "dB", "ns per use", "Ratio to the first")
    for (name, db), time in zip(works, times, strict=True):
        line(name, "" if db is None else db, f"{time:.1f}", f"{time / times[0]:.2f}")


if __name__ == "__main__":
    main()
