"""The task that detects in one station's frames: live data at once, and back-fill after it."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

from ndc.catalogue.detections import Catalogue, CatalogueEntry
from ndc.processing.metadata_check import MetadataCheck
from ndc.processing.repeats import RepeatSearch
from ndc.processing.reviewed_templates import ReviewedTemplates
from ndc.processing.sequencer import Sequencer
from ndc.processing.station_detector import StationDetector
from ndc.processing.stored_array import BLIND_NS, SETTLING_NS, WARM_UP_NS, ArrayPlan, StoredArray
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.consumer import NEWEST_RESULT, StoreConsumer
from ndc.workers.tasks import DETECTOR
from seismology.arrays.selection import sensors_for
from seismology.epochs import Span, epoch_around, within
from station.channels import ChannelId
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS, iso

_LATE_PIECE_NS = 10 * MINUTE_NS
_BACKFILL_HAS_PAUSED_NS = 20 * SECOND_NS
_LIVE_DATA_HAS_PAUSED_NS = 2 * MINUTE_NS
# A watermark that only old data reaches for this long was put there by a wrong clock.
_STALLED_NS = 5 * MINUTE_NS
_MAX_LATE_SPANS = 20_000
_MAX_CHANNELS = 2000
_USELESS_FRAMES_TO_REPORT = 30

# A worker may detect for hundreds of stations, and has one connection for them all.
_shared_catalogue = cache(Catalogue)


class ArrayDetectionTask(StoreConsumer):
    """Runs the beam and correlation detectors on one station, and stores what they find."""

    def __init__(
        self,
        settings: NdcSettings,
        station: StationSettings,
        plan: ArrayPlan,
        disk: Disk,
        problems: Problems,
    ) -> None:
        super().__init__(DETECTOR, settings, station, disk, problems)
        self._catalogue = catalogue = _shared_catalogue(settings.catalogue)
        notes = self.cursor.saved_notes
        self._check = MetadataCheck(settings, station, disk, problems)
        self._array = StoredArray(station, plan, self._check.metadata, self.cursor, problems)
        self._sequencer = Sequencer(notes.get("front_ns"))
        for span_ns in notes.get("waiting", ()):
            self._sequencer.waiting += self._array.blocks_between(*span_ns)
        reviewed = ReviewedTemplates(settings.reviewed_templates_of(station), problems)
        to_do = notes.get("repeats", ())
        self._repeats = RepeatSearch(station.name, self._array, catalogue, to_do, reviewed)
        self._late = RangeSet(notes.get("late", ()))
        for span_ns in self.times_to_redo(self._newest_detection_ns()):
            self._late.add(*span_ns)
            self._repeats.note(*span_ns, 0)
        self._latest_late: tuple[int, int] | None = None  # the data's time, and when it came
        self._advanced_ns: int | None = None
        self._detector: StationDetector | None = None
        self._reported_from_ns = -(2**63)
        self._epoch_ns: Span = 0, 0
        """The times that the detector's metadata hold for."""
        self._needs_new_detector = True
        self._rates_hz: dict[ChannelId, Fraction] = {}
        self._detection_count = self._useless_frames = 0

    def step(self, now_ns: int) -> bool:
        """Detect in the next frames and in one piece of back-fill, and tell if there was work."""
        read = self.cursor.read()
        self._check.note(frames := [stored for stored in read if not stored.is_imported])
        if self._check.follow(now_ns):
            self._array.use(self._check.metadata)
            self._needs_new_detector = True
        if self._advanced_ns is None:
            self._advanced_ns = now_ns
        earlier_watermark_ns = self._sequencer.watermark_ns
        due: list[SampleBlock] = []
        for stored in frames:
            watermark_ns = self._sequencer.watermark_ns
            released, late = self._sequencer.add(blocks := self._array.blocks_of(stored))
            self._check_inventory(bool(blocks))
            self._repeats.note(stored.start_ns, stored.end_ns, now_ns)
            self._note_leap(watermark_ns, released)
            due += released
            for start_ns, end_ns in late:
                self._late.add(start_ns, end_ns)
                self._latest_late = start_ns, now_ns
        self._late.keep_last(_MAX_LATE_SPANS)
        if due:
            self._advanced_ns = now_ns
            self._feed(due, earlier_watermark_ns)
        elif frames and now_ns - self._advanced_ns > _STALLED_NS and self._latest_late:
            self._finish_live()
            self._sequencer, self._advanced_ns = Sequencer(), now_ns
        has_searched = not frames and self._repeats.step(self._sequencer.watermark_ns, now_ns)
        return self._detect_late(now_ns) or has_searched or bool(read)

    def _note_leap(self, watermark_ns: int | None, released: list[SampleBlock]) -> None:
        """If live data leaps over stored data, have the time that the leap blinds searched late."""
        if watermark_ns is None or not released:
            return
        first_ns = min(block.start_ns for block in released)
        span_ns = first_ns - SECOND_NS, first_ns
        if span_ns[0] > watermark_ns and any(
            block.start_ns < first_ns for block in self._array.blocks_between(*span_ns)
        ):
            self._late.add(*span_ns)

    def _newest_detection_ns(self) -> int | None:
        times_ns = self._catalogue.times_ns(self.station.name)
        return times_ns[1] if times_ns else None

    def _check_inventory(self, has_blocks: bool) -> None:
        self._useless_frames = 0 if has_blocks else self._useless_frames + 1
        if self._useless_frames == 0:
            self.problems.advice.pop("inventory", None)
        elif self._useless_frames == _USELESS_FRAMES_TO_REPORT:
            message = f"no usable channel in the frames is listed in {self.station.inventory}"
            self.problems.advise("no array", "inventory", f"{message}; nothing is detected")

    def _feed(self, blocks: list[SampleBlock], since_ns: int | None) -> None:
        """Give the blocks up to the watermark to the detector, or to a new one for each epoch."""
        watermark_ns = self._sequencer.watermark_ns
        assert watermark_ns is not None
        has_new_channel = any(self._rates_hz.get(b.channel) != b.rate_hz for b in blocks)
        if self._needs_new_detector or has_new_channel:
            self._needs_new_detector = False
            self._reported_from_ns = -(2**63) if since_ns is None else since_ns - SETTLING_NS
            blocks = self._with_recent_past(blocks, since_ns)
            self._start_detector(
                blocks, max(self._reported_from_ns, min(b.start_ns for b in blocks))
            )
        elif watermark_ns > self._epoch_ns[1]:
            # Blocks that were fed before may reach into the next epoch.
            ahead = within(self._with_recent_past([], since_ns), (self._epoch_ns[1], 2**63))
            blocks = ahead + blocks
        while True:
            end_ns, detector = self._epoch_ns[1], self._detector
            if detector is not None:
                own = within(blocks, self._epoch_ns)
                self._record(detector.feed(own, min(watermark_ns, end_ns)))
            if watermark_ns <= end_ns:
                return
            self._record(detector.finish() if detector else ())
            self._start_detector(blocks, end_ns)

    def _with_recent_past(
        self, blocks: list[SampleBlock], since_ns: int | None
    ) -> list[SampleBlock]:
        """Put the stored blocks that a new detector warms up with before some blocks."""
        if since_ns is None:
            return blocks
        from_ns = since_ns - SETTLING_NS - self._array.warm_up_ns
        return self._array.blocks_between(from_ns, since_ns) + blocks

    def _start_detector(self, blocks: list[SampleBlock], time_ns: int) -> None:
        """Make a detector for the channels of some blocks, in the epoch of a time."""
        sensors = self._array.sensors
        self._epoch_ns = epoch_around(sensors, {block.channel for block in blocks}, time_ns)
        own = sorted(within(blocks, self._epoch_ns), key=lambda block: block.start_ns)
        latest = {block.channel: block for block in own}
        self._rates_hz = {c: block.rate_hz for c, block in list(latest.items())[:_MAX_CHANNELS]}
        present = sensors_for(sensors, latest.values())
        self._detector = self._array.make_detector(present) if latest else None

    def _finish_live(self) -> None:
        watermark_ns = self._sequencer.watermark_ns
        if self._detector is not None and watermark_ns is not None:
            waiting = within(self._sequencer.waiting, self._epoch_ns)
            self._record(self._detector.feed(waiting, watermark_ns) + self._detector.finish())
        self._detector, self._needs_new_detector = None, True

    def _detect_late(self, now_ns: int) -> bool:
        """Detect in the next span of late data, skipping spans that back-fill is still filling."""
        if not self._late:
            return False
        busy = RangeSet()
        if self._latest_late and now_ns - self._latest_late[1] < _BACKFILL_HAS_PAUSED_NS:
            time_ns = self._latest_late[0]
            busy.add(time_ns - WARM_UP_NS - MINUTE_NS, time_ns + WARM_UP_NS + MINUTE_NS)
        for start_ns, end_ns in reversed(list(self._late - busy)):
            is_growing = busy.overlaps(start_ns - 1, end_ns + 1) or self._is_early(end_ns, now_ns)
            if end_ns - start_ns >= _LATE_PIECE_NS or not is_growing:
                self._detect_piece(max(start_ns, end_ns - _LATE_PIECE_NS), end_ns)
                return True
        return False

    def _is_early(self, end_ns: int, now_ns: int) -> bool:
        """Tell whether live data has yet to pass the time for which a gap blinded the live run."""
        watermark_ns, advanced_ns = self._sequencer.watermark_ns, self._advanced_ns
        if self._detector is None or watermark_ns is None or advanced_ns is None:
            return False
        is_flowing = now_ns - advanced_ns < _LIVE_DATA_HAS_PAUSED_NS
        return is_flowing and watermark_ns < end_ns + BLIND_NS + SETTLING_NS

    def _detect_piece(self, start_ns: int, end_ns: int) -> None:
        # The gap also blinded the live run just before it, and while that warmed up after it.
        stop_ns = end_ns if end_ns in self._late else end_ns + WARM_UP_NS
        if self._detector is not None and self._sequencer.watermark_ns is not None:
            stop_ns = max(end_ns, min(stop_ns, self._sequencer.watermark_ns - SETTLING_NS))
            if end_ns not in self._late and stop_ns < end_ns + BLIND_NS:
                # The live run is still blind, so it begins anew, warmed up with the late data.
                self._needs_new_detector = True
        self._record(self._array.detect(start_ns - SETTLING_NS, stop_ns), late=True)
        self._late.remove(start_ns, end_ns)

    def _record(self, entries: Iterable[CatalogueEntry], late: bool = False) -> None:
        for entry in entries:
            found = entry.detection
            is_due = late or found.time_ns >= self._reported_from_ns
            if is_due and self._catalogue.add_entries([replace(entry, late=late)]):
                self._detection_count += 1
                name, time = entry.name, iso(found.time_ns)
                logger.debug("%s: %s at %s, SNR %.1f", name, found.phase, time, found.snr)

    def finish(self) -> None:
        """Detect in all that is waiting, live or late, without waiting for more data."""
        self._finish_live()
        self._latest_late = None
        while self._detect_late(0) or self._repeats.finish_piece():
            pass

    def checkpoint(self) -> None:
        """Save the cursor, with the watermark and the spans that are still to be searched."""
        waiting = RangeSet((block.start_ns, block.end_ns) for block in self._sequencer.waiting)
        spans = {"waiting": waiting, "late": self._late, "repeats": self._repeats.to_do}
        notes = {key: list(each) for key, each in spans.items()}
        times = {
            "front_ns": self._sequencer.watermark_ns,
            NEWEST_RESULT: self._newest_detection_ns(),
        }
        self.cursor.save(times | notes)

    def progress(self) -> dict[str, Any]:
        """Return the counts of detections and repeats, the watermark, and the late data to do."""
        watermark_ns = self._sequencer.watermark_ns
        return {
            "detections": self._detection_count,
            "repeats": self._repeats.count,
            "latest_time": None if watermark_ns is None else iso(watermark_ns),
            "late_s_to_do": self._late.size // SECOND_NS,
            "metadata_faults": self._check.faults,
        }
