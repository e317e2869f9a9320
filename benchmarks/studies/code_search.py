"""Search for the generators and the order of `TailBiting.design`. Takes about ten minutes.

A simulation cannot tell good codes apart in a reasonable time, so a code is scored by the sum of
z^weight over its nonzero words, at a few lengths n. That sum is the odds against the sent word if
every LLR is −ln z. Each n takes the z at which a random code would stop there.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import click
import jax
import numpy as np
from tables import header, line

import vlsf_jax
from vlsf_jax.codes import TailBiting
from vlsf_jax.codes.tail_biting import spread_order
from vlsf_jax.codes.trellis import Trellis, branch_outputs
from vlsf_jax.support.runtime import compiler_options, is_cpu

BITS, GENERATORS = 30, 6
LENGTHS = 60, 75, 90  # most stops at 0 dB and eps = 1e-3 lie among these
LOG_ODDS = -6.0


def _odds(outputs: Any, tables: Any) -> Any:
    return jax.lax.map(Trellis(BITS, outputs, np.zeros(0)).odds_against_zero, tables)


odds = jax.jit(_odds, compiler_options=compiler_options(is_cpu(jax.devices()[0])))


def score(generators: Sequence[int], lengths: Sequence[int], order: Any = None) -> float:
    """The mean log odds. One nat less is worth about six channel uses."""
    order = spread_order(BITS, len(generators)) if order is None else order
    tables = np.zeros((len(lengths), BITS * len(generators)), np.float32)
    for table, n in zip(tables, lengths, strict=True):
        table[order[:n]] = -math.log(2 * math.exp((LOG_ODDS - BITS * math.log(2)) / n) - 1)
    outputs = branch_outputs(generators, max(generators).bit_length() - 1)
    return float(np.log(odds(outputs, tables)).mean())


def are_coprime(a: int, b: int) -> bool:
    """As polynomials over GF(2). Then two generators determine a message of any size."""
    while b:
        while a.bit_length() >= b.bit_length():
            a ^= b << (a.bit_length() - b.bit_length())
        a, b = b, a
    return a == 1


def search(memory: int, starts: int) -> tuple[int, ...]:
    """Improve one of the first three generators at a time, then add the others greedily."""
    candidates, rng = range(2**memory + 1, 2 ** (memory + 1), 2), np.random.default_rng(memory)

    @cache
    def merit(three: tuple[int, ...]) -> float:
        return score(three, LENGTHS) if are_coprime(*three[:2]) else math.inf

    def descend(three: tuple[int, ...]) -> tuple[int, ...]:
        before = None
        while three != before:
            before = three
            for j in range(3):
                three = min(((*three[:j], g, *three[j + 1 :]) for g in candidates), key=merit)
        return three

    best = min(
        (descend(tuple(rng.choice(candidates, 3).tolist())) for _ in range(starts)), key=merit
    )
    while len(best) < GENERATORS:
        lengths = BITS * len(best) + BITS // 2, BITS * (len(best) + 1)
        best = min(((*best, g) for g in candidates), key=lambda code: score(code, lengths))
    return best


def other_orders(three: Sequence[int]) -> tuple[float, float]:
    """Against the default order: the best other stride, and the best bit at every step."""
    default, sections = score(three, LENGTHS), np.arange(BITS)
    strides = [x for x in range(1, BITS) if math.gcd(x, BITS) == 1]
    orders = (np.ravel(3 * (sections * x % BITS) + np.arange(3)[:, None]) for x in strides)
    by_stride = min(score(three, LENGTHS, order) for order in orders)
    greedy, left = spread_order(BITS, 3)[: 2 * BITS].tolist(), set(range(2, 3 * BITS, 3))
    while left:
        greedy.append(min(left, key=lambda x: score(three, [len(greedy) + 1], [*greedy, x])))
        left.remove(greedy[-1])
    return by_stride - default, score(three, LENGTHS, greedy) - default


@click.command(help=__doc__)
@click.argument("memories", type=click.IntRange(2, 12), nargs=-1)
@click.option("--starts", default=4, help="Random starts at memory 10. Each unit less doubles it.")
@click.option("--trials", default=2000, help="Trajectories that check each result, or 0.")
def main(memories: tuple[int, ...], starts: int, trials: int) -> None:
    header("Memory", "Generators", "Score", "Best stride", "Greedy order", "Mean length")
    for memory in memories or range(2, 11):
        best = search(memory, min(starts << max(10 - memory, 0), 64))
        found = vlsf_jax.simulate(0, trials, TailBiting(BITS, best), 1.0, 1e-3) if trials else None
        line(
            *(memory, ", ".join(f"{g:#o}" for g in best), f"{score(best[:3], LENGTHS):.3f}"),
            *(f"{change:+.3f}" for change in other_orders(best[:3])),
            f"{found.mean:.2f} ± {found.stderr:.2f}" if found else "-",
        )


if __name__ == "__main__":
    main()
