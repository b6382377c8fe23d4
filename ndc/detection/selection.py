"""Which sensors belong to some data, and which of those make an array."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

from ndc.detection.steering import Floats, spread_km
from station.channels import ChannelId
from station.errors import InputError
from station.geometry import Sensor, offsets_km
from station.samples import SampleBlock

FEWEST_SENSORS = 3

_SEISMOMETER_CODES = "HLNP"
_EARTH_RADIUS_KM = 6371.0
_WIDEST_ARRAY_KM = 120.0
_NARROWEST_SPREAD_KM = 0.005
_LINE_WIDTH_PER_LENGTH = 0.02
# Two groups are separate arrays when the way between them is this many times their size.
_SEPARATION = 8.0


@dataclass(frozen=True, slots=True)
class Selection:
    arrays: list[list[Sensor]]
    """Vertical sensors at one rate, one to a site. The array with the most comes first."""
    left_out: dict[ChannelId, str]
    """Why each other channel is not used."""


def sensors_for(sensors: Iterable[Sensor], blocks: Iterable[SampleBlock]) -> list[Sensor]:
    """One sensor for each channel in `blocks` that has metadata, with the id and rate of the data.

    The epoch is the first that the channel's data falls in. Where the exact id is not listed, a
    single channel that differs only in its location code or by a blank network stands in.
    """
    listed: dict[tuple[str, str], list[Sensor]] = {}
    for sensor in sensors:
        listed.setdefault((sensor.channel.site, sensor.channel.channel), []).append(sensor)
    found: dict[ChannelId, Sensor] = {}
    for block in sorted(blocks, key=lambda block: block.start_ns):
        if block.channel in found or not len(block):
            continue
        epoch = _epoch(listed.get((block.channel.site, block.channel.channel), []), block)
        if epoch is not None:
            found[block.channel] = replace(epoch, channel=block.channel, rate_hz=block.rate_hz)
    return [found[channel] for channel in sorted(found)]


def select_arrays(sensors: Sequence[Sensor]) -> Selection:
    """Sort sensors of one epoch into arrays. Raises InputError if they make none."""
    left_out = {s.channel: "not a vertical seismometer" for s in sensors if not _is_usable(s)}
    verticals = sorted(filter(_is_usable, sensors), key=lambda sensor: sensor.channel)
    if not verticals:
        raise InputError(f"none of the {len(sensors)} channels is a vertical seismometer")
    arrays, faults = [], []
    for group in sorted(_neighbourhoods(verticals), key=len, reverse=True):
        array = _one_per_site(group, left_out)
        if fault := _fault(array):
            faults.append(f"{', '.join(sensor.channel.site for sensor in array)}: {fault}")
            left_out.update({sensor.channel: fault for sensor in array})
        else:
            arrays.append(array)
    if not arrays:
        raise InputError(f"no usable array: {faults[0]}")
    return Selection(sorted(arrays, key=len, reverse=True), left_out)


def _epoch(namesakes: list[Sensor], block: SampleBlock) -> Sensor | None:
    exact = [sensor for sensor in namesakes if sensor.channel == block.channel]
    network = block.channel.network
    near = [s for s in namesakes if not network or s.channel.network in {"", network}]
    during = [
        sensor
        for sensor in exact or near
        if sensor.is_active(block.start_ns)
        or (sensor.start_ns is not None and block.start_ns < sensor.start_ns < block.end_ns)
    ]
    if len({sensor.channel for sensor in during}) != 1:
        return None
    # Of overlapping epochs the newer holds: an old one is often left open by mistake.
    during.sort(key=lambda sensor: (sensor.start_ns is not None, sensor.start_ns))
    return next((s for s in reversed(during) if s.is_active(block.start_ns)), during[0])


def _is_usable(sensor: Sensor) -> bool:
    code = sensor.channel.channel.upper()
    is_seismometer = len(code) < 3 or code[1] in _SEISMOMETER_CODES
    return sensor.is_vertical and is_seismometer and sensor.rate_hz > 0


def _neighbourhoods(sensors: list[Sensor]) -> list[list[Sensor]]:
    """Split at the widest space between sensors until each group could be one array."""
    if len(sensors) < 2:
        return [sensors]
    points_km = _points_km(sensors)
    tree = linkage(points_km, "single")
    space_km = tree[-1, 2]
    labels = fcluster(tree, space_km * (1 - 1e-9), "distance")
    parts = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    size_km = max(pdist(points_km[part]).max(initial=0) for part in parts)
    sites = max(len({sensors[index].channel.site for index in part}) for part in parts)
    separate = sites >= FEWEST_SENSORS and space_km > max(_SEPARATION * size_km, 1.0)
    if not separate and pdist(points_km).max() <= _WIDEST_ARRAY_KM:
        return [sensors]
    return [group for part in parts for group in _neighbourhoods([sensors[i] for i in part])]


def _points_km(sensors: Sequence[Sensor]) -> Floats:
    """Places on a sphere, since sensors that are far apart do not lie in a plane."""
    latitude = np.radians([sensor.latitude_deg for sensor in sensors])
    longitude = np.radians([sensor.longitude_deg for sensor in sensors])
    axes = [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude)]
    normals: Floats = np.column_stack([*axes, np.sin(latitude)])
    return _EARTH_RADIUS_KM * normals


def _one_per_site(group: list[Sensor], left_out: dict[ChannelId, str]) -> list[Sensor]:
    sites_at = Counter(rate for rate, _ in {(s.rate_hz, s.channel.site) for s in group})
    rate_hz = max(sites_at, key=lambda rate: (rate >= 10, sites_at[rate], rate))
    if sites_at[rate_hz] < FEWEST_SENSORS:
        rate_hz = max(sites_at, key=lambda rate: (sites_at[rate], rate))
    codes = Counter(sensor.channel.channel for sensor in group if sensor.rate_hz == rate_hz)
    chosen: dict[str, Sensor] = {}
    for sensor in sorted(group, key=lambda sensor: -codes[sensor.channel.channel]):
        if sensor.rate_hz != rate_hz:
            left_out[sensor.channel] = f"not at the array's rate of {float(rate_hz):g} Hz"
        elif chosen.setdefault(sensor.channel.site, sensor).channel != sensor.channel:
            left_out[sensor.channel] = "its site has another vertical channel"
    return sorted(chosen.values(), key=lambda sensor: sensor.channel)


def _fault(array: Sequence[Sensor]) -> str | None:
    if len(array) < FEWEST_SENSORS:
        return f"fewer than {FEWEST_SENSORS} sites with vertical sensors at one rate stand together"
    narrowest_km, widest_km = spread_km(offsets_km(array))
    if widest_km < _NARROWEST_SPREAD_KM:
        return "the sensors have the same coordinates"
    if narrowest_km < _LINE_WIDTH_PER_LENGTH * widest_km:
        return "the sensors stand in a line, which cannot tell a direction"
    return None
