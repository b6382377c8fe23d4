"""The task that turns a station's frames into day files, and into its history."""

from collections.abc import Sequence
from typing import Any

from framestore import StoredFrame
from ndc.archive.history.writer import HistoryWriter
from ndc.archive.sds import SdsWriter
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.consumer import StoreConsumer, accepted_blocks
from ndc.workers.tasks import ARCHIVE
from station.cd11.verdicts import Verdict
from station.formats.miniseed import RecordQuality
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.times import SECOND_NS

_TIDY_EVERY_NS = 30 * SECOND_NS


class Archiver(StoreConsumer):
    """Writes one station's accepted samples to the SDS archive, and keeps its history."""

    def __init__(
        self, settings: NdcSettings, station: StationSettings, disk: Disk, problems: Problems
    ) -> None:
        super().__init__(ARCHIVE, settings, station, disk, problems)
        self.sds = SdsWriter(disk, settings.archive, station.name, problems)
        self.history_writer = HistoryWriter(
            disk, settings.store_of(station), station, self.cursor.saved_notes
        )
        self.sample_count = 0
        self._tidy_timer = Every(_TIDY_EVERY_NS)

    def step(self, now_ns: int) -> bool:
        """Archive the next frames, and return whether there were any."""
        frames = self.cursor.read()
        self.archive(frames)
        if self._tidy_timer.is_due(now_ns):
            self.sds.tidy()
        return bool(frames)

    def archive(self, frames: Sequence[StoredFrame]) -> None:
        """Add frames to the history, and their accepted samples to the day files."""
        for stored in frames:
            self.history_writer.note(stored)
        self.sample_count += self.sds.write(
            (block, RecordQuality.of(block, verdict is Verdict.VERIFIED))
            for stored in frames
            for block, verdict in accepted_blocks(stored, self.station, self.problems)
        )

    def finish(self) -> None:
        """Sort every day file that is out of order."""
        self.sds.tidy(everything=True)

    def checkpoint(self) -> None:
        """Sync the day files, and then save the history and the cursor."""
        self.sds.sync()
        self.cursor.save(self.history_writer.save())

    def close(self) -> None:
        """Save the work and sort the day files before an orderly stop."""
        self.checkpoint()
        self.finish()

    def progress(self) -> dict[str, Any]:
        """Return the number of samples archived since the start, for the status."""
        return {"samples_archived": self.sample_count}
