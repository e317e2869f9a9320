import os
import shlex
import signal
import time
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

os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"

from vlsf_jax.support.compat import enable_x64  # noqa: E402  # JAX reads those settings on import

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


START = time.monotonic()


def pytest_addoption(parser):
    parser.addoption("--skip-after", type=float, help="seconds after which no test is begun")


def pytest_runtest_setup(item):
    seconds = item.config.getoption("--skip-after")
    if seconds is not None and time.monotonic() - START > seconds:
        pytest.skip("out of time")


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
