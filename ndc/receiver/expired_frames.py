"""Knowing a frame again after it has expired, so that a replay cannot push out newer ones."""

import hashlib
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from framestore import StoredFrame
from framestore.layout import Layout
from framestore.records import RecordKind, encode_record, scan_records
from framestore.segment import Segment
from station.cd11.data import nominal_span_ns
from station.cd11.frame import Frame
from station.times import DAY_NS

_FINGERPRINT_BYTES = 8


class ExpiredFrames:
    """The fingerprints of a store's expired frames, in a file for each day of data time."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._disk = layout, layout.disk
        self._unwritten: dict[Path, bytes] = defaultdict(bytes)
        self._saved = lru_cache(maxsize=4)(self._read)

    def _path(self, frame: Frame) -> Path:
        return self._layout.folder / "expired" / str(nominal_span_ns(frame)[0] // DAY_NS)

    def _read(self, path: Path) -> bytes:
        return b"".join(record.payload for record in scan_records(self._disk.read(path)))

    def __contains__(self, frame: Frame) -> bool:
        path = self._path(frame)
        known = self._saved(path), self._unwritten.get(path, b"")
        return any(each and _fingerprint(frame) in each for each in known)

    def add(self, segment: Segment) -> None:
        """Note the frames of a segment that is about to expire."""
        with suppress(OSError):
            for record in scan_records(self._disk.read(self._layout.segment(segment.number))):
                frame = StoredFrame.decode(record).frame
                self._unwritten[self._path(frame)] += _fingerprint(frame)
        self.flush()

    def flush(self) -> None:
        """Write what waits in memory, if the disk allows. Expiry may be what gives it room."""
        with suppress(OSError):
            for path, fingerprints in list(self._unwritten.items()):
                record = encode_record(RecordKind.FINGERPRINTS, fingerprints)
                if self._disk.size(path):
                    self._disk.append(path, record)
                    self._disk.sync(path)
                else:
                    self._disk.replace(path, record)
                del self._unwritten[path]
                self._saved.cache_clear()


def _fingerprint(frame: Frame) -> bytes:
    return hashlib.sha256(frame.signed_bytes).digest()[:_FINGERPRINT_BYTES]
