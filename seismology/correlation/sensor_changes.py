"""Comparing a template with data that a swapped or reversed sensor has recorded since."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from seismology.arrays.selection import sensors_for
from seismology.correlation.templates import Template
from seismology.epochs import by_epoch
from seismology.responses import Responses
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.samples import Extent, SampleBlock


class SensorChanges:
    """How the channels that have several epochs differ between them."""

    def __init__(self, sensors: Sequence[Sensor], responses: Responses | None) -> None:
        self._responses = responses
        epochs: dict[tuple[str, str], list[Sensor]] = {}
        for sensor in sorted(sensors, key=lambda each: each.span_ns[0]):
            epochs.setdefault((sensor.channel.site, sensor.channel.channel), []).append(sensor)
        self._epochs = {
            codes: own for codes, own in epochs.items() if len({s.channel for s in own}) < len(own)
        }

    def _of(self, channel: ChannelId) -> list[Sensor]:
        return self._epochs.get((channel.site, channel.channel), [])

    def _at(self, channel: ChannelId, time_ns: int) -> Sensor | None:
        if not (own := self._of(channel)):
            return None
        found = sensors_for(own, [Extent(channel, own[0].rate_hz, time_ns, time_ns + 1)])
        return found[0] if found else None

    def _is_reversed(self, channel: ChannelId, time_ns: int) -> bool:
        sensor = self._at(channel, time_ns)
        return sensor is not None and float(np.dot(sensor.axis, self._of(channel)[0].axis)) < 0

    def upright_blocks(self, blocks: Sequence[SampleBlock]) -> Iterator[SampleBlock]:
        """Give each block the sign that its channel had in its first epoch."""
        for block in blocks:
            for parts in by_epoch(self._of(block.channel), [block]):
                for part in parts:
                    is_reversed = self._is_reversed(part.channel, part.start_ns)
                    yield replace(part, samples=-part.samples) if is_reversed else part

    def upright_template(self, template: Template) -> Template:
        """Give each window of a template the sign that its channel had in its first epoch."""
        windows = tuple(
            replace(each, samples=-each.samples)
            if self._is_reversed(each.channel, template.start_ns)
            else each
            for each in template.windows
        )
        return replace(template, windows=windows)

    def gain_ratio(self, template: Template, channel: ChannelId, time_ns: int) -> float | None:
        """Return the motion of a count at a time over that in the template, in its band.

        It is None if the channel has changed, and the metadata do not tell by how much.
        """
        then, now = (self._at(channel, each) for each in (template.start_ns, time_ns))
        if not self._of(channel) or (now is not None and now == then):
            return 1.0
        if not (then and now and then.nm_per_count and now.nm_per_count):
            return None
        centre_hz = np.array([math.sqrt(template.band.low_hz * template.band.high_hz)])
        old, new = (self._responses and self._responses.of(each) for each in (then, now))
        shapes = float(abs(old.at(centre_hz)[0] / new.at(centre_hz)[0])) if old and new else 1.0
        return now.nm_per_count / then.nm_per_count * shapes
