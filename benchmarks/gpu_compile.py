"""Compile each kind of walk with the real XLA:GPU compiler, on a machine that has no GPU.

It fails if a walk passes its `LIMITS`.

Nothing runs on a card, so this gives counts and no speed. The counts of rounds come from running
the same shapes on the CPU. docs/methods/performance.md says how to make its environment.
"""

import math
import os
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

os.environ["JAX_PLATFORMS"] = "cpu"  # register the CUDA plugin, but start no CUDA client
os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"  # it would ask for cuDNN and the rest

import click
import jax
import jax.numpy as jnp
import numpy as np
from hlo_costs import costs_of
from jax.experimental import topologies
from nr import noisy_words
from tables import header, line

from vlsf_jax.channels import Fading
from vlsf_jax.codes import Linear, OrderedStatistics, TailBiting
from vlsf_jax.engine import devices, walk
from vlsf_jax.engine.inputs import Inputs, inputs_for
from vlsf_jax.engine.layout import Layout, WalkSpec
from vlsf_jax.engine.start_queue import stage_of
from vlsf_jax.engine.tallying import tally_on_device
from vlsf_jax.errors.weights import pair_walk
from vlsf_jax.rules.rule import bounded_form
from vlsf_jax.sampling.arguments import checked_point
from vlsf_jax.schemes import Nr
from vlsf_jax.schemes.nr.decoder import decoded_words
from vlsf_jax.words.leaps import Leaping
from vlsf_jax.words.nearest import NearestRival
from vlsf_jax.words.shortlist import EARLY_BLOCK, Shortlist


class Card(NamedTuple):
    capability: tuple[int, int]
    multiprocessors: int
    units: int  # FP32 units in each multiprocessor
    gigahertz: float
    gigabytes_per_second: int
    l2_mebibytes: int
    shared_kibibytes: int
    threads: int  # in each multiprocessor


CARDS = {
    "A100": Card((8, 0), 108, 64, 1.41, 2039, 40, 164, 2048),
    "H100": Card((9, 0), 132, 128, 1.98, 3352, 50, 228, 2048),
    "T4": Card((7, 5), 40, 64, 1.59, 320, 4, 64, 1024),
}
NR = "5G NR, 128 bits"
CHUNK = 500_000  # half of 1e6 trajectories, since a card has two host threads

# The most kernels, host waits and bytes for a lane-step, and the least useful share, on an H100.
LIMITS = {
    "simulate, 8 bits": (300, 17, 8, 0),
    "simulate, 100 bits": (600, 63, 8, 0.5),
    "simulate, 1000 bits": (2500, 521, 5, 0),
    "curve": (8500, 106, 40, 0),
}


def absent_device(name: str) -> Any:
    """A device that can be compiled for, but not run on."""
    card = CARDS[name]
    facts = {
        "core_count": card.multiprocessors,
        "fpus_per_core": card.units,
        "clock_rate_ghz": card.gigahertz,
        "memory_bandwidth": card.gigabytes_per_second * 10**9,
        "l2_cache_size": card.l2_mebibytes << 20,
        "device_memory_size": 16 << 30,
        "threads_per_warp": 32,
        "threads_per_block_limit": 1024,
        "threads_per_core_limit": card.threads,
        "shared_memory_per_block": 48 << 10,
        "shared_memory_per_core": card.shared_kibibytes << 10,
        "shared_memory_per_block_optin": (card.shared_kibibytes - 1) << 10,
        "registers_per_core_limit": 2**16,
        "registers_per_block_limit": 2**16,
        "block_dim_limit_x": 2**31 - 1,
        "block_dim_limit_y": 2**16 - 1,
        "block_dim_limit_z": 2**16 - 1,
        "cuda_compute_capability": "{{ major: {} minor: {} }}".format(*card.capability),
    }
    fields = " ".join(f"{key}: {value}" for key, value in facts.items())
    target = (
        f'platform_name: "CUDA" device_description_str: "{name}" gpu_device_info {{ {fields} }}'
    )
    return topologies.get_topology_desc(
        platform="cuda", target_config=target, topology="1x1x1"
    ).devices[0]


