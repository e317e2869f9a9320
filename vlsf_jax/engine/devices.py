"""Which devices do the work, and the shapes that suit each kind."""

import logging
import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from platform import system
from shutil import which
from typing import Any

from ..support.cores import cpu_cores
from ..support.lazy import jax
from ..support.runtime import chosen_devices, is_cpu
from ..words.codewords import Codewords
from ..words.leaps import Leaping
from ..words.shortlist import Shortlist
from .layout import Layout, WalkSpec

# Work of one quadrature, in the units of `Codewords.cost`.
_QUADRATURE_COST = 100
_FEWEST_ROWS = 16
_LIGHT_COST = 3  # up to 16-QAM, with or without fading
_DECODING_LANES = 128  # on a CPU. Each may hold a trellis, which should stay in the cache.


def _chose_cpu() -> bool:
    platforms = (jax.config.values.get(name) for name in ("jax_platforms", "jax_platform_name"))
    hides_cards = os.environ.get("CUDA_VISIBLE_DEVICES", "0").strip() in ("", "-1", "NoDevFiles")
    return hides_cards or "cpu" in platforms


def missing_gpu_advice() -> str | None:
    """Say what to install, if there is an NVIDIA driver that this JAX could use, but cannot."""
    driver = which("nvidia-smi") or Path("/proc/driver/nvidia/version").exists()
    could_use = driver and system() == "Linux"  # JAX has CUDA support only there
    if not could_use or _chose_cpu() or not is_cpu(jax.local_devices()[0]):
        return None
    return (
        "An NVIDIA driver is present, but this JAX sees no GPU, so only the CPU runs. Install CUDA "
        'support with: pip install ".[cuda13]". Use ".[cuda12]" for a driver older than 580, or a '
        "card below compute capability 7.5, such as a V100. Or set JAX_PLATFORMS=cpu to choose "
        "the CPU"
    )


@cache
def _mention_missing_gpu() -> None:
    if advice := missing_gpu_advice():
        logging.getLogger("vlsf_jax").warning("vlsf: %s", advice)


def workers() -> list[Any]:
    """List the device of each host thread: one for each CPU core, or two for each accelerator.

    Inside `jax.default_device(device)` only that device is used.
    """
    if jax.config.jax_default_device is None:  # type: ignore[attr-defined]
        _mention_missing_gpu()
    devices = chosen_devices()
    if not is_cpu(devices[0]):
        return 2 * list(devices)  # one thread keeps the device busy while the other tallies
    return [devices[i % len(devices)] for i in range(max(cpu_cores(), len(devices)))]


def _power_of_two_below(value: int) -> int:
    return 1 << max(value.bit_length() - 1, 0)


def _step_cost(spec: WalkSpec) -> int:
    return spec.words.cost + _QUADRATURE_COST * spec.direct


