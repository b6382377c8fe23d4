"""The two ways in which imported data gets stored: by the running NDC, or by its parts in here.

Either way a station's store and archive have one writer, which is the same code as on the link.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Protocol

from framestore import StoredFrame
from framestore.layout import Layout
from framestore.reader import Position, cursor_position
from ndc.archive.archiver import Archiver
from ndc.archive.imported_samples import ImportedSamples
from ndc.receiver.imported_frames import FramesTaken, handover_file, take_imported
from ndc.receiver.intake import Intake
from ndc.settings import NdcSettings, StationSettings
from ndc.status import ask_ndc
from ndc.workers.tasks import ARCHIVE
from station.cd11.trust import Trust
from station.errors import InputError
from station.runtime import control
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.runtime.process import sole_owner

_POLL_S, _PATIENCE_S = 0.05, 120


class Handover(Protocol):
    """Whatever stores and archives one station's imported data."""

    def take(self, frames: Sequence[StoredFrame], lacking: list[int]) -> FramesTaken:
        """Store frames, as `take_imported` does."""

    def archive(self, end: Position, batch: int) -> None:
        """Return when the frames before a position, and the batches up to one, are archived."""


class _RunningNdc:
    def __init__(self, settings: NdcSettings, station: StationSettings) -> None:
        self._store, self._name = settings.store, station.name
        self._layout = Layout(Disk(), settings.store_of(station))
        self._status()

    def _status(self) -> str:
        """Return the archiver's latest problem. Raises InputError if the NDC has gone."""
        own = next(
            (each for each in ask_ndc(self._store).stations if each.name == self._name), None
        )
        if own is None:
            raise InputError(f"the running NDC has no station {self._name}; reload it first")
        return (own.archive and own.archive.latest_problem) or "it reports no problem"

    def take(self, frames: Sequence[StoredFrame], lacking: list[int]) -> FramesTaken:
        # The file need not be durable, since the receiver syncs what it stores.
        handover_file(self._store).write_bytes(b"".join(each.encode() for each in frames))
        return FramesTaken(
            **control.ask(self._store, "import", station=self._name, lacking=lacking)
        )

    def archive(self, end: Position, batch: int) -> None:
        imported, reached, advanced_s = ImportedSamples(Disk(), self._layout.folder), None, 0.0
        while True:
            now = cursor_position(self._layout, ARCHIVE.name), imported.archived_number()
            if now[0] >= end and now[1] >= batch:
                return
            if now != reached:
                reached, advanced_s = now, time.monotonic()
            if time.monotonic() - advanced_s > _PATIENCE_S or not control.is_running(self._store):
                raise InputError(f"the NDC is not archiving {self._name}: {self._status()}")
            time.sleep(_POLL_S)


class _StoppedNdc:
    def __init__(self, settings: NdcSettings, station: StationSettings, trust: Trust) -> None:
        disk = Disk()
        self._intake = Intake(station, disk, settings.store_of(station), trust, time.time_ns)
        self._archiver = Archiver(settings, station, disk, Problems(station.name))
        self.archive(Position(), 0)

    def take(self, frames: Sequence[StoredFrame], lacking: list[int]) -> FramesTaken:
        self._archive_frames()
        taken, added = take_imported(self._intake, frames, lacking)
        if added:  # Nothing else writes to the store, so it need not be read back.
            self._archiver.archive(added)
            self._archiver.cursor.position = Position(*taken.end)
        return taken

    def _archive_frames(self) -> None:
        self._archiver.cursor.force_listing()
        while frames := self._archiver.cursor.read():
            self._archiver.archive(frames)

    def archive(self, end: Position, batch: int) -> None:
        is_saved = False
        while not is_saved:  # A checkpoint that finds a day file short goes back.
            self._archive_frames()
            while self._archiver.archive_imported() is not None:
                pass
            reached = self._archiver.cursor.position
            self._archiver.checkpoint()
            is_saved = self._archiver.cursor.position == reached

    def close(self) -> None:
        try:
            self._archiver.close()
        finally:
            self._intake.close()


class Handovers:
    """Opens each station's handover when it is first needed."""

    def __init__(self, settings: NdcSettings, trust: Trust, closing: ExitStack) -> None:
        self._settings, self._trust, self._closing = settings, trust, closing
        self._is_running = control.is_running(settings.store)
        if not self._is_running:
            closing.enter_context(sole_owner(settings.store))
            closing.enter_context(sole_owner(settings.worker_lock(ARCHIVE.name), wait=True))

    def open(self, station: StationSettings) -> Handover:
        """Return the handover of a station."""
        if self._is_running:
            return _RunningNdc(self._settings, station)
        stopped = _StoppedNdc(self._settings, station, self._trust)
        self._closing.callback(stopped.close)
        return stopped


@contextmanager
def handovers(settings: NdcSettings, trust: Trust) -> Iterator[Handovers]:
    """Give the way to the NDC's stores. A stopped NDC cannot start meanwhile."""
    with ExitStack() as closing:
        closing.callback(handover_file(settings.store).unlink, missing_ok=True)
        yield Handovers(settings, trust, closing)
