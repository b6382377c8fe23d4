"""Running the detector over a span of time that lies in the store."""

from collections.abc import Sequence
from dataclasses import dataclass

from framestore import FrameReader, StoredFrame
from ndc.catalogue.detections import CatalogueEntry
from ndc.metadata import Metadata
from ndc.processing.station_detector import StationDetector
from ndc.settings import StationSettings
from ndc.workers.consumer import accepted_blocks
from seismology.arrays.grouping import is_among
from seismology.arrays.selection import sensors_for
from seismology.beams.recipe import Recipe, read_recipe
from seismology.correlation.templates import Template, read_template_folder
from seismology.detection.floating_thresholds import MEMORY_S
from seismology.detection.network import usable_arrays
from seismology.epochs import by_epoch
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.status import FAR_OFF_ABOVE_US
from station.times import SECOND_NS, seconds_to_ns

WARM_UP_NS = 90 * SECOND_NS
# How much data after an onset the detector needs, on the widest array.
SETTLING_NS = 30 * SECOND_NS
BLIND_NS = 20 * SECOND_NS
"""How long the detector finds nothing after a gap."""


@dataclass(frozen=True)
class ArrayPlan:
    """A station's beams and templates, which are read once from the operator's files."""

    recipe: Recipe | None
    templates: list[Template]

    @classmethod
    def read(cls, station: StationSettings) -> "ArrayPlan":
        """Read a station's recipe and templates, if it has any."""
        return cls(
            None if station.recipe is None else read_recipe(station.recipe),
            [] if station.templates is None else read_template_folder(station.templates),
        )


class StoredArray:
    """One station's samples in the frame store, and detectors to run on them."""

    def __init__(
        self,
        station: StationSettings,
        plan: ArrayPlan,
        metadata: Metadata,
        reader: FrameReader,
        problems: Problems,
    ) -> None:
        self.plan = plan
        self._station = station
        self._reader = reader
        self._problems = problems
        is_floating = station.false_alarms_per_day is not None
        self.warm_up_ns = WARM_UP_NS + is_floating * seconds_to_ns(MEMORY_S)
        self.use(metadata)

    def use(self, metadata: Metadata) -> None:
        """Go by another version of the metadata from now on."""
        self.sensors, self.responses = metadata.sensors, metadata.responses
        channels = [sensor.channel for sensor in self.sensors]
        channels += [channel for each in self.plan.templates for channel in each.channels]
        self._codes = {(channel.site, channel.channel) for channel in channels}

    def blocks_of(self, stored: StoredFrame) -> list[SampleBlock]:
        """Return a frame's accepted blocks of the listed channels, except with a clock far off."""
        return [
            block
            for block, _ in accepted_blocks(stored, self._station, self._problems, self._codes)
            if abs(block.status.clock_offset_us) <= FAR_OFF_ABOVE_US
        ]

    def blocks_between(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return the usable blocks of all frames that touch a span."""
        frames = self._reader.between(start_ns, end_ns)
        return [block for stored in frames for block in self.blocks_of(stored)]

    def make_detector(self, sensors: Sequence[Sensor]) -> StationDetector | None:
        """Make a detector for some sensors, or report why none can be used and return None."""
        try:
            found = usable_arrays(sensors, self._station.arrays).arrays
            arrays = [each.with_responses(self.responses) for each in found]
            for array in (each for each in arrays if not each.is_single_site):
                if array.why_no_direction or array.equalisers.unmatched:
                    self._problems.report("no array", array.description)
            for name, sites in self._station.arrays.items():
                if not any(is_among(each.channel.site, sites) for each in self.sensors):
                    self._problems.report("no array", f"arrays: no listed site belongs to {name}")
            return StationDetector(self._station, arrays, self.sensors, self.plan.recipe)
        except InputError as error:
            cause = error if sensors else "no vertical channel of the inventory is in the data"
            self._problems.report("no array", f"{cause}; nothing is detected in this data")
            return None

    def detect(self, start_ns: int, end_ns: int) -> list[CatalogueEntry]:
        """Return the arrivals from `start_ns` up to `end_ns`, each measured in its own epoch."""
        found: list[CatalogueEntry] = []
        stored = self.blocks_between(start_ns - self.warm_up_ns, end_ns + SETTLING_NS)
        for blocks in by_epoch(self.sensors, stored):
            if detector := self.make_detector(sensors_for(self.sensors, blocks)):
                found += detector.feed(blocks, end_ns + SETTLING_NS) + detector.finish()
        return [each for each in found if start_ns <= each.detection.time_ns < end_ns]
