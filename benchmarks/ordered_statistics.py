"""Ordered statistics: speed, lengths and counted errors, as in docs/methods/lengths.md.

Each part takes two to six minutes.
"""

import subprocess
from functools import partial
from pathlib import Path
from typing import Any

import click
import komm
import numpy as np
from measure import cpu_name, fastest, on_one_core, versions
from tables import header, line

import vlsf_jax
from vlsf_jax.codes import OrderedStatistics

# Bits, the list's size and the trajectories.
LENGTHS = [
    (30, 2e5, 2000),
    *((32, 2e5, 4000), (40, 2e5, 4000), (48, 2e5, 4000), (64, 2e5, 4000), (64, 3e6, 1000)),
    *((100, 2e5, 1000), (100, 3e6, 600), (128, 3e6, 300)),
]
# Bits, the list's size, the channel and its parameter, eps and the messages.
COUNTS = [
    (15, 300, "bpsk", 1.0, 0.03, 40_000),
    (64, 3000, "bpsk", 1.5, 0.02, 12_000),
    (64, 3000, "bsc", 0.03, 0.02, 8000),
]


def run(code: Any, batch: int, **options: Any) -> Any:
    return vlsf_jax.simulate(0, batch, code, 1.0, 1e-3, channel="bpsk", progress=False, **options)


def cell(found: Any) -> str:
    return f"{found.mean:.2f} ± {found.stderr:.2f}"


@on_one_core()
def speed(yardstick: Path | None) -> None:
    code, rng, batch = OrderedStatistics.random(64), np.random.default_rng(0), 600
    words = code.encode(rng.integers(0, 2, (100, 64)), 400)
    llrs = 2 * (1 - 2 * words + rng.normal(size=words.shape))
    works: dict[str, tuple[Any, int]] = {
        "`simulate`": (partial(run, code, batch), batch),
        "`receive`": (partial(code.receive, llrs, 1e-3), len(llrs)),
    }
    if yardstick:
        command = [yardstick, *f"64 0 1e-3 {batch} 256 posterior genie".split()]
        works["The yardstick"] = partial(subprocess.run, command, check=True, stdout=-3), batch
    spent = fastest(*(work for work, _ in works.values()), repeats=2)
    each = [
        1e3 * seconds / count for seconds, (_, count) in zip(spent, works.values(), strict=True)
    ]
    header("64 bits, a list of 2e5, one core", "ms for a message", "Over `simulate`")
    for name, time in zip(works, each, strict=True):
        line(name, f"{time:.3g}", f"{time / each[0]:.2f}")


def lengths(sizes: tuple[int, ...]) -> None:
    header("bits", "List", "Mean length", "Longest")
    for bits, size, batch in LENGTHS:
        if not sizes or bits in sizes:
            found = run(OrderedStatistics.random(bits, list_size=size), batch)
            line(bits, f"{size:.0e}", cell(found), f"{found.tau.max()} of {batch:,}")


def variants() -> None:
    header("64 bits, a list of 2e5", "Mean length")
    line("The threshold rule", cell(run(OrderedStatistics.random(64), 4000, rule="threshold")))
    line("Seed 1", cell(run(OrderedStatistics.random(64, seed=1), 4000)))
    bch = komm.BCHCode(7, 21).generator_matrix
    rest = OrderedStatistics.random(64).generator_matrix[:, 128:]
    extended = np.hstack([bch, bch.sum(axis=1, keepdims=True) % 2, rest])
    line("The extended BCH code, then random columns", cell(run(OrderedStatistics(extended), 4000)))


def errors() -> None:
    header("bits", "List", "Channel", "Messages", "ε", "Errors, over ε", "95% interval")
    for bits, size, channel, value, eps, batch in COUNTS:
        code = OrderedStatistics.random(bits, list_size=size)
        found = vlsf_jax.decode(0, batch, code, value, eps, channel=channel, progress=False)
        interval = " to ".join(f"{x / eps:.2f}" for x in found.error_interval())
        line(
            bits, size, f"{channel} {value}", batch, eps, f"{found.error_rate / eps:.2f}", interval
        )


@click.command(help=__doc__)
@click.argument(
    "part", type=click.Choice(["speed", "lengths", "variants", "errors"]), default="speed"
)
@click.argument("sizes", type=int, nargs=-1)
@click.option(
    "--yardstick",
    type=click.Path(exists=True, resolve_path=True, path_type=Path),
    help="A program to compare with. It takes: bits snr_db eps trials side rule who",
)
def main(part: str, sizes: tuple[int, ...], yardstick: Path | None) -> None:
    print(f"{cpu_name()}; {versions()}")
    parts: dict[str, Any] = {"speed": partial(speed, yardstick), "lengths": partial(lengths, sizes)}
    (parts | {"variants": variants, "errors": errors})[part]()


if __name__ == "__main__":
    main()
