"""What has happened to a station, apart from what its data tells.

There is a file for each month and kind. Each kind has one writer, and its own bound, so that a
flapping line cannot crowd out a note.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.line_files import append_lines, read_lines
from station.times import EARLIEST_NS, LATEST_NS, iso

_FORMAT_VERSION = 1
_MAX_FILE_BYTES = 2_000_000
_FILES_IN_MEMORY = 100
_FILE_NAME = re.compile(r"(\d{4}-\d\d)\.([a-z]+)")


class EntryKind(StrEnum):
    """What an entry is about. The first three explain outages."""

    CONCENTRATOR = "concentrator"
    LINE = "line"
    LINK = "link"
    ALARM = "alarm"
    COMMAND = "command"
    STATION = "station"
    """An entry of the station's own log."""
    CERTIFICATE = "certificate"
    METADATA = "metadata"
    NOTE = "note"


_EXPLAINING = EntryKind.CONCENTRATOR, EntryKind.LINE, EntryKind.LINK


class TimelineEntry(NamedTuple):
    """One thing that happened."""

    time_ns: int
    kind: str
    text: str
    user: str = ""
    subject: str = ""
    cause: str = ""
    """What explains missing data from then on, until the next entry of this kind and subject."""
    channels: tuple[str, ...] = ()
    """Those that the cause is about, as `SITE.LOCATION.CODE`. Empty for all."""


class Timeline:
    """One station's entries."""

    def __init__(self, disk: Disk, store: Path) -> None:
        self._disk, self._folder = disk, store / "timeline"
        self._known: dict[str, tuple[int, list[TimelineEntry]]] = {}

    def add(self, *entries: TimelineEntry) -> None:
        """Write entries durably, or raise OSError. Only a note is sure to be kept in a flood."""
        by_file = defaultdict(list)
        for each in entries:
            by_file[self._folder / f"{iso(each.time_ns)[:7]}.{each.kind}"].append(each)
        for path, alike in by_file.items():
            is_bounded = alike[0].kind != EntryKind.NOTE
            if is_bounded and self._disk.size(path) >= _MAX_FILE_BYTES:
                continue
            append_lines(self._disk, path, *map(_as_json, alike))
            if is_bounded and self._disk.size(path) >= _MAX_FILE_BYTES:
                text = "there are too many entries of this kind; no more are kept this month"
                full = TimelineEntry(alike[-1].time_ns, alike[-1].kind, text, subject="*")
                append_lines(self._disk, path, _as_json(full))

    def entries(
        self, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS, kinds: Collection[str] = ()
    ) -> list[TimelineEntry]:
        """Return the entries of a span in order of time, by default of all kinds."""
        months, found = (iso(start_ns)[:7], iso(end_ns)[:7]), []
        for match in filter(None, map(_FILE_NAME.fullmatch, self._disk.names(self._folder))):
            if months[0] <= match[1] <= months[1] and (not kinds or match[2] in kinds):
                found += [
                    each for each in self._read(match[0]) if start_ns <= each.time_ns < end_ns
                ]
        # A station whose log was put back sends it again.
        return sorted(dict.fromkeys(found), key=lambda each: each.time_ns)

    def _read(self, name: str) -> list[TimelineEntry]:
        size, known = self._disk.size(self._folder / name), self._known.get(name)
        if known is None or known[0] != size:
            if len(self._known) > _FILES_IN_MEMORY:
                self._known = {}
            known = self._known[name] = size, list(_parsed(self._disk.read(self._folder / name)))
        return known[1]

    def causes(self, end_ns: int) -> Iterator[tuple[str, tuple[str, ...], RangeSet]]:
        """Yield each cause of missing data up to a time, with its channels and when it held."""
        for kind in _EXPLAINING:
            spans = defaultdict[tuple[str, tuple[str, ...]], RangeSet](RangeSet)
            standing: dict[str, TimelineEntry] = {}
            for entry in [*self.entries(end_ns=end_ns, kinds=[kind]), None]:
                is_last = entry is None or entry.subject == "*"
                for subject in list(standing) if is_last or not entry else [entry.subject]:
                    if (began := standing.pop(subject, None)) and began.cause:
                        stop_ns = entry.time_ns if entry else end_ns
                        spans[began.cause, began.channels].add(began.time_ns, stop_ns)
                if entry is not None:
                    standing[entry.subject] = entry
            yield from ((cause, channels, each) for (cause, channels), each in spans.items())


def _as_json(entry: TimelineEntry) -> dict[str, object]:
    given = {key: value for key, value in entry._asdict().items() if value}
    return {"format": _FORMAT_VERSION} | given


def _parsed(data: bytes) -> Iterator[TimelineEntry]:
    for line in read_lines(data):
        with suppress(TypeError):
            known = {key: line[key] for key in TimelineEntry._fields if key in line}
            known["channels"] = tuple(known.get("channels", ()))
            yield TimelineEntry(**known)
