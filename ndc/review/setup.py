"""What a review works on: the events, the detections and the waveforms of an NDC or of files."""

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

from ndc.archive.history.day import SpanKind
from ndc.archive.history.writer import channel_named
from ndc.archive.samples import with_tampering
from ndc.archive.sds import day_file_path
from ndc.catalogue.bulletin import StoredBulletin
from ndc.catalogue.detections import CatalogueEntry
from ndc.catalogue.reviews import ReviewStore
from ndc.metadata import Metadata
from ndc.processing.station_data import StationData
from ndc.processing.station_detector import main_array
from ndc.settings import StationSettings
from ndc.settings.review import ReviewSettings
from ndc.sources import Sources
from seismology.arrays.array import Array
from seismology.arrays.grouping import Declared
from seismology.arrays.selection import find_arrays, sensors_for
from seismology.corrections import Corrections, read_corrections
from seismology.earth.layers import MODEL_NAMES, find_model
from seismology.earth.travel_times import TravelTimes, travel_times
from seismology.events import Onset
from seismology.reporting_station import ReportingStation
from seismology.responses import Responses
from seismology.review.samples import WaveformProvider
from seismology.settings import EventSettings
from seismology.waveforms.recording import Recording
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.logs import unheard
from station.runtime.problems import Problems
from station.samples import Extent, SampleBlock
from station.times import DAY_NS, MINUTE_NS

# The channels that have data within this of an event make its arrays.
_NEAR_NS = 30 * MINUTE_NS


@dataclass(frozen=True)
class ReviewSetup:
    """The files and the data of one bulletin under review."""

    name: str
    """The agency that the bulletin is published under."""
    events: EventSettings
    review: ReviewSettings
    providers: Sequence[WaveformProvider]
    detections: Callable[[int, int, Corrections | None], list[Onset]]
    """Gives the detections of a span as onsets."""
    templates_of: Callable[[str], Path]
    """Gives the folder for the templates of a provider, by its name."""
    listed_onsets: Sequence[Onset] = ()
    """The detections for the queue to offer, where there is no page of them."""
    _times: dict[str, TravelTimes] = field(default_factory=dict)

    def bulletin(self) -> StoredBulletin:
        """Open the events and the reviews for reading. The caller closes them."""
        return StoredBulletin(self.events.file, self.review.file)

    def open_reviews(self) -> ReviewStore:
        """Open the reviews for writing, but never begin a new file in place of a lost one."""
        with self.bulletin() as bulletin:
            bulletin.require_reviews()
        return ReviewStore(self.review.file)

    @property
    def models(self) -> dict[str, str]:
        """The setting for each velocity model, by its name. The usual one is first."""
        given = [self.events.model, *MODEL_NAMES, *self.review.models]
        names = [each if each in MODEL_NAMES else Path(each).stem for each in given]
        return {name: given[names.index(name)] for name in names}

    def times(self, model: str | None = None) -> TravelTimes:
        """Return a model's travel times, by default the usual one's. Raises InputError."""
        if (model := model or next(iter(self.models))) not in self.models:
            raise InputError(f"the model {model} is not among {', '.join(self.models)}; choose one")
        if model not in self._times:
            self._times[model] = travel_times(find_model(self.models[model]))
        return self._times[model]

    def corrections(self, model: str) -> Corrections | None:
        """Return the stations' corrections that hold with a model, as they are now."""
        if self.events.corrections is None:
            return None
        with unheard():
            return read_corrections(self.events.corrections).for_model(model)


def ndc_setup(sources: Sources) -> ReviewSetup:
    """Return the set-up for reviewing an NDC's bulletin. Nothing is read until it is needed."""
    settings = sources.settings
    own = {s.name: _NdcStation(sources, s) for s in settings.stations if s.inventory is not None}

    def detections(start_ns: int, end_ns: int, corrections: Corrections | None) -> list[Onset]:
        entries = (e for e in sources.detections(None, start_ns, end_ns) if e.station in own)
        found = ((each, own[each.station].source_of(each)) for each in entries)
        return [source.onset(each.detection, corrections) for each, source in found if source]

    return ReviewSetup(
        settings.name,
        settings.events,
        settings.review,
        list(own.values()),
        detections,
        lambda name: settings.reviewed_templates_of(sources.stations[name]),
    )


