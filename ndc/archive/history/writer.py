"""Turning a station's frames into its history. The archiver keeps it on disk."""

import re
from bisect import bisect_left
from contextlib import suppress
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from framestore import FrameReader, StoredFrame
from framestore.reader import Position
from ndc.archive.history.arrivals import MAX_CHANNELS, Arrivals, HeldBack, LatestSubframe
from ndc.archive.history.day import DELAY_EDGES_S, HISTORY, Day, SpanKey, SpanKind
from ndc.receiver.quarantine import QUARANTINE
from ndc.settings import StationSettings
from station.cd11.subframe import Subframe, Transformation
from station.cd11.verdicts import Verdict
from station.channels import ChannelId
from station.errors import FormatError
from station.health import DEGRADED_FROM, OUTAGE_ABOVE, SLOW_CHANNELS, HealthReading
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.samples import SampleBlock
from station.status import FAR_OFF_ABOVE_US, MISTIMED_ABOVE_US, TAMPER, ChannelStatus, Flag
from station.times import DAY_NS, MILLISECOND_NS, MINUTE_NS, SECOND_NS

_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_SLOW_CODES = {code for code, _ in SLOW_CHANNELS.values()}
_DEAD, _POWER_FAILURE = int(Flag.DEAD_CHANNEL | Flag.ZEROED_DATA), int(Flag.MAIN_POWER_FAILURE)
_TAMPER, _CLOCK_DIFFERENTIAL = int(TAMPER), int(Flag.CLOCK_DIFFERENTIAL)
_IN_TIMELINE = int(~(Flag.DEAD_CHANNEL | Flag.ZEROED_DATA | Flag.CLIPPED))
_NO_GROUND_MOTION = int(Flag.INPUT_SHORTED | Flag.CALIBRATION_LOOPBACK)
# Data as late as this may have been overtaken, or arrive with the frames after it.
_LATE_NS = 20 * SECOND_NS
_TAMPERING_RECENT_NS = 10 * MINUTE_NS
_MAX_KEYS = 5 * MAX_CHANNELS
_QUARANTINE_BATCHES = 50
_BELIEVABLE_NS = 8 * DAY_NS


class Tampering(NamedTuple):
    """Tamper flags at one site, as shown by data that came late."""

    time_ns: int
    flags: int
    arrived_ns: int

    def is_recent(self, now_ns: int) -> bool:
        """Tell whether the data that showed it arrived in the last ten minutes."""
        return abs(now_ns - self.arrived_ns) < _TAMPERING_RECENT_NS


class _Stream(NamedTuple):
    key: SpanKey
    is_waveform: bool


def is_waveform(name: str) -> bool:
    """Tell whether a channel's code or id is of ground motion or pressure, not of housekeeping."""
    code = name.rpartition(".")[2]
    return code not in _SLOW_CODES and (len(code) < 3 or code[1].upper() in "HLNPGD")


def _fitness(status: ChannelStatus) -> SpanKind | None:
    """Return how fit some data is for detection, where its miniSEED header would mislead."""
    offset_us, flags = abs(status.clock_offset_us), int(status.flags)
    if flags & _NO_GROUND_MOTION:
        return SpanKind.NO_GROUND_MOTION
    if offset_us > MISTIMED_ABOVE_US:
        return SpanKind.CLOCK_FAR_OFF if offset_us > FAR_OFF_ABOVE_US else SpanKind.CLOCK_OFF
    return SpanKind.CLOCK_SLIGHTLY_OFF if offset_us and flags & _CLOCK_DIFFERENTIAL else None


