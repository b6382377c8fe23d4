"""How each channel's gain changes with frequency, as far as StationXML says.

A response is only a shape, with a size of one at 1 Hz. `Sensor.nm_per_count` gives the size.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from seismology.numerics import Complexes, Floats
from station.channels import ChannelId
from station.errors import FormatError
from station.metadata.gains import ChannelGain, channel_gain
from station.metadata.geometry import Sensor
from station.metadata.inventory import InventorySource, parse_stationxml
from station.metadata.listing import channel_id, epoch_ns
from station.metadata.stages import normalised, to_radians

_TABLE_HZ = np.geomspace(1e-3, 1e3, 601)

_Epoch = tuple[ChannelId, int | None]


class Knowledge(IntEnum):
    """How much of a response the metadata give."""

    ONE_FREQUENCY = 1
    """Only a displacement gain. The sensor is taken as flat to velocity close to it."""
    FLAT = 2
    """Only a gain to velocity or acceleration, which is taken to hold over the channel's band."""
    FULL = 3


@dataclass(frozen=True, slots=True)
class Response:
    """A channel's response to ground displacement: poles and zeros, or a table of all stages."""

    derivatives: int
    """What the poles and zeros take in: 0 displacement, 1 velocity, 2 acceleration."""
    poles: tuple[complex, ...] = ()
    zeros: tuple[complex, ...] = ()
    sign: float = 1.0
    knowledge: Knowledge = Knowledge.FULL
    logarithms: Complexes | None = field(default=None, compare=False)
    """The table, which stands in for the poles and zeros where there is one."""
    stated_hz: float = field(default=1.0, compare=False)
    """The frequency of the gain, where nothing but a gain is known."""

    def at(self, frequencies_hz: Floats) -> Complexes:
        """Evaluate the response at some frequencies."""
        wanted_hz = np.append(np.maximum(frequencies_hz, 1e-6), 1.0)
        if self.logarithms is not None:
            values = np.exp(np.interp(np.log(wanted_hz), np.log(_TABLE_HZ), self.logarithms))
        else:
            s = 1j * math.tau * wanted_hz
            values = self.sign * s**self.derivatives
            for zero in self.zeros:
                values = values * (s - zero)
            for pole in self.poles:
                values = values / (s - pole)
        return np.asarray(values[:-1] / abs(values[-1]), np.complex128)


AnalogueResponses = Mapping[_Epoch, Response]
"""By channel and the start of its epoch."""


class Responses:
    """The responses of every channel epoch in an inventory."""

    def __init__(self, inventory: InventorySource) -> None:
        self._listed: dict[_Epoch, Any] = {}
        self._whole: dict[Sensor, Response | None] = {}
        for network in parse_stationxml(inventory):
            for site, channel in ((s, c) for s in network for c in s if c.response):
                with suppress(FormatError):  # read_sensors has named the channel.
                    self._listed[channel_id(network, site, channel), epoch_ns(channel)[0]] = channel

    @cached_property
    def analogue(self) -> AnalogueResponses:
        """The epochs' poles and zeros alone. Digital filters are flat below 0.4 of the rate."""
        found = {key: _analogue(channel_gain(listed)) for key, listed in self._listed.items()}
        return {key: response for key, response in found.items() if response}

    def entry_of(self, sensor: Sensor) -> Any:
        """Return ObsPy's Channel for one of this inventory's own sensors that has a gain."""
        return self._listed[sensor.channel, sensor.start_ns]

    def of(self, sensor: Sensor) -> Response | None:
        """Find a sensor's whole response. There is none for a sensor whose gain is unknown."""
        if sensor not in self._whole:
            # The data may have another network or location code than its metadata.
            own = sensor.channel
            namesakes = {
                (name.location != own.location, name.network != own.network): listed
                for (name, start_ns), listed in self._listed.items()
                if (name.site, name.channel, start_ns) == (own.site, own.channel, sensor.start_ns)
                and (not own.network or name.network in ("", own.network))
            }
            has_gain = sensor.nm_per_count and math.isfinite(sensor.nm_per_count)
            is_known = namesakes and has_gain
            gain = channel_gain(namesakes[min(namesakes)]) if is_known else ChannelGain()
            self._whole[sensor] = _whole(gain)
        return self._whole[sensor]


def _whole(gain: ChannelGain) -> Response | None:
    """Return the response of all stages, or else the shape that the sensitivity's unit implies."""
    if (derivatives := gain.derivatives) is None:
        return None
    if gain.stages:
        values = normalised(gain.stages, _TABLE_HZ) * (1j * math.tau * _TABLE_HZ) ** derivatives
        if np.isfinite(values).all() and values.any():
            phases = np.unwrap(np.angle(gain.shape_sign * values))
            return Response(derivatives, logarithms=np.log(abs(values) + 1e-300) + 1j * phases)
    knowledge = Knowledge.FLAT if derivatives else Knowledge.ONE_FREQUENCY
    return Response(derivatives or 1, knowledge=knowledge, stated_hz=gain.stated_hz)


def _analogue(gain: ChannelGain) -> Response | None:
    """Return the poles and zeros of the analogue stages; None if they are missing or unusable."""
    poles: list[complex] = []
    zeros: list[complex] = []
    sign = gain.shape_sign
    for stage in gain.stages:
        if hasattr(stage, "poles") and (factor := to_radians(stage)):
            poles += [complex(pole) * factor for pole in stage.poles]
            zeros += [complex(zero) * factor for zero in stage.zeros]
            sign *= math.copysign(1, stage.normalization_factor or 1)
    if gain.derivatives is None or not poles:
        return None
    response = Response(gain.derivatives, tuple(poles), tuple(zeros), sign)
    with np.errstate(all="ignore"):
        return response if np.isfinite(response.at(np.array([0.1, 10.0]))).all() else None