class _NdcStation:
    def __init__(self, sources: Sources, station: StationSettings) -> None:
        self._sources, self._station, self.name = sources, station, station.name
        self._lock = threading.Lock()
        self._known: tuple[Metadata, StationData] | None = None

    def _current(self) -> tuple[Metadata, StationData]:
        metadata = self._sources.metadata(self._station)
        assert metadata is not None
        if self._known is None or self._known[0] is not metadata:
            (problems := Problems(self.name)).is_logged = False  # The archiver tells of them.
            data = StationData(self._sources.settings, self._station, metadata, Disk(), problems)
            self._known = metadata, data
        return self._known

    def source_of(self, entry: CatalogueEntry) -> ReportingStation | None:
        with self._lock:
            return self._current()[1].source_of(entry)

    def metadata(self) -> tuple[Sequence[Sensor], Responses]:
        with self._lock:
            metadata = self._current()[0]
        return metadata.sensors, metadata.responses

    def blocks(self, start_ns: int, end_ns: int) -> Sequence[SampleBlock]:
        history = self._sources.history(self._station).between(start_ns, end_ns)
        with self._lock:
            return list(with_tampering(self._current()[1].blocks(start_ns, end_ns), history))

    def stamp(self, start_ns: int, end_ns: int) -> int:
        day = self._sources.history(self._station).between(start_ns, end_ns)
        return sum(spans.size for key, spans in day.spans.items() if key.rate_hz)

    def _heard(self, time_ns: int) -> list[Extent]:
        day = self._sources.history(self._station).between(time_ns - _NEAR_NS, time_ns + _NEAR_NS)
        return [
            Extent(channel_named(key.subject), Fraction(key.rate_hz), time_ns, time_ns + 1)
            for key, spans in day.spans.items()
            if key.rate_hz and spans
        ]

    def is_silent(self, time_ns: int) -> bool:
        # The history knows nothing of an archive that another program has filled.
        root, day = self._sources.settings.archive, time_ns // DAY_NS
        files = (day_file_path(root, each.channel, day) for each in self.metadata()[0])
        is_known = day in self._sources.history(self._station).day_numbers()
        return not self._heard(time_ns) and (is_known or not any(map(Path.exists, files)))

    def arrays(self, time_ns: int) -> Sequence[Array]:
        heard = self._heard(time_ns)
        listed, responses = self.metadata()
        active = [each for each in listed if each.is_active(time_ns)]
        arrays = _arrays(sensors_for(listed, heard) or active, responses, self._station.arrays)
        seismic = [each for each in arrays if not each.is_infrasound]
        main = main_array(self._station, seismic or arrays, active) if arrays else None
        return [replace(each, label=self.name) if each is main else each for each in arrays]

    def verified(self, start_ns: int, end_ns: int) -> Mapping[ChannelId, RangeSet]:
        spans = self._sources.history(self._station).between(start_ns, end_ns).spans
        found: dict[ChannelId, RangeSet] = defaultdict(RangeSet)
        for key in [each for each in spans if each.kind == SpanKind.VERIFIED_DATA]:
            # Where unsigned samples came first, they are the ones in the archive.
            unsigned = spans[key._replace(kind=SpanKind.UNVERIFIED_DATA.value)]
            found[channel_named(key.subject)] |= spans[key] - unsigned
        return found


@dataclass(frozen=True)
class RecordedFiles:
    """Plain waveform files, as a provider of waveforms. None of their samples is signed."""

    recording: Recording
    sensors: Sequence[Sensor]
    responses: Responses
    declared: Declared
    name: str = "the files"

    def metadata(self) -> tuple[Sequence[Sensor], Responses]:
        """Return the sensors of all epochs, and their responses."""
        return self.sensors, self.responses

    def arrays(self, time_ns: int) -> Sequence[Array]:
        """Return the arrays and single sites that have data near a time."""
        near = [
            replace(each, start_ns=max(each.start_ns, min(time_ns, each.end_ns - 1)))
            for each in self.recording.extents
            if each.start_ns < time_ns + _NEAR_NS and time_ns - _NEAR_NS < each.end_ns
        ]
        return _arrays(sensors_for(self.sensors, near), self.responses, self.declared)

    def stamp(self, start_ns: int, end_ns: int) -> int:
        """Return the same number always, since the files were indexed once."""
        return 0

    def is_silent(self, time_ns: int) -> bool:
        """Say no, since these arrays are made only of channels that have data."""
        return False

    def blocks(self, start_ns: int, end_ns: int) -> Sequence[SampleBlock]:
        """Return the samples in a span."""
        return self.recording.between(start_ns, end_ns)

    def verified(self, start_ns: int, end_ns: int) -> Mapping[ChannelId, RangeSet]:
        """Return no times, since files carry no signatures."""
        return {}


def _arrays(sensors: Sequence[Sensor], responses: Responses, declared: Declared) -> list[Array]:
    try:
        return [each.with_responses(responses) for each in find_arrays(sensors, declared).arrays]
    except InputError:
        return []
