"""A worker process, which runs one kind of task for every station."""

import os
import select
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ndc.workers.protocol import FLUSH, NETWORK, WorkerReport, begin
from ndc.workers.restarting import RestartingTask, Task
from station.runtime.problems import Problems
from station.runtime.process import sole_owner

_IDLE_S = 0.2


@dataclass(frozen=True)
class WorkerSpec:
    """What one worker process is to run."""

    name: str
    lock: Path
    makers: dict[str, Callable[[Problems], Task]]
    """What makes each station's task. It is pickled, so it is a partial of a class or function."""

    def tasks(self) -> dict[str, RestartingTask]:
        """Make the task of each station."""
        return {
            key: RestartingTask(self.name if key == NETWORK else f"{key} {self.name}", make)
            for key, make in self.makers.items()
        }


def _work(tasks: dict[str, RestartingTask]) -> None:
    is_busy = is_flushing = False
    while True:
        if select.select([0], [], [], 0 if is_busy else _IDLE_S)[0]:
            if not (request := os.read(0, 1)):
                break
            is_flushing |= request == FLUSH
            stations = {station: task.status() for station, task in tasks.items()}
            WorkerReport(flushing=is_flushing, stations=stations).send()
        steps = [task.step(time.monotonic_ns(), is_flushing) for task in tasks.values()]
        is_busy = any(steps)
        is_flushing &= is_busy
    for task in tasks.values():
        task.close()


if __name__ == "__main__":
    spec: WorkerSpec = begin()
    # No request is sent before this, so none lies in the buffer that read the pickle.
    WorkerReport().send()
    # A predecessor whose service was killed may still be saving its cursors.
    with sole_owner(spec.lock, wait=True):
        _work(spec.tasks())
