"""A station's timeline as people read it, and the entries that the services' process adds."""

from collections import defaultdict

from ndc.archive.history.current import StationHistory
from ndc.archive.history.day import SpanKind
from ndc.health import duration
from ndc.monitoring.sites import CLOCK, POWER
from ndc.sources import Sources
from ndc.timeline import EntryKind, TimelineEntry
from station.errors import reason
from station.runtime.logs import some_names
from station.runtime.problems import Problems
from station.status import TAMPER, Flag
from station.times import SECOND_NS

_FLAG_KINDS = (("tamper", TAMPER), ("power", POWER), ("gps", CLOCK))


def whole_timeline(history: StationHistory, start_ns: int, end_ns: int) -> list[TimelineEntry]:
    """Return the stored entries of a span, and those that the flags in its data give, in order."""
    sites = defaultdict(list)
    for key, spans in history.between(start_ns, end_ns).spans.items():
        if key.kind.startswith(SpanKind.FLAG):
            flag = Flag(int(key.kind.removeprefix(SpanKind.FLAG)))
            for span_ns in _joined(list(spans)):
                sites[flag, span_ns].append(key.subject)
    entries = history.timeline.entries(start_ns, end_ns)
    for (flag, (first_ns, last_ns)), names in sites.items():
        kind = next((name for name, flags in _FLAG_KINDS if flag & flags), "sensor")
        length = duration((last_ns - first_ns) / SECOND_NS)
        text = f"{some_names(sorted(names))}: {flag.words()[0]}, in {length} of data"
        entries.append(TimelineEntry(first_ns, kind, text))
    return sorted(entries, key=lambda each: each.time_ns)


def _joined(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Join the spans that only rounding keeps apart."""
    joined: list[tuple[int, int]] = []
    for start_ns, end_ns in spans:
        if joined and start_ns - joined[-1][1] < SECOND_NS:
            start_ns = joined.pop()[0]
        joined.append((start_ns, end_ns))
    return joined


class TimelineWriter:
    """Adds alarms and changes of the metadata to the stations' timelines."""

    def __init__(self, sources: Sources, problems: Problems) -> None:
        self._sources, self._problems = sources, problems
        self._noted_ns: dict[str, int] = {}

    def record(self, name: str, entry: TimelineEntry) -> None:
        """Add an entry, if the name is a station's. A failing disk is only reported."""
        try:
            if station := self._sources.stations.get(name):
                self._sources.history(station).timeline.add(entry)
        except OSError as error:
            self._problems.report("disk", f"{name}: an entry cannot be written: {reason(error)}")

    def note_metadata(self) -> None:
        """Note each inventory that has come into force, at the time when it was written."""
        for name, station in self._sources.stations.items():
            file = self._sources.inventory(station)
            if file is None or file.fault or self._noted_ns.get(name) == file.changed_ns:
                continue
            time_ns = self._noted_ns[name] = file.changed_ns
            timeline, kind = self._sources.history(station).timeline, EntryKind.METADATA
            if not timeline.entries(time_ns, time_ns + 1, [kind]):
                text = (
                    f"{file.path.name} was written, with {len(file.value.sensors)} channel epochs"
                )
                self.record(name, TimelineEntry(time_ns, kind, text))
