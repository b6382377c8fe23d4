"""Traces from files of GCF, Nanometrics or RefTek packets or CD-1.1 frames, and from captures."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from concentrator.capture import MARK as CAPTURE_MARK
from concentrator.capture import replay
from drivers.guralp.gcf import GcfBlock
from drivers.guralp.gcf_file import begins_like_gcf, read_gcf
from fieldkit.listening import samples_of
from fieldkit.raw_files.gcf_streams import NETWORK, GcfStream, name_streams, strays
from fieldkit.raw_files.nanometrics import read_nanometrics
from fieldkit.raw_files.reading import frame_name, frames_in, read_bytes
from station.cd11.data import DataBody
from station.cd11.frame import Frame, NotAFrame
from station.channels import ChannelId
from station.errors import FormatError, InputError
from station.recordings.reftek import is_reftek, read_reftek
from station.renaming import Renames
from station.samples import SampleBlock, join_on_time


@dataclass(slots=True)
class Decoded:
    """What some raw files hold: their samples, their count of status blocks, and their problems."""

    traces: list[SampleBlock] = field(default_factory=list)
    """The samples, in order of channel and time."""
    streams: dict[ChannelId, GcfStream] = field(default_factory=dict)
    """What the GCF files call each of their channels."""
    status_blocks: int = 0
    problems: list[str] = field(default_factory=list)


def decode_files(paths: Sequence[Path], renames: Renames | None = None) -> Decoded:
    """Decode raw files of any known format into joined traces, without repeated samples.

    Raises InputError for a file that cannot be read or is in no known format.
    """
    decoded, renames = Decoded(), renames or Renames()
    named: list[SampleBlock] = []
    blocks: list[SampleBlock] = []
    runs: list[GcfBlock] = []
    for path in paths:
        data = read_bytes(path)
        problems: list[str] = []
        # CD-1.1 goes first, since its CRC cannot be mistaken.
        if pieces := frames_in(data):
            blocks.extend(frame_blocks(pieces, problems))
        elif data.startswith(CAPTURE_MARK):
            blocks.extend(captured_blocks(path, data, problems))
        elif is_reftek(data):
            named += _reftek_blocks(path, renames, decoded, problems)
        elif (packets := read_nanometrics(data)) is not None:
            blocks += packets.blocks
            decoded.status_blocks += packets.status_packets
            problems = packets.problems
        else:
            found = read_gcf(data)
            if not (found.runs or found.status_blocks or begins_like_gcf(data)):
                raise InputError(
                    f"{path}: holds no GCF blocks, NMXP, NP or RefTek packets, or CD-1.1 frames"
                )
            runs += found.runs
            decoded.status_blocks += len(found.status_blocks)
            problems = [*found.problems, *strays(found.runs)]
        decoded.problems += [f"{path}: {problem}" for problem in problems]

    names = name_streams(map(GcfStream.of, runs))
    blocks += [SampleBlock(names[GcfStream.of(r)], r.start_ns, r.rate_hz, r.samples) for r in runs]
    channels = {each: renames.channel(str(each)) for each in sorted({b.channel for b in blocks})}
    named += [replace(block, channel=channels[block.channel]) for block in blocks]
    decoded.streams = {channels[channel]: stream for stream, channel in names.items()}
    decoded.traces = join_on_time(without_repeats(named))
    return decoded


def _reftek_blocks(
    path: Path, renames: Renames, decoded: Decoded, problems: list[str]
) -> Iterator[SampleBlock]:
    for portion, _ in read_reftek(path):
        decoded.status_blocks += portion.status_records
        problems += portion.problems
        for run in portion.runs:
            try:
                channel = renames.channel(run.trace_id, run.suggested_id, run.source)
            except FormatError as error:
                problems.append(f"{error}; skipped")
                continue
            yield SampleBlock(channel, run.start_ns, run.rate_hz, run.values)
    renames.tell_of_repairs(path)


def frame_blocks(pieces: list[Frame | NotAFrame], problems: list[str]) -> Iterator[SampleBlock]:
    """Decode the samples of CD-1.1 frames, and add to `problems` whatever is skipped."""
    for piece in pieces:
        if isinstance(piece, NotAFrame):
            problems.append(f"{piece}; skipped")
            continue
        try:
            subframes = DataBody.decode(piece.body).subframes if piece.carries_data else []
        except FormatError as error:
            problems.append(f"{frame_name(piece)}: {error}; skipped")
            continue
        for number, subframe in enumerate(subframes, 1):
            try:
                if isinstance(subframe, FormatError):
                    raise subframe
                if subframe.sample_count:
                    yield subframe.to_block(NETWORK)
            except FormatError as error:
                problems.append(f"{frame_name(piece)}, subframe {number}: {error}; skipped")


def captured_blocks(path: Path, data: bytes, problems: list[str]) -> Iterator[SampleBlock]:
    """Play a capture to its drivers, and add to `problems` whatever they report."""
    try:
        for driver in replay(data):
            yield from samples_of(driver)
            counts = driver.problems.counts
            problems += [f"problems of kind '{kind}': {count}" for kind, count in counts.items()]
            problems += driver.problems.advice.values()
    except FormatError as error:
        raise InputError(f"{path}: {error}") from None


def without_repeats(blocks: Iterable[SampleBlock]) -> Iterator[SampleBlock]:
    """Yield blocks in order, without the samples that repeat earlier ones exactly.

    The protocols send data again after a break. An overlap that differs is no repeat.
    """
    recent: list[SampleBlock] = []
    for block in sorted(blocks, key=lambda block: (block.channel, block.rate_hz, block.start_ns)):
        recent = [
            earlier
            for earlier in recent
            if (earlier.channel, earlier.rate_hz) == (block.channel, block.rate_hz)
            and earlier.end_ns > block.start_ns
        ]
        for earlier in recent:
            shared = earlier.between(block.start_ns, block.end_ns)
            head = block.samples[: len(shared)]
            if shared.start_ns == block.start_ns and np.array_equal(shared.samples, head):
                block = block.part(len(shared), len(block))
        if len(block):
            recent.append(block)
            yield block
