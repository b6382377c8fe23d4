"""The parts in which waveform files are read, each of which can be read again by itself."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Protocol, TypeAlias

import numpy as np
import obspy

from seismology.waveforms.other_formats import read_whole, stream_runs
from station.channels import ChannelId
from station.errors import InputError
from station.recordings.files import HEAD_BYTES, is_archive
from station.recordings.miniseed import decode_miniseed, is_miniseed
from station.recordings.naming import name_runs
from station.recordings.runs import Portion, RawRun
from station.recordings.wfdisc import is_wfdisc, read_wfdisc
from station.recordings.windows import Window, decode_windows, read_window
from station.renaming import Renames
from station.runtime.logs import input_warnings, warn
from station.samples import SampleBlock
from station.status import ChannelStatus, Flag
from station.times import iso

WaveformSource: TypeAlias = Sequence[Path] | obspy.Stream
Runs: TypeAlias = list[tuple[ChannelId, RawRun]]

STREAM = Path("the stream")
"""Stands for the file, in messages about traces that were given in memory."""

_CHUNK_BYTES = 2**20
_MOST_PROBLEMS_TOLD = 10
_FLAGS_KEPT = Flag.CALIBRATING | Flag.CLOCK_DIFFERENTIAL


class Part(Protocol):
    """A file, some of one, or a Stream."""

    @property
    def file(self) -> Path:
        """The file that holds the samples."""

    def read(self) -> Portion:
        """Read the samples."""


@dataclass(frozen=True, slots=True)
class Chunk:
    """Some whole records of a miniSEED file."""

    file: Path
    offset: int
    stop: int

    def read(self) -> Portion:
        """Decode the records."""
        data = read_window(self.file, self.offset, self.stop - self.offset).data
        return decode_miniseed(Window(data, self.offset, True))[0]


@dataclass(frozen=True, slots=True)
class _WholeFile:
    file: Path

    def read(self) -> Portion:
        before = input_warnings.set(lambda text: None)  # The first reading has told of them.
        try:
            return read_whole(self.file)
        finally:
            input_warnings.reset(before)


@dataclass(frozen=True, eq=False)
class _Held:
    portion: Portion = field(repr=False)
    file: Path = STREAM

    def read(self) -> Portion:
        return self.portion


def read_stream(stream: obspy.Stream, renames: Renames) -> Iterator[tuple[Part, Runs]]:
    """Yield a Stream as one part, and warn of what has to be left out."""
    portion = Portion(stream_runs(stream, STREAM))
    return _named(STREAM, iter([(_Held(portion), portion)]), renames)


def read_file(path: Path, named: Sequence[Path], renames: Renames) -> Iterator[tuple[Part, Runs]]:
    """Yield the parts of a file with their samples, and warn of what has to be left out.

    Raises InputError only if it is one of the `named` files. One that was found in a folder may be
    anything, and is passed over with a warning.
    """
    try:
        yield from _named(path, _parts(path), renames)
    except InputError as error:
        if path in named:
            raise
        warn(f"{error}; left out")


def _parts(path: Path) -> Iterator[tuple[Part | None, Portion]]:
    head = read_window(path, 0, HEAD_BYTES).data
    if is_miniseed(head) and not is_archive(head):
        offset = 0
        for portion, stop in decode_windows(path, decode_miniseed, _CHUNK_BYTES):
            yield Chunk(path, offset, stop), portion
            offset = stop
    elif is_wfdisc(head) and not is_archive(head):
        for each, _ in read_wfdisc(path):
            yield (None, Portion(problems=[each])) if isinstance(each, str) else (each, each.read())
    else:
        yield _WholeFile(path), read_whole(path)


def _named(
    path: Path, parts: Iterator[tuple[Part | None, Portion]], renames: Renames
) -> Iterator[tuple[Part, Runs]]:
    problems: dict[str, None] = {}
    for part, portion in parts:
        runs, own = judge(portion, renames)
        problems |= dict.fromkeys(own)
        if part and runs:
            yield part, runs
    renames.tell_of_repairs(path)
    tell_of_problems(path, list(problems))


def judge(portion: Portion, renames: Renames) -> tuple[Runs, list[str]]:
    """Return a portion's runs with their channels, and all that is wrong with it."""
    named = name_runs(portion.runs, renames)
    unsound = {channel: run for channel, run in reversed(named.runs) if not run.is_sound}
    doubts = (
        f"{channel} at {iso(run.start_ns)} failed its end-value check, and may be wrong"
        for channel, run in unsound.items()
    )
    return named.runs, list(chain(portion.problems, named.problems, doubts))


def tell_of_problems(path: Path, problems: Sequence[str]) -> None:
    """Warn of a file's first few problems, and count the rest."""
    for problem in problems[:_MOST_PROBLEMS_TOLD]:
        warn(f"{path}: {problem}")
    if more := problems[_MOST_PROBLEMS_TOLD:]:
        warn(f"{path}: {len(more):,} more problems")


def to_block(channel: ChannelId, run: RawRun, scales: Mapping[ChannelId, float]) -> SampleBlock:
    """Convert a run to a block of counts, scaled by its channel's factor and without its status."""
    samples, scale = run.values, scales.get(channel, 1)
    if scale != 1 or samples.dtype.kind == "f":
        samples = np.rint(samples.astype(np.float64) * scale)
    return SampleBlock(channel, run.start_ns, run.rate_hz, samples.astype(np.int32, copy=False))


def to_flagged_block(
    channel: ChannelId, run: RawRun, scales: Mapping[ChannelId, float]
) -> SampleBlock:
    """Convert a run as `to_block` does, but keep the flags of calibration and of a wrong clock."""
    status = ChannelStatus(run.status.flags & _FLAGS_KEPT)
    return replace(to_block(channel, run, scales), status=status)


def no_samples(paths: WaveformSource) -> InputError:
    """Return the error for a source that holds no usable samples."""
    names = [STREAM] if isinstance(paths, obspy.Stream) else paths
    return InputError(f"{', '.join(map(str, names))}: no usable waveform samples")
