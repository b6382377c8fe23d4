"""Finding the P and S pairs in a span of a three-component station's stored data."""

from ndc.processing.station_data import StationData
from ndc.settings import NdcSettings, StationSettings
from seismology.arrays.selection import sensors_for
from seismology.earth.layers import find_model
from seismology.earth.travel_times import travel_times
from seismology.epochs import by_epoch
from seismology.events import Pair
from seismology.polarisation import find_pairs, reach_ns, three_components
from seismology.reporting_station import ReportingStation
from station.ranges import RangeSet

NO_COMPONENTS = "watch needs three components of known direction, at 10 Hz or more"


class PairSearch:
    """Searches one station's data for the pairs of its watched region."""

    def __init__(self, settings: NdcSettings, station: StationSettings, data: StationData) -> None:
        assert station.watch is not None
        self._name, self._data = station.name, data
        self._region, self._depth_km = station.watch, settings.events.usual_depth_km
        self._times = travel_times(find_model(settings.events.model))
        self.reach_ns = reach_ns(self._region, self._times, self._depth_km)
        """How far from a pair's P the samples lie that can change the pair."""

    def pairs(self, start_ns: int, end_ns: int) -> tuple[list[Pair], RangeSet]:
        """Return the pairs whose P lies in a span, and the times that could be searched."""
        found, searched_ns, sensors = list[Pair](), RangeSet(), self._data.sensors
        stored = self._data.blocks(start_ns - self.reach_ns, end_ns + self.reach_ns)
        for blocks in by_epoch(sensors, stored):
            if trio := three_components(sensors_for(sensors, blocks)):
                place = ReportingStation.of(self._name, trio).place
                found += find_pairs(blocks, trio, place, self._region, self._times, self._depth_km)
                first, second, third = (
                    RangeSet((b.start_ns, b.end_ns) for b in blocks if b.channel == sensor.channel)
                    for sensor in trio
                )
                searched_ns |= first & second & third
        return [pair for pair in found if start_ns <= pair[0].time_ns < end_ns], searched_ns
