"""Every speed target, each as a ratio within this one run. Takes about five minutes.

All at 0 dB and eps = 1e-3, on the CPU. Needs the `dev` extra. Name groups, such as `exact_laws`, to
run only those. commands.py times the commands.
"""

import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import peers
from measure import cpu_name, fastest, on_one_core, seconds, versions

import vlsf_jax
from vlsf_jax.channels.model import _whole_law
from vlsf_jax.runs.calibration import calibrated
from vlsf_jax.support.text import as_text

# What is compared, the ratio, its target, and the absolute figures behind it.
Line = tuple[str, float, str, str]
Call = Callable[[], Any]


def call(bits: int, batch: int, function: Any = vlsf_jax.simulate, **options: Any) -> Call:
    return partial(function, 0, batch, 2**bits, 1.0, 1e-3, **options)


def per_use(work: Call, repeats: int = 5) -> float:
    """Warm nanoseconds per simulated channel use."""
    result = work()
    uses = (result if isinstance(result, np.ndarray) else result.tau).sum(dtype=np.int64)
    return float(min(seconds(work) for _ in range(repeats)) / uses * 1e9)


def peer(score: peers.Score, bits: int, batch: int) -> Call:
    return partial(peers.stopping_times, score, batch, 2**bits, 1.0, 1e-3)


def against_peers() -> Iterator[Line]:
    def line(name: str, ours: float, theirs: float, target: str = "") -> Line:
        return name, theirs / ours, target, f"{ours:,.1f} against {theirs:,.0f} ns/use"

    baseline, ours = per_use(peer(peers.closed_form, 100, 10_000), 2), per_use(call(100, 10**6))
    yield line("100 bits / baseline", ours, baseline, ">= 100")
    with jax.enable_x64(True):
        yield line("  in float64", per_use(call(100, 300_000)), baseline)
    yield line("  method=direct", per_use(call(100, 10_000, method="direct")), baseline, ">= 1")
    yield line("100 bits / scipy quad", ours, per_use(peer(peers.printed_integral, 100, 32), 1))
    yield line("100 bits / TFP density", ours, per_use(peer(peers.tfp_density, 100, 32), 1))
    short = per_use(call(8, 4 * 10**6)), per_use(peer(peers.closed_form, 8, 50_000), 2)
    yield line("8 bits / baseline", *short, ">= 30")

    key, draws = jax.random.key(0), []
    for size in (2**14, 2**17, 2**20, 2**23):  # its best size counts
        normal = jax.jit(partial(jax.random.normal, shape=(2, size), dtype="float32"))
        draws.append(fastest(lambda f=normal: f(key).block_until_ready())[0] / size * 1e9)  # type: ignore[misc]
    yield line("1,000 bits / jax.random.normal", per_use(call(1000, 10**5)), min(draws), ">= 1")

    pilot = call(100, 10**5)()
    needed = math.ceil(pilot.trials * (pilot.stderr / 0.01) ** 2)
    (spent,) = fastest(call(100, needed))
    plain = (pilot.tau.std() / 0.01) ** 2 * pilot.mean * baseline / 1e9
    detail = f"{spent:.3f} s against {plain:,.0f} s (extrapolated)"
    yield "stderr 0.01 at 100 bits / baseline", plain / spent, "", detail


def against_the_yardstick() -> Iterator[Line]:
    """Core for core, with a C loop that only draws and adds. It needs a C compiler."""
    if not shutil.which("cc"):
        print("There is no C compiler, so limit.c is left out.")
        return
    source = Path(__file__).with_name("yardsticks") / "limit.c"
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["cc", "-O3", "-march=native", source, "-o", f"{folder}/limit"], check=True)
        limit = min(float(subprocess.check_output(f"{folder}/limit").split()[0]) for _ in range(5))
    with on_one_core():
        for bits, batch, aim in ((1000, 50_000, 2.2), (100, 400_000, 2.8), (8, 2 * 10**6, 5.5)):
            ours, name = per_use(call(bits, batch)), f"time: simulate / limit.c, {bits} bits"
            yield name, ours / limit, f"<= {aim}", f"{ours:.2f} against {limit:.2f} ns/use"


def density() -> Iterator[Line]:
    rng = np.random.default_rng(0)
    df = rng.integers(1, 400, 10**5).astype(float)
    nc = df * rng.uniform(0.5, 2, df.size)
    with jax.enable_x64(True):
        point = jax.device_put((rng.noncentral_chisquare(df, nc), df, nc))
        ours, theirs = fastest(
            lambda: vlsf_jax.ncx2.logpdf(*point).block_until_ready(),
            lambda: peers.tfp_log_density()(*point).block_until_ready(),
        )
    detail = f"{ours / df.size * 1e9:.0f} against {theirs / df.size * 1e9:,.0f} ns/value"
    yield "ncx2.logpdf, float64 / TFP", theirs / ours, ">= 15", detail


