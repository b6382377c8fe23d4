"""Where the checks get their samples: files, a concentrator's buffer, or digitizers, live."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

from concentrator.settings import ConcentratorSettings
from drivers.settings import DigitizerSettings
from fieldkit.buffer import StationBuffer, joined_runs
from fieldkit.live.feed import UnitState
from fieldkit.live.opening import find_place, open_feed
from fieldkit.live.recording import record_feed
from seismology.waveforms.files import WaveformSource
from seismology.waveforms.recording import InMemory, Recording
from station.channels import ChannelId
from station.errors import ArgumentError, InputError
from station.ranges import RangeSet
from station.renaming import Renames
from station.runtime.disk import Disk
from station.runtime.logs import logger
from station.samples import Extent, SampleBlock
from station.times import DAY_NS, EARLIEST_NS, LATEST_NS, MINUTE_NS, SECOND_NS, iso

_BUFFER_MINUTES = 60
_LIVE_MINUTES = 30
_MOMENTS = 8
# A bare name is not taken for a host, since it is more often a file's name, mistyped.
_PORT_OR_HOST = re.compile(
    r"COM\d+|/dev/.+|socket:.+|localhost|\d+(\.\d+){3}|\[[\da-f:]+\](:\d+)?|[\w.-]+:\d+", re.I
)


@dataclass(frozen=True, slots=True)
class WantedSpan:
    """The times that the user asks for. `minutes` count from `start_ns`, or else from the end."""

    start_ns: int | None = None
    end_ns: int | None = None
    minutes: float | None = None

    def __post_init__(self) -> None:
        minutes = self.minutes
        if minutes is not None and not (isinstance(minutes, Real) and 0 < minutes < 1e7):
            raise ArgumentError(
                "minutes", f"is {minutes!r}; it must be above zero and below ten million"
            )
        if self.start_ns is not None and self.end_ns is not None:
            if self.end_ns <= self.start_ns:
                raise ArgumentError("end", f"is not after the start, {iso(self.start_ns)}")
            if minutes is not None:
                raise ArgumentError("minutes", "cannot be given with both a start and an end")

    def bounds_ns(
        self, latest_ns: Callable[[], int], usual_minutes: float | None = None
    ) -> tuple[int, int]:
        """Return the start and the end, for data that end at `latest_ns`."""
        end_ns = LATEST_NS if self.end_ns is None else self.end_ns
        if self.start_ns is not None:
            if self.minutes is not None:
                end_ns = min(self.start_ns + round(self.minutes * MINUTE_NS), end_ns)
            return self.start_ns, end_ns
        if (minutes := self.minutes or usual_minutes) is None:
            return EARLIEST_NS, end_ns
        end_ns = min(end_ns, latest_ns())
        return max(end_ns - round(minutes * MINUTE_NS), EARLIEST_NS), end_ns


@dataclass(frozen=True)
class CheckedData:
    """The samples that a check is to judge, which are read a span at a time."""

    read: Callable[[int, int], list[SampleBlock]]
    times_ns: RangeSet
    """The wanted times in which there are samples."""
    samples_per_s: float
    """How many samples all the channels together have in a second of those times."""
    scales: dict[ChannelId, float] = field(default_factory=dict)
    """The factor for each channel that is not in counts."""
    is_at_site: bool = False
    """Whether they are what the digitizers record now, and not files or older data."""
    units: Sequence[UnitState] = ()
    """How the digitizers stood at the end of a live recording."""

    def between(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Read the wanted samples in a span."""
        start_ns, end_ns = max(start_ns, self.times_ns.lowest), min(end_ns, self.end_ns)
        return self.read(start_ns, end_ns) if start_ns < end_ns else []

    @property
    def end_ns(self) -> int:
        """The end of the last sample."""
        return self.times_ns.highest + 1

    def whole(self) -> list[SampleBlock]:
        """Read all the wanted samples."""
        return self.between(EARLIEST_NS, LATEST_NS)


def open_data(
    paths: WaveformSource,
    wanted: WantedSpan,
    listed: Collection[ChannelId] = (),
    renames: Renames | None = None,
    tell: Callable[[str], None] = logger.info,
) -> CheckedData:
    """Open waveform files, a concentrator's buffer, or a port, a host or `probe`'s file.

    Digitizers are recorded at once, unless channels are `listed` and none of theirs is.
    """
    renames = renames or Renames()
    places = [path for path in paths if isinstance(path, Path) and _is_place(path)]
    if places and len(paths) > 1:
        raise InputError(
            f"{places[0]}: a configuration or a port cannot be mixed with other sources"
        )
    if not places:
        data = _open_files(paths, wanted, renames)
    else:
        # A Path has made one slash of the two.
        where = re.sub(r"^socket:[/\\]+", "socket://", str(places[0]))
        if places[0].is_char_device() and not re.search(r"[/\\]|^COM\d+$", where, re.I):
            where = f"./{where}"  # A Path has dropped this, and left what looks like a host.
        if isinstance(place := find_place(where, tell), ConcentratorSettings):
            data = _open_buffer(place, wanted, renames)
        else:
            _refuse_unlisted(where, place, listed, renames)
            data = _record(where, place, wanted, renames, tell)
    renames.tell_of_unused()
    return data


