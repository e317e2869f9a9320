import threading

import pytest
from threadpoolctl import threadpool_limits

from vlsf_jax import exact
from vlsf_jax.laws import passage
from vlsf_jax.support import blas


def threads():
    pools = blas._pools().select(user_api="blas").info()
    return {pool["num_threads"] for pool in pools} or pytest.skip("this BLAS has no thread pool")


def test_an_exact_law_runs_on_one_thread_and_restores_the_callers_number(monkeypatch):
    seen = []

    def fails(*_):
        seen.append(threads())
        raise FloatingPointError

    monkeypatch.setattr(passage, "_with_error", fails)
    with threadpool_limits(3, "blas"):
        with pytest.raises(FloatingPointError):
            exact(256, 1.0, 1e-3, channel="bpsk")
        assert (seen, threads()) == ([{1}], {3})


def test_calls_that_overlap_in_two_threads_restore_it_too():
    inside, may_leave = threading.Event(), threading.Event()

    @blas.one_blas_thread()
    def later():
        inside.set()
        may_leave.wait(60)

    with threadpool_limits(3, "blas"):
        with blas.one_blas_thread():
            (other := threading.Thread(target=later)).start()
            inside.wait(60)
        may_leave.set()
        other.join()
        assert threads() == {3}
