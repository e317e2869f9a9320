"""Real processes, on loopback only."""

import signal
import socket
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from helpers import start_python, wait_until

import vlsf_jax

LINE = "curve --channel bpsk --bits 8,16 --snr-db 0,5 --format csv"


@contextmanager
def two_processes(trials, second="", line=LINE):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    line = f"{line} --trials {trials} --distributed --coordinator {address} --num-processes 2"
    options = "--process-id 0 --out run.json", f"--process-id 1 --out other.json {second}"
    with ExitStack() as stack:
        team = [start_python("-m", "vlsf_jax", *f"{line} {own}".split()) for own in options]
        for process in team:
            stack.enter_context(process)
            stack.callback(process.kill)
        yield team


def finish(team):
    return [(*process.communicate(timeout=240), process.returncode) for process in team]


@pytest.mark.slow
def test_same_counts_as_one_process_after_a_kill_and_a_resume(vlsf):
    with two_processes(10**8) as team:
        wait_until(Path("run.json").exists)
        team[1].kill()
        assert finish(team)[0][2] != 0

    trials = vlsf_jax.load("run.json").trials + 2049  # the last segment has one trajectory
    with two_processes(trials) as team:
        (out, err, status), second = finish(team)
    assert (status, second[0], second[2]) == (0, "", 0), err
    assert out == vlsf(f"{LINE} --trials {trials} --out alone.json")[0]
    assert Path("run.json").read_bytes() == Path("alone.json").read_bytes()
    assert not Path("other.json").exists()


@pytest.mark.slow
@pytest.mark.parametrize("rank", [0, 1])
def test_sigterm_to_either_ends_both(vlsf, rank):
    with two_processes(10**8) as team:
        wait_until(Path("run.json").exists)
        team[rank].send_signal(signal.SIGTERM)
        ends = finish(team)
    assert ends[rank][2] == 143, ends[rank][1]
    assert ends[0][0].startswith("bits,")
    assert "Traceback" not in ends[0][1] + ends[1][1]


@pytest.mark.slow
@pytest.mark.smoke
def test_a_fading_channel_gives_the_counts_of_one_process(vlsf):
    line = f"{LINE} --fading rayleigh --block 4"
    with two_processes(5000, line=line) as team:
        (out, err, status), _ = finish(team)
    assert status == 0, err
    assert out == vlsf(f"{line} --trials 5000")[0]


@pytest.mark.slow
def test_processes_with_different_settings_refuse(vlsf):
    with two_processes(5000, "--eps 0.01") as team:
        ends = finish(team)
    assert all("eps differs" in err and status for _, err, status in ends)
    assert not Path("run.json").exists()


def test_a_busy_port(vlsf):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        options = (
            f"--coordinator 127.0.0.1:{busy.getsockname()[1]} --num-processes 2 --process-id 0"
        )
        assert "free port" in vlsf(f"{LINE} --distributed {options}", status=2)[1]
