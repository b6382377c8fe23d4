"""A process that runs one kind of follower for every station. `ndc.workers.supervisor` starts it.

It reads its orders from standard input, and then requests of one byte. It answers each with a
line of JSON, and ends when the input does, so it cannot outlive the service.
"""

import json
import os
import pickle
import select
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from ndc.workers.consumer import Follower, Keeper
from station.runtime.logs import log_to_stderr
from station.runtime.problems import Problems
from station.runtime.process import sole_owner

_IDLE_S = 0.2

STATUS, FLUSH = b"?", b"!"
NETWORK = "*"
"""Stands for a station's name, for the work that belongs to them all."""


class Work(Protocol):
    def step(self, now_ns: int, flush: bool = False) -> bool: ...

    def close(self) -> None: ...

    def status(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Orders:
    name: str
    lock: Path
    followers: dict[str, Callable[[Problems], Follower]]
    """By station. Each is pickled, and so is a class or a function with its first arguments."""
    for_network: Callable[[], Work] | None = None

    def keepers(self) -> dict[str, Work]:
        keepers: dict[str, Work] = {
            station: Keeper(f"{station} {self.name}", make)
            for station, make in self.followers.items()
        }
        return keepers | ({NETWORK: self.for_network()} if self.for_network else {})


def _reply(status: dict[str, object]) -> None:
    with suppress(BrokenPipeError), os.fdopen(1, "wb", closefd=False) as output:
        output.write(json.dumps(status).encode() + b"\n")


def _work(orders: Orders) -> None:
    keepers = orders.keepers()
    is_busy = is_flushing = False
    while True:
        if select.select([0], [], [], 0 if is_busy else _IDLE_S)[0]:
            if not (request := os.read(0, 1)):
                break
            is_flushing |= request == FLUSH
            stations = {station: keeper.status() for station, keeper in keepers.items()}
            _reply({"flushing": is_flushing, "stations": stations})
        steps = [keeper.step(time.monotonic_ns(), is_flushing) for keeper in keepers.values()]
        is_busy = any(steps)
        is_flushing &= is_busy
    for keeper in keepers.values():
        keeper.close()


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    log_to_stderr()
    try:
        orders = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return
    # No request is sent before this, so none lies in the buffer that read the orders.
    _reply({"flushing": False, "stations": {}})
    # A predecessor whose service was killed may still be saving its cursors.
    with sole_owner(orders.lock, wait=True):
        _work(orders)


if __name__ == "__main__":
    main()
