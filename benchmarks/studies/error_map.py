"""The true error of the paper's rule as a share of eps, and Appendix B beside real codebooks.

Prints the tables of docs/methods/error.md in Markdown. Takes about five minutes.
"""

import math
from itertools import product

from tables import header, line

import vlsf_jax

SNRS_DB = (-15, -5, 0, 10, 20, 30)
EPS = (0.3, 0.1, 1e-2, 1e-3, 1e-9)


def bound_map() -> None:
    header("bits", "ε", *(f"{db} dB" for db in SNRS_DB))
    worst = 0.0
    for bits, eps in product((1, 4, 30, 1000), EPS):
        batch = 30_000 if bits > 100 else 200_000
        bounds = [vlsf_jax.error_bound(0, batch, 2**bits, 10 ** (db / 10), eps) for db in SNRS_DB]
        worst = max(worst, *(bound.stderr / eps for bound in bounds))
        shares = [bound.value / eps for bound in bounds]
        line(f"{bits:,}", f"{eps:g}", *(f"**{x:.2f}**" if x > 1 else f"{x:.2f}" for x in shares))
    print(f"\nThe largest standard error is {worst:.3f}.")


def counted(result: vlsf_jax.DecodeResult, eps: float) -> tuple[str, str]:
    rate = result.error_rate
    spread = math.sqrt(rate * (1 - rate) / result.trials)
    return f"{rate / eps:.3f} ± {spread / eps:.3f}", f"{result.mean:.3f} ± {result.stderr:.3f}"


def real_decoders() -> None:
    header(
        *("bits", "dB", "ε", "Bound/ε", "`decode`: error/ε", "its mean"),
        *("`simulate_nearest`: error/ε", "its mean", "`simulate`: mean"),
    )
    cases = [
        *(
            (4, 0, 1e-2, 200_000),
            (8, 0, 1e-2, 100_000),
            (4, 0, 0.1, 100_000),
            (2, 10, 0.3, 100_000),
        ),
        *((1, -15, 0.3, 20_000), (4, -15, 0.3, 20_000), (10, -15, 0.3, 10_000)),
    ]
    for bits, db, eps, batch in cases:
        point = 0, batch, 2**bits, 10 ** (db / 10), eps
        real, nearest = vlsf_jax.decode(*point), vlsf_jax.simulate_nearest(*point)
        bound, paper = vlsf_jax.error_bound(0, 200_000, *point[2:]), vlsf_jax.simulate(*point)
        line(
            *(bits, db, f"{eps:g}", f"{bound.value / eps:.3f}"),
            *(*counted(real, eps), *counted(nearest, eps), f"{paper.mean:.3f}"),
        )


def calibrated() -> None:
    header(
        "bits",
        "Theorem 2",
        "Calibrated",
        "Its level less the paper's",
        "Threshold rule, calibrated",
    )
    for bits in (8, 30, 100):
        point = 0, 200_000, 2**bits, 1.0, 1e-3
        code, rival = vlsf_jax.calibrate(*point), vlsf_jax.calibrate(*point, rule="threshold")
        lowered = code.level - math.log((2**bits - 1) * 999)
        figures = vlsf_jax.simulate(*point).mean, code.mean, lowered, rival.mean
        line(bits, *(f"{figure:.2f}" for figure in figures))


if __name__ == "__main__":
    bound_map()
    real_decoders()
    calibrated()
