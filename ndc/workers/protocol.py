"""What the supervisor and a worker process say to each other.

The worker reads one pickle from standard input, and then requests of one byte. It answers each
with a line of JSON, and ends when the input does, so it cannot outlive the service.
"""

import json
import os
import pickle
import signal
import sys
from contextlib import suppress
from typing import Any

from ndc.health import HealthStatus, SensorCheckStatus
from station.runtime.logs import log_to_stderr
from station.runtime.problems import PartStatus, Status

STATUS, FLUSH = b"?", b"!"
NETWORK = "*"
"""Stands for a station's name, for the work that belongs to them all."""


class TaskStatus(PartStatus):
    """How far a task has got. Each kind of task gives its own figures, and only while it runs."""

    samples_archived: int | None = None
    detections: int | None = None
    repeats: int | None = None
    latest_time: str | None = None
    late_s_to_do: int | None = None
    pairs: int | None = None
    events_formed: int | None = None
    readings_awaited: int | None = None
    metadata_faults: list[str] | None = None
    """None until there is a fault, or data to compare the metadata with."""
    sensor_checks: dict[str, SensorCheckStatus] | None = None


class WorkerReport(Status):
    """A worker's answer to a request."""

    flushing: bool = False
    stations: dict[str, TaskStatus] = {}
    health: HealthStatus | None = None
    """From the services' process, each time that it has checked the stations anew."""
    new_problems: list[tuple[str, str]] = []
    """The kind and message of each that the NDC is to count as its own."""

    def send(self) -> None:
        """Write the report to the supervisor, if that is still there."""
        with suppress(BrokenPipeError), os.fdopen(1, "wb", closefd=False) as output:
            output.write(json.dumps(self.as_json()).encode() + b"\n")


def begin() -> Any:
    """Set up a child process of the NDC, and return what the NDC has pickled for it."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    log_to_stderr()
    try:
        return pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        sys.exit()
