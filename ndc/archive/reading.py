"""Reading the archive while it is written.

Every path comes from listing a folder, so no code that a client sends can become one.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ndc.archive.record_file import FileIndexes, opened, read_rows
from station.channels import ChannelId
from station.errors import FormatError
from station.formats.miniseed import unpack
from station.ranges import RangeSet
from station.samples import SampleBlock, concatenate
from station.times import DAY_NS, HOUR_NS

QUALITY_AT = 6

_NAME = re.compile(r"(.+)\.D\.(\d{4})\.(\d{3})", re.ASCII)
# Our records end at midnight. Another program's may run on past it.
_OVERHANG_NS = HOUR_NS
_LONGEST_RUN = 2_000_000
_RECORDS_IN_A_BATCH = 256

Match = Callable[[str], object]


@dataclass(frozen=True, slots=True)
class Wanted:
    """A request for channels, by a test for each of their codes, from `start_ns` up to `end_ns`."""

    network: Match
    site: Match
    location: Match
    channel: Match
    start_ns: int
    end_ns: int
    station_id: Match = bool
    """A further test, of `NET_STA`."""

    def has(self, name: ChannelId) -> bool:
        """Tell whether a channel's four codes pass their tests."""
        return bool(
            self.site(name.site)
            and self.channel(name.channel)
            and self.network(name.network)
            and self.location(name.location)
        )


@dataclass(frozen=True, slots=True)
class Records:
    """A batch of miniSEED records in order of time, one to a row, with their starts and ends."""

    rows: NDArray[np.uint8]
    starts_ns: NDArray[np.int64]
    ends_ns: NDArray[np.int64]


@dataclass(frozen=True)
class Holding:
    """The day files of one channel that may have data in some windows."""

    channel: ChannelId
    windows: RangeSet
    files: dict[int, Path]
    """By day, counted from 1970."""

    def within(self, start_ns: int, end_ns: int) -> "Holding":
        """Return the part of this holding that lies in a span."""
        windows = RangeSet([(start_ns, end_ns)]) & self.windows
        files = {day: path for day, path in self.files.items() if _may_touch(day, windows)}
        return Holding(self.channel, windows, files)

    def updated_ns(self) -> int:
        """Return when any of the files was last changed, or 0 if none exists."""
        stamps_ns = (path.stat().st_mtime_ns for path in self.files.values() if path.exists())
        return max(stamps_ns, default=0)

    def estimated_bytes(self, now_ns: int) -> int:
        """Estimate the size of the data in the windows, taking each file to be evenly filled."""
        total = 0
        for day, path in self.files.items():
            day_ns = day * DAY_NS
            end_ns = now_ns if day_ns < now_ns < day_ns + DAY_NS else day_ns + DAY_NS
            asked_ns = (RangeSet([(day_ns, end_ns)]) & self.windows).size
            total += path.stat().st_size * asked_ns // (end_ns - day_ns) if path.exists() else 0
        return total

    def records(
        self, indexes: FileIndexes | None = None, at_once: int = _RECORDS_IN_A_BATCH
    ) -> Iterator[Records]:
        """Yield the whole records that touch the windows, a batch at a time."""
        window_starts_ns, window_ends_ns = np.array(list(self.windows), np.int64).reshape(-1, 2).T
        for _, path in sorted(self.files.items()):
            with opened(path, self.channel, indexes) as (file, starts_ns, ends_ns):
                following = np.searchsorted(window_ends_ns, starts_ns, side="right")
                chosen = np.flatnonzero(np.append(window_starts_ns, 2**63 - 1)[following] < ends_ns)
                chosen = chosen[starts_ns[chosen].argsort(stable=True)]
                for first in range(0, len(chosen), at_once):
                    batch = chosen[first : first + at_once]
                    yield Records(read_rows(file, batch), starts_ns[batch], ends_ns[batch])

    def runs(self) -> Iterator[SampleBlock]:
        """Yield unbroken runs of the samples in the windows. A damaged record leaves a gap."""
        run: list[SampleBlock] = []
        count = 0
        for block in self._blocks():
            if run and (count >= _LONGEST_RUN or not block.follows(run[-1])):
                yield concatenate(run)
                run, count = [], 0
            run.append(block)
            count += len(block)
        if run:
            yield concatenate(run)

    def _blocks(self) -> Iterator[SampleBlock]:
        for records in self.records():
            for row in records.rows:
                try:
                    block = unpack(row.tobytes(), self.channel)[0]
                except FormatError:
                    continue
                inside = RangeSet([(block.start_ns, block.end_ns)]) & self.windows
                yield from filter(len, (block.between(*span) for span in inside))


def find(root: Path, requests: Sequence[Wanted]) -> list[Holding]:
    """Find the day files for some requests, as one holding for each channel that they name."""
    names, day_files = cache(_names), cache(_day_files)
    windows: dict[ChannelId, RangeSet] = defaultdict(RangeSet)
    folders: dict[ChannelId, set[Path]] = defaultdict(set)
    for wanted in dict.fromkeys(requests):
        for folder in _folders(root, wanted, names):
            for channel in day_files(folder):
                if wanted.has(channel):
                    windows[channel].add(wanted.start_ns, wanted.end_ns)
                    folders[channel].add(folder)
    holdings = []
    for channel, spans in sorted(windows.items()):
        files = {
            day: folder / name
            for folder in folders[channel]
            for day, name in day_files(folder)[channel].items()
            if _may_touch(day, spans)
        }
        if files:
            holdings.append(Holding(channel, spans, files))
    return holdings


def _may_touch(day: int, windows: RangeSet) -> bool:
    return windows.overlaps(day * DAY_NS, (day + 1) * DAY_NS + _OVERHANG_NS)


def _folders(root: Path, wanted: Wanted, names: Callable[[Path], list[str]]) -> Iterator[Path]:
    for year in names(root):
        if not re.fullmatch(r"[12]\d{3}", year, re.ASCII):
            continue
        start_ns, end_ns = (_day(int(year) + later, 1) * DAY_NS for later in (0, 1))
        if wanted.end_ns <= start_ns or end_ns + _OVERHANG_NS <= wanted.start_ns:
            continue
        # The sites of a network without a code lie in the year's own folder.
        for network in filter(wanted.network, ["", *names(root / year)]):
            for site in filter(wanted.site, names(root / year / network)):
                if not wanted.station_id(f"{network}_{site}"):
                    continue
                folder = root / year / network / site
                codes = (name for name in names(folder) if name.endswith(".D"))
                yield from (folder / name for name in codes if wanted.channel(name[:-2]))


def _names(folder: Path) -> list[str]:
    try:
        return [entry.name for entry in os.scandir(folder)]
    except (FileNotFoundError, NotADirectoryError):
        return []


def _day_files(folder: Path) -> dict[ChannelId, dict[int, str]]:
    by_name: dict[str, dict[int, str]] = defaultdict(dict)
    for match in filter(None, map(_NAME.fullmatch, _names(folder))):
        by_name[match[1]][_day(max(1, int(match[2])), int(match[3]))] = match[0]
    by_channel = {}
    for name, files in by_name.items():
        with suppress(FormatError):
            by_channel[ChannelId.parse(name)] = files
    return by_channel


def _day(year: int, day_of_year: int) -> int:
    return (date(year, 1, 1) - date(1970, 1, 1)).days + day_of_year - 1
