"""Checking the signatures in files of CD-1.1 frames."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fieldkit.raw_files.reading import frame_name, frames_in, read_bytes
from station.cd11.data import DataBody
from station.cd11.frame import Frame, NotAFrame
from station.cd11.subframe import Subframe
from station.cd11.trust import Trust
from station.cd11.verdicts import Verdict
from station.errors import FormatError, InputError


@dataclass(slots=True)
class SignatureCounts:
    """How many frames and subframes got each verdict, and the problems behind the bad ones."""

    frames: Counter[Verdict] = field(default_factory=Counter)
    subframes: Counter[Verdict] = field(default_factory=Counter)
    problems: Counter[str] = field(default_factory=Counter)
    """Everything that is not verified, and how often it was met."""


def verify_files(paths: Sequence[Path], trust: Trust) -> SignatureCounts:
    """Verify every frame and subframe in some files, and count the verdicts.

    Raises InputError for a file that cannot be read or is not CD-1.1.
    """
    counts = SignatureCounts()
    for path in paths:
        pieces = frames_in(read_bytes(path))
        if not pieces:
            raise InputError(f"{path}: holds no CD-1.1 frames, and only those are signed")
        for piece in pieces:
            if isinstance(piece, Frame):
                problems = _count_frame(piece, trust, counts)
            else:
                problems = [_count_damage(piece, counts)]
            counts.problems.update(f"{path}: {problem}" for problem in problems)
    return counts


def _count_damage(piece: NotAFrame, counts: SignatureCounts) -> str:
    if not piece.was_altered:
        return f"{piece}; skipped"
    # How many subframes it held cannot be told, so it stands for one.
    counts.frames[Verdict.BAD_SIGNATURE] += 1
    counts.subframes[Verdict.BAD_SIGNATURE] += 1
    return f"{piece}; bad signature, since the CRC is good"


def _count_frame(frame: Frame, trust: Trust, counts: SignatureCounts) -> list[str]:
    problems = []
    body = None
    try:
        body = DataBody.decode(frame.body) if frame.carries_data else None
    except FormatError as error:
        counts.subframes[Verdict.BAD_SIGNATURE] += 1
        problems.append(f"{frame_name(frame)}: bad signature, since {error}")
    station = trust.station_of(frame)
    verdicts = trust.judge(station, frame, body)
    counts.frames[verdicts.frame] += 1
    counts.subframes.update(verdicts.subframes)

    parts: list[Frame | Subframe | FormatError] = [frame, *(body.subframes if body else [])]
    for part, verdict in zip(parts, [verdicts.frame, *verdicts.subframes], strict=True):
        if isinstance(part, FormatError):
            problems.append(f"{frame_name(frame)}: bad signature on a subframe, since {part}")
            continue
        what = "the frame" if isinstance(part, Frame) else f"{part.site} {part.channel}"
        # A missing key or signature goes on for frame after frame, so those are not numbered.
        match verdict:
            case Verdict.BAD_SIGNATURE:
                problems.append(f"{frame_name(frame)}: bad signature on {what}")
            case Verdict.UNKNOWN_KEY:
                problems.append(
                    f"{station}: unknown key {part.key_id} on {what}; "
                    "install a certificate for it that is valid at the data's time"
                )
            case Verdict.UNSIGNED:
                problems.append(f"{station}: no signature on {what}")
    return problems
