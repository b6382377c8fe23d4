"""`read_frames`, `decode` and `verify`, for files in the digitizers' and the link's formats."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from arraystation.api.arguments import PathLike, Paths, RenamesLike, as_path, as_paths, as_renames
from arraystation.api.results import Results, Time, as_time, plain_data, taking_notes
from fieldkit.raw_files.conversion import check_target, write_miniseed
from fieldkit.raw_files.decoding import decode_files, frame_blocks
from fieldkit.raw_files.gcf_streams import GcfStream
from fieldkit.raw_files.reading import frames_in, read_bytes
from fieldkit.raw_files.verification import verify_files
from station.cd11.frame import Frame
from station.cd11.trust import Trust
from station.cd11.verdicts import Verdict
from station.errors import InputError
from station.samples import Counts, SampleBlock
from station.times import iso


@dataclass(frozen=True, eq=False)
class TraceResult:
    """An unbroken run of one channel's samples, in counts."""

    id: str
    starttime: Time
    sampling_rate: float
    npts: int
    system_id: str | None
    """This and `stream_id` are what a GCF file calls the channel."""
    stream_id: str | None
    data: Counts = field(repr=False)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, TraceResult)
            and plain_data(self) == plain_data(other)
            and np.array_equal(self.data, other.data)
        )


@dataclass(frozen=True)
class FrameResult:
    """A CD-1.1 frame with a good CRC. Only a data frame has subframes."""

    type: str
    creator: str
    sequence: int
    key_id: int
    subframes: tuple[TraceResult, ...]
    raw: bytes = field(repr=False)


@dataclass(frozen=True)
class DecodeResult:
    """The samples in some raw files, and what was wrong with the rest."""

    traces: tuple[TraceResult, ...]
    status_blocks: int
    problems: tuple[str, ...]
    notes: tuple[str, ...] = field(default=(), repr=False)
    """What the command says about ids, which is no fault of the files."""

    def to_stream(self) -> Any:
        """Return a copy of the traces as an ObsPy Stream."""
        from obspy import Stream, Trace

        stream = Stream()
        for each in self.traces:
            header = {"starttime": each.starttime, "sampling_rate": each.sampling_rate}
            stream += (trace := Trace(each.data.copy(), header))
            trace.id = each.id
        return stream


@dataclass(frozen=True)
class VerifyResult:
    """How many signatures had each verdict. All are verified only if there is no problem."""

    subframes: dict[str, int]
    frames: dict[str, int]
    problems: tuple[str, ...]
    _has_unverified: bool = field(repr=False)


def read_frames(files: Paths) -> Results[FrameResult]:
    """Read the frames in CD-1.1 files, in their order there, without checking any signature.

    The list's `notes` name all damage that was skipped.
    """
    frames = []
    with taking_notes() as notes:
        for path in as_paths("files", files):
            if not (pieces := frames_in(read_bytes(path))):
                raise InputError(f"{path}: holds no CD-1.1 frames")
            problems: list[str] = []
            for piece in pieces:
                subframes = tuple(map(_trace, frame_blocks([piece], problems)))
                if isinstance(piece, Frame):
                    head = piece.type.name.lower(), piece.creator, piece.sequence, piece.key_id
                    frames.append(FrameResult(*head, subframes, piece.raw))
            notes.texts += [f"{path}: {problem}" for problem in problems]
    return Results(frames, notes)


def decode(
    files: Paths, output: PathLike | None = None, *, rename: RenamesLike = None
) -> DecodeResult:
    """Decode GCF, NMXP, NP, RefTek, CD-1.1 or captures. Any samples go to `output` as miniSEED."""
    paths, target = as_paths("files", files), None if output is None else as_path("output", output)
    if target:
        check_target(target, paths)
    renames = as_renames(rename)
    with taking_notes() as notes:
        decoded = decode_files(paths, renames)
        renames.tell_of_unused()
    if target and decoded.traces:
        write_miniseed(decoded.traces, target)
    traces = tuple(_trace(each, decoded.streams.get(each.channel)) for each in decoded.traces)
    return DecodeResult(traces, decoded.status_blocks, tuple(decoded.problems), tuple(notes.texts))


def verify(files: Paths, trust: PathLike) -> VerifyResult:
    """Check every signature in CD-1.1 files against the certificates in the folder `trust`."""
    certificates = Trust.load(as_path("trust", trust))
    counts = verify_files(as_paths("files", files), certificates)
    problems = [
        problem if count == 1 else f"{problem} ({count:,} times)"
        for problem, count in counts.problems.items()
    ]
    return VerifyResult(
        {verdict.value: counts.subframes[verdict] for verdict in Verdict},
        {verdict.value: counts.frames[verdict] for verdict in Verdict},
        (*certificates.problems, *problems),
        bool(problems),
    )


def _trace(block: SampleBlock, stream: GcfStream | None = None) -> TraceResult:
    system_id, stream_id = (stream.system_id, stream.stream_id) if stream else (None, None)
    start, rate_hz = as_time(iso(block.start_ns)), float(block.rate_hz)
    return TraceResult(
        str(block.channel), start, rate_hz, len(block), system_id, stream_id, block.samples
    )
