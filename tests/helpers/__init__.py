"""Helpers for the tests. The oracles, which share no code with the package, are in oracle.py."""

import csv
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats

from vlsf_jax.channels import Rayleigh
from vlsf_jax.engine.layout import WalkSpec
from vlsf_jax.links.receiver import sampled
from vlsf_jax.rules.rule import bounded_form
from vlsf_jax.sampling.arguments import checked_point
from vlsf_jax.sampling.late_stops import late_stops
from vlsf_jax.sampling.sample import sample

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
# For a process that may use any device, but finds no card even on a GPU box.
NO_CARD_FOUND = {"JAX_PLATFORMS": "", "JAX_PLATFORM_NAME": None, "CUDA_VISIBLE_DEVICES": "99"}


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text or None


def table(name):
    with open(DATA / name) as file:
        return [{key: _cell(value) for key, value in row.items()} for row in csv.DictReader(file)]


def python(*arguments, env=None, **options):
    """Run a new interpreter."""
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env={k: v for k, v in {**os.environ, **(env or {})}.items() if v is not None},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
        **options,
    )


# A process that is cut off within a write would leave a damaged entry in the shared cache.
READ_ONLY_CACHE = {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "1e9"}


def start_python(*arguments):
    pipe = subprocess.PIPE
    command = [sys.executable, *map(str, arguments)]
    env = os.environ | READ_ONLY_CACHE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, encoding="utf-8", env=env)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def agree(a, a_stderr, b, b_stderr):
    """Within four combined standard errors."""
    return abs(a - b) <= 4 * np.hypot(a_stderr, b_stderr)


def assert_error_within(errors, eps):
    """Fail if these flags are true more often than eps, or too few to show twice that."""
    most = stats.binom.isf(1e-3, errors.size, eps)
    assert stats.binom.sf(most, errors.size, min(2 * eps, 1)) > 0.95, "the test has no power"
    assert errors.sum() <= most


def with_devices(count):
    """The environment for a process with so many CPU devices."""
    flags = os.environ.get("XLA_FLAGS", "")
    return {"XLA_FLAGS": f"{flags} --xla_force_host_platform_device_count={count}".strip()}


def codebook_at(level, seed, batch, M, snr, channel="gaussian", rule=None):
    """`decode` under the rule's monotone form, at any level: the result and errors."""
    point = checked_point(seed, batch, M, snr, 0.01, channel, rule)._replace(level=level)
    return sample(point, WalkSpec(point.rule.codebook(point.channel, M), bounded_form(point.rule)))


def worse_from(first_worse, factor, monkeypatch):
    """Make the trajectories from `first_worse` on see a lower SNR."""
    walk_looks = sampled.walk_looks

    def worse(point, mixture, steps, first, *rest, **options):
        snr = point.snr * (factor if first >= first_worse else 1)
        return walk_looks(point._replace(snr=snr), mixture, steps, first, *rest, **options)

    monkeypatch.setattr(sampled, "walk_looks", worse)


def channel_named(name):
    """The channel of a row of data. rayleigh-36-2-mmse is QPSK in blocks of 36 with 2 pilots."""
    kind, *shape = name.split("-")
    metric = "mmse" if "mmse" in shape else "nearest"
    return Rayleigh("qpsk", *map(int, shape[:2]), metric) if kind == "rayleigh" else name


def loads_jax(*arguments):
    done = python("-X", "importtime", *arguments)
    assert done.returncode == 0, done.stderr
    return "jax" in {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def sampled_tail(*point, channel, depth):
    """The importance sampler on the threshold rule, where an exact law can judge it."""
    point = checked_point(*point, channel, "threshold")
    return late_stops(point).tails(point.rule, [point.level], depth)[0]


def is_running(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and stat.read_text().rpartition(")")[2].split()[0] != "Z"
