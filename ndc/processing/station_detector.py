"""The detectors of one station's arrays and single sites, whose results are catalogue entries."""

from collections.abc import Iterable, Sequence

from ndc.catalogue.detections import CatalogueEntry
from ndc.settings import StationSettings
from seismology.arrays.array import Array
from seismology.beams.recipe import Recipe
from seismology.detection.model import Found
from seismology.detection.network import NetworkDetector, recipes_for
from station.metadata.gains import is_seismometer
from station.metadata.geometry import Sensor
from station.samples import SampleBlock


class StationDetector:
    """Detects on all that a station sends in one epoch."""

    def __init__(
        self,
        station: StationSettings,
        arrays: Sequence[Array],
        listed: Sequence[Sensor],
        recipe: Recipe | None,
    ) -> None:
        """Take the arrays of one epoch, the largest first. The recipe is for that one."""
        self._station, self._main = station, main_array(station, arrays, listed)
        self._detector = NetworkDetector(
            arrays, recipes_for(arrays[:1], recipe), station.false_alarms_per_day
        )

    def feed(self, blocks: Iterable[SampleBlock], until_ns: int) -> list[CatalogueEntry]:
        """Take all the data that there is before `until_ns`, and return the new detections."""
        found = self._detector.feed(blocks, until_ns)
        return [as_entry(self._station, self._main, each) for each in found]

    def finish(self) -> list[CatalogueEntry]:
        """Return the detections that were waiting for more data, now that there is none."""
        return [as_entry(self._station, self._main, each) for each in self._detector.finish()]


def main_array(
    station: StationSettings, arrays: Sequence[Array], listed: Sequence[Sensor]
) -> Array | None:
    """Return the array that goes by the station's name: its namesake, or else the largest.

    A single site does so only if it is the whole station, and not while the others are silent.
    """
    if namesake := next((each for each in arrays if each.name == station.name), None):
        return namesake
    largest = arrays[0]
    sites = {each.channel.site for each in listed if is_seismometer(each.channel.channel)}
    is_whole = not largest.is_single_site or len(sites) == 1 or (station.watch and len(arrays) == 1)
    return largest if is_whole and largest.name not in station.arrays else None


def as_entry(station: StationSettings, main: Array | None, found: Found) -> CatalogueEntry:
    """Return a detection as the catalogue keeps it, as one that was not late."""
    sites = tuple(each.channel.site for each in found.array.verticals)
    name = "" if found.array is main else found.array.name
    return CatalogueEntry(station.name, False, found.detection, name, sites)
