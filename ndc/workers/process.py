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

from ndc.workers.consumer import RestartingTask, StoreConsumer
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
class WorkerSpec:
    name: str
    lock: Path
    consumers: dict[str, Callable[[Problems], StoreConsumer]]
    """By station. Each is pickled, and so is a class or a function with its first arguments."""
    for_network: Callable[[], Work] | None = None

    def tasks(self) -> dict[str, Work]:
        tasks: dict[str, Work] = {
            station: RestartingTask(f"{station} {self.name}", make)
            for station, make in self.consumers.items()
        }
        return tasks | ({NETWORK: self.for_network()} if self.for_network else {})


def _reply(status: dict[str, object]) -> None:
    with suppress(BrokenPipeError), os.fdopen(1, "wb", closefd=False) as output:
        output.write(json.dumps(status).encode() + b"\n")


def _work(spec: WorkerSpec) -> None:
    tasks = spec.tasks()
    is_busy = is_flushing = False
    while True:
        if select.select([0], [], [], 0 if is_busy else _IDLE_S)[0]:
            if not (request := os.read(0, 1)):
                break
            is_flushing |= request == FLUSH
            stations = {station: task.status() for station, task in tasks.items()}
            _reply({"flushing": is_flushing, "stations": stations})
        steps = [task.step(time.monotonic_ns(), is_flushing) for task in tasks.values()]
        is_busy = any(steps)
        is_flushing &= is_busy
    for task in tasks.values():
        task.close()


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    log_to_stderr()
    try:
        spec = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return
    # No request is sent before this, so none lies in the buffer that read the orders.
    _reply({"flushing": False, "stations": {}})
    # A predecessor whose service was killed may still be saving its cursors.
    with sole_owner(spec.lock, wait=True):
        _work(spec)


if __name__ == "__main__":
    main()
