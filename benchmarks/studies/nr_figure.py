"""Draw the figure of docs/guide/nr.md, and print its table. It takes about six minutes."""

from pathlib import Path
from typing import Any

import komm
import numpy as np
from matplotlib.figure import Figure
from tables import header, line

from vlsf_jax import Scheme, bounds, measure
from vlsf_jax.codes import OrderedStatistics, TailBiting
from vlsf_jax.plot import style
from vlsf_jax.schemes import FromCode, IdealCrc, Nr
from vlsf_jax.schemes.nr.code import crc_of
from vlsf_jax.support.cores import cpu_cores

TIMES = {64: [129, 150, 172, 215, 258], 256: [417, 484, 556, 695, 834]}
DECIBELS, IN_TABLE, EPS = np.arange(-1.0, 5), 0.0, 0.01


class Convolutional(Scheme):
    """The tutorial's scheme for any size, with the CRC of NR."""

    def __init__(self, bits: int) -> None:
        self.bits, self.lengths, sections = bits, TIMES[bits], bits + 22
        mother = komm.ConvolutionalCode([[0o155, 0o117, 0o127]])
        self.code = komm.TerminatedConvolutionalCode(mother, bits + 16)
        stride = {64: 33, 256: 107}[bits]  # it spreads the punctured bits evenly
        self.order = np.ravel(3 * (stride * np.arange(sections) % sections) + np.arange(3)[:, None])

    def encode(self, messages: Any) -> Any:
        return self.code.encode(np.hstack([messages, crc_of(messages)]))[:, self.order]

    def decode(self, llr: Any) -> Any:
        whole = np.pad(llr, [(0, 0), (0, self.order.size - llr.shape[1])])[:, self.order.argsort()]
        messages, check = np.hsplit(komm.ViterbiDecoder(self.code, "soft").decode(whole), [-16])
        return messages, (crc_of(messages) == check).all(axis=1)


def schemes(bits: int) -> dict[str, Scheme]:
    sizes = np.diff(TIMES[bits], prepend=0)
    ours = OrderedStatistics.random(64) if bits == 64 else TailBiting.design(bits, 6)
    return {
        "5G NR": Nr(bits, sizes, bits_per_symbol=1),
        "NR with a free ideal CRC": IdealCrc(Nr(bits, sizes, bits_per_symbol=1, crc=False)),
        "Convolutional code and CRC": Convolutional(bits),
        "Our code": FromCode(ours, TIMES[bits], 5 * EPS),
    }


if __name__ == "__main__":
    figure = Figure((7, 3.9), layout="constrained")
    header("bits", "Scheme", "Mean length", "Error", "Errors counted", "Bound", "Gap, dB")
    snrs = 10 ** (DECIBELS / 10)
    for ax, bits in zip(figure.subplots(1, 2), TIMES, strict=True):
        for k, (name, scheme) in enumerate(schemes(bits).items()):
            run = measure(0, 1000, scheme, snrs, workers=cpu_cores())
            look = {"marker": style.marker(k), "color": style.colours(4)[k], "ms": 3.5, "lw": 1}
            ax.plot(DECIBELS, run.throughput, label=name, **look)
            at = measure(1, 40_000, scheme, 10 ** (IN_TABLE / 10), errors=200, workers=cpu_cores())
            figures = f"{at.error:.1e}", at.errors, f"{at.bound:.1f}", f"{at.gap_db:.2f}"
            line(bits, name, f"{at.mean:.1f} ± {at.stderr:.1f}", *figures)
        lengths = bounds.random_coding_length(TIMES[bits], 2**bits, snrs, EPS, channel="bpsk")
        label = "Random codes at an error of 0.01"
        ax.plot(DECIBELS, bits * (1 - EPS) / lengths, "k--", lw=1, label=label)
        style.finish(ax, "SNR (dB)", "Throughput (bits per channel use)", f"{bits} bits, BPSK")
    figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "nr.png", dpi=170)
