"""`measure` on processes of its own and on executors, and with a run file."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import is_running, start_python, wait_until
from helpers.schemes import Repetition

from vlsf_jax import load, measure
from vlsf_jax.channels import Rayleigh


def local_scheme():
    """No other process can import this class, as in a notebook. It decodes in a buffer."""

    class Local(Repetition):
        def decode(self, llr):
            self.buffer = llr
            threading.Event().wait(1e-3)
            return super().decode(self.buffer)

    return Local([2, 4, 30], 3.0)


def counts(**options):
    found = measure(0, 3000, local_scheme(), [0.3, 3.0], Rayleigh("qpsk", 4, 1), 90, **options)
    return found.table(bound=False)


def test_processes_and_threads_give_the_counts_of_one_core():
    with ThreadPoolExecutor(3) as threads:
        assert counts(workers=2) == counts(workers=threads) == counts()
        assert threads.submit(int).result() == 0


@pytest.mark.slow
def test_dask_gives_the_counts_of_one_core():
    import distributed

    shape = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **shape) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert counts(workers=client.get_executor()) == counts()
        with pytest.raises(TypeError, match="get_executor"):
            counts(workers=client)


def test_a_scheme_that_cannot_be_copied_is_named():
    scheme = Repetition([2])
    scheme.lock = threading.Lock()
    with pytest.raises(TypeError, match=r"Repetition cannot be copied.*workers=1"):
        measure(0, 9, scheme, 1.0, workers=2)


SCRIPT = """
import os, time, numpy as np, vlsf_jax
class Slow(vlsf_jax.Scheme):
    bits, lengths = 1, [1]
    def encode(self, messages):
        return messages
    def decode(self, llr):
        if len(llr) > 1000:
            print(os.getpid(), file=open("stuck", "a"), flush=True)
            time.sleep(900)
        return llr < 0, np.ones(len(llr), bool)
try:
    vlsf_jax.measure(0, 1e6, Slow(), 1.0, workers=2, path="run.json")
except KeyboardInterrupt as stop:
    print(stop.measurement.trials, flush=True)
time.sleep(900)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_ctrl_c_keeps_the_finished_trials_and_leaves_no_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with start_python("-c", SCRIPT) as run:
        try:
            wait_until(
                lambda: Path("stuck").exists() and len(Path("stuck").read_text().split()) == 2
            )
            os.kill(run.pid, signal.SIGINT)
            assert 3000 < int(run.stdout.readline()) == load("run.json").trials
            assert not any(map(is_running, Path("stuck").read_text().split()))
        finally:
            run.kill()


def test_a_run_file_resumes_and_takes_more_snrs(tmp_path):
    scheme, path = Repetition([2, 4], 3.0), tmp_path / "run.json"
    measure(0, 100, scheme, [4.0, 1.0], path=path)
    found = measure(0, 300, scheme, [1.0, 2.0], path=path)
    assert (found.snr.tolist(), load(path).trials.tolist()) == ([1, 2, 4], [300, 300, 100])
    pooled = measure(0, 300, scheme, [1.0, 2.0]) + measure(0, 100, scheme, 4.0)
    np.testing.assert_array_equal(found.pmf, pooled.pmf)
    with pytest.raises(ValueError, match="other settings"):
        measure(0, 300, Repetition([2, 4], 2.0), 1.0, path=path)
