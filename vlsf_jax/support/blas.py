"""Keep NumPy's BLAS to one thread. On our small products its others only spin, and take cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_pools = cache(ThreadpoolController)  # finding the loaded libraries takes milliseconds
_limiting = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so only one call at a time may set and restore it."""
    with ExitStack() as undo:
        if _limiting.acquire(blocking=False):
            undo.callback(_limiting.release)
            undo.enter_context(_pools().limit(limits=1, user_api="blas"))
        yield
