import gc
import os
import shlex
import signal
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from vlsf_jax.cli.cache import processor_id

# Most of the suite's time is compilation, so compiled programs are kept between runs.
CACHE = Path(__file__).parent.parent / ".pytest_cache" / "compiled" / processor_id()
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(CACHE))

# A walk starts a thread for each core that it sees, so each worker sees only its share.
if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
    cores, workers = sorted(os.sched_getaffinity(0)), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    worker = int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw"))
    os.sched_setaffinity(0, cores[worker % workers :: workers] or cores)

os.environ["MPLBACKEND"] = "agg"

# Stored numbers are a CPU's, so only the tests that ask for a card run on one. They share it.
os.environ["JAX_PLATFORM_NAME"] = "cpu"
os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"

os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"

# JAX reads those settings on import.
import jax  # noqa: E402

from vlsf_jax.engine import chunks  # noqa: E402
from vlsf_jax.support.compat import enable_x64  # noqa: E402

# A background job inherits an ignored SIGINT, and would pass that on to the tests of Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


_OPTIMISED_WALKS, _UNOPTIMISED_WALKS = chunks._programs, cache(chunks._Programs)


@cache
def unoptimised_options():
    """XLA's options for that, or none if this version lacks one of them."""
    options = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(abs, compiler_options=options)(1.0)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


@pytest.fixture(autouse=True)
def _unoptimised(request, monkeypatch):
    """Under that mark, XLA compiles three times as fast, and its programs run a tenth as fast."""
    if not request.node.get_closest_marker("unoptimised") or not unoptimised_options():
        return
    from jax._src import compiler

    usual = compiler.get_compile_options

    def cheaper(*arguments, env_options_overrides=None, **others):
        options = (env_options_overrides or {}) | unoptimised_options()
        return usual(*arguments, env_options_overrides=options, **others)

    monkeypatch.setattr(compiler, "get_compile_options", cheaper)
    monkeypatch.setattr(chunks, "_programs", _UNOPTIMISED_WALKS)  # which no other test may inherit
    flags = (f"--{name}={str(x).lower()}" for name, x in unoptimised_options().items())
    monkeypatch.setenv("XLA_FLAGS", " ".join([os.environ.get("XLA_FLAGS", ""), *flags]).strip())


@pytest.fixture(autouse=True, scope="module")
def _room_for_more_programs():
    """Each compiled kernel takes memory maps, and XLA crashes at Linux's limit of 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_text().count("\n") > 35_000:
        for walks in (_OPTIMISED_WALKS, _UNOPTIMISED_WALKS):
            walks.cache_clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def x64():
    with enable_x64(True):
        yield


@pytest.fixture(params=[False, True], ids=["float32", "float64"])
def double(request):
    with enable_x64(request.param):
        yield request.param


@pytest.fixture
def vlsf(capsys, tmp_path, monkeypatch):
    """Run the command in this process and in an empty folder. Returns stdout and stderr."""
    from vlsf_jax.cli.main import run

    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        returned = run(shlex.split(line))
        out, err = capsys.readouterr()
        assert returned == status, err
        return out, err

    return command
