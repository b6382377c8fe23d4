"""What the laptop's tools ask of running digitizers, on its own cable or at a station."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from drivers.commands import Command, CommandJob
from station.channels import ChannelId
from station.health import HealthReading
from station.samples import SampleBlock

UNHEARD_AFTER_S = 120
"""A block of a quiet 10 Hz stream can take 100 s to fill."""


@dataclass(frozen=True)
class SiteHealth:
    """What a digitizer has last said of one site. A reading that never came is absent."""

    site: str
    readings: dict[HealthReading, float] = field(default_factory=dict)
    ages_s: dict[HealthReading, float] = field(default_factory=dict)
    """How long ago each reading came, where that is known."""
    identity: dict[str, str] = field(default_factory=dict)
    """What the unit calls itself, as in {"system id": "6281", "serial number": "6018"}."""


@dataclass(frozen=True)
class UnitState:
    """One digitizer as it stands now."""

    name: str
    driver: str
    channels: tuple[ChannelId, ...]
    """The channels that come all the time. The calibration signal is not among them."""
    sites: tuple[SiteHealth, ...]
    silent_s: float | None
    """The time since its last samples, or None before the first."""
    fault: str | None = None
    """Why no samples come, while none do."""
    line_errors: int = 0
    no_commands_because: str | None = None
    listened_s: float | None = None
    """For how long its line has been read, if that is by the laptop itself."""
    unheard: tuple[ChannelId, ...] = ()
    """The channels that send nothing, but for slow ones, whose blocks take minutes."""
    advice: tuple[str, ...] = ()
    """Mistakes in its table, such as a stream that comes and is not listed."""
    is_looking_back: bool = False
    """Whether readings may still come from its memory."""
    flat: tuple[ChannelId, ...] = ()
    """The seismometers' channels whose newest samples are all the same."""


class Feed(ABC):
    """Live samples and health of some digitizers, and a way to command them.

    Every method returns at once, and any thread may call it.
    """

    @abstractmethod
    def units(self) -> list[UnitState]:
        """Return how each digitizer stands now."""

    @abstractmethod
    def take_blocks(self) -> list[SampleBlock]:
        """Return the samples since the last call. They may be late, out of order or repeats."""

    @abstractmethod
    def start(self, unit: str, command: Command) -> CommandJob:
        """Give a command, and return the job, whose state and transcript then follow it."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the lines, leaving any console first."""


def is_seismic(channel: ChannelId) -> bool:
    """Tell by its code whether a channel is a seismometer's, at 10 samples a second or more."""
    code = channel.channel.upper()
    return len(code) == 3 and code[1] in "HLNP" and code[0] in "BSHECDFG"
