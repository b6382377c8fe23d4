"""Removing a station's day files once they are older than the operator wants to keep."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ndc.archive.history.writer import HistoryWriter, channel_named
from ndc.archive.sds import DayKey, day_file_path
from ndc.settings import NdcSettings
from ndc.settings.retention import A_DAY_EVERY_NS, first_day_to_keep
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.times import DAY_NS

_NOTE = "removed_before_day"


class ArchiveRetention:
    """Decides which day of one station is to leave the archive next."""

    def __init__(
        self,
        settings: NdcSettings,
        history: HistoryWriter,
        wall_clock: Callable[[], int],
        notes: Mapping[str, Any],
    ) -> None:
        self._days = settings.retention.archive_days
        self._history, self._wall_clock = history, wall_clock
        self._removed_before: int | None = notes.get(_NOTE)
        self._timer = Every(A_DAY_EVERY_NS)

    def due_day(self, now_ns: int) -> int | None:
        """Return the oldest day that is too old and has not been removed, if it is time for one."""
        if self._days is None or not self._timer.is_due(now_ns):
            return None
        days, first = self._history.day_numbers(), self._first_day_to_keep(self._days)
        since = min(days, default=0) if self._removed_before is None else self._removed_before
        return next((day for day in days if since <= day < first), None)

    def removed_until_ns(self) -> int | None:
        """Return the time before which days have been removed and are still too old, if any."""
        if self._days is None or self._removed_before is None:
            return None
        return min(self._removed_before, self._first_day_to_keep(self._days)) * DAY_NS

    def _first_day_to_keep(self, kept_days: int) -> int:
        newest_day_ns = max(self._history.day_numbers(), default=0) * DAY_NS
        ends_ns = (each.end_ns for each in self._history.arrivals.latest.values())
        return first_day_to_keep(kept_days, self._wall_clock(), max(ends_ns, default=newest_day_ns))

    def note_removed(self, day: int) -> None:
        """Note that the day which was due has gone."""
        self._removed_before = day + 1

    def note_written(self, days: Iterable[int]) -> None:
        """Note days that have been written to, as a rebuild or an import may do to removed ones."""
        if self._removed_before is not None:
            self._removed_before = min([self._removed_before, *days])

    def as_notes(self) -> dict[str, Any]:
        """Return what is saved with the archiver's cursor."""
        return {_NOTE: self._removed_before}


def files_of_day(history: HistoryWriter, day: int) -> list[DayKey]:
    """Return the files that a station's history has for a day, and so no other program's."""
    record = history.changed.get(day) or history.saved_day(day)
    return sorted({(channel_named(key.subject), day) for key in record.spans if key.rate_hz})


def remove_files(disk: Disk, root: Path, keys: list[DayKey]) -> bool:
    """Delete day files and the folders that are then empty, and tell whether there were any."""
    paths = [path for key in keys if disk.size(path := day_file_path(root, *key))]
    for path in paths:
        disk.remove(path)
        with suppress(OSError):
            for folder in path.relative_to(root).parents[:-1]:
                (root / folder).rmdir()
    return bool(paths)
