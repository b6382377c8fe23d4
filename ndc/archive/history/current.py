"""A station's history up to this moment, for any process: the saved days and the frames since."""

import threading
from collections.abc import Iterator
from pathlib import Path

from framestore import Cursor
from framestore.outages import Outage, OutageLog
from ndc.archive import imported_samples
from ndc.archive.history.arrivals import HeldBack, LatestSubframe
from ndc.archive.history.day import Day, SpanKey, SpanKind
from ndc.archive.history.writer import HistoryWriter, Tampering, is_waveform
from ndc.archive.imported_samples import ImportedSamples
from ndc.settings import StationSettings
from ndc.timeline import Timeline
from station.cd11.verdicts import Verdict
from station.runtime.disk import Disk
from station.times import DAY_NS

_RECENT_DAYS = 3
_UNUSABLE = {*Verdict, SpanKind.UNREADABLE, SpanKind.FORGOTTEN}


def _is_arrival(key: SpanKey) -> bool:
    return is_waveform(key.subject) if key.rate_hz else key.kind in _UNUSABLE


class StationHistory:
    """A read-only view of what has come from a station. It may be shared between threads."""

    def __init__(self, disk: Disk, store: Path, station: StationSettings) -> None:
        self.station = station
        self._disk = disk
        self._store = store
        self._lock = threading.Lock()
        self._cursor = Cursor(disk, store, "archive")
        self._history_writer = HistoryWriter(disk, store, station, self._cursor.saved_notes)
        self._day_numbers = set(self._history_writer.day_numbers())
        self._recent: dict[int, Day] = {}
        self.timeline = Timeline(disk, store)
        self._imported = ImportedSamples(disk, store)

    def lacks_an_import(self) -> bool:
        """Tell whether samples that came without frames have been archived since this was read."""
        known = self._cursor.saved_notes.get(imported_samples.NOTE, 0)
        is_possible = max(self._imported.numbers(), default=0) > known
        return bool(is_possible and self._imported.archived_number() > known)

    def follow(self) -> bool:
        """Read some new frames, and return whether there were any."""
        with self._lock:
            frames = self._cursor.read()
            for stored in frames:
                self._history_writer.note(stored)
        return bool(frames)

    def catch_up(self) -> "StationHistory":
        """Read all new frames, refused ones too, and return this history."""
        while self.follow():
            pass
        self.follow_refused()
        return self

    def follow_refused(self) -> None:
        """Read the frames that are new in the quarantine."""
        with self._lock:
            self._history_writer.note_refused()

    @property
    def changed_day_count(self) -> int:
        """The number of days held in memory because frames have changed them."""
        return len(self._history_writer.changed)

    def latest(self) -> dict[str, LatestSubframe]:
        """Return each channel's newest subframe, by the channel's id."""
        with self._lock:
            return dict(self._history_writer.arrivals.latest)

    def held_back(self) -> dict[str, HeldBack]:
        """Return the channels whose newest subframe could not be verified."""
        with self._lock:
            return dict(self._history_writer.arrivals.held_back)

    def older_arrived_ns(self) -> dict[str, int]:
        """Return when data of each channel last arrived that was not its newest."""
        with self._lock:
            return dict(self._history_writer.arrivals.older_arrived_ns)

    def usual_pauses_s(self) -> dict[str, float]:
        """Return how long each waveform channel is usually quiet between two arrivals."""
        with self._lock:
            arrivals = self._history_writer.arrivals
            return {n: arrivals.usual_pause_s(n) for n in arrivals.latest if is_waveform(n)}

    def flag_runs_ns(self) -> dict[tuple[str, int], tuple[int, int]]:
        """Return, by site and flag, the start and end of the latest data that had it unbroken."""
        with self._lock:
            return dict(self._history_writer.flag_runs_ns)

    def late_tampering(self) -> dict[str, Tampering]:
        """Return the tampering that only late data has shown, by site."""
        with self._lock:
            return dict(self._history_writer.late_tampering)

    def day_numbers(self) -> list[int]:
        """Return the days of which anything is known, counted from 1970."""
        with self._lock:
            return sorted(self._day_numbers | self._history_writer.changed.keys())

    def between(self, start_ns: int, end_ns: int) -> Day:
        """Merge all the days that a span touches into one, with its spans cut to those times."""
        whole = Day()
        for number in self._numbers_between(start_ns, end_ns):
            with self._lock:
                day = self._history_writer.changed.get(number) or self._saved(number)
                whole.include(day, start_ns, end_ns)
        return whole

    def first_data_ns(self, since_ns: int) -> int:
        """Return the time of the first waveforms, accepted or not, or `since_ns` if it is later.

        Those of a clock that is far off are passed over, since their dates may be years early.
        """
        for number in self.day_numbers():
            if (number + 1) * DAY_NS <= since_ns:
                break
            spans = self.between(number * DAY_NS, (number + 1) * DAY_NS).spans
            timely = (
                spans[key] - spans[SpanKey(SpanKind.CLOCK_FAR_OFF, key.subject)]
                for key in list(filter(_is_arrival, spans))
            )
            if starts_ns := [each.lowest for each in timely if each]:
                return max(since_ns, min(starts_ns))
        return since_ns

    def _numbers_between(self, start_ns: int, end_ns: int) -> Iterator[int]:
        return (n for n in self.day_numbers() if start_ns // DAY_NS <= n and n * DAY_NS < end_ns)

    def _saved(self, number: int) -> Day:
        if (day := self._recent.get(number)) is None:
            day = self._recent[number] = self._history_writer.saved_day(number)
            if len(self._recent) > _RECENT_DAYS:
                del self._recent[min(self._recent)]
        return day

    def recorded_losses(self) -> list[Outage]:
        """Return the losses of data in the frame store's outage log."""
        return OutageLog(self._disk, self._store).read()
