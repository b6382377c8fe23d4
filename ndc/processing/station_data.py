"""A station's metadata and stored samples, as the event builder and the pair search need them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, reduce

from framestore import FrameReader
from framestore.reader import Position
from ndc.archive.history.day import Day
from ndc.archive.history.writer import channel_named
from ndc.archive.samples import ArchivedSamples, as_received
from ndc.catalogue.detections import CatalogueEntry
from ndc.metadata import Metadata
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.consumer import accepted_blocks
from seismology.arrays.selection import find_arrays, sensors_for
from seismology.epochs import epoch_around, within
from seismology.magnitudes import AmplitudeMeter
from seismology.reporting_station import ReportingStation
from seismology.waveforms.timing import on_round_rates
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import DAY_NS, MILLISECOND_NS, SECOND_NS

_RECENT_DATA_NS = 30 * SECOND_NS
_REPORTING_STATIONS_KEPT, _GROUPS_KEPT = 10, 256


class StationData:
    """Reads a station's samples by time. It holds no cursor, so it keeps no frame from expiring."""

    def __init__(
        self,
        settings: NdcSettings,
        station: StationSettings,
        metadata: Metadata,
        disk: Disk,
        problems: Problems,
    ) -> None:
        self._station, self._disk, self._problems = station, disk, problems
        self._store = settings.store_of(station)
        self._reader = FrameReader(disk, self._store)
        self._archive = ArchivedSamples(settings.archive)
        self._position = Position(max(self._reader.layout.segment_numbers(), default=0))
        self.use(metadata)

    def use(self, metadata: Metadata) -> None:
        """Go by another version of the metadata from now on."""
        self.sensors, self._responses = metadata.sensors, metadata.responses
        self._codes = {(each.channel.site, each.channel.channel) for each in self.sensors}
        self._reporting_stations: list[tuple[range, ReportingStation]] = []
        self._of_sites = lru_cache(_GROUPS_KEPT)(self._make_of_sites)
        self.meter = lru_cache(_GROUPS_KEPT)(self._make_meter)

    def keep_to_verticals(self) -> None:
        """Read no other channels, until other metadata are used."""
        verticals = (each.channel for each in self.sensors if each.is_vertical)
        self._codes = {(each.site, each.channel) for each in verticals}

    @property
    def name(self) -> str:
        """The station's name in the configuration."""
        return self._station.name

    def new_spans(self) -> RangeSet:
        """Read the next frames to have arrived, and return the times that they cover."""
        frames, self._position = self._reader.after(self._position)
        return RangeSet((stored.start_ns, stored.end_ns) for stored in frames)

    def blocks(self, start_ns: int, end_ns: int, archive_first: bool = False) -> list[SampleBlock]:
        """Return the accepted blocks of the inventory's channels that touch a span.

        They come from the frames, which are ahead of the archive, and else from the archive. The
        other way round is quicker, but misses a channel that has only just come for the whole span.
        """
        history = Day.between(self._disk, self._store, start_ns, end_ns)
        unframed_ns: dict[ChannelId, RangeSet] = defaultdict(RangeSet)
        for key, spans in history.spans.items():
            if key.rate_hz:
                unframed_ns[channel_named(key.subject)] |= spans
        wanted_ns = RangeSet([(start_ns, end_ns)])
        if archive_first:
            own_ns = [s for c, s in unframed_ns.items() if s and (c.site, c.channel) in self._codes]
            wanted_ns -= reduce(RangeSet.__and__, own_ns) if own_ns else RangeSet()
        framed = [
            block
            for span_ns in wanted_ns
            for stored in self._reader.between(*span_ns)
            for block, _ in accepted_blocks(stored, self._station, self._problems, self._codes)
        ]
        if not (framed or unframed_ns):  # Another program may have filled the archive.
            unframed_ns.update((s.channel, RangeSet([(start_ns, end_ns)])) for s in self.sensors)
        for block in framed:
            unframed_ns[block.channel].remove(block.start_ns, block.end_ns)
        archived = (
            block
            for channel, spans in unframed_ns.items()
            if (channel.site, channel.channel) in self._codes
            for span_ns in spans
            if span_ns[1] - span_ns[0] > MILLISECOND_NS
            for block in within(self._archive.blocks(channel, *span_ns), span_ns)
        )
        return framed + on_round_rates(list(as_received(archived, history)), start_ns, end_ns)

    def source_of(self, entry: CatalogueEntry) -> ReportingStation | None:
        """Return the array or site that made a detection, or None if its sites are not listed."""
        time_ns = entry.detection.time_ns
        listed = (each for each in self.sensors if each.channel.site in entry.sites)
        if not entry.sites:
            return self.reporting_station(time_ns)
        own = tuple(each for each in listed if each.is_active(time_ns))
        return self._of_sites(entry.name, own) if own else None

    def _make_of_sites(self, name: str, sensors: Sequence[Sensor]) -> ReportingStation:
        # A site of the same code in another network may be anywhere.
        own = [s for s in sensors if s.channel.network == self._station.network_of(s.channel.site)]
        return ReportingStation.of(name, [s for s in own if s.is_vertical] or own or sensors)

    def reporting_station(self, time_ns: int) -> ReportingStation:
        """Return the main array as events see it on the day and in the epoch of a time.

        It is made of the sensors that send data, since an inventory may list a whole network.
        """
        for times_ns, known in self._reporting_stations:
            if time_ns in times_ns:
                return known
        first_ns, stop_ns = epoch_around(self.sensors, (s.channel for s in self.sensors), time_ns)
        recent = self.blocks(time_ns - _RECENT_DATA_NS, time_ns + _RECENT_DATA_NS)
        sending = sensors_for(self.sensors, within(recent, (first_ns, stop_ns)))
        listed = [each for each in self.sensors if each.is_active(time_ns)]
        array = _array(sending) or _array(listed) or sending or listed or self.sensors
        made, day_ns = ReportingStation.of(self._station.name, array), time_ns - time_ns % DAY_NS
        times_ns = range(max(first_ns, day_ns), min(stop_ns, day_ns + DAY_NS))
        kept = self._reporting_stations[-_REPORTING_STATIONS_KEPT:]
        self._reporting_stations = [*kept, (times_ns, made)]
        return made

    def _make_meter(self, reporting_station: ReportingStation) -> AmplitudeMeter:
        return reporting_station.meter(self.sensors, self._responses, self.blocks)


def _array(sensors: Sequence[Sensor]) -> list[Sensor]:
    try:
        array = find_arrays(sensors).arrays[0]
    except InputError:
        return []
    return [] if array.why_no_direction else list(array.verticals)
