"""What the concentrator asks of every make of digitizer."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from drivers.commands import CommandJob
from station.cd11.subframe import Subframe
from station.channels import ChannelId
from station.health import Health, HealthReading
from station.runtime.conversation import Answer, Caller, Socket
from station.runtime.problems import Problems
from station.samples import SampleBlock

LINE_ERRORS = ("checksum", "bad block", "bad packet")
"""The kinds of problem that count against a line's quality."""


_MAX_ADOPTED = 500


class KnownProtocol(NamedTuple):
    """A protocol's name in words, and the `driver` setting that reads it."""

    name: str
    driver: str


class DatedReading(NamedTuple):
    """A reading, and when it was taken by the digitizer's clock."""

    value: float
    time_ns: int


class Driver:
    """Turns the bytes on one digitizer's lines into blocks of samples, and health.

    Blocks may come late, out of order or twice. Sorting that out is the concentrator's job.
    """

    kind: str
    """The value of `driver` that selects it in the configuration."""
    can_resend = True
    no_commands_because: str | None = "this driver has no way to send any"

    def __init__(self, name: str, streams: Mapping[str, ChannelId]) -> None:
        self.name = name
        self.streams = dict(streams)
        self.adopt: Callable[[str, float], ChannelId] | None = None
        """Set by a probe: names any stream that comes, given its id and rate."""
        self.recognise: Callable[[bytes], KnownProtocol | None] = lambda sample: None
        """Set by the registry, which knows every protocol: names the one that some bytes are in."""
        self.intermittent: set[ChannelId] = set()
        """Channels that come only now and then, and so have no gaps."""
        self.problems = Problems(name)
        self.lines: list[Caller] = []
        self.listeners: list[tuple[Socket, Answer]] = []
        self.is_connected = False
        self.is_looking_back = False
        self.line_error: str | None = None
        """Why the main line last failed, until it is open again and stays so."""
        self.health = {channel.site: Health() for channel in streams.values()}
        self.identities: dict[str, dict[str, str]] = {}
        """By site, what its unit calls itself, as far as the protocol tells."""
        self.blocks: list[SampleBlock] = []
        self.signed: list[tuple[ChannelId, Subframe]] = []
        """The subframes not yet taken, from a unit that signs for itself."""

    def take_blocks(self) -> list[SampleBlock]:
        """Return the blocks that have come since the last call."""
        blocks, self.blocks = self.blocks, []
        return blocks

    def take_signed(self) -> list[tuple[ChannelId, Subframe]]:
        """Return the subframes, signed by their unit, that have come since the last call."""
        signed, self.signed = self.signed, []
        return signed

    def dated_readings(self, site: str) -> dict[HealthReading, DatedReading] | None:
        """Return a site's newest readings, or None if only live status is ever read."""
        return None

    def data_time_ns(self, site: str) -> int | None:
        """Return where a site's live samples end, if its readings are dated."""
        return None

    def look_back(self, seconds: float) -> None:
        """Spend at most this long on the unit's stored data at the start, and take the newest.

        A laptop wants the last status, and cannot wait for all that the unit holds.
        """

    def resume_point(self) -> dict[str, Any]:
        """Return JSON data from which `resume` asks for everything after the blocks taken."""
        clocks = {
            site: [health.is_locked, health.gps_is_off, health.offset_us, health.last_sync_ns]
            for site, health in self.health.items()
        }
        return {"clocks": clocks}

    def resume(self, point: dict[str, Any]) -> None:
        """Go on from a resume point, restoring what was known of each site's clock."""
        for site in self.health.keys() & point["clocks"].keys():
            # In place: the concentrator's health monitor already holds this object.
            health, clock = self.health[site], point["clocks"][site]
            health.is_locked, health.gps_is_off, health.offset_us, health.last_sync_ns = clock

    def committed(self) -> None:
        """Take note that all that was taken is now safely on disk."""

    def start(self, job: CommandJob) -> None:
        """Begin an operator's command. A driver that takes none fails the job at once."""
        job.fail(f"{self.name} takes no commands: {self.no_commands_because}")

    def unmapped(self, stream: str, rate_hz: float) -> ChannelId | None:
        """Deal with a stream that is not configured, and return its channel if it is adopted.

        A probe adopts it. Otherwise the operator is advised how to record it.
        """
        if self.adopt is not None and len(self.streams) < _MAX_ADOPTED:
            channel = self.streams[stream] = self.adopt(stream, rate_hz)
            self.health.setdefault(channel.site, Health())
            return channel
        key = stream if stream.isalnum() else f'"{stream}"'
        self.problems.advise(
            "unmapped stream",
            f"stream {stream}",
            f"stream {stream} ({rate_hz:g} Hz) is not recorded; to keep it, add "
            f'{key} = "NET.STA.LOC.CHA" to this digitizer\'s streams',
        )
        return None
