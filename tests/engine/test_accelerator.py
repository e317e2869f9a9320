"""The accelerator's shapes and programs. They run on the CPU, or with `card` on a real one."""

import json
import re
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import NO_CARD_FOUND, python, with_devices
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

from vlsf_jax import curve, error_bound, simulate
from vlsf_jax.channels import Rayleigh
from vlsf_jax.engine import chunks, devices, tallying
from vlsf_jax.numerics.wide import as_integers, sum_of_products
from vlsf_jax.statistics.estimate import Wald
from vlsf_jax.support import cores


@pytest.fixture
def as_gpu(monkeypatch):
    """Call it to switch the layouts."""
    layout_for = devices.layout_for
    return lambda: monkeypatch.setattr(
        devices, "layout_for", lambda _, *rest: layout_for(False, *rest)
    )


@pytest.fixture
def card(as_gpu):
    """Call it to run a function on a GPU, or without one in a GPU's layout."""

    def on_card(work):
        try:
            device = jax.local_devices(backend="gpu")[0]
        except RuntimeError:
            as_gpu()
            return work()
        with jax.default_device(device):
            return work()

    return on_card


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize(
    ("options", "points"),
    [
        ({}, [(100, 1.0, None), (8, 1.0, 30), (1, 0.02, None)]),
        ({"channel": "16qam"}, [(100, 1.0, None)]),
        ({"method": "leap"}, [(1000, 1.0, None), (1000, 1.0, 2000)]),
    ],
    ids=["gaussian", "16qam", "leap"],
)
@pytest.mark.filterwarnings("ignore:max_steps")
def test_a_card_gives_the_cpus_stopping_times(x64, card, options, points):
    def times():
        return [
            simulate(5, 3001, 2**bits, snr, 0.01, max_steps=most, **options).tau
            for bits, snr, most in points
        ]

    np.testing.assert_array_equal(times(), card(times))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_trajectories_that_outlast_the_stretch_all_wait_for_a_lane(x64, monkeypatch):
    expected, layout_for = simulate(5, 3001, 2**8, 1.0, 0.01, channel="bpsk"), devices.layout_for
    short = {"stretch": 2, "lanes": 64}
    monkeypatch.setattr(
        devices, "layout_for", lambda _, *x: replace(layout_for(False, *x), **short)
    )
    found = simulate(5, 3001, 2**8, 1.0, 0.01, channel="bpsk")
    np.testing.assert_array_equal(found.tau, expected.tau)
    mapped = jax.vmap(lambda snr: simulate(5, 301, 2**8, snr, 0.01, channel="bpsk").tau)
    np.testing.assert_array_equal(mapped(jnp.ones(2)), [expected.tau[:301]] * 2)


@pytest.mark.slow
def test_a_card_gives_the_cpus_curve_in_float32(card):
    work = partial(curve, 5, 2000, [8, 30, 100], 1.0, 1e-3)
    expected, found = work(), card(work)
    assert np.all(np.abs(found.mean - expected.mean) < expected.stderr / 10)


@given(arrays(np.int32, (2, 3, 40), elements=st.integers(1 - 2**31, 2**31 - 1)))
def test_wide_sums_are_exact(pair):
    found = as_integers(np.asarray(jax.jit(sum_of_products)(*jnp.asarray(pair))))
    assert found.tolist() == np.prod(pair.astype(object), axis=0).sum(axis=1).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "snr"), [("gaussian", [0.05, 1.0, 1000.0]), (Rayleigh("qpsk", 3), [0.3, 100.0])]
)
@pytest.mark.unoptimised
def test_the_device_tally_equals_the_hosts(x64, as_gpu, channel, snr):
    """From stopping times too spread out for the near cells, to several levels in a step."""
    point = 3, 1000, [0, 1, 2, 3, 8, 30], snr, [0.2, 1e-3]
    expected = curve(*point, channel=channel).data
    as_gpu()
    found = curve(*point, channel=channel).data
    for field in ("cells", "counts", "sums"):
        np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))


@pytest.mark.slow
def test_times_too_spread_out_for_the_device_are_tallied_on_the_host(as_gpu, monkeypatch):
    point = 3, 500, [1, 8, 9], 0.003, 1e-3
    expected = curve(*point, channel="bpsk")
    as_gpu()
    monkeypatch.setattr(tallying, "_CELLS", 3 * 1100)
    monkeypatch.setattr(devices, "rounds_per_call", lambda layout: 64)  # and the walk must resume
    found = curve(*point, channel="bpsk")
    assert np.ptp(found.at(bits=8).quantile([0, 1])) > 1100
    assert np.all(np.abs(found.mean - expected.mean) < expected.stderr / 10)


