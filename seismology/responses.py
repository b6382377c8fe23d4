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
from station.metadata.geometry import Sensor
from station.metadata.inventory import InventorySource, motion_unit, parse_stationxml

_TABLE_HZ = np.geomspace(1e-3, 1e3, 601)
_TO_RADIANS = {"LAPLACE (RADIANS/SECOND)": 1.0, "LAPLACE (HERTZ)": math.tau}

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
                name = f"{network.code}.{site.code}.{channel.location_code}.{channel.code}"
                start_ns = None if channel.start_date is None else channel.start_date.ns
                with suppress(FormatError):  # read_sensors has named the channel.
                    self._listed[ChannelId.parse(name), start_ns] = channel.response

    @cached_property
    def analogue(self) -> AnalogueResponses:
        """The epochs' poles and zeros alone. Digital filters are flat below 0.4 of the rate."""
        found = {key: _analogue(listed.response_stages) for key, listed in self._listed.items()}
        return {key: response for key, response in found.items() if response}

    def of(self, sensor: Sensor) -> Response | None:
        """Find a sensor's whole response. There is none for a sensor whose gain is unknown."""
        if sensor not in self._whole:
            # The data may have another network or location code than its metadata.
            own = sensor.channel
            namesakes = {
                (name.location != own.location, name.network != own.network): listed
                for (name, start_ns), listed in self._listed.items()
                if (name.site, name.channel, start_ns) == (own.site, own.channel, sensor.start_ns)
            }
            has_gain = sensor.nm_per_count and math.isfinite(sensor.nm_per_count)
            is_known = namesakes and has_gain
            self._whole[sensor] = _whole(namesakes[min(namesakes)]) if is_known else None
        return self._whole[sensor]


def _whole(listed: Any) -> Response | None:
    """Return the response of all stages, or else the shape that the sensitivity's unit implies."""
    sensitivity, stages = listed.instrument_sensitivity, listed.response_stages
    if not (sensitivity and (unit := motion_unit(sensitivity.input_units))):
        return None
    if any(hasattr(s, "poles") or hasattr(s, "response_list_elements") for s in stages):
        # Evalresp refuses many published responses; the sensitivity still holds.
        with suppress(Exception):
            values = listed.get_evalresp_response_for_frequencies(
                _TABLE_HZ, output="DISP", hide_sensitivity_mismatch_warning=True
            )
            if np.isfinite(values).all() and values.any():
                table = np.log(abs(values) + 1e-300) + 1j * np.unwrap(np.angle(values))
                return Response(unit[1], logarithms=table)
    return Response(unit[1] or 1, knowledge=Knowledge.FLAT if unit[1] else Knowledge.ONE_FREQUENCY)


def _analogue(stages: list[Any]) -> Response | None:
    """Return the poles and zeros of the analogue stages; None if they are missing or unusable."""
    unit = motion_unit(stages[0].input_units) if stages else None
    poles: list[complex] = []
    zeros: list[complex] = []
    sign = 1.0
    for stage in stages:
        if factor := _TO_RADIANS.get(getattr(stage, "pz_transfer_function_type", "")):
            poles += [complex(pole) * factor for pole in stage.poles]
            zeros += [complex(zero) * factor for zero in stage.zeros]
            sign *= math.copysign(1, stage.normalization_factor or 1)
    if unit is None or not poles:
        return None
    response = Response(unit[1], tuple(poles), tuple(zeros), sign)
    with np.errstate(all="ignore"):
        return response if np.isfinite(response.at(np.array([0.1, 10.0]))).all() else None
