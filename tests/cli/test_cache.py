"""The command's cache of compiled programs. A stale or confused entry would be a wrong number."""

import os
import shutil
import zlib
from pathlib import Path

import pytest
from filelock import FileLock
from helpers import python, with_devices

import vlsf_jax
from vlsf_jax.cli import cache

# Runs each argument as a command, and ends with the number of walks that it had to trace.
SCRIPT = """
import shlex, sys
from vlsf_jax.cli.main import run, use_compilation_cache
use_compilation_cache()
import jax
traced = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name="", **rest: traced.append("trace" in event and fun_name == "advance")
)
for line in sys.argv[1:]:
    assert run(shlex.split(line)) == 0
print(sum(traced))
"""
SMALL = "curve --channel bpsk --bits 8 --trials 300"


def run(home, *lines, cwd=None, **env):
    """Return what the commands print, and how many walks were traced."""
    env = {"VLSF_CACHE": str(home), "JAX_COMPILATION_CACHE_DIR": None, **env}
    done = python("-c", SCRIPT, *lines, env=env, cwd=cwd)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr
    *printed, traced = done.stdout.splitlines()
    return printed, int(traced)


@pytest.mark.slow
@pytest.mark.smoke
@pytest.mark.unoptimised
def test_it_spares_the_tracing_and_heals(tmp_path):
    # What another program may have left there: half an entry, and a lock that it holds.
    folder = tmp_path / cache.processor_id()
    folder.mkdir()
    (folder / "jit_other-0-cache").write_bytes(b"half")
    with FileLock(folder / ".lockfile"):
        expected, traced = run(tmp_path, SMALL)
    assert traced == 1
    assert run(tmp_path, SMALL, f"{SMALL}0 --snr-db 3 --csv {tmp_path / 'a.csv'}")[1] == 0

    (entry,), (other,) = folder.glob("advance-*"), folder.glob("start-*")
    # Only the checksum tells. A bit flipped in the compressed bytes may change nothing at all.
    stored = entry.read_bytes()
    entry.write_bytes(zlib.compress(zlib.decompress(stored) + b"?")[:-4] + stored[-4:])
    other.write_bytes(other.read_bytes()[:999])
    assert run(tmp_path, SMALL) == (expected, 1)
    assert run(tmp_path, SMALL) == (expected, 0)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_it_can_be_off_or_unwritable(tmp_path):
    expected = run("off", SMALL, XDG_CACHE_HOME=str(tmp_path))
    assert not os.listdir(tmp_path)
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "folder", SMALL) == expected


@pytest.mark.slow
@pytest.mark.unoptimised
def test_walks_of_one_shape_do_not_share_an_entry(tmp_path):
    """Within each pair, only what the program holds as constants differs."""
    settings = (
        *("--matrix .9,.1;.2,.8 --bits 4", "--matrix .7,.3;.1,.9 --bits 4"),
        *("--points 1,-1,3 --bits 4", "--points 1,-1,2 --bits 4"),
        *("--code 101;011", "--code 100;011"),
        *(f"--channel qpsk --fading rayleigh --block {size} --bits 4" for size in (2, 3)),
        *("--channel bpsk --bits 4", "--channel bpsk --bits 4 --precision float64"),
    )
    lines = [f"curve --trials 300 {each}" for each in settings]
    expected, traced = run(tmp_path, *lines)
    assert traced == len(lines)
    assert run(tmp_path, *lines) == (expected, 0)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_each_device_loads_its_own_program(tmp_path):
    line, two = f"{SMALL}0", with_devices(2)
    expected, traced = run(tmp_path, line, **two)
    assert traced == 2
    assert run(tmp_path, line, **two) == (expected, 0)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_other_source_does_not_run_the_old_program(tmp_path):
    package = shutil.copytree(Path(vlsf_jax.__file__).parent, tmp_path / "vlsf_jax")
    before, _ = run(tmp_path / "cache", SMALL, cwd=tmp_path)
    streams = package / "numerics" / "streams.py"
    streams.write_text(streams.read_text("utf-8").replace("0x1BD11BDA", "0x1BD11BDB"), "utf-8")
    assert run(tmp_path / "cache", SMALL, cwd=tmp_path)[0] != before


def test_it_keeps_its_newest_entries_within_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 25)
    for age in range(4):
        (tmp_path / f"{age}-cache").write_bytes(bytes(10))
        os.utime(tmp_path / f"{age}-cache", (100 - age, 100 - age))
    cache._trim(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["0-cache", "1-cache"]


@pytest.mark.parametrize("opened", ["", cache.processor_id()])
@pytest.mark.parametrize("fault", ["open", "another's"])
def test_a_folder_that_others_may_write_is_not_used(tmp_path, monkeypatch, capsys, fault, opened):
    used = []
    monkeypatch.setattr(cache, "keep_programs_in", used.append)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setenv("VLSF_CACHE", str(tmp_path))
    cache.use_compilation_cache()
    assert (len(used), capsys.readouterr().err) == (1, "")
    if fault == "open":
        (tmp_path / opened).chmod(0o777)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    cache.use_compilation_cache()
    assert (len(used), capsys.readouterr().err.count("is off")) == (1, 1)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_an_entry_that_others_may_write_is_not_loaded(tmp_path):
    run(tmp_path, SMALL)
    (entry,) = tmp_path.glob("*/advance-*")
    entry.chmod(0o666)
    assert run(tmp_path, SMALL)[1] == 1


@pytest.mark.slow
@pytest.mark.parametrize(("version", "entries"), [((0, 8, 2), 0), ((0, 10, 1), 0), ((0, 10, 2), 1)])
def test_versions_that_load_with_false_errors_store_nothing(tmp_path, version, entries):
    script = (
        "import jax.numpy, jaxlib.version, pathlib, vlsf_jax.support.programs as p; "
        f"jaxlib.version.__version_info__ = {version}; p.keep_programs_in(pathlib.Path()); "
        "p.compiled(abs, (), (1.0,))"
    )
    done = python("-c", script, env={"JAX_COMPILATION_CACHE_DIR": None}, cwd=tmp_path)
    assert (done.returncode, len(os.listdir(tmp_path))) == (0, entries), done.stderr
