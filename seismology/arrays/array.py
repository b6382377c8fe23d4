"""The channels that one detector works on, as rows: verticals, then norths, then easts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.equalising import Equalisers, find_equalisers
from seismology.arrays.steering import spread_km
from seismology.numerics import Floats
from seismology.responses import Knowledge, Response, Responses
from station.channels import ChannelId
from station.metadata.geometry import Sensor, offsets_km
from station.runtime.logs import some_names

FEWEST_SENSORS = 3

Rows = NDArray[np.intp]
"""Row numbers of an array, by component and site."""

_NARROWEST_SPREAD_KM = 0.005
LINE_WIDTH_PER_LENGTH = 0.02


@dataclass(frozen=True)
class Array:
    """The sensors of one array, and the sampling rate at which they are processed."""

    verticals: tuple[Sensor, ...]
    """One vertical sensor for each site."""
    rate_hz: Fraction
    horizontals: tuple[tuple[Sensor, Sensor], ...] = ()
    """Pairs at sites that have a vertical. Their rows are rotated to north and east."""
    shapes: Mapping[ChannelId, Response | None] = field(default_factory=dict, compare=False)
    label: str | None = None
    """The name, if it is not the one that the sites' codes give."""
    parts: tuple["Array", ...] = ()
    """What a sparse array falls into for a wave that is not coherent across it."""
    is_infrasound: bool = False
    """Whether `verticals` are pressure sensors."""

    def with_responses(self, responses: Responses | None) -> "Array":
        """Return a copy that knows each sensor's response, if any responses are given."""
        shapes = {s.channel: responses.of(s) for s in self.sensors} if responses else {}
        parts = tuple(part.with_responses(responses) for part in self.parts)
        return replace(self, shapes=shapes, parts=parts)

    @cached_property
    def equalisers(self) -> Equalisers:
        """The filters for the rows whose sensors are of another kind than most."""
        shapes = [self.shapes.get(sensor.channel) for sensor in self.sensors]
        return find_equalisers(shapes, len(self.verticals), float(self.rate_hz))

    def nm_per_count(self, row: int, frequency_hz: float) -> float | None:
        """Return a row's displacement gain at a frequency, or None where that is unknown."""
        sensor = self.sensors[row]
        if not sensor.nm_per_count:
            return None
        is_equalised = row in self.equalisers.taps
        shape = self.equalisers.common if is_equalised else self.shapes.get(sensor.channel)
        if shape and shape.knowledge > Knowledge.ONE_FREQUENCY:
            return sensor.nm_per_count / float(abs(shape.at(np.array([frequency_hz]))[0]))
        # A gain for 1 Hz alone is carried no further than an octave, as if flat to velocity.
        return sensor.nm_per_count / frequency_hz if 0.5 <= frequency_hz <= 2 else None

    @property
    def name(self) -> str:
        """The label, or the prefix that the site codes share, such as KTK, or the first code."""
        if self.label:
            return self.label
        sites = [sensor.channel.site for sensor in self.verticals]
        shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*sites, strict=False))
        common = "".join(letters[0] for letters in shared)
        return common if len(sites) == 1 else common.rstrip("0123456789") or sites[0]

    @property
    def description(self) -> str:
        """One line for the user: the array's name, its channels, and what it cannot do."""
        if self.is_infrasound:
            return f"Infrasound array {self.name}: {len(self.verticals)} pressure channels"
        text = f"Array {self.name}: {len(self.verticals)} vertical channels"
        if self.horizontals:
            text += f" and {len(self.horizontals)} horizontal pairs"
        if others := sum(sensor.rate_hz != self.rate_hz for sensor in self.sensors):
            text += f", {others} resampled to {float(self.rate_hz):g} Hz"
        if count := len(self.equalisers.taps):
            text += f", {count} filtered to the response of the others"
        if unmatched := [str(self.sensors[row].channel) for row in self.equalisers.unmatched]:
            text += f"; {some_names(unmatched)} left out, for a response too unlike the others'"
        for row in self.equalisers.spared:
            text += f"; {self.sensors[row].channel} left out, as the only one with its response"
        if self.parts:
            text += "; sparse, so its sites report by themselves where a wave is not coherent"
        if self.why_no_direction:
            text += f"; {self.why_no_direction}, so no direction or phase is given"
        return text

    @property
    def is_single_site(self) -> bool:
        """Whether this is one site, and so no array in the user's eyes."""
        return len(self.verticals) == 1

    @cached_property
    def sensors(self) -> list[Sensor]:
        """The sensor of each row: the verticals, the first of each pair, then the second."""
        return [*self.verticals, *(pair[axis] for axis in (0, 1) for pair in self.horizontals)]

    @cached_property
    def offsets_km(self) -> Floats:
        """Each row's offset east, north and up from the centre of the verticals."""
        sites = [sensor.channel.site for sensor in self.verticals]
        places = [sites.index(sensor.channel.site) for sensor in self.sensors]
        return offsets_km(self.verticals)[places]

    def rows(self, horizontal: bool) -> Rows:
        """Return the rows of the verticals or of the horizontals, by component and site."""
        count = len(self.verticals)
        if horizontal:
            return np.arange(count, len(self.sensors)).reshape(2, -1)
        return np.arange(count)[None]

    @cached_property
    def why_no_direction(self) -> str | None:
        """The reason why the array cannot measure a direction, or None if it can."""
        if len(self.verticals) < FEWEST_SENSORS:
            return f"fewer than {FEWEST_SENSORS} sites with vertical sensors stand together"
        narrowest_km, widest_km = spread_km(offsets_km(self.verticals))
        if widest_km < _NARROWEST_SPREAD_KM:
            return "the sensors have the same coordinates"
        if narrowest_km < LINE_WIDTH_PER_LENGTH * widest_km:
            return "the sensors stand in a line"
        return None
