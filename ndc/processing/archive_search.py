"""Running a station's detectors over its archive, in pieces that give what one long run would."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from framestore import FrameReader
from ndc.archive.history.day import Day
from ndc.archive.history.uptime import union
from ndc.archive.history.writer import channel_named, is_waveform
from ndc.archive.reading import Wanted, find
from ndc.archive.samples import ArchivedSamples, as_received
from ndc.catalogue.detections import CatalogueEntry
from ndc.metadata import Metadata
from ndc.processing.pair_search import NO_COMPONENTS, PairSearch
from ndc.processing.reviewed_templates import read_reviewed_templates
from ndc.processing.station_data import StationData
from ndc.processing.station_detector import as_entry, main_array
from ndc.processing.stored_array import BLIND_NS, ArrayPlan
from ndc.processing.stored_array import SETTLING_NS as LIVE_SETTLING_NS
from ndc.settings import NdcSettings, StationSettings
from seismology.correlation.search import Search
from seismology.detection.model import Repeat
from seismology.detection.plan import SETTLING_NS, WARM_UP_NS, plan_detection
from seismology.epochs import within
from seismology.events import SAME_ONSET_NS, Pair
from seismology.waveforms.timing import MARGIN_NS, merge_extents, on_even_grid
from station.channels import ChannelId
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import DAY_NS, HOUR_NS, SECOND_NS

_PIECE_NS = 6 * HOUR_NS
# A frame's times may reach this far beyond its samples.
_FRAME_NS = 15 * SECOND_NS


def widened(span_ns: tuple[int, int]) -> tuple[int, int]:
    """Add to a span the margins into which an arrival may move when it is detected again."""
    return span_ns[0] - SAME_ONSET_NS, span_ns[1] + SAME_ONSET_NS


@dataclass
class PieceResult:
    """What the search of one piece has found."""

    station: str
    span_ns: tuple[int, int]
    data_ns: RangeSet = field(default_factory=RangeSet)
    """The times of the data that was searched."""
    received_ns: RangeSet = field(default_factory=RangeSet)
    """The times around the span for which the NDC has had data. All, if it does not know."""
    detections: list[CatalogueEntry] = field(default_factory=list)
    templates: list[str] = field(default_factory=list)
    repeats: list[Repeat] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    """Why some of the data could not be searched."""

    @property
    def times_ns(self) -> list[int]:
        """The time of each detection, and of each pair's P."""
        return [e.detection.time_ns for e in self.detections] + [p.time_ns for p, _ in self.pairs]

    @property
    def searched_ns(self) -> RangeSet:
        """The part of the span in which older results go.

        An earlier run may have had data that the archive has lost, and so have seen more near it.
        """
        lost = (span for span in self.received_ns - self.data_ns if span[1] - span[0] > _FRAME_NS)
        unseen_ns = RangeSet((first - LIVE_SETTLING_NS, stop + BLIND_NS) for first, stop in lost)
        return (self.data_ns - unseen_ns) & RangeSet([self.span_ns])


class ArchiveSearch:
    """One station's metadata, beams and templates, to be used on its archived data."""

    def __init__(
        self, settings: NdcSettings, station: StationSettings, metadata: Metadata, disk: Disk
    ) -> None:
        self.settings, self.station, self.metadata, self.disk = settings, station, metadata, disk
        own, reviewed = ArrayPlan.read(station), settings.reviewed_templates_of(station)
        self.plan = replace(own, templates=[*own.templates, *read_reviewed_templates(reviewed)])
        channels = [sensor.channel for sensor in metadata.sensors]
        channels += [channel for each in self.plan.templates for channel in each.channels]
        self._codes = {(channel.site, channel.channel) for channel in channels}

    @cached_property
    def _framed_ns(self) -> RangeSet:
        return FrameReader(self.disk, self.settings.store_of(self.station)).times_ns()

    def received_ns(self, start_ns: int, end_ns: int) -> RangeSet:
        """Return the times of a span for which the NDC has had data, or all if it knows none."""
        history = Day.between(self.disk, self.settings.store_of(self.station), start_ns, end_ns)
        known = [s for key, s in history.spans.items() if key.rate_hz and is_waveform(key.subject)]
        whole_ns = RangeSet([(start_ns, end_ns)])
        return (union(known) | (whole_ns & self._framed_ns)) if any(known) else whole_ns

    def affected_by(self, new_data_ns: RangeSet) -> RangeSet:
        """Return the times at which the detector may find something else because of new data."""
        return RangeSet((first - SETTLING_NS, stop + WARM_UP_NS) for first, stop in new_data_ns)

    def pieces(self, wanted_ns: RangeSet) -> Iterator["ArchivePiece"]:
        """Cut some spans into pieces, leaving out the days for which the archive has no file."""
        if not wanted_ns:
            return
        sites, codes = ({each[index] for each in self._codes} for index in (0, 1))
        span_ns = wanted_ns.lowest - WARM_UP_NS, wanted_ns.highest + SETTLING_NS
        wanted = Wanted(
            lambda _: True, sites.__contains__, lambda _: True, codes.__contains__, *span_ns
        )
        holdings = [
            each
            for each in find(self.settings.archive, [wanted])
            if (each.channel.site, each.channel.channel) in self._codes
            and each.channel.network == self.station.network_of(each.channel.site)
        ]
        channels = [each.channel for each in holdings]
        for day in sorted({day for each in holdings for day in each.files}):
            for start_ns in range(day * DAY_NS, (day + 1) * DAY_NS, _PIECE_NS):
                for own_ns in RangeSet([(start_ns, start_ns + _PIECE_NS)]) & wanted_ns:
                    yield ArchivePiece(self, channels, *own_ns)


