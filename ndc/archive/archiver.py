"""The reader that turns a station's frames into day files, and into its history."""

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
        frames = self.cursor.read()
        self.archive(frames)
        if self._tidy_timer.is_due(now_ns):
            self.sds.tidy()
        return bool(frames)

    def archive(self, frames: Sequence[StoredFrame]) -> None:
        for stored in frames:
            self.history_writer.note(stored)
        self.sample_count += self.sds.write(
            (block, RecordQuality.of(block, verdict is Verdict.VERIFIED))
            for stored in frames
            for block, verdict in accepted_blocks(stored, self.station, self.problems)
        )

    def finish(self) -> None:
        self.sds.tidy(everything=True)

    def checkpoint(self) -> None:
        self.sds.sync()
        self.cursor.save(self.history_writer.save())

    def close(self) -> None:
        self.checkpoint()
        self.finish()

    def progress(self) -> dict[str, Any]:
        return {"samples_archived": self.sample_count}
