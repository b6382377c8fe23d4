"""Waveform files of any length, read a window at a time."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol, Self

import numpy as np
import obspy

from seismology.waveforms import files
from seismology.waveforms.units import ValueRange, choose_scales, flat_channels
from station.channels import ChannelId
from station.errors import FormatError, InputError, file_errors
from station.formats.miniseed import unpack
from station.runtime.logs import some_names, warn
from station.samples import Extent, SampleBlock, first_conflicts, join
from station.status import ChannelStatus, Flag
from station.times import DAY_NS, MINUTE_NS, SECOND_NS, exact_rate, from_datetime, iso

_DAY_FILE = re.compile(r".*\.D\.(\d{4}\.\d{3})")
_RECORD_START = re.compile(rb"[\d \0]{6}[DRQM][ \0]")
_CHUNK_BYTES = 2**20
_LONGEST_RECORD_BYTES = 8192
# The last record of a day file may run on into the next day.
_SPILL_NS = 10 * MINUTE_NS
_ACTIVITY_BYTE, _QUALITY_BYTE = 36, 38


class SampleSource(Protocol):
    """Anything that can list the times that it has samples for, and read a span of them."""

    @property
    def extents(self) -> list[Extent]:
        """The spans of time in which each channel has samples."""

    def between(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return every channel's samples from `start_ns` up to `end_ns`."""