def cost(name: str, work: Call, unit: Call, target: str) -> Line:
    spent, base = fastest(work, unit)
    return name, spent / base, target, f"{spent:.3f} against {base:.3f} s"


def costs() -> Iterator[Line]:
    yield cost("time: 10 x the trajectories", call(100, 2 * 10**6), call(100, 2 * 10**5), "<= 11")
    curve = partial(vlsf_jax.curve, 0, 10**5, range(8, 513, 8), 1.0, 1e-3)
    yield cost("time: 64-point curve / simulate", curve, call(512, 10**5), "<= 4")
    tune = partial(calibrated, curve(), 0, 0.99)
    yield cost("time: calibrating that curve / the curve", tune, curve, "")
    snrs = np.geomspace(0.5, 2, 10)
    mapped = jax.jit(jax.vmap(lambda snr: vlsf_jax.simulate(0, 10**5, 2**100, snr, 1e-3).mean))
    yield cost(
        "time: jit(vmap(simulate)), 10 SNRs / ten calls",
        lambda: mapped(snrs).block_until_ready(),
        lambda: [vlsf_jax.simulate(0, 10**5, 2**100, snr, 1e-3) for snr in snrs],
        "<= 2.8",
    )
    far, plain = call(30, 10**5, vlsf_jax.tail), call(30, 10**5)
    yield cost("time: tail to 1e-12 / simulate", far, plain, "<= 60")
    for bits, batch in ((8, 10**6), (100, 400_000), (1000, 40_000)):
        bound = call(bits, batch, vlsf_jax.error_bound)
        yield cost(f"time: error_bound / simulate, {bits} bits", bound, call(bits, batch), "<= 3")


def python(*arguments: str) -> str:
    command, env = [sys.executable, *arguments], {**os.environ, "JAX_PLATFORMS": "cpu"}
    return subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout


def exact_laws() -> Iterator[Line]:
    def law() -> Any:
        _whole_law.cache_clear()
        return vlsf_jax.tail(0, 1, 2**50, 1.0, 1e-3, channel="bpsk")

    name = "time: exact law to 1e-12 / simulate, BPSK, 1e6"
    yield cost(name, law, call(50, 10**6, channel="bpsk"), "<= 0.5")


def new_processes() -> Iterator[Line]:
    first = "import vlsf_jax; vlsf_jax.simulate(0, 1000, 2**100, 1.0, 1e-3).mean"
    works = partial(python, "-c", first), partial(python, "-c", "import jax.numpy")
    yield cost("time: first result / import jax.numpy", *works, "<= 5")

    if hasattr(os, "sched_getaffinity") and len(os.sched_getaffinity(0)) > 1:
        script = (
            "import os, timeit; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{}]); "
            "import vlsf_jax; work = lambda: vlsf_jax.simulate(0, 10**6, 2**100, 1.0, 1e-3); "
            "print(min(timeit.repeat(work, number=1, repeat=4)))"
        )
        rounds = [[float(python("-c", script.format(cores))) for cores in (1, 2)] for _ in range(2)]
        one, two = np.min(rounds, axis=0)
        yield "two cores / one", one / two, ">= 1.7", f"{two:.3f} against {one:.3f} s"


def wall_times() -> Iterator[Line]:
    nearest = call(30, 1000, vlsf_jax.simulate_nearest)
    yield "seconds: simulate_nearest, 1,000 at 30 bits", seconds(nearest), "<= 60", "with compiling"
    exact = partial(vlsf_jax.bsc, 2**1000, 0.11, 1e-3)
    yield "seconds: bsc at 1,000 bits", fastest(exact)[0], "<= 1", ""
    lengths = np.arange(10, 2001, 10)
    shannon = partial(vlsf_jax.bounds.fixed_length_achievability, lengths, 1.0, 1e-3)
    yield "seconds: Shannon's bound at 200 lengths", fastest(shannon, repeats=2)[0], "<= 1", ""
    pmf = np.exp(-(np.linspace(-4, 6, 20_000) ** 2) / 2)
    plan = partial(vlsf_jax.schedule, pmf / pmf.sum(), feedback_cost=4, max_feedbacks=16)
    yield "seconds: schedule, support 20,000, 16 times", seconds(plan), "<= 3", ""


def verdict(value: float, target: str) -> str:
    if not target:
        return ""
    sign, limit = target.split()
    return "met" if (value >= float(limit) if sign == ">=" else value <= float(limit)) else "MISSED"


def main() -> None:
    jax.config.update("jax_platforms", "cpu")
    print(f"{cpu_name()}; {versions()}")
    groups = against_peers, against_the_yardstick, density, costs, exact_laws, new_processes
    rows = [
        {"work": name, "value": value, "target": target, "": verdict(value, target), "from": detail}
        for group in (*groups, wall_times)
        if group.__name__ in sys.argv[1:] or not sys.argv[1:]
        for name, value, target, detail in group()
    ]
    print(as_text(rows, {"value": ",.2f"}))


if __name__ == "__main__":
    main()