@pytest.mark.slow
def test_values_beyond_32_bits_are_tallied_on_the_host(as_gpu, monkeypatch):
    monkeypatch.setattr(Wald, "BITS", 34)  # so fine that an overshoot of a step overflows
    point = 3, 500, 8, 2.0, 1e-3
    expected = curve(*point, channel="5pam")
    as_gpu()
    assert curve(*point, channel="5pam").mean == pytest.approx(expected.mean, rel=1e-5)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_error_bound_is_the_same(x64, as_gpu):
    expected = error_bound(0, 3000, 4, 10.0, 0.1)
    as_gpu()
    assert error_bound(0, 3000, 4, 10.0, 0.1).value == pytest.approx(expected.value, rel=1e-9)


WATCHED_COMMAND = """
import json, sys, threading, time, jax
from vlsf_jax.cli.main import run
from vlsf_jax.engine import chunks, devices
layout_for, fetch, fetched, spans = devices.layout_for, chunks.fetch, [], []
devices.layout_for = lambda _, *rest: layout_for(False, *rest)
real_get = jax.device_get
def weighing(arrays):
    fetched.append(sum(x.nbytes for x in jax.tree.leaves(arrays)))
    return real_get(arrays)
jax.device_get = weighing
def listen(event, seconds, **_):
    if "backend_compile" in event:
        spans.append([time.monotonic() - seconds, time.monotonic()])
jax.monitoring.register_event_duration_secs_listener(listen)
assert run(sys.argv[1:]) == 0
print(json.dumps([spans, max(fetched)]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "programs"), [("--trials 20000", 1), ("--trials 9000 --calibrate", 2)]
)
@pytest.mark.unoptimised
def test_a_curve_compiles_once_for_each_card_and_fetches_only_tallies(options, programs):
    env = with_devices(2) | {"JAX_ENABLE_COMPILATION_CACHE": "0"}
    line = f"curve --channel bpsk --bits 2:2:16 {options}"
    done = python("-c", WATCHED_COMMAND, *line.split(), env=env)
    assert done.returncode == 0, done.stderr
    spans, most = json.loads(done.stdout.splitlines()[-1])
    assert len(spans) == 2 * programs
    assert spans[1][0] < spans[0][1], "the cards compiled in turn"
    assert (
        most < 8 * 1100 * 4
    )  # a count for each level and stopping time, and none for each trajectory


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
def test_a_card_out_of_memory_gets_a_smaller_chunk_and_then_advice(monkeypatch, kind):
    expected, walk_chunk, room = (
        simulate(0, 9000, 16, 1.0, 0.1, channel="bpsk"),
        chunks._walk_chunk,
        9000,
    )

    def cramped(layout, inputs, *rest):
        if layout.rows > room and inputs.first > 0:
            raise kind("RESOURCE_EXHAUSTED: Out of memory")
        return walk_chunk(layout, inputs, *rest)

    monkeypatch.setattr(chunks, "_walk_chunk", cramped)
    monkeypatch.setattr(devices, "cpu_cores", lambda: 2)
    found = simulate(0, 9000, 16, 1.0, 0.1, channel="bpsk")
    np.testing.assert_array_equal(found.tau, expected.tau)
    assert (found.mean, found.stderr) == (expected.mean, expected.stderr)
    room = 0
    with pytest.raises(MemoryError, match="XLA_PYTHON_CLIENT_PREALLOCATE"):
        simulate(0, 9000, 16, 1.0, 0.1, channel="bpsk")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({}, 1),
        ({"JAX_PLATFORMS": "cpu"}, 0),
        ({"JAX_PLATFORM_NAME": "cpu"}, 0),
        ({"CUDA_VISIBLE_DEVICES": ""}, 0),
    ],
)
def test_a_driver_without_a_backend_is_mentioned_once(tmp_path, variables, count):
    (tmp_path / "nvidia-smi").touch(0o755)
    script = "import vlsf_jax\nfor _ in 1, 2: vlsf_jax.simulate(0, 9, 4, 1.0, 0.1, channel='bpsk')"
    done = python("-c", script, env={"PATH": str(tmp_path), **NO_CARD_FOUND, **variables})
    assert done.stderr.count("NVIDIA driver is present") == count


def test_no_cuda_is_advised_on_windows(monkeypatch):
    monkeypatch.setattr(devices, "which", lambda name: name)
    monkeypatch.setattr(devices, "_chose_cpu", lambda: False)
    for name in ("Linux", "Windows"):
        monkeypatch.setattr(devices, "system", lambda name=name: name)
        assert bool(devices.missing_gpu_advice()) == (name == "Linux")


def test_the_advice_names_cuda_12_for_older_cards(monkeypatch):
    monkeypatch.setattr(devices, "which", lambda name: name)
    monkeypatch.setattr(devices, "_chose_cpu", lambda: False)
    monkeypatch.setattr(devices, "system", lambda: "Linux")
    assert re.search(r"cuda12.*compute capability 7\.5.*V100", devices.missing_gpu_advice())


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "150000 100000"}, 2),
        ({"jobs/cpu.max": "300000 100000", "jobs/7/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_workers(tmp_path, monkeypatch, files, expected):
    for name, text in {"own": "0::/jobs/7\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cores, "CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert len(devices.workers()) == expected
