"""What an NDC has not let through, and looking at it again when the certificates change.

A refused frame is in the quarantine. A frame that was taken with some subframes refused is in the
store like any other, and only its id is noted here.
"""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from framestore import FrameReader, FrameStore, StoredFrame
from framestore.budget import MIN_BUDGET_BYTES
from framestore.frame_ids import in_any_run
from framestore.records import encode_state, load_state
from station.ranges import RangeSet
from station.runtime.disk import Disk

QUARANTINE = "quarantine"

_QUARANTINE_SHARE = 0.1
_FRAMES_AT_A_TIME, _BYTES_AT_A_TIME = 40, 500_000
_MAX_RANGES = 10_000


class Quarantine:
    """One station's refused frames, and the ids of those that were taken only in part."""

    def __init__(self, disk: Disk, folder: Path, store: FrameStore) -> None:
        budget_bytes = max(MIN_BUDGET_BYTES, round(store.budget.limit_bytes * _QUARANTINE_SHARE))
        self.refused = FrameStore(disk, folder / QUARANTINE, budget_bytes)
        self.refused.is_needed = lambda segment: False
        self._disk = disk
        self._store = store
        self._path = folder / "partly-refused"
        self.partly = RangeSet(load_state(disk, self._path).get("sequences", ()))
        self._saved = self.partly.copy()
        self._review: Iterator[StoredFrame] | None = None
        self.under_used_numbers = RangeSet()
        """The numbers of refused frames that are still wanted, although the store has others."""
        self.begin_review()

    @property
    def is_under_review(self) -> bool:
        """Whether a review has begun and is not finished."""
        return self._review is not None

    @property
    def count(self) -> int:
        """The number of frames that are held back, wholly or in part."""
        stored = in_any_run(self._store.held | self._store.expired)
        return (self.refused.held - (stored - self.under_used_numbers)).size + self.partly.size

    def refuse(self, stored: StoredFrame) -> None:
        """Put a frame in the quarantine, unless it is there already."""
        if not self.refused.contains(stored.frame):
            self.refused.add(stored)

    def sync(self) -> None:
        """Make the refused frames and the list of partly refused ones durable.

        Call it before a partly refused frame is stored, so that the list misses none.
        """
        self.refused.sync()
        if self.partly != self._saved:
            self.partly.keep_last(_MAX_RANGES)
            self._disk.replace(self._path, encode_state({"sequences": list(self.partly)}))
            self._saved = self.partly.copy()

    def begin_review(self) -> None:
        """Start going through everything that is held back, from the beginning."""
        self._review, self.under_used_numbers = self._everything(), RangeSet()

    def next_to_review(self) -> list[StoredFrame]:
        """Return the next frames of the review, only a few so that reception goes on."""
        batch, size_bytes = [], 0
        for stored in islice(self._review or (), _FRAMES_AT_A_TIME):
            batch.append(stored)
            if (size_bytes := size_bytes + len(stored.frame.raw)) > _BYTES_AT_A_TIME:
                break
        if not batch:
            self._review = None
        return batch

    def _everything(self) -> Iterator[StoredFrame]:
        for first, stop in self.partly & self._store.held:
            yield from filter(None, map(self._store.load, range(first, stop)))
        yield from FrameReader(self._disk, self.refused.layout.folder)

    def forget_expired(self) -> int:
        """Forget the partly refused frames that have expired, and return how many they were."""
        gone = self.partly & self._store.expired - self._store.held
        self.partly -= gone
        return gone.size
