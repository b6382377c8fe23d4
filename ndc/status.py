"""The status of a running NDC."""

from pathlib import Path

from framestore.writer import StoreStatus
from ndc.workers.protocol import TaskStatus
from ndc.workers.tasks import TASKS
from ndc_link.sender import DestinationStatus
from station.runtime import control
from station.runtime.problems import PartStatus


class StationStatus(PartStatus):
    """What has come from one station, and how far the tasks that read it have got."""

    name: str
    connected: bool
    frames_to_come: int | None
    frames: dict[str, int]
    subframes: dict[str, int]
    latest_time: str | None
    delay_s: float | None
    flags: dict[str, list[str]]
    last_unverified_s: dict[str, int]
    certificate_expires_s: int | None
    frames_held_back: int
    store: StoreStatus
    destinations: list[DestinationStatus]
    archive: TaskStatus | None = None
    detector: TaskStatus | None = None
    events: TaskStatus | None = None

    @property
    def tasks(self) -> dict[str, TaskStatus]:
        """The tasks that have reported on this station, by name."""
        return {task.name: status for task in TASKS if (status := getattr(self, task.name))}


class AlertDestinationStatus(PartStatus):
    """How many messages a webhook or a mailbox has been sent, and has yet to take."""

    name: str
    waiting: int
    sent: int
    abandoned: int


class NdcStatus(PartStatus):
    """The state of a data centre, from its stations to its alerts."""

    ndc: str
    stations: list[StationStatus]
    events: TaskStatus | None = None
    alerts: list[AlertDestinationStatus] = []
    flushing: bool = False


def ask_ndc(store: Path) -> NdcStatus:
    """Ask the NDC that runs on a store for its status."""
    return NdcStatus.model_validate(control.ask(store, "status"))
