"""Waveform files of any length, read a window at a time."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

import obspy

from seismology.waveforms import parts, timing
from seismology.waveforms.day_files import SdsDayFile
from seismology.waveforms.parts import Chunk, Part, WaveformSource
from seismology.waveforms.units import ValueRange, choose_scales, flat_channels, value_ranges
from station.channels import ChannelId
from station.recordings.files import files_to_read
from station.renaming import Renames
from station.runtime.logs import some_names, warn
from station.samples import Extent, SampleBlock, first_conflicts, join
from station.times import iso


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
        cut = [part for block in self.blocks if len(part := block.between(start_ns, end_ns))]
        return [run for alike in timing.by_flags(cut) for run in join(alike)]


@dataclass(frozen=True, slots=True)
class _Indexed:
    """A part, with the times for which it has samples."""

    part: Part
    extents: Sequence[Extent]

    @property
    def file(self) -> Path:
        return self.part.file

    def overlaps(self, start_ns: int, end_ns: int) -> bool:
        return _overlaps(self.extents, start_ns, end_ns)


class Recording:
    """A sample source over waveform files, which reads only the parts that a span needs.

    Floats are scaled as by `read_rescaled`, and every channel comes at an even, round rate.
    """

    def __init__(
        self,
        contents: Sequence[_Indexed | SdsDayFile],
        renames: Renames,
        scales: dict[ChannelId, float],
        drifting: Collection[ChannelId],
        flat: Collection[ChannelId] = (),
        keeps_flags: bool = False,
    ) -> None:
        self._keeps_flags = keeps_flags
        self._contents, self._renames, self._drifting = contents, renames, frozenset(drifting)
        self.scales = scales
        """What the values of each channel that is not in counts were multiplied by."""
        self.flat = flat
        """The channels whose samples all have one value. SDS day files are not read for this."""
        self._kept: dict[Part, list[SampleBlock]] = {}
        self._days: dict[SdsDayFile, tuple[list[tuple[Chunk, list[Extent]]], set[ChannelId]]] = {}
        self._told_of_drift = set(drifting)
        self._conflicting: set[ChannelId] = set()

    @classmethod
    def open(
        cls, paths: WaveformSource, renames: Renames | None = None, keeps_flags: bool = False
    ) -> Self:
        """Index files, folders, SDS roots or a Stream. Raises InputError if none has samples.

        SDS day files always give their flags of calibration and of a wrong clock. With
        `keeps_flags`, other files do too.
        """
        renames = renames or Renames()
        days: list[SdsDayFile] = []
        indexed: list[_Indexed] = []
        ranges: list[ValueRange] = []
        drifting: set[ChannelId] = set()

        def add(found: Iterator[tuple[Part, parts.Runs]]) -> None:
            for part, runs in found:
                extents, own = timing.merge_extents(run.extent(channel) for channel, run in runs)
                indexed.append(_Indexed(part, extents))
                ranges.extend(value_ranges(part.file, runs))
                drifting.update(own)

        if is_stream := isinstance(paths, obspy.Stream):
            add(parts.read_stream(paths, renames))
        for path in () if is_stream else files_to_read(paths):
            if day := SdsDayFile.of(path, renames):
                days.append(day)
            else:
                add(parts.read_file(path, paths, renames))
        if not (indexed or days):
            raise parts.no_samples(paths)
        whole, across_parts = timing.merge_extents(e for each in indexed for e in each.extents)
        timing.tell_of_drift(drifting := drifting | across_parts)
        timing.tell_of_slips(whole)
        flat = flat_channels(ranges) - {day.extent.channel for day in days}
        return cls([*indexed, *days], renames, choose_scales(ranges), drifting, flat, keeps_flags)

    @property
    def extents(self) -> list[Extent]:
        """The spans in which each channel has samples. An SDS day file counts as a whole day."""
        return [
            extent
            for each in self._contents
            for extent in ([each.extent] if isinstance(each, SdsDayFile) else each.extents)
        ]

    def true_extents(self, start_ns: int, end_ns: int) -> Iterator[Extent]:
        """Yield where each channel truly has samples within a span, by opening its day files."""
        for each in (each for each in self._contents if each.overlaps(start_ns, end_ns)):
            if isinstance(each, _Indexed):
                extents = each.extents
            else:
                extents = [extent for _, own in self._day(each)[0] for extent in own]
            for extent in extents:
                first_ns, last_ns = max(extent.start_ns, start_ns), min(extent.end_ns, end_ns)
                if first_ns < last_ns:
                    yield Extent(extent.channel, extent.rate_hz, first_ns, last_ns)

    def around(self, start_ns: int, end_ns: int) -> Self:
        """Return only the parts that overlap a span, which are few enough to send to a worker."""
        contents = [each for each in self._contents if each.overlaps(start_ns, end_ns)]
        return type(self)(
            contents, self._renames, self.scales, self._drifting, (), self._keeps_flags
        )

    def file_sizes(self) -> dict[str, int]:
        """Return each file's size in bytes, by its name. Raises OSError if one is missing."""
        return {each.file.name: each.file.stat().st_size for each in self._contents}

    def modified_ns(self) -> list[int]:
        """Return when each file was last written, which tells of a change that keeps its size."""
        return [each.file.stat().st_mtime_ns for each in self._contents]

    def between(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Read the samples in a span, keeping in memory the parts that go on beyond it."""
        needed_ns = start_ns - timing.MARGIN_NS, end_ns + timing.MARGIN_NS
        read: dict[Part, list[SampleBlock]] = {}
        drifting = set(self._drifting)
        for each in (each for each in self._contents if each.overlaps(*needed_ns)):
            if isinstance(each, _Indexed):
                read[each.part] = self._kept.get(each.part) or self._read(each.part)
                continue
            chunks, own = self._day(each)
            drifting |= own
            for chunk in (chunk for chunk, extents in chunks if _overlaps(extents, *needed_ns)):
                read[chunk] = self._kept.get(chunk) or each.read(chunk, self._renames)
        self._kept = {
            part: blocks
            for part, blocks in read.items()
            if any(block.end_ns > end_ns - timing.MARGIN_NS for block in blocks)
        }
        timing.tell_of_drift(drifting - self._told_of_drift)
        self._told_of_drift |= drifting
        blocks = [block for each in read.values() for block in each]
        runs = timing.on_even_grid(blocks, drifting, start_ns, end_ns)
        self._tell_of_conflicts(runs)
        return runs

    def _day(self, day: SdsDayFile) -> tuple[list[tuple[Chunk, list[Extent]]], set[ChannelId]]:
        if day not in self._days:
            self._days[day] = day.index(self._renames)
        return self._days[day]

    def _tell_of_conflicts(self, runs: Sequence[SampleBlock]) -> None:
        if conflicts := first_conflicts(r for r in runs if r.channel not in self._conflicting):
            self._conflicting.update(conflicts)
            names, from_ns = sorted(map(str, conflicts)), min(conflicts.values())[0]
            warn(
                f"In {some_names(names)}, different samples carry the same times from "
                f"{iso(from_ns)}; only one version is used, and it may be the wrong one"
            )

    def _read(self, part: Part) -> list[SampleBlock]:
        runs, _ = parts.judge(part.read(), self._renames)
        to_block = parts.to_flagged_block if self._keeps_flags else parts.to_block
        return [to_block(channel, run, self.scales) for channel, run in runs]


def _overlaps(extents: Sequence[Extent], start_ns: int, end_ns: int) -> bool:
    return any(each.start_ns < end_ns and start_ns < each.end_ns for each in extents)
