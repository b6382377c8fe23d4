"""An NDC's stations as threshold monitoring reads them, under the names that events give them."""

from collections.abc import Sequence

from ndc.metadata import Metadata
from ndc.processing.station_data import StationData
from ndc.processing.station_detector import main_array
from ndc.settings import StationSettings
from ndc.sources import Sources
from seismology.arrays.array import Array
from seismology.detection.plan import DetectionPlan, plan_detection
from seismology.earth.layers import find_model
from seismology.earth.travel_times import travel_times
from seismology.epochs import within
from seismology.threshold.paths import MonitoredArray
from seismology.threshold.recorded import RecordedNetwork
from station.errors import InputError
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import Extent
from station.times import SECOND_NS


class StationReader:
    """Reads spans of the stations' verticals, with the metadata in force. It is for one thread."""

    def __init__(self, sources: Sources, problems: Problems) -> None:
        self._sources, self._problems = sources, problems
        self.stations = [each for each in sources.settings.stations if each.inventory]
        self.times = travel_times(find_model(sources.settings.events.model))
        self._data: dict[str, tuple[Metadata, StationData]] = {}

    def metadata(self, station: StationSettings) -> Metadata:
        """Return a station's metadata as they are now."""
        metadata = self._sources.metadata(station)
        assert metadata is not None
        return metadata

    def network(
        self, station: StationSettings, seconds: range, archive_first: bool = False
    ) -> RecordedNetwork | None:
        """Return a station's arrays and sites with their samples, or None if it has no samples."""
        metadata = self.metadata(station)
        if station.name not in self._data or self._data[station.name][0] is not metadata:
            data = StationData(self._sources.settings, station, metadata, Disk(), self._problems)
            data.keep_to_verticals()
            self._data[station.name] = metadata, data
        span_ns = seconds.start * SECOND_NS, seconds.stop * SECOND_NS
        fetched = self._data[station.name][1].blocks(*span_ns, archive_first)
        if not (blocks := within(fetched, span_ns)):
            return None
        extents = [Extent(b.channel, b.rate_hz, b.start_ns, b.end_ns) for b in blocks]
        try:
            plan = plan_detection(extents, metadata.sensors, metadata.responses, station.arrays)
        except InputError:  # The detector reports data that the metadata do not cover.
            plan = DetectionPlan()

        def monitored(array: Array, arrays: Sequence[Array]) -> MonitoredArray:
            is_main = array is main_array(station, arrays, metadata.sensors)
            name = station.name if is_main else array.name
            is_tuned = array is arrays[0] or array in arrays[0].parts
            return MonitoredArray(name, array, station.threshold_band if is_tuned else ())

        return RecordedNetwork.of(plan, lambda *_: blocks, self.times, monitored)
