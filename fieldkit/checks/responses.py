"""The shapes of sensors' responses. Their gains are in `Sensor.nm_per_count`."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.channels import ChannelId
from station.errors import FormatError
from station.metadata.inventory import motion_unit, parse_stationxml

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_TO_RADIANS = {"LAPLACE (RADIANS/SECOND)": 1.0, "LAPLACE (HERTZ)": math.tau}


@dataclass(frozen=True, slots=True)
class PolesZeros:
    """The analogue stages. Digital filters are flat below 0.4 of the rate, where we work."""

    derivatives: int
    """What the poles and zeros take in: 0 displacement, 1 velocity, 2 acceleration."""
    poles: tuple[complex, ...] = ()
    zeros: tuple[complex, ...] = ()
    sign: float = 1.0

    def at(self, frequencies_hz: Floats) -> Complexes:
        """The response to displacement, with a magnitude of one at 1 Hz."""
        s = 1j * math.tau * np.append(np.maximum(frequencies_hz, 1e-6), 1.0)
        values = self.sign * s**self.derivatives
        for zero in self.zeros:
            values = values * (s - zero)
        for pole in self.poles:
            values = values / (s - pole)
        return np.asarray(values[:-1] / abs(values[-1]), np.complex128)


Shapes = Mapping[tuple[ChannelId, int | None], PolesZeros]
"""By channel and the start of its epoch."""


def read_shapes(path: Path) -> Shapes:
    """The epochs that list poles and zeros."""
    shapes = {}
    for network in parse_stationxml(path):
        for site in network:
            for channel in site:
                name = f"{network.code}.{site.code}.{channel.location_code}.{channel.code}"
                start_ns = None if channel.start_date is None else channel.start_date.ns
                if channel.response and (shape := _shape(channel.response.response_stages)):
                    with suppress(FormatError):  # read_sensors has named the channel.
                        shapes[ChannelId.parse(name), start_ns] = shape
    return shapes


def _shape(stages: list[Any]) -> PolesZeros | None:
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
    shape = PolesZeros(unit[1], tuple(poles), tuple(zeros), sign)
    with np.errstate(all="ignore"):
        return shape if np.isfinite(shape.at(np.array([0.1, 10.0]))).all() else None
