"""Finding what a station's history has as archived, and its day files lack."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path

from framestore.layout import Layout
from framestore.outages import Outage, OutageLog
from framestore.segment import scan_segment
from ndc.archive.headers import Headers
from ndc.archive.history.day import SpanKey, SpanKind
from ndc.archive.history.uptime import without_jitter
from ndc.archive.history.writer import HistoryWriter
from ndc.archive.record_file import sound_records
from ndc.archive.sds import day_file_path
from station.channels import ChannelId
from station.ranges import RangeSet
from station.times import DAY_NS, MILLISECOND_NS, SECOND_NS, span_ns

_LATEST_DAYS = 3


class MissingData:
    """Compares one station's history with its part of the archive, a day at a time."""

    def __init__(self, layout: Layout, root: Path, history: HistoryWriter) -> None:
        self._layout, self._disk, self._root, self._history = layout, layout.disk, root, history

    def latest_day_with_any(self) -> int | None:
        """Return the newest of the last few days that lacks something, if one does."""
        days = {(each.end_ns - 1) // DAY_NS for each in self._history.arrivals.latest.values()}
        # Those come from the cursor, which may be old or lost.
        days.update(self._history.day_numbers()[-2:])
        latest = sorted(days, reverse=True)[:_LATEST_DAYS]
        return next((day for day in latest if any(self.of_day(day))), None)

    def record_outages(self, missing: Iterable[Outage]) -> bool:
        """Record those spans that no frame can bring back, and tell whether there are any."""
        # What is newer than the oldest segment has not expired, and its station will resend it.
        oldest = scan_segment(self._layout, min(self._layout.segment_numbers(), default=0))
        until_ns = max((each.end_ns for each in oldest.entries), default=2**63) - SECOND_NS
        outages = [each for each in missing if each.start_ns < until_ns]
        log = OutageLog(self._disk, self._layout.folder)
        known_ns: dict[str | None, RangeSet] = defaultdict(RangeSet)
        for each in log.read():
            known_ns[each.channel].add(each.start_ns, each.end_ns)
        for each in outages:
            if RangeSet([(each.start_ns, each.end_ns)]) - known_ns[each.channel]:
                log.record(each)
        return bool(outages)

    def of_day(self, day: int) -> Iterator[Outage]:
        """Yield each span of a channel that the archive lacks on a day."""
        record = self._history.changed.get(day) or self._history.saved_day(day)
        if record.spans.get(SpanKey(SpanKind.EXPIRED)):
            return
        for key, spans in record.spans.items():
            if not key.rate_hz:
                continue
            channel, rate_hz = ChannelId.parse(key.subject), Fraction(key.rate_hz)
            if channel.network != self._history.station.network_of(channel.site):
                continue  # The code has been changed, and the old files may have been moved away.
            # A file's last sample lasts into the next day.
            held = sorted([*self._archived(channel, day - 1), *self._archived(channel, day)])
            for start_ns, end_ns in spans - without_jitter(held, rate_hz):
                if 2 * (end_ns - start_ns) > span_ns(1, rate_hz) + 2 * MILLISECOND_NS:
                    yield Outage(start_ns, end_ns, "missing from the archive", key.subject)

    def _archived(self, channel: ChannelId, day: int) -> Iterator[tuple[int, int]]:
        """Return the start and end of each sound record of a day file."""
        data = self._disk.read(day_file_path(self._root, channel, day))
        headers = Headers.read(data, channel) or Headers.read(
            b"".join(record for _, record in sound_records(data, channel)), channel
        )
        assert headers is not None
        return zip(headers.starts_ns.tolist(), headers.ends_ns.tolist(), strict=True)
