"""A file in any format that holds samples, read a few megabytes at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from concentrator.capture import MARK as CAPTURE_MARK
from drivers.guralp.gcf_file import (
    GcfFile,
    begins_like_gcf,
    last_block_offset,
    proves_itself,
    read_gcf,
)
from fieldkit.raw_files.decoding import captured_blocks
from fieldkit.raw_files.gcf_streams import GcfStream, name_streams, strays
from fieldkit.raw_files.nanometrics import nanometrics_decoder
from fieldkit.raw_files.reading import frames_in, read_bytes
from seismology.waveforms.other_formats import UnknownFormatError, read_whole
from station.cd11.frame import MAX_FRAME_BYTES, Frame, scan_frames
from station.recordings.files import HEAD_BYTES, files_to_read, read_portions
from station.recordings.naming import name_runs
from station.recordings.runs import Portion, RawRun
from station.recordings.windows import Window, decode_windows
from station.renaming import Renames
from station.samples import SampleBlock
from station.times import iso

__all__ = ["FilePiece", "files_to_read", "read_pieces"]

# With room for the frame's trailer.
_LONGEST_FRAME_BYTES = MAX_FRAME_BYTES + 2**12
_SAMPLES_IN_A_PIECE = 2**21


@dataclass(frozen=True, slots=True)
class FilePiece:
    """Some of a file's contents, and what was wrong with that part of it."""

    frames: list[Frame]
    """CD-1.1 data frames, as they are. They are neither decoded nor renamed."""
    blocks: list[SampleBlock]
    problems: list[str]
    """Each begins with the file's name."""
    samples_refused: int
    """How many samples were left out for an unusable id, or for being no recorded counts."""
    bytes_read: int
    """The position that has been reached in the file."""


def read_pieces(path: Path, renames: Renames) -> Iterator[FilePiece]:
    """Yield a file's frames or samples in pieces. Raises InputError if its format is unknown.

    Only a capture, an archive, or a file that needs ObsPy is held in memory whole. Notes on
    changed ids and on rounded rates are no problems, and go to `warn`.
    """
    head = read_bytes(path, HEAD_BYTES)
    # CD-1.1 goes first, since its CRC cannot be mistaken.
    if frames_in(head):
        yield from _frame_pieces(path)
        return
    for portion, position in _portions(path, head):
        piece = _piece(path, portion, position, renames)
        renames.tell_of_repairs(path)
        yield piece


def _frame_pieces(path: Path) -> Iterator[FilePiece]:
    for (frames, problems), position in decode_windows(path, _frames, 2 * _LONGEST_FRAME_BYTES):
        yield FilePiece(frames, [], [f"{path}: {each}" for each in problems], 0, position)


def _frames(window: Window) -> tuple[tuple[list[Frame], list[str]], int]:
    frames, problems, offset, stop = [], [], 0, window.stop(_LONGEST_FRAME_BYTES)
    for each in scan_frames(window.data):
        if offset >= stop:
            break
        if isinstance(each, Frame):
            frames += [each] if each.carries_data else []
        else:
            if offset + len(each.raw) == len(window.data):
                # The window's end may cut a good frame, which the next window must see whole.
                each = replace(each, raw=each.raw[: stop - offset])
            problems.append(f"{replace(each, offset=window.offset + offset)}; skipped")
        offset += len(each.raw)
    return (frames, problems), offset


def _portions(path: Path, head: bytes) -> Iterator[tuple[Portion, int]]:
    size_bytes = path.stat().st_size
    if head.startswith(CAPTURE_MARK):
        problems: list[str] = []
        runs = _runs(captured_blocks(path, read_bytes(path), problems))
        return _in_portions(Portion(runs, problems), size_bytes)
    if (portions := read_portions(path, head)) is not None:
        return portions
    if decode := nanometrics_decoder(head):
        windows = decode_windows(path, decode)
        return ((Portion(_runs(f.blocks), f.problems), position) for f, position in windows)
    # A stream's id depends on the others in the file, so all must be known before the first piece.
    streams: set[GcfStream] = set()
    is_proven, has_blocks = False, begins_like_gcf(head)
    for found, _ in decode_windows(path, _gcf):
        streams.update(map(GcfStream.of, found.runs))
        is_proven = is_proven or any(map(proves_itself, found.runs))
        has_blocks = has_blocks or bool(found.runs or found.status_blocks)
    if is_proven or (streams and begins_like_gcf(head)):
        return _gcf_portions(path, streams)
    try:
        return _in_portions(read_whole(path), size_bytes)
    except UnknownFormatError:
        if has_blocks:
            return _gcf_portions(path, streams)
        raise UnknownFormatError(
            f"{path}: holds no CD-1.1 frames, GCF, NMXP, miniSEED, RefTek or CSS 3.0, "
            "and is in no other waveform format that ObsPy reads"
        ) from None


def _gcf(window: Window) -> tuple[GcfFile, int]:
    cut = None if window.is_last else last_block_offset(window.data)
    data = window.data[: cut or None]
    return read_gcf(data, window.offset), len(data)


def _gcf_portions(path: Path, streams: Iterable[GcfStream]) -> Iterator[tuple[Portion, int]]:
    names = name_streams(streams)
    for found, position in decode_windows(path, _gcf):
        runs = [
            RawRun(str(names[stream]), run.start_ns, run.rate_hz, run.samples, source=str(stream))
            for run in found.runs
            for stream in [GcfStream.of(run)]
        ]
        yield Portion(runs, [*found.problems, *strays(found.runs)]), position


def _runs(blocks: Iterable[SampleBlock]) -> list[RawRun]:
    return [RawRun(str(b.channel), b.start_ns, b.rate_hz, b.samples, b.status) for b in blocks]


def _in_portions(whole: Portion, size_bytes: int) -> Iterator[tuple[Portion, int]]:
    """Hand out a file that had to be read whole, as if it had been read bit by bit."""
    total, done = sum(len(run.values) for run in whole.runs), 0
    portion, count = Portion(problems=whole.problems), 0
    for run in whole.runs:
        for first in range(0, len(run.values), _SAMPLES_IN_A_PIECE):
            if count >= _SAMPLES_IN_A_PIECE:
                yield portion, size_bytes * (done := done + count) // total
                portion, count = Portion(), 0
            portion.runs.append(run.part(first, first + _SAMPLES_IN_A_PIECE))
            count += len(portion.runs[-1].values)
    yield portion, size_bytes


def _piece(path: Path, portion: Portion, position: int, renames: Renames) -> FilePiece:
    named = name_runs(portion.runs, renames)
    blocks, refused, problems = [], named.samples_refused, [*portion.problems, *named.problems]
    for channel, run in named.runs:
        if run.is_sound and _are_whole_counts(run):
            samples = run.values.astype(np.int32, copy=False)
            blocks.append(SampleBlock(channel, run.start_ns, run.rate_hz, samples, run.status))
            continue
        refused += len(run.values)
        problems.append(
            f"{channel} holds values that are not whole 32-bit counts; left out"
            if run.is_sound
            else f"{channel} at {iso(run.start_ns)} failed its end-value check; left out"
        )
    return FilePiece(
        [], blocks, [f"{path}: {p}" for p in dict.fromkeys(problems)], refused, position
    )


def _are_whole_counts(run: RawRun) -> bool:
    if run.values.dtype == np.int32:
        return True
    values = run.values.astype(np.float64)
    return np.array_equal(values, np.rint(values).clip(-(2**31), 2**31 - 1))