def _cpu_layout(spec: WalkSpec, levels: int) -> Layout:
    """The shapes ignore the batch, so one compilation serves all. A block fits a core's cache."""
    cost = _step_cost(spec)
    lanes = min(max(_power_of_two_below(2**16 // cost), _FEWEST_ROWS), 1024)
    block = 1 if spec.direct or cost > 1024 else 16 if cost < 8 else 4
    blocks = 2 * block if block > 1 else 1
    if spec.words.decoder_work:
        lanes = min(lanes, _DECODING_LANES)
    entries = 2**19 if spec.scored_by else 2**21  # of a record, whose scores take more tables
    rows = min(_power_of_two_below(entries // levels), 64 * lanes)
    if isinstance(spec.words, Shortlist) and block > 1:
        # A kernel advances only one pair of rivals, so it needs more lanes to be worth its call.
        lanes, block, blocks = 2 * lanes, 2 * block, block
    return Layout(spec, min(lanes, rows), rows, block, blocks, on_cpu=True)


def _accelerator_layout(spec: WalkSpec, levels: int, batch: int) -> Layout:
    cost = _step_cost(spec)
    padded_batch = max(1 << (batch - 1).bit_length(), 1024)
    rows = min(padded_batch, _power_of_two_below(2**25 // levels), 2**22)
    # Lanes idle while a chunk's last trajectories end, so each should get several. On a curve
    # the lengths are long and alike, and two are enough.
    has_rivals = isinstance(spec.words, Shortlist)
    fills_a_card = 2**15 if has_rivals else 2**16  # each rival is a further GPU thread
    wanted = max(rows // (8 if levels == 1 else 2), fills_a_card)
    lanes = min(wanted, rows, max(_power_of_two_below(2**26 // cost), _FEWEST_ROWS))
    if spec.words.decoder_work:  # further lanes would only wait their turn at the decoder
        lanes = min(lanes, max(_power_of_two_below(2**33 // spec.words.decoder_work), _FEWEST_ROWS))
    # A lane pauses at every level, and waits out the rest of its block.
    block = 1 if spec.direct or cost > 1024 else 4 if cost >= 8 else 16 if levels == 1 else 8
    if has_rivals and block > 1:  # each round copies every rival, so make fewer and longer ones
        block, rows = 2 * block, min(rows, 8 * lanes)
    layout = Layout(spec, lanes, min(rows, 64 * lanes), block, blocks=1, on_cpu=False)
    is_light = type(spec.words) in (Codewords, Leaping) and cost <= _LIGHT_COST
    # In quasi-static fading a few trajectories last far longer, and would hold up a stretch.
    return _fused(layout, levels) if is_light and not spec.words.channel.needs_deadline else layout


def _fused(layout: Layout, levels: int) -> Layout:
    """Whole blocks of a light step are one kernel. Longer ones would take too long to compile."""
    layout = replace(layout, draws_in_step=True)
    if levels > 1:  # such a round takes most lanes to their next level
        return replace(layout, lanes=layout.rows, block=6, blocks=3)
    # The stretch does not look for Ctrl-C, so it ends after 65,536 steps.
    return replace(layout, lanes=max(layout.rows // 16, 1024), block=4, blocks=8, stretch=2**13)


def layout_for(on_cpu: bool, spec: WalkSpec, levels: int, batch: int) -> Layout:
    """Choose the shapes for a worker that has `batch` trajectories to walk."""
    return _cpu_layout(spec, levels) if on_cpu else _accelerator_layout(spec, levels, batch)


def smaller(layout: Layout) -> Layout:
    """Return the layout to try after a device ran out of memory."""
    if layout.rows <= _FEWEST_ROWS:
        raise MemoryError(
            "the device has no memory even for the smallest chunk: end other programs on it, set "
            "XLA_PYTHON_CLIENT_PREALLOCATE=false, or set JAX_PLATFORMS=cpu"
        )
    lanes, rows = (max(size // 8, _FEWEST_ROWS) for size in (layout.lanes, layout.rows))
    return replace(layout, lanes=lanes, rows=rows)


def traced_layout(spec: WalkSpec, batch: int) -> Layout:
    """Choose the shapes for a walk inside a caller's program."""
    layout = layout_for(is_cpu(workers()[0]), spec, 1, batch)
    lanes, rows = min(layout.lanes, -(-batch // 64) * 64), min(layout.rows, batch)
    if layout.on_cpu and rows >= 32 * lanes:
        lanes *= 4  # here XLA splits each kernel among the cores, which pays only for long ones
    return replace(layout, lanes=lanes, rows=rows)


def rounds_per_call(layout: Layout) -> int:
    """Count the rounds that take a second at most, after which the host looks for Ctrl-C."""
    work = layout.lanes * layout.block * layout.blocks * _step_cost(layout.spec)
    work += layout.lanes * layout.spec.words.decoder_work // 32
    return max(2**26 // work if layout.on_cpu else min(2**35 // work, 2**14), 1)