class Case(NamedTuple):
    spec: WalkSpec
    inputs: Inputs

    @property
    def layout(self) -> Layout:
        return devices.layout_for(False, self.spec, self.inputs.levels.size, int(self.inputs.size))


class Rehearsal(NamedTuple):
    """A chunk, as it ran on the CPU in a card's layout."""

    turns: list[int]  # of each loop whose length depends on the data, in order
    lane_steps: float  # for each row, with a leap as one step
    useful: float  # their share that advanced a trajectory
    bytes_back: int


def cases() -> Iterator[tuple[str, Case]]:
    """All at 0 dB and eps = 1e-3."""

    def case(
        bits: Any,
        name: Any = "gaussian",
        size: int = CHUNK,
        rule: str | None = None,
        code: Any = None,
        **spec: Any,
    ) -> Case:
        point = checked_point(0, size, code or 2 ** bits[-1], 1.0, 1e-3, name, rule)
        chosen, levels = point.rule, [point.rule.level(2**k, 1e-3) for k in bits]
        plain = WalkSpec(chosen.words(point.channel, point.M), chosen)
        inputs = inputs_for(0, spec.get("words", plain.words), point.constants, levels, point.M)
        inputs = inputs._replace(size=jnp.int32(size))
        return Case(replace(plain, **spec), inputs)

    curve = range(8, 513, 8)
    for bits in (8, 100, 1000):
        yield f"simulate, {bits} bits", case([bits])
    yield "leaps, 1,000 bits", case([1000], words=Leaping(case([8]).spec.words.channel))
    yield "curve", case(curve, summaries=(tally_on_device,))
    spec, inputs = case(curve)
    yield "calibration", Case(*pair_walk(spec.words.channel, bounded_form(spec.rule), inputs, 100))
    yield "16-QAM, 100 bits", case([100], "16qam")
    yield "4 antennas, 100 bits", case([100], Fading("qpsk", 12, 2, 4, 10))
    yield "posterior, 100 bits", case([100], size=2**17, rule="posterior")
    channel = spec.words.channel
    yield "decode, 8 bits", case([8], size=2**16, words=spec.rule.codebook(channel, 256))
    yield "nearest, 8 bits", case([8], size=1024, words=NearestRival(channel))
    yield "linear code, 12 bits", case([12], size=2**14, code=Linear.design(12))
    yield "tail-biting, memory 6", case([30], size=2**13, code=TailBiting.design(30, 6))
    yield "ordered statistics, 64 bits", case([64], size=2**9, code=OrderedStatistics.random(64))


def compile_for(name: str, program: Any, *arguments: Any) -> tuple[Any, float]:
    sharding = jax.NamedSharding(jax.sharding.Mesh([absent_device(name)], ("x",)), jax.P())
    lowered = jax.jit(program).lower(
        *jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), arguments
        )
    )
    began = time.perf_counter()
    return lowered.compile(), time.perf_counter() - began


def early_turns(layout: Layout, inputs: Inputs) -> list[tuple[int, int]]:
    """For each loop over all rows before the rounds: its turns, and the steps in one."""
    words, found = layout.head_start, []
    if isinstance(words, Shortlist):
        found.append((int(words.early_blocks(inputs.params, inputs.max_steps)), EARLY_BLOCK))
    if isinstance(words, Leaping):
        stage = stage_of(words, layout.spec.rule, inputs, jnp.arange(inputs.size), on_cpu=False)
        found.append((int(words.leaps(inputs.params, stage)[0]), 1))
    if layout.stretch:
        found.append(
            (int(jax.jit(partial(walk.stretched, layout))(inputs).blocks), layout.of_stretch.block)
        )
    return found


