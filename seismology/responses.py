"""How each channel's gain changes with frequency, as far as StationXML says."""

import math
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.metadata.geometry import Sensor
from station.metadata.inventory import motion_unit, parse_stationxml

_FREQUENCIES_HZ = np.geomspace(1e-3, 1e3, 601)


class Knowledge(IntEnum):
    ONE_FREQUENCY = 1
    """Only a displacement gain. The sensor is taken as flat to velocity close to it."""
    FLAT = 2
    """Only a gain to velocity or acceleration, which is taken to hold over the channel's band."""
    FULL = 3


class Shape:
    def __init__(self, response: Any, derivatives: int) -> None:
        self._response = response
        self._derivatives = derivatives

    @cached_property
    def _logarithm(self) -> NDArray[np.complex128] | None:
        stages = self._response.response_stages
        if not any(hasattr(s, "poles") or hasattr(s, "response_list_elements") for s in stages):
            return None
        try:
            values = self._response.get_evalresp_response_for_frequencies(
                _FREQUENCIES_HZ, output="DISP", hide_sensitivity_mismatch_warning=True
            )
        except Exception:  # Evalresp refuses many published responses; the sensitivity still holds.
            return None
        if not (np.isfinite(values).all() and values.any()):
            return None
        return np.asarray(np.log(abs(values) + 1e-300) + 1j * np.unwrap(np.angle(values)))

    @property
    def knowledge(self) -> Knowledge:
        if self._logarithm is not None:
            return Knowledge.FULL
        return Knowledge.FLAT if self._derivatives else Knowledge.ONE_FREQUENCY

    def at(self, frequencies_hz: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The response to displacement, with a size of one at 1 Hz."""
        frequencies_hz = np.maximum(frequencies_hz, _FREQUENCIES_HZ[0])
        if self._logarithm is None:
            return np.asarray((1j * frequencies_hz) ** (self._derivatives or 1), np.complex128)
        wanted = np.log(np.append(frequencies_hz, 1))
        values = np.interp(wanted, np.log(_FREQUENCIES_HZ), self._logarithm)
        return np.asarray(np.exp(values[:-1] - values[-1].real), np.complex128)


class Responses:
    """The shapes. A sensor's `nm_per_count` gives the size."""

    def __init__(self, path: Path) -> None:
        self._shapes: dict[tuple[str, str, int | None], dict[str, Shape]] = {}
        for site in (site for network in parse_stationxml(path) for site in network):
            for channel in site:
                sensitivity = channel.response and channel.response.instrument_sensitivity
                if sensitivity and (unit := motion_unit(sensitivity.input_units)):
                    key = site.code, channel.code, channel.start_date and channel.start_date.ns
                    shape = Shape(channel.response, unit[1])
                    self._shapes.setdefault(key, {})[channel.location_code] = shape

    def of(self, sensor: Sensor) -> Shape | None:
        channel, gain = sensor.channel, sensor.nm_per_count
        by_location = self._shapes.get((channel.site, channel.channel, sensor.start_ns))
        if not (by_location and gain and math.isfinite(gain)):
            return None
        return by_location.get(channel.location) or next(iter(by_location.values()))
