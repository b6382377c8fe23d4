"""Running the array detector in the soak, on signals that are planted in the noise."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from ndc.archive.headers import Headers
from ndc.catalogue.detections import Catalogue
from ndc.processing.array_detection import ArrayDetectionTask
from ndc.processing.stored_array import ArrayPlan
from sim.soak.checker import channel_of
from sim.virtual.world import Ground, World
from station.channels import ChannelId
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from station.ranges import RangeSet
from station.samples import SampleBlock
from station.times import SECOND_NS, iso

_SIGNAL_EVERY_NS = 200 * SECOND_NS
_SIGNAL_COUNTS, _SIGNAL_HZ, _SIGNAL_DECAY_S = 20_000, 3, 1.5
# A signal must be found if this many channels are archived, with a good clock, around it.
_ENOUGH_CHANNELS, _BEFORE_NS, _AFTER_NS = 6, 100 * SECOND_NS, 30 * SECOND_NS
_NEAR_NS = 2 * SECOND_NS


def with_signals(ground: Ground) -> Ground:
    """Add a signal from straight below to the ground motion, at regular times."""

    def add_signal(block: SampleBlock) -> SampleBlock:
        first_s = block.start_ns % _SIGNAL_EVERY_NS / SECOND_NS
        age_s = first_s + np.arange(len(block)) / float(block.rate_hz)
        wave = np.sin(2 * np.pi * _SIGNAL_HZ * age_s) * np.exp(-age_s / _SIGNAL_DECAY_S)
        return replace(block, samples=block.samples + (_SIGNAL_COUNTS * wave).astype(np.int32))

    return lambda start_ns, end_ns: list(map(add_signal, ground(start_ns, end_ns)))


class SoakDetector:
    """Gives the world's NDC a detector, whose inventory and catalogue are in a real folder."""

    def __init__(
        self, world: World, channels: Sequence[ChannelId], rate_hz: Fraction, folder: Path
    ) -> None:
        self._world = world
        self._channels = [each for each in channels if each.channel.endswith("Z")]
        places = (each for each in spits_sensors() if each.is_vertical)
        sensors = [
            replace(place, channel=channel, rate_hz=rate_hz)
            for channel, place in zip(self._channels, places, strict=False)
        ]
        write_sensors(sensors, inventory := folder / "stations.xml")
        ours, *others = world.ndc.settings.stations
        ours = ours.model_copy(update={"inventory": inventory})
        changes = {"stations": [ours, *others], "catalogue": folder / "catalogue.sqlite"}
        world.ndc.settings = settings = world.ndc.settings.model_copy(update=changes)
        plan = ArrayPlan.read(ours)
        make = partial(ArrayDetectionTask, settings, ours, plan, world.ndc.disk)
        world.ndc.more_tasks["detector"] = make

    def violations(self, day_files: Iterable[tuple[Path, bytes]]) -> list[str]:
        """Name each signal that is well recorded in the archive, and was not detected."""
        timed = {channel: RangeSet() for channel in self._channels}
        for path, data in day_files:
            channel = ChannelId.parse(channel_of(path))
            if channel in timed and (headers := Headers.read(data, channel)):
                spans = np.stack([headers.starts_ns, headers.ends_ns], axis=1)
                is_good = headers.timing_qualities > 0
                timed[channel] |= RangeSet(spans[is_good].tolist()) - RangeSet(
                    spans[~is_good].tolist()
                )
        first_ns, now_ns = self._world.plan.start_ns, self._world.scheduler.now_ns
        counts = Counter(
            time_ns
            for time_ns in range(first_ns - first_ns % _SIGNAL_EVERY_NS, now_ns, _SIGNAL_EVERY_NS)
            for spans in timed.values()
            if not RangeSet([(time_ns - _BEFORE_NS, time_ns + _AFTER_NS)]) - spans
        )
        with closing(Catalogue(self._world.ndc.settings.catalogue)) as catalogue:
            return [
                f"the signal at {iso(time_ns)} is archived, and was not detected"
                for time_ns, count in counts.items()
                if count >= _ENOUGH_CHANNELS
                and not catalogue.detections(None, time_ns - _NEAR_NS, time_ns + _NEAR_NS)
            ]