class HistoryWriter:
    """Builds a station's days from its frames, and holds the changed ones until they are saved."""

    def __init__(
        self, disk: Disk, store: Path, station: StationSettings, notes: dict[str, Any]
    ) -> None:
        """Resume from the `notes` that `save` last returned."""
        self.station = station
        self.arrivals = Arrivals(notes)
        self.flag_runs_ns = {
            (site, flag): (first_ns, last_ns)
            for site, flag, first_ns, last_ns in notes.get("flags", ())
        }
        """For each site and flag, the start and end of the latest data that had it unbroken."""
        self.late_tampering = {
            site: Tampering(*each) for site, each in notes.get("late_tampering", {}).items()
        }
        self._disk = disk
        self._folder = store / HISTORY
        self._quarantine = FrameReader(disk, store / QUARANTINE)
        self._refused_position = Position(*notes.get("refused", ()))
        self._frame_counts: list[list[int]] = notes.get("frame_counts", [])
        """The days that were last saved, each with the number of its frames."""
        self.changed: dict[int, Day] = {}
        self._streams: dict[tuple[str, str, str, int, int, bool], _Stream] = {}

    def note(self, stored: StoredFrame) -> None:
        """Add a stored frame to the history. It is safe to add one twice."""
        verdicts = stored.verdicts
        assert verdicts is not None
        if not verdicts.subframes:
            return
        body = stored.body
        day = self._day(body.start_ns // DAY_NS)
        if stored.id not in day.counted:
            day.counted.add(stored.id, stored.id + 1)
            day.counts[f"frames {verdicts.frame}"] += 1
            for verdict in set(verdicts.subframes):
                day.counts[f"subframes {verdict}"] += verdicts.subframes.count(verdict)
        for subframe, verdict in zip(body.subframes, verdicts.subframes, strict=True):
            if isinstance(subframe, Subframe) and subframe.sample_count:
                try:
                    self._note_subframe(subframe, verdict, stored, body.start_ns)
                except FormatError:
                    continue  # The archiver reports it.

    def _note_subframe(
        self, subframe: Subframe, verdict: Verdict, stored: StoredFrame, nominal_ns: int
    ) -> None:
        key, is_wave = self._stream(subframe, verdict is Verdict.VERIFIED)
        start_ns, name = subframe.start_ns, key.subject
        end_ns = start_ns + subframe.duration_ms * MILLISECOND_NS
        if not self.station.accepts(verdict):
            if abs(start_ns - nominal_ns) < _BELIEVABLE_NS:
                self._add_span(SpanKey(verdict.value, name), start_ns, end_ns)
                if is_wave and not stored.is_imported:
                    held = HeldBack(end_ns, stored.stored_ns, verdict, start_ns)
                    self.arrivals.note_held_back(name, start_ns, held)
            return
        if subframe.transformation > Transformation.SIGNED_THEN_CANADIAN:
            self._add_span(SpanKey(SpanKind.UNREADABLE, name), start_ns, end_ns)
            return
        status = subframe.status
        flags, counts = int(status.flags), None
        if self._add_span(key, start_ns, end_ns) and is_wave:
            delay = bisect_left(DELAY_EDGES_S, (stored.stored_ns - end_ns) / SECOND_NS)
            self._day(start_ns // DAY_NS).delays_ms[delay] += subframe.duration_ms
        if flags & _DEAD and is_wave:
            self._add_span(SpanKey(SpanKind.DEAD, name), start_ns, end_ns)
        if is_wave and (flags or status.clock_offset_us) and (kind := _fitness(status)):
            self._add_span(SpanKey(kind, name), start_ns, end_ns)
        if flags & _POWER_FAILURE:
            self._add_span(SpanKey(SpanKind.POWER_FAILURE), start_ns, end_ns)
        if flags & _TAMPER and stored.stored_ns - end_ns > _LATE_NS:
            tampering = Tampering(start_ns, flags & _TAMPER, stored.stored_ns)
            self._note_tampering(subframe.site, tampering)
        if flags & _IN_TIMELINE:
            self._note_flags(subframe, name, flags & _IN_TIMELINE, end_ns)
        if subframe.channel in _SLOW_CODES:
            counts = self._note_readings(subframe)
        if stored.is_imported:
            return  # A station is not alive because its old data has been brought.
        latest = LatestSubframe(end_ns, stored.stored_ns, flags, key.rate_hz, counts)
        self.arrivals.note(name, start_ns, latest, stored.body.duration_ns)

    def _note_flags(self, subframe: Subframe, name: str, flags: int, end_ns: int) -> None:
        """Keep when a site had the flags that its timeline shows."""
        before, site = self.arrivals.latest.get(name), subframe.site
        for flag in Flag(flags):
            start_ns = subframe.start_ns
            has_held = before and before.end_ns == start_ns and before.flags & flag
            if subframe.channel in _SLOW_CODES and not has_held:
                # A new flag sends the readings off, and holds only for the last of them.
                start_ns = end_ns - (end_ns - start_ns) // subframe.sample_count
            self._add_span(SpanKey(f"{SpanKind.FLAG}{flag.value}", site), start_ns, end_ns)
            first_ns, last_ns = self.flag_runs_ns.get((site, flag.value), (start_ns, end_ns))
            if start_ns > last_ns + SECOND_NS:
                first_ns = start_ns
            elif end_ns < first_ns - SECOND_NS:
                continue
            if (site, flag.value) in self.flag_runs_ns or len(self.flag_runs_ns) < MAX_CHANNELS:
                self.flag_runs_ns[site, flag.value] = min(first_ns, start_ns), max(last_ns, end_ns)

    def note_imported(self, block: SampleBlock) -> None:
        """Add unsigned samples that an import has put into the archive."""
        name, kind = str(block.channel), SpanKind.UNVERIFIED_DATA.value
        for part in block.split(DAY_NS):
            # A batch that is read again may have given way to signed samples since.
            times_ns = RangeSet([(part.start_ns, part.end_ns)])
            for key, spans in self._day(part.start_ns // DAY_NS).spans.items():
                if key[:2] == (SpanKind.VERIFIED_DATA, name):
                    times_ns -= spans
            for span_ns in times_ns:
                self._add_span(SpanKey(SpanKind.IMPORTED, name), *span_ns)
                self._add_span(SpanKey(kind, name, str(block.rate_hz)), *span_ns)

    def is_imported(self, block: SampleBlock) -> bool:
        """Tell whether unsigned samples were imported for the times of a block of one day."""
        key = SpanKey(SpanKind.IMPORTED, str(block.channel))
        spans = self._day(block.start_ns // DAY_NS).spans.get(key)
        return spans is not None and spans.overlaps(block.start_ns, block.end_ns)

    def note_superseded(self, block: SampleBlock) -> None:
        """Note that a signed block of one day has taken the place of imported samples."""
        for key, spans in self._day(block.start_ns // DAY_NS).spans.items():
            is_unsigned = key.kind in (SpanKind.IMPORTED, SpanKind.UNVERIFIED_DATA)
            if is_unsigned and key.subject == str(block.channel):
                spans.remove(block.start_ns, block.end_ns)

    def note_expired(self, number: int) -> None:
        """Note that a day's files are being removed from the archive."""
        self._add_span(SpanKey(SpanKind.EXPIRED), number * DAY_NS, (number + 1) * DAY_NS)

    def _note_tampering(self, site: str, latest: Tampering) -> None:
        """Record tampering. More of the same keeps its first time, so that it stays one alarm."""
        known = self.late_tampering.get(site)
        if known is not None and known.is_recent(latest.arrived_ns):
            latest = Tampering(known.time_ns, known.flags | latest.flags, latest.arrived_ns)
        if known is not None or len(self.late_tampering) < MAX_CHANNELS:
            self.late_tampering[site] = latest

    def _stream(self, subframe: Subframe, is_verified: bool) -> _Stream:
        site, code = subframe.site, subframe.channel
        shape = site, subframe.location, code, subframe.sample_count, subframe.duration_ms
        if (stream := self._streams.get((*shape, is_verified))) is None:
            if len(self._streams) > _MAX_KEYS:
                self._streams.clear()
            block = subframe.to_block(self.station.network_of(site))
            kind = SpanKind.VERIFIED_DATA if is_verified else SpanKind.UNVERIFIED_DATA
            key = SpanKey(kind.value, str(block.channel), str(block.rate_hz))
            stream = self._streams[*shape, is_verified] = _Stream(key, is_waveform(code))
        return stream

    def _note_readings(self, subframe: Subframe) -> int:
        block = subframe.to_block("")
        if subframe.channel == SLOW_CHANNELS[HealthReading.LINE_ERRORS][0]:
            self._add_span(
                SpanKey(SpanKind.LINE_WATCHED, subframe.site), block.start_ns, block.end_ns
            )
            for index in (block.samples >= DEGRADED_FROM).nonzero()[0].tolist():
                is_out = block.samples[index] > OUTAGE_ABOVE
                kind = SpanKind.LINE_OUTAGE if is_out else SpanKind.LINE_DEGRADED
                key = SpanKey(kind, subframe.site)
                self._add_span(key, block.time_of(index), block.time_of(index + 1))
        return int(block.samples[-1])

    def _add_span(self, key: SpanKey, start_ns: int, end_ns: int) -> bool:
        """Add a span to the days that it touches, and return whether any of it is new.

        More than a day at once is not believed.
        """
        is_news, end_ns = False, min(end_ns, start_ns + DAY_NS)
        while start_ns < end_ns:
            number = start_ns // DAY_NS
            spans, stop_ns = self._day(number).spans, min(end_ns, (number + 1) * DAY_NS)
            if key in spans or len(spans) < _MAX_KEYS:
                is_news |= (start_ns + stop_ns) // 2 not in spans[key]
                spans[key].add(start_ns, stop_ns)
            start_ns = stop_ns
        return is_news

    def note_refused(self) -> None:
        """Add the frames that were refused as a whole, which are only in the quarantine."""
        for _ in range(_QUARANTINE_BATCHES):
            frames, self._refused_position = self._quarantine.after(self._refused_position)
            if not frames:
                return
            for stored in frames:
                self._note_refused(stored)

    def _note_refused(self, stored: StoredFrame) -> None:
        assert stored.verdicts is not None
        # Anyone can send these, and must not get a file made for every date that they name.
        times_ns = stored.start_ns, stored.end_ns
        is_timely = all(abs(stored.stored_ns - each) < _BELIEVABLE_NS for each in times_ns)
        day = self._day((stored.start_ns if is_timely else stored.stored_ns) // DAY_NS)
        if stored.stored_ns > day.refused_until_ns:
            day.refused_until_ns = stored.stored_ns
            day.counts[f"refused {stored.verdicts.frame}"] += 1
            if is_timely:
                self._add_span(SpanKey(stored.verdicts.frame.value), *times_ns)

    def _day(self, number: int) -> Day:
        if (day := self.changed.get(number)) is None:
            day = self.changed[number] = self.saved_day(number)
        return day

    def saved_day(self, number: int) -> Day:
        """Read a day from its file, without the changes that are not saved yet."""
        return Day.load(self._disk, self._folder, number)

    def day_numbers(self) -> list[int]:
        """Return the days of which anything is known, counted from 1970."""
        numbers = set(self.changed)
        for name in self._disk.names(self._folder):
            with suppress(ValueError):
                if re.fullmatch(r"\d{4}-\d\d-\d\d", name):
                    numbers.add(date.fromisoformat(name).toordinal() - _EPOCH_ORDINAL)
        return sorted(numbers)

    def save(self) -> dict[str, Any]:
        """Write the changed days, and return the notes that must be saved with the cursor."""
        self.note_refused()
        for number, day in sorted(self.changed.items()):
            day.save(self._disk, self._folder, number)
        counts = [[number, day.counted.size] for number, day in self.changed.items()]
        self._frame_counts = counts or self._frame_counts
        self.changed.clear()
        return self.arrivals.as_notes() | {
            "flags": [[*key, *run_ns] for key, run_ns in self.flag_runs_ns.items()],
            "late_tampering": dict(self.late_tampering),
            "refused": self._refused_position,
            "frame_counts": self._frame_counts,
        }

    def days_behind(self) -> list[int]:
        """Return the days whose files are older than the notes, as they may be after a restore."""
        return [n for n, count in self._frame_counts if self.saved_day(n).counted.size < count]


channel_named = lru_cache(maxsize=16384)(ChannelId.parse)