def load_blocks(
    paths: WaveformSource, minutes: float | None = None, renames: Renames | None = None
) -> tuple[list[SampleBlock], dict[ChannelId, float]]:
    """Load all of a source's samples, or the latest, and the factors of those not in counts."""
    data = open_data(paths, WantedSpan(minutes=minutes), renames=renames)
    return data.whole(), data.scales


def read_buffer(
    settings: ConcentratorSettings, minutes: float, disk: Disk | None = None
) -> list[SampleBlock]:
    """Read the latest minutes of samples from a concentrator's frame store."""
    buffer = StationBuffer(settings, Renames(), disk)
    start_ns, end_ns = WantedSpan(minutes=minutes).bounds_ns(buffer.latest_ns)
    if not (runs := buffer.between(buffer.since_inversion_ns(start_ns, end_ns), end_ns)):
        raise InputError(f"{settings.store}: its last {minutes:g} minutes hold no samples")
    return runs


def _is_place(path: Path) -> bool:
    if path.suffix.lower() == ".toml" or path.is_char_device():
        return True
    return not path.exists() and _PORT_OR_HOST.fullmatch(str(path)) is not None


def _open_files(paths: WaveformSource, wanted: WantedSpan, renames: Renames) -> CheckedData:
    recording = Recording.open(paths, renames, keeps_flags=True)
    roughly_ns = _times_ns(recording.extents)

    def latest_ns() -> int:
        # Only the last days of an archive need be opened for this.
        end_ns = LATEST_NS if wanted.end_ns is None else wanted.end_ns
        days_ns = (roughly_ns & RangeSet([(EARLIEST_NS, end_ns)])).pieces(DAY_NS)
        for first_ns, last_ns in reversed(list(days_ns)):
            if found := list(recording.true_extents(first_ns, min(last_ns + DAY_NS, end_ns))):
                return max(each.end_ns for each in found)
        return LATEST_NS

    bounds_ns = wanted.bounds_ns(latest_ns)
    extents = list(recording.true_extents(*bounds_ns))
    times_ns = _within(_times_ns(extents), bounds_ns, roughly_ns)
    return CheckedData(recording.between, times_ns, _samples_per_s(extents), recording.scales)


def _times_ns(spans: Iterable[Extent | SampleBlock]) -> RangeSet:
    return RangeSet((each.start_ns, each.end_ns) for each in spans)


def _samples_per_s(spans: Sequence[Extent] | Sequence[SampleBlock]) -> float:
    count = sum((each.end_ns - each.start_ns) * float(each.rate_hz) for each in spans)
    return count / max(_times_ns(spans).size, 1)


def _open_buffer(
    settings: ConcentratorSettings, wanted: WantedSpan, renames: Renames
) -> CheckedData:
    buffer = StationBuffer(settings, renames)
    latest_ns = buffer.latest_ns()
    start_ns, end_ns = wanted.bounds_ns(lambda: latest_ns, _BUFFER_MINUTES)
    if wanted.end_ns is None:
        end_ns = min(end_ns, max(latest_ns, start_ns + SECOND_NS))
    if wanted.start_ns is None:
        start_ns = buffer.since_inversion_ns(start_ns, end_ns)
    held_ns = buffer.times_ns()
    times_ns = _within(held_ns, (start_ns, end_ns), held_ns)
    # Channels come and go, so the busiest of several moments counts.
    moments_ns = list(times_ns.pieces(20 * SECOND_NS))
    moments_ns = moments_ns[:: -(len(moments_ns) // _MOMENTS + 1)]
    samples_per_s = max(_samples_per_s(buffer.between(*each)) for each in moments_ns)
    return CheckedData(buffer.between, times_ns, samples_per_s, is_at_site=wanted.end_ns is None)


def _within(times_ns: RangeSet, bounds_ns: tuple[int, int], held_ns: RangeSet) -> RangeSet:
    if not (kept_ns := times_ns & RangeSet([bounds_ns])):
        held = f"{iso(held_ns.lowest)[:19]}Z to {iso(held_ns.highest + 1)[:19]}Z"
        raise InputError(f"there are no samples in the times asked for; the data lie within {held}")
    return kept_ns


def _refuse_unlisted(
    where: str, tables: list[DigitizerSettings], listed: Collection[ChannelId], renames: Renames
) -> None:
    names = [renames.channel(str(name)) for table in tables for name in table.streams.values()]
    codes = {(channel.site, channel.channel) for channel in listed}
    if listed and names and codes.isdisjoint((name.site, name.channel) for name in names):
        raise InputError(
            f"{where}: none of its channels is in the inventory: it has {names[0]}, where the "
            f"inventory has ids such as {min(listed)}; give --rename, or leave out --inventory"
        )


def _record(
    where: str,
    tables: list[DigitizerSettings],
    wanted: WantedSpan,
    renames: Renames,
    tell: Callable[[str], None],
) -> CheckedData:
    if wanted.start_ns is not None or wanted.end_ns is not None:
        raise InputError(f"{where}: is recorded from now on; give --minutes, not --start or --end")
    with open_feed(tables) as feed:
        runs = joined_runs(record_feed(feed, where, wanted.minutes or _LIVE_MINUTES, tell), renames)
        units = feed.units()
    return CheckedData(
        InMemory(runs).between, _times_ns(runs), _samples_per_s(runs), {}, True, units
    )