class _ArchiveSource:
    """A piece's samples from the archive, with the status that their frames had."""

    def __init__(
        self, search: ArchiveSearch, channels: Sequence[ChannelId], span_ns: tuple[int, int]
    ) -> None:
        settings, disk = search.settings, search.disk
        self._archive = ArchivedSamples(settings.archive)
        self._history = Day.between(disk, settings.store_of(search.station), *span_ns)
        # An inventory may list other stations' sites too. Files without a history are anybody's.
        if not (own := _channels_in(self._history)):
            others = (Day.between(disk, settings.store_of(s), *span_ns) for s in settings.stations)
            own = set(channels).difference(*map(_channels_in, others))
        self._channels = [each for each in channels if each in own]
        self.extents, self._drifting = merge_extents(
            extent for each in self._channels for extent in self._archive.extents(each, *span_ns)
        )

    def between(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        margin_ns = MARGIN_NS if self._drifting else 0
        read_ns = start_ns - margin_ns, end_ns + margin_ns
        stored = (
            block for each in self._channels for block in self._archive.blocks(each, *read_ns)
        )
        blocks = list(as_received(within(stored, read_ns), self._history))
        return on_even_grid(blocks, self._drifting, start_ns, end_ns)


def _channels_in(history: Day) -> set[ChannelId]:
    return {
        channel_named(key.subject) for key, spans in history.spans.items() if key.rate_hz and spans
    }


@dataclass(frozen=True)
class ArchivePiece:
    """A span of one station's archive."""

    of: ArchiveSearch
    channels: Sequence[ChannelId]
    start_ns: int
    end_ns: int

    def search(self) -> PieceResult:
        """Run the station's detectors over the span. Pieces may be searched side by side."""
        result = PieceResult(self.of.station.name, (self.start_ns, self.end_ns))
        result.received_ns = self.of.received_ns(self.start_ns - HOUR_NS, self.end_ns + HOUR_NS)
        self._detect(result)
        if self.of.station.watch:
            self._find_pairs(result)
        return result

    def _detect(self, result: PieceResult) -> None:
        station, metadata, templates = self.of.station, self.of.metadata, self.of.plan.templates
        source = _ArchiveSource(
            self.of, self.channels, (self.start_ns - WARM_UP_NS, self.end_ns + SETTLING_NS)
        )
        if not any(e.start_ns < self.end_ns and self.start_ns < e.end_ns for e in source.extents):
            return
        try:
            plan = plan_detection(
                source.extents, metadata.sensors, metadata.responses, station.arrays
            )
            plan = replace(
                plan,
                recipe=self.of.plan.recipe,
                is_recipe_for_largest=True,
                false_alarms_per_day=station.false_alarms_per_day,
            )
            for stage in plan.stages:
                main = main_array(station, stage.arrays, metadata.sensors)
                found = replace(plan, stages=[stage]).detect(source, *widened(result.span_ns))
                result.detections += (as_entry(station, main, each) for each in found)
        except InputError as error:
            result.failures.append(str(error))
            return
        for stage in plan.stages:
            result.data_ns |= stage.times_ns
        listed_ns = RangeSet((each.start_ns, each.end_ns) for each in source.extents)
        if (listed_ns - result.data_ns).overlaps(*result.span_ns):
            causes = [re.sub(r"^from \S+, ", "", each) for each in plan.left_out.values()]
            result.failures += [each for each in causes if "epoch" in each][:1] or causes[:1]
        if templates:
            search = Search(templates, metadata.sensors, responses=metadata.responses)
            result.templates = [each.name for each in templates]
            result.repeats = list(search.repeats(source.between, *result.span_ns))

    def _find_pairs(self, result: PieceResult) -> None:
        settings, station = self.of.settings, self.of.station
        data = StationData(
            settings, station, self.of.metadata, self.of.disk, Problems(station.name)
        )
        search = PairSearch(settings, station, data)
        for span_ns in RangeSet([result.span_ns]).pieces(HOUR_NS):
            pairs, data_ns = search.pairs(*widened(span_ns))
            known_ns = result.pairs[-1][0].time_ns + SAME_ONSET_NS if result.pairs else -(2**63)
            result.pairs += [pair for pair in pairs if pair[0].time_ns > known_ns]
            result.data_ns |= data_ns
            if not data_ns and data.blocks(*span_ns):
                result.failures.append(NO_COMPONENTS)
