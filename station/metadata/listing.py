"""The channel epochs that a document lists, each as a sensor with the faults of its entry."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from station.channels import ChannelId
from station.errors import FormatError
from station.metadata.gains import channel_gain, component_of, is_seismometer
from station.metadata.geometry import Sensor
from station.metadata.places import Surroundings
from station.times import exact_rate

_UPRIGHT_DEG = 80


@dataclass(frozen=True, slots=True)
class Listing:
    """One channel epoch of a document."""

    sensor: Sensor
    faults: list[tuple[str, str]]
    """The kind and the text of each contradiction."""


def listings(document: Any, misnamed: list[str] | None = None) -> Iterator[Listing]:
    """Yield every channel epoch. Why a channel has no valid id is added to `misnamed`."""
    surroundings = Surroundings([station for network in document for station in network])
    for network in document:
        for station in network:
            for channel in station:
                try:
                    name = channel_id(network, station, channel)
                except FormatError as error:
                    if misnamed is not None:
                        misnamed.append(str(error))
                else:
                    yield _listing(name, station, channel, surroundings)


def channel_id(network: Any, station: Any, channel: Any) -> ChannelId:
    """Name ObsPy's Channel. Raises FormatError if its codes make no id."""
    return ChannelId.parse(f"{network.code}.{station.code}.{channel.location_code}.{channel.code}")


def epoch_ns(entry: Any) -> tuple[int | None, int | None]:
    """Return the start and the end of ObsPy's Station or Channel, with None where it is open."""
    start, end = entry.start_date, entry.end_date
    return None if start is None else start.ns, None if end is None else end.ns


def _listing(name: ChannelId, station: Any, channel: Any, surroundings: Surroundings) -> Listing:
    position, gain = surroundings.of_channel(station, channel), channel_gain(channel)
    faults = position.faults + gain.faults
    if (rate_hz := _number(channel.sample_rate, 0.0)) < 0:
        text = f"a sample rate of {rate_hz:g} Hz cannot be true; {-rate_hz:g} Hz is used"
        faults.append(("rate", text))
    azimuth_deg, dip_deg = _direction(station, channel, faults)
    if gain.is_reversed:
        # A negative gain is the same sensor pointing the other way.
        azimuth_deg, dip_deg = (azimuth_deg + 180) % 360, -dip_deg
    sensor = Sensor(
        name,
        position.latitude_deg,
        position.longitude_deg,
        position.elevation_m,
        exact_rate(abs(rate_hz)),
        azimuth_deg,
        dip_deg,
        gain.nm_per_count,
        *epoch_ns(channel),
        channel.azimuth is not None,
        position.depth_m,
    )
    return Listing(sensor, faults)


def _direction(station: Any, channel: Any, faults: list[tuple[str, str]]) -> tuple[float, float]:
    """Return a channel's azimuth and dip. Some tools write one angle for all they were not told."""
    component = component_of(channel.code)
    azimuth_deg = _number(channel.azimuth, 90.0 if component in "E2X" else 0.0)
    dip_deg = _dip_deg(channel)
    is_level_z = component == "Z" and dip_deg == 0
    is_upright_horizontal = component in "NE" and abs(dip_deg) > _UPRIGHT_DEG
    if not (is_seismometer(channel.code) and (is_level_z or is_upright_horizontal)):
        return azimuth_deg, dip_deg
    upright = [
        other.code[-1].upper()
        for other in station
        if (other.location_code, other.code[:-1]) == (channel.location_code, channel.code[:-1])
        and other.start_date == channel.start_date
        and abs(_dip_deg(other)) > _UPRIGHT_DEG
    ]
    # Where just one other component is upright, the entries describe crossed wires.
    if is_level_z and len(upright) != 1:
        faults.append(("dip", "listed with a dip of 0; taken as pointing up"))
        return azimuth_deg, -90.0
    if is_upright_horizontal and len(upright) > 1:
        faults.append(("dip", f"a horizontal listed with a dip of {dip_deg:g}; taken as level"))
        return azimuth_deg, 0.0
    return azimuth_deg, dip_deg


def _dip_deg(channel: Any) -> float:
    return _number(channel.dip, -90.0 if component_of(channel.code) == "Z" else 0.0)


def _number(value: Any, default: float) -> float:
    return default if value is None or not math.isfinite(value) else float(value)
