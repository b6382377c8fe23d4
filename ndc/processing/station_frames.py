"""One station's stored frames, as the forming of events needs them."""

from collections.abc import Sequence
from functools import lru_cache

from framestore import FrameReader
from framestore.reader import Position
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.consumer import accepted_blocks
from seismology.arrays.selection import find_arrays, sensors_for
from seismology.magnitudes import AmplitudeMeter
from seismology.reporting_station import ReportingStation
from seismology.responses import Responses
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.metadata.inventory import read_sensors
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import DAY_NS, SECOND_NS

_RECENT_DATA_NS = 30 * SECOND_NS


class StationFrames:
    """Reads a station's samples by time. It holds no cursor, so it keeps no frame from expiring."""

    def __init__(
        self, settings: NdcSettings, station: StationSettings, disk: Disk, problems: Problems
    ) -> None:
        assert station.inventory is not None
        self.sensors = read_sensors(station.inventory)
        self._station, self._problems = station, problems
        self._codes = {(each.channel.site, each.channel.channel) for each in self.sensors}
        self._reader = FrameReader(disk, settings.store_of(station))
        self._position = Position(max(self._reader.layout.segment_numbers(), default=0))
        self._reporting_stations: dict[int, ReportingStation] = {}
        self._responses = Responses(station.inventory)
        self.meter = lru_cache(4)(self._make_meter)

    def new_spans(self) -> RangeSet:
        """Read the next frames to have arrived, and return the times that they cover."""
        frames, self._position = self._reader.after(self._position)
        return RangeSet((stored.start_ns, stored.end_ns) for stored in frames)

    def blocks(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return the accepted blocks of the inventory's channels, from the frames of a span."""
        return [
            block
            for stored in self._reader.between(start_ns, end_ns)
            for block, _ in accepted_blocks(stored, self._station, self._problems, self._codes)
        ]

    def reporting_station(self, time_ns: int) -> ReportingStation:
        """Return the station as events see it on the day of a time.

        It is made of the sensors that send data, since an inventory may list a whole network.
        """
        if (day := time_ns // DAY_NS) not in self._reporting_stations:
            sending = sensors_for(self.sensors, self.blocks(time_ns - _RECENT_DATA_NS, time_ns + 1))
            listed = [each for each in self.sensors if each.is_active(time_ns)]
            array = _array(sending) or _array(listed) or sending or listed or self.sensors
            self._reporting_stations = dict(list(self._reporting_stations.items())[-10:])
            self._reporting_stations[day] = ReportingStation.of(self._station.name, array)
        return self._reporting_stations[day]

    def _make_meter(self, reporting_station: ReportingStation) -> AmplitudeMeter:
        return reporting_station.meter(self.sensors, self._responses, self.blocks)


def _array(sensors: Sequence[Sensor]) -> list[Sensor]:
    try:
        array = find_arrays(sensors).arrays[0]
    except InputError:
        return []
    return [] if array.why_no_direction else list(array.verticals)
