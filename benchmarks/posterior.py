"""The posterior rule's lengths, its measured errors and its speed, as in docs/methods/posterior.md.

Takes about five minutes.
"""

import warnings
from functools import partial
from itertools import product
from typing import Any

import click
from measure import cpu_name, fastest, versions
from tables import header, line

import vlsf_jax

MAPS: dict[str, list[tuple[str, float]]] = {
    "bpsk": [(f"{db} dB", 10 ** (db / 10)) for db in (-5, 0, 6, 10)],
    "16qam": [(f"{db} dB", 10 ** (db / 10)) for db in (0, 10, 15, 20)],
}


def speed() -> None:
    def run(bits: int, batch: int, rule: str) -> Any:
        return vlsf_jax.simulate(0, batch, 2**bits, 1.0, 1e-3, rule=rule)

    print(f"{cpu_name()}; {versions()}")
    header("bits", "Time for a trajectory, over `simulate`'s", "ns per channel use")
    sizes = (100, 30_000), (1000, 10_000)
    ours = [partial(run, bits, batch, "posterior") for bits, batch in sizes]
    papers = [partial(run, bits, 16 * batch, "distance") for bits, batch in sizes]
    times = fastest(*ours, *papers)
    for (bits, _), work, time, base in zip(sizes, ours, times[:2], times[2:], strict=True):
        line(f"{bits:,}", f"{16 * time / base:.0f}", f"{time / work().tau.sum() * 1e9:.0f}")


def lengths() -> None:
    header("bits", "Threshold", "Distance", "Posterior", "Its error/ε", "Posterior, calibrated")
    for bits in (8, 30, 100):
        point = 0, 200_000, 2**bits, 1.0, 1e-3
        *others, ours = (
            vlsf_jax.simulate(*point, rule=rule) for rule in ("threshold", "distance", "posterior")
        )
        code = vlsf_jax.calibrate(*point, rule="posterior")
        line(
            bits,
            *(f"{r.mean:.2f}" for r in (*others, ours)),
            f"{ours.error / 1e-3:.2f}",
            f"{code.mean:.2f}",
        )


def error_map() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)  # the table shows what they would say
    for channel, values in MAPS.items():
        header(f"`{channel}`: bits", "ε", *(label for label, _ in values))
        for bits, eps in product((8, 30, 100), (0.1, 1e-3, 1e-6)):
            run = partial(
                vlsf_jax.simulate, 0, 10_000, 2**bits, eps=eps, channel=channel, rule="posterior"
            )
            results = [run(value) for _, value in values]
            line(
                bits,
                f"{eps:g}",
                *(f"{r.error / eps:.2f} ± {r.error_stderr / eps:.2f}" for r in results),
            )


PARTS = {"speed": speed, "lengths": lengths, "map": error_map}


@click.command(help=__doc__)
@click.argument("parts", type=click.Choice(list(PARTS)), nargs=-1)
def main(parts: tuple[str, ...]) -> None:
    for part in parts or PARTS:
        PARTS[part]()


if __name__ == "__main__":
    main()
