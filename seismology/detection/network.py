"""Detection on several arrays and single sites at once, each with the detector that suits it."""

from collections.abc import Iterable, Mapping, Sequence

from seismology.arrays.array import Array
from seismology.arrays.grouping import Declared
from seismology.arrays.selection import Selection, find_arrays
from seismology.beams.recipe import Recipe
from seismology.detection.detector import Detector
from seismology.detection.infrasound import InfrasoundDetector
from seismology.detection.infrasound.bands import choose_bands
from seismology.detection.model import Found
from seismology.detection.sparse import SparseArrayDetector
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.samples import SampleBlock


def usable_arrays(sensors: Sequence[Sensor], declared: Declared | None) -> Selection:
    """Sort sensors as `find_arrays` does, but leave out an infrasound array that no band suits."""
    selection, arrays = find_arrays(sensors, declared), []
    for array in selection.arrays:
        try:
            if array.is_infrasound:
                choose_bands(array)
            arrays.append(array)
        except InputError as error:
            if len(selection.arrays) == 1:
                raise
            selection.left_out.update((each.channel, str(error)) for each in array.sensors)
    return Selection(arrays, selection.left_out)


def recipes_for(arrays: Sequence[Array], recipe: Recipe | None) -> dict[str, Recipe]:
    """Give a user's recipe to each seismic array, and to single sites only if there is none."""
    steered = [each for each in arrays if not (each.why_no_direction or each.is_infrasound)]
    return {each.name: recipe for each in steered or arrays} if recipe else {}


class NetworkDetector:
    """Feeds each array's samples to its own detector, and says where each arrival was found."""

    def __init__(
        self,
        arrays: Sequence[Array],
        recipes: Mapping[str, Recipe],
        false_alarms_per_day: float | None = None,
    ) -> None:
        """Take the arrays of one epoch, and by name the recipes of those that have their own."""
        self._plain: list[Detector | InfrasoundDetector] = []
        self._sparse: list[SparseArrayDetector] = []
        for array in arrays:
            recipe = recipes.get(array.name)
            if array.is_infrasound:
                self._plain.append(InfrasoundDetector(array))
            elif array.parts:
                self._sparse.append(SparseArrayDetector(array, recipe, false_alarms_per_day))
            else:
                self._plain.append(Detector(array, recipe, false_alarms_per_day))

    def feed(self, blocks: Iterable[SampleBlock], until_ns: int) -> list[Found]:
        """Take all the data that there is before `until_ns`, and return the new detections."""
        blocks = list(blocks)
        found = [each for detector in self._sparse for each in detector.feed(blocks, until_ns)]
        for detector in self._plain:
            own = [block for block in blocks if block.channel in detector.channels]
            found += (Found(detector.array, each) for each in detector.feed(own, until_ns))
        return sorted(found, key=lambda each: each.detection.time_ns)

    def finish(self) -> list[Found]:
        """Return the detections that were waiting for more data, now that there is none."""
        found = [each for detector in self._sparse for each in detector.finish()]
        found += (Found(d.array, each) for d in self._plain for each in d.finish())
        return sorted(found, key=lambda each: each.detection.time_ns)
