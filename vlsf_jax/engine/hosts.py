"""Several processes. Process 0 sends orders, and each of the others answers its own.

Answers are small and on the host, so they travel through the coordinator's key-value store.
Collectives would open a further port in every process.
"""

import json
import signal
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..support import compat
from ..support.lazy import jax

JOIN_SECONDS = 300
SILENCE_SECONDS = 20
_FAILED = b"!"


class Membership(NamedTuple):
    coordinator: str  # where process 0 is reached
    bind: str  # where it listens
    size: int
    rank: int


class Team:
    """Process 0 calls `order` and `answers` for each piece of work. The others call `serve`."""

    def __init__(self, size: int, rank: int) -> None:
        self.size, self.rank = size, rank
        self.store = compat.key_value_store()
        self.orders = 0

    def _send(self, kind: str, rank: int, message: bytes) -> None:
        self.store.key_value_set_bytes(f"vlsf/{kind}/{self.orders}/{rank}", message, True)

    def _receive(self, kind: str, rank: int) -> bytes:
        key = f"vlsf/{kind}/{self.orders}/{rank}"
        while True:  # short waits, so that signals are seen; JAX ends us if a peer dies
            try:
                message: bytes = self.store.blocking_key_value_get_bytes(key, 1000)
            except jax.errors.JaxRuntimeError as error:
                if "DEADLINE_EXCEEDED" not in str(error):
                    raise ConnectionError(
                        "lost the coordinator: run the same command again"
                    ) from error
            else:
                self.store.key_value_delete(key)
                return message

    def order(self, orders: Sequence[Any]) -> None:
        """Send one JSON value to each other process. None dismisses it."""
        self.orders += 1
        for rank, order in enumerate(orders, 1):
            self._send("order", rank, json.dumps(order).encode())

    def answers(self) -> Iterator[bytes]:
        for rank in range(1, self.size):
            answer = self._receive("answer", rank)
            if answer.startswith(_FAILED):
                raise ConnectionError(f"process {rank} stopped: {answer[1:].decode()}")
            yield answer

    def serve(self, work: Callable[[Any], bytes]) -> None:
        try:
            while True:
                self.orders += 1
                order = json.loads(self._receive("order", self.rank))
                if order is None:
                    return
                self._send("answer", self.rank, work(order))
        except ConnectionError:
            raise
        except BaseException as error:
            self._send("answer", self.rank, _FAILED + (str(error) or "interrupted").encode())
            raise


def _check_can_listen(address: str) -> None:
    """JAX crashes, with no advice, on an address that it cannot bind."""
    host, _, port = address.rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        socket.create_server((host.strip("[]"), int(port)), family=family).close()
    except OSError as error:
        raise ValueError(
            f"cannot listen on {address} ({error.strerror}): choose a free port on this host"
        ) from None


@contextmanager
def team(membership: Membership) -> Iterator[Team]:
    """Join the other processes. Nothing is probed, and only `bind` is listened on."""
    coordinator, bind, size, rank = membership
    if rank == 0:
        _check_can_listen(bind)
    jax.config.update("jax_cpu_collectives_implementation", None)
    # It would trap SIGTERM. On an older JAX, restoring the handlers below has the same effect.
    compat.turn_off_preemption_service()
    # Python's handlers cannot run during the wait, and there is nothing to save yet.
    handlers = {s: signal.signal(s, signal.SIG_DFL) for s in (signal.SIGINT, signal.SIGTERM)}
    jax.distributed.initialize(
        coordinator,
        size,
        rank,
        cluster_detection_method="deactivate",
        coordinator_bind_address=bind,
        initialization_timeout=JOIN_SECONDS,
        heartbeat_timeout_seconds=SILENCE_SECONDS,
    )
    jax.local_devices()  # every process must take part in finding the devices
    for number, handler in handlers.items():
        signal.signal(number, handler)
    members = Team(size, rank)
    try:
        yield members
    finally:
        if rank == 0:
            members.order([None] * (size - 1))
        jax.distributed.shutdown()