def rehearse(case: Case, shrink: int) -> Rehearsal:
    full = case.layout
    layout = replace(full, lanes=max(full.lanes // shrink, 16), rows=max(full.rows // shrink, 16))
    inputs = case.inputs._replace(size=jnp.int32(int(case.inputs.size) * layout.rows // full.rows))
    done = jax.jit(partial(walk.begin, layout))(inputs, np.int32(2**30))
    blocks, useful = int(done.walk.blocks), np.asarray(done.walk.record.n[-1]).sum(dtype=float)
    if done.summaries:
        tally, *others = done.summaries
        back = sum(x.nbytes for x in jax.tree.leaves((tally._replace(far=None), others)))
    else:
        back = sum(x.nbytes for x in jax.tree.leaves(done.walk.record)) * full.rows // layout.rows
    early = early_turns(layout, inputs)
    steps = sum(map(math.prod, early)) + blocks * layout.block * layout.lanes / layout.rows
    turns = [*(count for count, _ in early), blocks // (layout.blocks * layout.rounds_per_test)]
    return Rehearsal(turns, steps, useful / (steps * layout.rows), back)


def nr_line(card: str) -> None:
    """One call of NR's decoder, for the first of four rounds. A lane-step is an edge's update."""
    scheme = Nr(128, [432] * 4, bits_per_symbol=1)
    decoder = scheme._decoder
    shape, (graph, copies) = decoder.shape(on_cpu=False), decoder.attempt(432)
    llr = np.pad(noisy_words(scheme, shape.capacity, 1.0)[1][:, :432], [(0, 0), (0, 1)])
    program = partial(decoded_words, shape)
    arguments = graph, llr[:, copies].sum(axis=1, dtype="f4"), np.int32(shape.capacity)
    log = jax.jit(program)(*arguments)
    steps, lanes = np.nonzero(np.asarray(log[0]) >= 0)
    turns, busy = int(steps.max()) + 1, sum(steps[lanes == k].max() + 1 for k in range(shape.lanes))
    compiled, seconds = compile_for(card, program, *arguments)
    memory, costs = (
        compiled.memory_analysis(),
        costs_of(compiled.as_text(), turns, *map(int, graph.counts)),
    )
    edges = sum(x[:count].size for x, count in zip(graph.reads, graph.counts, strict=True))
    held, back = memory.temp_size_in_bytes / 1e6, memory.output_size_in_bytes / 1e6
    traffic, useful = costs.bytes / (turns * edges * shape.lanes), busy / (turns * shape.lanes)
    counts = f"{costs.kernels:,}", costs.waits, f"{traffic:.1f}", f"{back:.2f}", f"{useful:.0%}"
    line(NR, card, f"{seconds:.1f}", f"{held + back:,.0f}", *counts)


@click.command(help=__doc__)
@click.option("--card", "cards", type=click.Choice(list(CARDS)), multiple=True, default=list(CARDS))
@click.option("--only", default="", help="Only the walks whose name matches this pattern.")
@click.option(
    "--quick", is_flag=True, help="Count rounds on a sixteenth of the lanes, which is rougher."
)
def main(cards: tuple[str, ...], only: str, quick: bool) -> None:
    print(f"JAX {jax.__version__}")
    header(
        *("Walk", "Card", "Compiling, s", "Device MB", "Kernels", "Host waits"),
        *("Bytes per lane-step", "MB to the host", "Useful lane-steps"),
    )
    for name, case in cases():
        if not re.search(only, name):
            continue
        turns, lane_steps, useful, back = rehearse(case, 16 if quick else 1)
        for card in cards:
            compiled, seconds = compile_for(
                card, partial(walk.begin, case.layout), case.inputs, np.int32(0)
            )
            memory = compiled.memory_analysis()
            held = memory.output_size_in_bytes + memory.temp_size_in_bytes
            costs = costs_of(compiled.as_text(), *turns)
            traffic = costs.bytes / (lane_steps * case.layout.rows)
            share = "-" if isinstance(case.spec.words, Leaping) else f"{useful:.0%}"
            size = f"{seconds:.1f}", f"{held / 1e6:,.0f}"
            counts = f"{costs.kernels:,}", costs.waits, f"{traffic:.1f}", f"{back / 1e6:.2f}", share
            line(name, card, *size, *counts)
            if card == "H100" and name in LIMITS:
                *most, least_useful = LIMITS[name]
                found = costs.kernels, costs.waits, traffic
                if np.greater(found, most).any() or useful < least_useful:
                    raise click.ClickException(f"{name} is beyond its limits, {LIMITS[name]}")
    for card in cards if re.search(only, NR) else ():
        nr_line(card)


if __name__ == "__main__":
    main()
