"""Storing frames that were carried to the NDC, and that `import` has verified.

They go into runs of their own, so that they never decide what is acknowledged over the link.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from framestore import StoredFrame
from framestore.frame_ids import FIRST_IMPORTED_RUN
from framestore.records import scan_records
from ndc.receiver.intake import Intake
from station.errors import InputError, reason
from station.runtime.disk import Disk
from station.runtime.problems import Status

# The rest of the budget is kept for what comes over the link meanwhile.
_MOST_NEEDED_SHARE = 0.8


class FramesTaken(Status):
    """How far the receiver got through the frames that it was handed."""

    count: int
    """Fewer than all if the budget is full of frames that have yet to reach someone."""
    is_owed: bool
    """Whether any frame has yet to be forwarded."""
    end: tuple[int, int]
    """The position after the last frame that was stored, or (0, 0) if none was new."""


def handover_file(store: Path) -> Path:
    """Return the file in which `import` hands frames to the receiver of the NDC with this store."""
    return store / "locks" / "import" / "frames"


def handed_over(store: Path) -> Iterator[StoredFrame]:
    """Read the frames of the handover file."""
    return map(StoredFrame.decode, scan_records(Disk().read(handover_file(store))))


def take_imported(
    intake: Intake, frames: Iterable[StoredFrame], lacking: list[int]
) -> tuple[FramesTaken, list[StoredFrame]]:
    """Store the new ones of some frames durably while there is room, and return those too.

    `lacking` lists, by their places, those that are stored in any case because the
    archive lacks their samples.
    """
    store, count, end = intake.store, 0, (0, 0)
    checked_segment, added = None, []
    try:
        for stored in frames:
            if count in lacking or not intake.knows(stored.frame):
                if store.segments and checked_segment is not store.segments[-1]:
                    checked_segment = store.segments[-1]
                    needed_bytes = sum(s.size for s in store.segments[:-1] if store.is_needed(s))
                    if needed_bytes > _MOST_NEEDED_SHARE * store.budget.limit_bytes:
                        break
                run = intake.numbers.spare_run(stored.frame, FIRST_IMPORTED_RUN)
                added.append(stored.in_run(run))
                intake.add(added[-1])
                end = store.segments[-1].number, store.segments[-1].size
            count += 1
        store.sync()
    except OSError as error:
        raise InputError(f"{store.layout.folder}: cannot be written: {reason(error)}") from None
    is_owed = any(map(intake.destinations.is_owed, store.segments))
    return FramesTaken(count=count, is_owed=is_owed, end=end), added