@dataclass(frozen=True)
class InMemory:
    """A sample source over blocks that are already in memory."""

    blocks: Sequence[SampleBlock]

    @property
    def extents(self) -> list[Extent]:
        """The span of each block that is not empty."""
        return [Extent(b.channel, b.rate_hz, b.start_ns, b.end_ns) for b in self.blocks if len(b)]

    def between(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return the samples in a span, joined into runs that have the same flags."""
        return _cut(self.blocks, start_ns, end_ns)


@dataclass(frozen=True)
class _Part:
    """A file, a chunk of one, or a Stream: the unit in which a recording is read."""

    path: Path
    extents: tuple[Extent, ...]
    offset: int | None = None
    """The byte at which it starts, if it is a chunk of a long miniSEED file."""
    record_bytes: int | None = None
    """The record length, if it is an SDS day file, which is indexed by name and first record."""
    held: list[files.FileTrace] = field(default_factory=list, compare=False)
    """The traces of a Stream, which has no file to be read again."""

    def overlaps(self, start_ns: int, end_ns: int) -> bool:
        """Tell whether the part may hold samples in a span."""
        spill_ns = _SPILL_NS if self.record_bytes else 0
        return any(e.start_ns < end_ns and start_ns < e.end_ns + spill_ns for e in self.extents)


class Recording:
    """A sample source over waveform files, which reads only the parts that a span needs.

    Floats are scaled as by `read_rescaled`. Only a file that is not miniSEED is read whole.
    """

    def __init__(
        self, parts: list[_Part], scales: dict[ChannelId, float], flat: Collection[ChannelId] = ()
    ) -> None:
        self._parts = parts
        self.scales = scales
        """What the values of each channel that is not in counts were multiplied by."""
        self.flat = flat
        """The channels whose samples all have one value. SDS day files are not read for this."""
        self._kept: dict[_Part, list[SampleBlock]] = {}
        self._conflicting: set[ChannelId] = set()

    @classmethod
    def open(cls, paths: files.WaveformSource) -> Self:
        """Index files, folders, SDS roots or a Stream. Raises InputError if none has samples."""
        parts: list[_Part] = []
        ranges: list[ValueRange] = []

        def add(traces: list[files.FileTrace], offset: int | None, is_held: bool = False) -> None:
            ranges.extend(ValueRange.of(*each) for each in traces)
            if traces:
                extents = tuple(map(_extent, traces))
                parts.append(_Part(traces[0].path, extents, offset, held=traces if is_held else []))

        if is_stream := isinstance(paths, obspy.Stream):
            add(files.stream_traces(paths), None, True)
        for path in () if is_stream else files.waveform_files(paths):
            if day := _day_part(path):
                parts.append(day)
                continue
            for offset in _chunk_offsets(path) or [None]:
                traces = files.try_to_read(path, paths) if offset is None else _chunk(path, offset)
                add(traces, offset)
        if not parts:
            raise files.no_samples(paths)
        unread = {part.extents[0].channel for part in parts if part.record_bytes}
        return cls(parts, choose_scales(ranges), flat_channels(ranges) - unread)

    @property
    def extents(self) -> list[Extent]:
        """The spans in which each channel has samples. An SDS day file counts as a whole day."""
        return [extent for part in self._parts for extent in part.extents]

    def around(self, start_ns: int, end_ns: int) -> Self:
        """Return only the parts that overlap a span, which are few enough to send to a worker."""
        return type(self)([p for p in self._parts if p.overlaps(start_ns, end_ns)], self.scales)

    def file_sizes(self) -> dict[str, int]:
        """Return each file's size in bytes, by its name. Raises OSError if one is missing."""
        return {part.path.name: part.path.stat().st_size for part in self._parts}

    def modified_ns(self) -> list[int]:
        """Return when each file was last written, which tells of a change that keeps its size."""
        return [part.path.stat().st_mtime_ns for part in self._parts]

    def between(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Read the samples in a span, keeping in memory the parts that go on beyond it."""
        blocks: list[SampleBlock] = []
        kept = {}
        for part in (each for each in self._parts if each.overlaps(start_ns, end_ns)):
            if part.record_bytes:
                blocks += _day_blocks(part.path, part.record_bytes, start_ns, end_ns)
                continue
            whole = self._kept.get(part) or self._read(part)
            blocks += whole
            if part.overlaps(end_ns, 2**63):
                kept[part] = whole
        self._kept = kept
        self._tell_of_conflicts(runs := _cut(blocks, start_ns, end_ns))
        return runs

    def _tell_of_conflicts(self, runs: Sequence[SampleBlock]) -> None:
        if conflicts := first_conflicts(r for r in runs if r.channel not in self._conflicting):
            self._conflicting.update(conflicts)
            names, from_ns = sorted(map(str, conflicts)), min(conflicts.values())[0]
            warn(
                f"In {some_names(names)}, different samples carry the same times from "
                f"{iso(from_ns)}; only one version is used, and it may be the wrong one"
            )

    def _read(self, part: _Part) -> list[SampleBlock]:
        if part.offset is None:
            traces = part.held or files.read_traces(part.path, is_quiet=True)
            return files.to_blocks(traces, self.scales)
        return files.to_blocks(_chunk(part.path, part.offset, is_quiet=True), self.scales)


def _cut(blocks: Sequence[SampleBlock], start_ns: int, end_ns: int) -> list[SampleBlock]:
    parts = [part for block in blocks if len(part := block.between(start_ns, end_ns))]
    flags = {part.status.flags for part in parts}
    return [
        run for each in sorted(flags) for run in join(p for p in parts if p.status.flags == each)
    ]


def _extent(each: files.FileTrace) -> Extent:
    stats = each.trace.stats
    end_ns = (stats.endtime + stats.delta).ns
    return Extent(each.channel, exact_rate(stats.sampling_rate), stats.starttime.ns, end_ns)


def _bytes(path: Path, offset: int = 0, size: int = -1) -> bytes:
    with file_errors(path, "read"), path.open("rb") as file:
        file.seek(offset)
        return file.read(size)


def _chunk_offsets(path: Path) -> list[int | None]:
    """Return the offsets at which a long miniSEED file can be read in chunks.

    The list is empty if the file is short, or if a record does not begin at each offset.
    """
    offsets = range(0, path.stat().st_size if path.is_file() else 0, _CHUNK_BYTES)
    is_cut_well = len(offsets) > 1 and all(_RECORD_START.match(_bytes(path, o, 8)) for o in offsets)
    return list(offsets) if is_cut_well else []


def _chunk(path: Path, offset: int, is_quiet: bool = False) -> list[files.FileTrace]:
    try:
        return files.read_traces(path, _bytes(path, offset, _CHUNK_BYTES), is_quiet)
    except InputError as error:
        if not is_quiet:
            warn(f"{error}; the megabyte from byte {offset} is left out")
        return []


def _day_part(path: Path) -> _Part | None:
    """Index an SDS day file by its name and first record, or return None if it is not one."""
    if not (name := _DAY_FILE.fullmatch(path.name)):
        return None
    try:
        head = _bytes(path, size=_LONGEST_RECORD_BYTES)
        first, record_bytes = unpack(head)
        day_ns = from_datetime(datetime.strptime(name[1], "%Y.%j").replace(tzinfo=UTC))
    except (FormatError, InputError, ValueError):
        return None
    if not _RECORD_START.match(head) or abs(first.start_ns - day_ns - DAY_NS // 2) > DAY_NS:
        return None
    extent = Extent(first.channel, first.rate_hz, min(day_ns, first.start_ns), day_ns + DAY_NS)
    return _Part(path, (extent,), record_bytes=record_bytes)


def _day_blocks(path: Path, record_bytes: int, start_ns: int, end_ns: int) -> Iterator[SampleBlock]:
    """Read a span of a day file, with the calibration and clock flags that ObsPy would drop."""
    data = _bytes(path)
    # The last record may be half written.
    whole_bytes = len(data) - len(data) % record_bytes
    records = np.frombuffer(data, np.uint8, whole_bytes).reshape(-1, record_bytes)
    flags = np.zeros(len(records), np.int64)
    if np.isin(records[:, 6], list(b"DRQM")).all():
        flags[records[:, _ACTIVITY_BYTE] & 0x01 > 0] |= Flag.CALIBRATING
        flags[records[:, _QUALITY_BYTE] & 0x80 > 0] |= Flag.CLOCK_DIFFERENTIAL
    starttime = obspy.UTCDateTime(ns=start_ns - SECOND_NS)
    endtime = obspy.UTCDateTime(ns=end_ns + SECOND_NS)
    for each in np.unique(flags).tolist():
        chosen = records[flags == each].tobytes() if flags.any() else data[: records.size]
        try:
            traces = files.read_traces(path, chosen, starttime=starttime, endtime=endtime)
        except InputError as error:
            warn(f"{error}; left out")
            continue
        for block in files.to_blocks(traces, {}):
            yield replace(block, status=ChannelStatus(Flag(each)))
