"""The status of a running NDC."""

from pathlib import Path
from typing import Literal

from framestore.writer import StoreStatus
from ndc.health import HealthStatus
from ndc.workers.protocol import TaskStatus
from ndc.workers.tasks import TASKS
from ndc_link.remote.diagnosis import Diagnosis
from ndc_link.sender import DestinationStatus
from station.runtime import control
from station.runtime.problems import PartStatus

LinkState = Literal["up", "quiet", "silent", "unproven", "down"]
"""`quiet` and then `silent` are open connections that bring nothing. An `unproven` one has not
shown that it is the station's.
"""


class ReceivedDiagnosis(Diagnosis):
    """A station's latest diagnosis, timed by the NDC's clock."""

    received_ns: int
    faults_since_ns: dict[str, int]
    """When each line's fault began."""
    is_current: bool = False
    """Whether it came on the connection that is up now, and so would have been corrected."""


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
    link: LinkState | None = None
    no_contact_since: str | None = None
    frames_to_backfill: int | None = None
    """Those of the frames to come that later ones have overtaken."""
    commands_open: int = 0
    diagnosis: ReceivedDiagnosis | None = None
    archive: TaskStatus | None = None
    detector: TaskStatus | None = None
    events: TaskStatus | None = None

    @property
    def tasks(self) -> dict[str, TaskStatus]:
        """The tasks that have reported on this station, by name."""
        return {task.name: status for task in TASKS if (status := getattr(self, task.name, None))}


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
    threshold: TaskStatus | None = None
    sensors: TaskStatus | None = None
    alerts: list[AlertDestinationStatus] = []
    flushing: bool = False
    health: HealthStatus | None = None
    """None until the first check."""


def ask_ndc(store: Path) -> NdcStatus:
    """Ask the NDC that runs on a store for its status, without the checks that are made from it."""
    return NdcStatus.model_validate(control.ask(store, "status", with_health=False))
