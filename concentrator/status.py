"""The status of a running concentrator."""

from pathlib import Path

from framestore.writer import StoreStatus
from ndc_link.sender import DestinationStatus
from station.runtime import control
from station.runtime.problems import PartStatus, Status


class RecordedChannelStatus(Status):
    """What a channel has last sent. The times are None until its first block."""

    id: str
    latest_time: str | None
    latency_s: float | None
    silent_s: float | None
    level_counts: float | None
    gaps: int
    flags: list[str]
    inverted_from: str | None
    nm_per_count: float | None = None
    awaited_s: float | None = None
    """The time since its last block, or since the start. None if it comes only now and then."""


class SiteStatus(Status):
    """A site's status bits, in words, and its latest health readings."""

    site: str
    flags: list[str]
    readings: dict[str, float]


class DigitizerStatus(PartStatus):
    """The state of one digitizer's line, channels and sites."""

    name: str
    driver: str
    connected: bool
    takes_commands: bool
    line_quality: str
    channels: list[RecordedChannelStatus]
    sites: list[SiteStatus]
    fault: str | None = None
    """Why no samples come, while none do."""
    fault_for_s: int | None = None


class ConcentratorStatus(PartStatus):
    """The state of a station, from its digitizers to its links."""

    station: str
    samples_taken: int
    intervals_open: int
    frames_in_memory: int
    store: StoreStatus
    digitizers: list[DigitizerStatus]
    destinations: list[DestinationStatus]
    keys: PartStatus | None = None


def ask_concentrator(store: Path) -> ConcentratorStatus:
    """Ask the concentrator that runs on a store for its status."""
    return ConcentratorStatus.model_validate(control.ask(store, "status"))
