"""Warm `simulate` with leaps, beside the default method, as in methods/walk.md. Takes a minute."""

from functools import partial

from measure import cpu_name, fastest, versions
from tables import header, line

from vlsf_jax import simulate

# Bits, dB, the default's trajectories, and the least speed-up that we aim for.
CASES = [
    (8, 0, 2_000_000, 0.95),
    (100, 0, 500_000, 1.8),
    (1000, 0, 100_000, 8),
    (10_000, 0, 20_000, 60),
    (100, -20, 20_000, 12),
    (30, -40, 2048, None),
]


def main() -> None:
    print(f"{cpu_name()}; {versions()}")
    header("bits", "dB", "Mean length", "Default, µs", "Leaps, µs", "Speed-up", "Target")
    for bits, db, batch, target in CASES:
        # Each method gets a batch that takes it a similar time, and fills its lanes.
        batches = {"screened": batch, "leap": max(batch, 10**6 if db == 0 else 10 * batch)}
        point = partial(simulate, 0, M=2**bits, snr=10 ** (db / 10), eps=1e-3, progress=False)
        works = [partial(point, size, method=name) for name, size in batches.items()]
        spent = zip(fastest(*works), batches.values(), strict=True)
        stepping, leaping = (1e6 * seconds / size for seconds, size in spent)
        figures = f"{stepping:.3g}", f"{leaping:.3g}", f"{stepping / leaping:.3g}"
        line(f"{bits:,}", db, f"{works[1]().mean:,.1f}", *figures, target or "")


if __name__ == "__main__":
    main()
