"""Reading the raw files that an engineer names."""

from pathlib import Path

from station.cd11.frame import Frame, NotAFrame, frame_length, scan_frames
from station.errors import FormatError, InputError, file_errors

_CREATOR = slice(8, 16)


def read_bytes(path: Path, most_bytes: int = -1) -> bytes:
    """Read a file or its start, refusing a device, a folder, or an empty or unreadable file."""
    # A serial port would be read for ever.
    if path.is_char_device():
        raise InputError(f"{path}: a device; save its data to a file first")
    if path.is_dir():
        raise InputError(f"{path}: a folder; name the files in it")
    with file_errors(path, "read"), path.open("rb") as file:
        data = file.read(most_bytes)
    if not data:
        raise InputError(f"{path}: the file is empty")
    return data


def frames_in(data: bytes) -> list[Frame | NotAFrame]:
    """Return the frames of a CD-1.1 file and the damage between them; none for another format."""
    pieces = list(scan_frames(data))
    if _begins_like_a_frame(data) or any(isinstance(p, Frame) or p.was_altered for p in pieces):
        return pieces
    return []


def frame_name(frame: Frame) -> str:
    """Name a frame for a message, by its sequence number and creator."""
    return f"frame {frame.sequence} of {frame.creator}"


def _begins_like_a_frame(data: bytes) -> bool:
    try:
        frame_length(data)
    except FormatError:
        return False
    return data[_CREATOR].rstrip(b"\0 ").isalnum()
