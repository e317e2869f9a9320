import shlex
import signal

import jax
import pytest
from hypothesis import HealthCheck, settings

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


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=[False, True], ids=["float32", "float64"])
def double(request):
    with jax.enable_x64(request.param):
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
