"""The explicit codes' lengths and speed, as in methods/lengths.md and methods/performance.md.

All at 0 dB and eps = 1e-3. The speed takes three minutes, and the lengths fifteen.
"""

import subprocess
from functools import partial
from pathlib import Path
from typing import Any

import click
import komm
import numpy as np
from measure import cpu_name, fastest, on_one_core, versions
from peers import tail_biting_stopping_times
from tables import header, line

import vlsf_jax
from vlsf_jax.codes import Linear, TailBiting

LTE = 0o133, 0o171, 0o165
TRELLISES = {LTE: 16_000, (0o561, 0o753, 0o711, 0o647): 1500, (0o2473, 0o3217, 0o2335, 0o3671): 128}


def run(code: Any, batch: int, **options: Any) -> Any:
    return vlsf_jax.simulate(0, batch, code, 1.0, 1e-3, progress=False, **options)


def trellis_speed(yardstick: Path | None) -> None:
    others = ["NumPy", *["The yardstick"] * bool(yardstick)]
    header(
        "Memory, at 30 bits", "ms for a trajectory", *(y for x in others for y in (x, "Speed-up"))
    )
    for generators, batch in TRELLISES.items():
        code, few = TailBiting(30, generators), max(batch // 500, 1)
        arguments = few, 30, generators, code.order, 1.0, 1e-3
        works: dict[Any, int] = {
            partial(run, code, batch): batch,
            partial(tail_biting_stopping_times, *arguments): few,
        }
        if yardstick:
            command = [yardstick, *f"30 0 1e-3 {batch} 1".split(), *map("{:o}".format, generators)]
            works[partial(subprocess.run, command, check=True, capture_output=True)] = batch
        spent = zip(fastest(*works, repeats=2), works.values(), strict=True)
        ours, *theirs = (1e3 * seconds / count for seconds, count in spent)
        line(code.memory, f"{ours:.3g}", *(f"{y:.3g}" for x in theirs for y in (x, x / ours)))


def linear_speed() -> None:
    header("`Linear`: bits", "ms for a trajectory", "ns for a word and step")
    for bits, batch in ((8, 100_000), (16, 2000), (20, 128)):
        work = partial(run, Linear.design(bits), batch)
        (spent,) = fastest(work, repeats=2)
        line(bits, f"{1e3 * spent / batch:.3g}", f"{1e9 * spent / work().tau.sum() / 2**bits:.2f}")


def receiver_speed() -> None:
    """Komm cannot decode a tail-biting code, so its code ends in zeros. It decodes only once."""
    code, rng = TailBiting(30, LTE), np.random.default_rng(0)
    reversed_taps = [int(f"{g:07b}"[::-1], 2) for g in LTE]
    theirs = komm.TerminatedConvolutionalCode(komm.ConvolutionalCode([reversed_taps]), 30)
    viterbi, messages = komm.ViterbiDecoder(theirs, "soft"), rng.integers(0, 2, (500, 30))

    def llrs(bits: Any) -> Any:
        return 2 * (1 - 2.0 * bits + rng.normal(size=bits.shape))

    ours, fixed = llrs(code.encode(messages, 250)), llrs(theirs.encode(messages))
    header("ms for a message", "`receive`", "Komm's Viterbi decoder", "Ratio")
    for count in (1, 500):
        works = partial(code.receive, ours[:count], 1e-3), partial(viterbi.decode, fixed[:count])
        a, b = (1e3 * x / count for x in fastest(*works, repeats=2))
        line(f"In a batch of {count}", f"{a:.3g}", f"{b:.3g}", f"{a / b:.3g}")


def lengths(sizes: tuple[int, ...]) -> None:
    def cell(code: Any, batch: int, **options: Any) -> str:
        found = run(code, batch, **options)
        return f"{found.mean:.2f} ± {found.stderr:.2f}"

    header("bits", "The paper", "Posterior rule", "`Linear`", "Memory 6", "Memory 8", "Memory 10")
    for bits in sizes or (4, 8, 16, 20, 24, 30, 40, 64):
        bounds = run(2**bits, 100_000), run(2**bits, 100_000, rule="posterior")
        linear = cell(Linear.design(bits), 2**29 >> max(bits, 12)) if bits <= 20 else ""
        batches = (40_000, 40_000, 12_000) if bits == 30 else (20_000, 5000, 1000)
        trellises = (
            cell(TailBiting.design(bits, memory), batch) if bits >= 2 * memory else ""
            for memory, batch in zip((6, 8, 10), batches, strict=True)
        )
        line(bits, *(f"{x.mean:.2f}" for x in bounds), linear, *trellises)


@click.command(help=__doc__)
@click.argument("part", type=click.Choice(["speed", "lengths"]), default="speed")
@click.argument("sizes", type=int, nargs=-1)
@click.option(
    "--yardstick",
    type=click.Path(exists=True, resolve_path=True, path_type=Path),
    help="A program to compare with. It takes: bits snr_db eps trials seed g1 g2 ...",
)
def main(part: str, sizes: tuple[int, ...], yardstick: Path | None) -> None:
    if part == "lengths":
        lengths(sizes)
        return
    with on_one_core():
        print(f"{cpu_name()}; {versions()}")
        trellis_speed(yardstick)
        linear_speed()
        receiver_speed()


if __name__ == "__main__":
    main()
