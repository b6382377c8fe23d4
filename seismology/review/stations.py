"""The arrays and sites that an analyst can pick on, found by the names that picks have."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seismology.arrays.array import Array
from seismology.arrays.selection import find_arrays
from seismology.earth.sphere import Points
from seismology.events import KM_PER_DEG, Place
from seismology.numerics import Floats
from seismology.reporting_station import ReportingStation
from seismology.review.samples import WaveformProvider
from station.metadata.geometry import Sensor, offsets_km

# Lists of stations differ by this much in a site's place.
_SAME_SITE_KM = 2.0


@dataclass(frozen=True, eq=False)
class ReviewStation:
    """An array or a single site. Its times are those of a wave's passing `reporting.place`."""

    reporting: ReportingStation
    array: Array
    provider: WaveformProvider
    elements: tuple["ReviewStation", ...] = ()
    unrotated: tuple[Sensor, ...] = ()
    """A site's horizontals, if their azimuths are not known or do not make a pair."""

    @property
    def name(self) -> str:
        """What picks call it."""
        return self.reporting.place.name

    @property
    def has_horizontals(self) -> bool:
        """Whether it has more to show than its vertical."""
        return bool(self.array.horizontals or self.unrotated)

    @cached_property
    def offsets_km(self) -> Floats:
        """Each row of the array, east, north and up from the station's place."""
        if self.array.is_single_site:
            return np.zeros((len(self.array.sensors), 3))
        place, verticals = self.reporting.place, self.array.verticals
        mark = replace(
            verticals[0], latitude_deg=place.latitude_deg, longitude_deg=place.longitude_deg
        )
        both_km = offsets_km([*verticals, mark])
        return np.asarray(
            self.array.offsets_km - (both_km[-1] - both_km[:-1].mean(axis=0)) * [1, 1, 0]
        )


class ReviewStations:
    """The stations that have waveforms at about one time."""

    def __init__(self, providers: Iterable[WaveformProvider], time_ns: int) -> None:
        self.whole: list[ReviewStation] = []
        """The arrays, the parts of sparse ones, and the sites that are in none."""
        self.silent: list[str] = []
        """The names of the providers that have no samples near this time."""
        self._named: dict[str, ReviewStation] = {}
        for provider in providers:
            self.silent += [provider.name] * provider.is_silent(time_ns)
            arrays = provider.arrays(time_ns)
            active = [each for each in provider.metadata()[0] if each.is_active(time_ns)]
            taken = {each.name for each in arrays} | self._named.keys()
            for array in arrays:
                for each in (array, *array.parts):
                    self.whole.append(station := _station(each, provider, active, taken))
                    self._named = {e.name: e for e in station.elements} | self._named
                    self._named[station.name] = station

    def named(self, name: str) -> ReviewStation | None:
        """Return the array, part of an array or site that has a name here."""
        return self._named.get(name)

    def at(self, place: Place) -> ReviewStation | None:
        """Return the station that a pick was made at, under the pick's own name and place.

        Another agency may call an array otherwise, and a namesake may stand anywhere.
        """
        # A sparse array is no stand-in for the sites that lie within it.
        dense = (each for each in self.whole if each.elements)
        candidates = [*filter(None, [self.named(place.name)]), *dense]
        if not candidates:
            return None
        places = Points.of([each.reporting.place for each in candidates])
        apart_km = Points.of_one(place).towards(places)[0] * KM_PER_DEG
        for station, distance_km in zip(candidates, apart_km, strict=True):
            if distance_km <= _SAME_SITE_KM + station.reporting.aperture_km / 2:
                if place == station.reporting.place:
                    return station
                return replace(station, reporting=replace(station.reporting, place=place))
        return None


def _station(
    array: Array, provider: WaveformProvider, active: Sequence[Sensor], taken: set[str]
) -> ReviewStation:
    reporting = ReportingStation.of(array.name, array.verticals)
    if array.is_single_site:
        return _site(array.name, array.verticals[0], provider, active)
    elements = []
    for sensor in () if array.parts else array.verticals:
        site = sensor.channel.site
        name = f"{sensor.channel.network}.{site}" if site in taken else site
        elements.append(_site(name, sensor, provider, active))
    return ReviewStation(reporting, array, provider, tuple(elements))


def _site(
    name: str, vertical: Sensor, provider: WaveformProvider, active: Sequence[Sensor]
) -> ReviewStation:
    own = vertical.channel
    beside = {
        each.channel.channel: replace(
            each, channel=replace(own, channel=each.channel.channel), rate_hz=vertical.rate_hz
        )
        for each in sorted(active, key=lambda each: each.channel.location == own.location)
        if (each.channel.site, each.channel.channel[:-1]) == (own.site, own.channel[:-1])
        and not each.is_vertical
        and each.channel.channel != own.channel
    }
    array = Array((vertical,), vertical.rate_hz)
    if vertical.is_vertical and len(beside) == 2:
        array = find_arrays([vertical, *beside.values()]).arrays[0]
    unrotated = () if array.horizontals else tuple(beside.values())
    return ReviewStation(ReportingStation.of(name, [vertical]), array, provider, (), unrotated)
