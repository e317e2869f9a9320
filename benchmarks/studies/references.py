"""Remake the figures in tests/helpers/references.py and tests/data by the NumPy oracles.

The package takes no part. Each row has the stored figure, the new one and their gap in standard
errors. Run it in benchmarks/, as `PYTHONPATH=../tests python -m studies.references`.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from helpers import oracle, references, table
from tables import header, line

Figure = Sequence[float]  # a value and its standard error
Rows = Iterator[tuple[str, Figure, Figure]]  # a name, the stored figure and the new one


def errors() -> Rows:
    for M, snr, rule, mean, error in references.CODEBOOKS:
        length, wrong = oracle.gaussian_codebook(M, snr, 1e-2, rule, 60_000 if M < 100 else 15_000)
        yield f"Codebook of {M}, snr {snr}, {rule}: mean", mean, length
        yield f"Codebook of {M}, snr {snr}, {rule}: error", error, wrong
    for M, snr, eps, expected in references.UNION_BOUNDS:
        level = oracle.paper_level(M, eps, "distance")
        found = oracle.gaussian_union_bound(M, snr, level, "distance", 15_000)
        yield f"Union bound, {math.log2(M):g} bits, snr {snr}", expected, found


def lengths() -> Rows:
    for bits, rule, best, _ in references.CALIBRATED:
        level = oracle.paper_level(2**bits, 1e-3, rule)
        bound = oracle.gaussian_union_bound(2**bits, 1.0, level, rule, 15_000)
        # The bound falls as e^−θ, and a nat of level is worth 1/C channel uses.
        _, mean = oracle.gaussian_walk(1.0, level + math.log(bound.value / 1e-3), rule, 15_000)
        spread = math.hypot(mean.stderr, bound.stderr / bound.value / (math.log(2) / 2))
        yield f"Calibrated, {bits} bits, {rule}", (best, 0.03), (mean.value, spread)
    for bits, means in references.EXACT_MEANS:
        found = [oracle.bsc_mean(2**bits, 0.11, 1e-3, rule) for rule in ("distance", "threshold")]
        found.append(math.ceil(math.log2((2**bits - 1) / 1e-3)) / 0.5)
        for name, old, new in zip(("BSC", "BSC, threshold", "BEC"), means, found, strict=True):
            yield f"{name}, {bits} bits", (old, 5e-7), (new, 0)
    for bits, mean in references.THRESHOLD_MEANS:
        level = oracle.paper_level(2**bits, 1e-3, "threshold")
        _, new = oracle.gaussian_walk(1.0, level, "threshold", 50_000)
        yield f"Threshold rule, {bits} bits", (mean, 0.01), new
    for row in (row for row in table("mean_blocklength.csv") if row["mean"] < 700):
        level = oracle.paper_level(2 ** int(row["bits"]), row["eps"], "distance")
        _, new = oracle.gaussian_walk(10 ** (row["snr_db"] / 10), level, "distance", 4000)
        name = "Theorem 2, {bits:g} bits, {snr_db:g} dB, eps {eps:g}".format(**row)
        yield name, (row["mean"], row["stderr"]), new


def schedules() -> Rows:
    outage = 5e-5
    tau, _ = oracle.gaussian_walk(1.0, math.log((2**30 - 1) / (1e-3 - outage)), "distance", 60_000)
    for cost, *means in references.SCHEDULES:
        found, spread = oracle.best_schedules(tau, outage, cost), np.std(tau) / tau.size**0.5
        for name, old, new in zip(("Best", "Periodic"), means, found, strict=True):
            yield f"{name} schedule, cost {cost}", (old, 0.2), (new, spread)


def tails_with_pilots() -> Rows:
    for name, pilots, metric in (("rayleigh-36-6", 6, ""), ("rayleigh-36-2-mmse", 2, "mmse")):
        rows = [row for row in table("exact_laws.csv") if row["channel"] == name]
        snr, M = 10 ** (rows[0]["snr_db"] / 10), 2 ** rows[0]["bits"]
        level, blocks = math.log((M - 1) / rows[0]["eps"]), int(rows[-1]["n"]) // 36
        found = oracle.pilot_survival(snr, 36, pilots, metric, level, blocks, -400)
        for row in rows:
            stored = row["survival"], 2.5e-4 * row["survival"]  # four of which are its 0.1%
            yield f"{name}, P(τ > {row['n']:g})", stored, (found[int(row["n"]) // 36], 0)


if __name__ == "__main__":
    header("Figure", "Stored", "New", "Standard errors apart")
    for part in (errors, lengths, schedules, tails_with_pilots):
        for name, (old, old_stderr), (new, stderr) in part():
            line(
                name,
                f"{old:.6g}",
                f"{new:.6g}",
                f"{(new - old) / math.hypot(stderr, old_stderr):.1f}",
            )
