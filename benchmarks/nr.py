"""Time the decoder of 5G NR beside Sionna's, on one core, as in docs/methods/performance.md.

Give a Python that has `sionna-no-rt`, in an environment of its own. With none, only ours runs.
"""

import json
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import click
import numpy as np
from measure import cpu_name, fastest, on_one_core, seconds, versions
from tables import header, line

from vlsf_jax.schemes import Nr

# The code bits, the message bits, Eb/N0 in dB, the words that are decoded, and as many layered
# iterations as match the error of Sionna's 20 flooding ones.
CASES = (432, 144, 2.0, 8192, 10), (1024, 512, 2.0, 4096, 10), (16_000, 8000, 1.0, 128, 11)
# It takes the best of some batches, and then decodes all the words at that one.
SIONNA = """
import json, sys, time, numpy, torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
torch.set_num_threads(1)
stored = numpy.load(sys.argv[1])
llr, messages = torch.tensor(-stored["llr"], dtype=torch.float32), stored["messages"]
decoder = LDPC5GDecoder(LDPC5GEncoder(messages.shape[1], llr.shape[1]), num_iter=20)

def decoded(words, batch):
    began = time.perf_counter()
    found = torch.cat([decoder(part) for part in words.split(batch)]).numpy()
    return (time.perf_counter() - began) / len(words), found

with torch.no_grad():
    some = llr[: 2**18 // llr.shape[1]]
    batch = min((4, 16, 64, 256), key=lambda size: decoded(some, size)[0])
    seconds, found = decoded(llr, batch)
print(json.dumps([seconds, batch, int((found != messages).any(axis=1).sum())]))
"""


def noisy_words(scheme: Nr, count: int, snr: float) -> tuple[np.ndarray, np.ndarray]:
    """Random messages, and their LLRs on BPSK."""
    rng = np.random.default_rng(0)
    messages = rng.integers(0, 2, (count, scheme.bits), np.int8)
    signs = 1 - 2 * scheme.encode(messages)
    return messages, 2 * snr * signs + 2 * snr**0.5 * rng.standard_normal(signs.shape)


@click.command(help=__doc__)
@click.argument("python", type=click.Path(exists=True), required=False)
def main(python: str | None) -> None:
    print(f"{cpu_name()}; {versions()}")
    header(
        *("(n, k)", "Eb/N0, dB", "Iterations", "Compiling, s", "Ours, µs a word", "Sionna (batch)"),
        *("Times as fast", "Words", "Our errors", "Sionna's"),
    )
    with on_one_core(), tempfile.TemporaryDirectory() as folder:
        for n, k, db, count, iterations in CASES:
            scheme = Nr(k, [n], bits_per_symbol=1, crc=False, iterations=iterations)
            messages, llr = noisy_words(scheme, count, 2 * k / n * 10 ** (db / 10))
            compiling = seconds(partial(scheme.decode, llr[:1]))
            ours = fastest(partial(scheme.decode, llr), repeats=3)[0] / count
            errors = (scheme.decode(llr)[0] != messages).any(axis=1).sum()
            theirs, ratio, their_errors = "-", "-", "-"
            if python:
                np.savez(words := Path(folder, "words.npz"), llr=llr, messages=messages)
                found = subprocess.check_output([python, "-c", SIONNA, words])
                time, batch, their_errors = json.loads(found)
                theirs, ratio = f"{1e6 * time:,.0f} ({batch})", f"{time / ours:.0f}"
            figures = f"{compiling:.1f}", f"{1e6 * ours:,.0f}", theirs, ratio, f"{count:,}"
            line(f"({n:,}, {k:,})", f"{db:g}", iterations, *figures, errors, their_errors)


if __name__ == "__main__":
    main()
