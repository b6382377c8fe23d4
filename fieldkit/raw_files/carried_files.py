"""All that some paths hold, in the order in which to import it: signed frames first."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from fieldkit.raw_files.pieces import FilePiece, files_to_read, read_pieces
from fieldkit.raw_files.reading import frames_in, read_bytes
from framestore import StoredFrame
from framestore.layout import Layout
from framestore.records import scan_records
from framestore.segment import read_index
from seismology.waveforms.other_formats import UnknownFormatError
from station.errors import InputError, file_errors
from station.recordings.files import HEAD_BYTES
from station.renaming import Renames
from station.runtime.disk import Disk
from station.runtime.logs import some_names, warn

_SEGMENTS = "segments"
_SEGMENT_SUFFIXES = (".frames", ".index")
_LONGEST_TORN_BYTES = 200_000
# A station's folder is often copied whole.
_KEY_SUFFIXES = (".key", ".pem", ".crl", ".token")


class CarriedFiles:
    """The frame stores and the waveform files under some paths."""

    def __init__(self, paths: Sequence[Path]) -> None:
        """Find the files. Raises InputError for a path that is missing, or holds nothing."""
        for path in paths:
            with file_errors(path, "read"):
                path.stat()
        self._named = set(paths)
        files = files_to_read(paths)
        segments = [each for each in files if _is_segment(each)]
        stores = {each.parent.parent for each in segments if each.parent.name == _SEGMENTS}
        for store in stores:
            Layout(Disk(), store)  # It refuses a later format.
        self._segments = sorted({each.with_suffix(".frames") for each in segments})
        others = [
            each
            for each in files
            if not _is_segment(each)
            and (
                each in self._named
                or (stores.isdisjoint(each.parents) and each.suffix not in _KEY_SUFFIXES)
            )
        ]
        self._others = sorted(others, key=lambda each: not _holds_frames(each))
        if not (self._segments or self._others):
            raise InputError(f"{some_names(list(map(str, paths)))}: holds no frames or waveforms")

    def pieces(self, renames: Renames, progress: Callable[[int, int], None]) -> Iterator[FilePiece]:
        """Yield the files' contents, and tell `progress` how many of all their bytes are done.

        Raises InputError at the end if no file could be read at all.
        """
        sizes = {each: Disk().size(each) for each in self._segments + self._others}
        done_bytes, total_bytes, has_read = 0, sum(sizes.values()), False
        unread: list[InputError] = []
        passed_over: list[str] = []
        for path, size_bytes in sizes.items():
            try:
                for piece in [_segment(path)] if _is_segment(path) else read_pieces(path, renames):
                    has_read = True
                    yield piece
                    progress(done_bytes + piece.bytes_read, total_bytes)
            except InputError as error:
                unread.append(error)
                if path in self._named or not isinstance(error, UnknownFormatError):
                    yield FilePiece([], [], [str(error)], 0, size_bytes)
                else:
                    passed_over.append(str(path))
            done_bytes += size_bytes
        progress(total_bytes, total_bytes)
        if not has_read:
            raise unread[0]
        if passed_over:
            warn(f"Passed over, as in no known format: {some_names(passed_over)}")
        renames.tell_of_unused()


def _is_segment(path: Path) -> bool:
    return (
        path.suffix in _SEGMENT_SUFFIXES
        and path.stem.isascii()
        and path.stem.isdigit()
        and len(path.stem) == 10
    )


def _holds_frames(path: Path) -> bool:
    with suppress(InputError):
        return bool(frames_in(read_bytes(path, HEAD_BYTES)))
    return False


def _segment(path: Path) -> FilePiece:
    """Read the frames of a store's segment, without any verdicts that are stored with them."""
    with file_errors(path, "read"):
        data = Disk().read(path)
        index = read_index(Layout(Disk(), path.parent.parent), int(path.stem))
    records = [each for each in scan_records(data) if each.is_frame]
    # A write that a power cut has torn was never a frame.
    torn_bytes = len(data) - (records[-1].offset + records[-1].size if records else 0)
    if index is not None and len(records) < len(index.entries):
        problems = [
            f"{path}: {len(index.entries) - len(records):,} of its frames are damaged or missing"
        ]
    elif (size_bytes := len(data) - sum(each.size for each in records)) > min(
        torn_bytes, _LONGEST_TORN_BYTES
    ):
        problems = [f"{path}: {size_bytes:,} bytes are damaged, and their frames are missing"]
    else:
        problems = []
    frames = [StoredFrame.decode(each).frame for each in records]
    return FilePiece(frames, [], problems, 0, len(data))
