"""One station's part of an SDS archive."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ndc.archive.day_file import DayFile
from station.channels import ChannelId
from station.formats.miniseed import RecordQuality
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import SampleBlock, concatenate
from station.times import DAY_NS, to_datetime

# Back-fill that never pauses still gets its files sorted, once in this many calls of `tidy`.
_SORT_AT_LEAST_EVERY = 20

DayKey = tuple[ChannelId, int]
"""A day file's channel, and its day counted from 1970."""


def format_day_key(key: DayKey) -> str:
    """Return the name by which markers and notes refer to a day file."""
    return f"{key[0]}.{key[1]}"


def parse_day_key(name: str) -> DayKey:
    """Read a name that `format_day_key` gave."""
    channel, _, day = name.rpartition(".")
    return ChannelId.parse(channel), int(day)


def day_file_path(root: Path, channel: ChannelId, day: int) -> Path:
    """Return the SDS path of a channel's file for a day, counted from 1970."""
    date = to_datetime(day * DAY_NS)
    folder = root / str(date.year) / channel.network / channel.site / f"{channel.channel}.D"
    return folder / f"{channel}.D.{date:%Y.%j}"


class SdsWriter:
    """Writes one station's blocks to their day files, and sorts the files after back-fill."""

    def __init__(
        self,
        disk: Disk,
        root: Path,
        station: str,
        problems: Problems,
        sorted_bytes: Callable[[DayKey], int] = lambda key: 0,
    ) -> None:
        """Check the order of each file that is opened, beyond its first `sorted_bytes`."""
        self._sorted_bytes = sorted_bytes
        self._disk = disk
        self._root = root
        self._markers = root / ".unsorted" / station
        self._problems = problems
        self._files: dict[DayKey, DayFile] = {}
        self.touched: dict[DayKey, DayFile] = {}
        """The files that were offered samples since the last sync."""
        self._touched_since_tidy: set[DayFile] = set()
        self._tidy_count = 0
        self.rebuilt_ns = RangeSet()
        """In a rebuild, the spans of time whose frames will all be written again."""
        for name in disk.names(self._markers):
            if not name.endswith(".new"):
                self.open(*parse_day_key(name))

    def write(
        self, blocks: Iterable[tuple[SampleBlock, RecordQuality]], only_gaps: bool = False
    ) -> int:
        """Add blocks to their day files, and return the number of samples that were new."""
        count = 0
        for run, quality in exact_runs(blocks):
            for part in run.split(DAY_NS):
                key = part.channel, part.start_ns // DAY_NS
                file = self.touched[key] = self.open(*key)
                count += file.add(part, quality, only_gaps)
        return count

    def open(self, channel: ChannelId, day: int) -> DayFile:
        """Return a day file, which `tidy` will then sort if it needs that."""
        file = self._files.get((channel, day))
        if file is None:
            path = day_file_path(self._root, channel, day)
            marker = self._markers / format_day_key((channel, day))
            aside = self._root / ".set-aside"
            file = DayFile(self._disk, path, channel, marker, aside, self._problems)
            if self.rebuilt_ns:
                file.drop_misdated(self.rebuilt_ns)
            file.check_order(self._sorted_bytes((channel, day)))
            self._files[channel, day] = file
        return file

    def sync(self) -> None:
        """Sync every file that was offered samples since the last sync.

        That includes files that had them all already: a killed process may have left them unsynced.
        """
        for path in sorted(file.path for file in self.touched.values()):
            self._disk.sync(path)
        self._touched_since_tidy |= set(self.touched.values())
        self.touched = {}

    def tidy(self, everything: bool = False) -> None:
        """Sort the files that back-fill has finished with, and let go of those at rest."""
        self._tidy_count += 1
        everything |= self._tidy_count % _SORT_AT_LEAST_EVERY == 0
        in_use, self._touched_since_tidy = (
            {*self.touched.values(), *self._touched_since_tidy},
            set(),
        )
        for key, file in list(self._files.items()):
            if not file.is_sorted and (everything or not file.disorder_count):
                file.sort()
            file.disorder_count = 0
            if file.is_sorted and file not in in_use:
                del self._files[key]


def exact_runs(
    blocks: Iterable[tuple[SampleBlock, RecordQuality]],
) -> Iterator[tuple[SampleBlock, RecordQuality]]:
    """Join each channel's consecutive blocks, which then fill their records better.

    Only exact neighbours are joined, so no time moves.
    """
    by_channel: dict[ChannelId, list[tuple[SampleBlock, RecordQuality]]] = {}
    for each in blocks:
        by_channel.setdefault(each[0].channel, []).append(each)
    for members in by_channel.values():
        members.sort(key=lambda each: each[0].start_ns)
        run, run_quality = [members[0][0]], members[0][1]
        for block, quality in members[1:]:
            follows = block.start_ns == run[-1].end_ns and block.rate_hz == run[-1].rate_hz
            if not follows or quality != run_quality:
                yield concatenate(run), run_quality
                run, run_quality = [], quality
            run.append(block)
        yield concatenate(run), run_quality
