"""The table of the NDC's tasks. The supervisor, expiry and the status all read it.

A task's name is also that of its worker process, its lock, its key in the status, and its cursor
in each store that it reads. Those are stored and released, so a name never changes.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ndc.settings import StationSettings


@dataclass(frozen=True)
class TaskSpec:
    """One kind of work on the stored frames, and the stations that it is done for."""

    name: str
    reads: Callable[[StationSettings], bool]
    """Whether it has a cursor in a station's store. No frame expires before that has passed it."""
    after: str | None = None
    """The task whose results it works on, and so the one that a flush finishes first."""


ARCHIVE = TaskSpec("archive", lambda station: True)
DETECTOR = TaskSpec("detector", lambda station: bool(station.inventory))
EVENTS = TaskSpec("events", lambda station: bool(station.watch), after=DETECTOR.name)
THRESHOLD = TaskSpec("threshold", lambda station: False, after=ARCHIVE.name)
SENSORS = TaskSpec("sensors", lambda station: False, after=ARCHIVE.name)
TASKS = ARCHIVE, DETECTOR, EVENTS, THRESHOLD, SENSORS
