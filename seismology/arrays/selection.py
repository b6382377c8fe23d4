"""Which sensors belong to some data, and which of those make an array."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from seismology.arrays.array import FEWEST_SENSORS, Array
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.geometry import EARTH_RADIUS_KM, Sensor
from station.samples import Extent, SampleBlock

_SEISMOMETER_CODES = "HLNP"
_WIDEST_ARRAY_KM = 120.0
_USEFUL_RATE_HZ = 10
_LEVEL_DEG = 10
_NO_PLACE = "neither a vertical seismometer, nor a horizontal of known azimuth in a group of sites"
# Two groups are separate arrays when the way between them is this many times their size.
_SEPARATION = 8.0


@dataclass(frozen=True, slots=True)
class Selection:
    """The arrays found among some sensors, and the channels that none of them uses."""

    arrays: list[Array]
    """The arrays, in falling order of their number of sites."""
    left_out: dict[ChannelId, str]
    """Why each other channel is not used."""


def sensors_for(sensors: Iterable[Sensor], blocks: Iterable[SampleBlock | Extent]) -> list[Sensor]:
    """Return a sensor for each channel in `blocks` that has metadata, with the data's id and rate.

    The epoch is the first that the channel's data falls in. Where the exact id is not listed, a
    single channel that differs only in its location code or by a blank network stands in.
    """
    listed: dict[tuple[str, str], list[Sensor]] = {}
    for sensor in sensors:
        listed.setdefault((sensor.channel.site, sensor.channel.channel), []).append(sensor)
    found: dict[ChannelId, Sensor] = {}
    for block in sorted(blocks, key=lambda block: block.start_ns):
        if block.channel in found or block.end_ns <= block.start_ns:
            continue
        epoch = _epoch(listed.get((block.channel.site, block.channel.channel), []), block)
        if epoch is not None:
            found[block.channel] = replace(epoch, channel=block.channel, rate_hz=block.rate_hz)
    return [found[channel] for channel in sorted(found)]


def find_arrays(sensors: Sequence[Sensor]) -> Selection:
    """Sort sensors of one epoch into arrays. Raises InputError if none is a vertical.

    Groups that cannot tell a direction are used only if there is none that can.
    """
    verticals = sorted(filter(_is_usable, sensors), key=lambda sensor: sensor.channel)
    if not verticals:
        raise InputError(f"none of the {len(sensors)} channels is a vertical seismometer")
    others = sorted((s for s in sensors if not _is_usable(s)), key=lambda sensor: sensor.channel)
    left_out: dict[ChannelId, str] = {}
    groups = [_array(group, others, left_out) for group in _neighbourhoods(verticals)]
    arrays = [array for array in groups if array.why_no_direction is None] or groups
    for array in (each for each in groups if each not in arrays):
        left_out.update(
            dict.fromkeys((s.channel for s in array.sensors), str(array.why_no_direction))
        )
    used = {sensor.channel for array in arrays for sensor in array.sensors}
    for sensor in (each for each in others if each.channel not in used):
        left_out.setdefault(sensor.channel, _NO_PLACE)
    return Selection(sorted(arrays, key=lambda array: -len(array.verticals)), left_out)


def _epoch(namesakes: list[Sensor], block: SampleBlock | Extent) -> Sensor | None:
    """Return the metadata epoch that a block falls in, or None if no single channel matches."""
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
    """Group sensors, splitting at the widest space between them until each could be one array."""
    if len(sensors) < 2:
        return [sensors]
    # On a sphere, since sensors that are far apart do not lie in a plane.
    points_km = EARTH_RADIUS_KM * np.array([sensor.normal for sensor in sensors])
    tree = scipy.cluster.hierarchy.linkage(points_km, "single")
    space_km = tree[-1, 2]
    labels = scipy.cluster.hierarchy.fcluster(tree, space_km * (1 - 1e-9), "distance")
    parts = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    size_km = max(scipy.spatial.distance.pdist(points_km[part]).max(initial=0) for part in parts)
    sites = max(len({sensors[index].channel.site for index in part}) for part in parts)
    separate = sites >= FEWEST_SENSORS and space_km > max(_SEPARATION * size_km, 1.0)
    if not separate and scipy.spatial.distance.pdist(points_km).max() <= _WIDEST_ARRAY_KM:
        return [sensors]
    return [group for part in parts for group in _neighbourhoods([sensors[i] for i in part])]


def _array(group: list[Sensor], others: list[Sensor], left_out: dict[ChannelId, str]) -> Array:
    """Build an array from a group of verticals, and note in `left_out` those that it cannot use.

    It runs at the rate that most sites have. Sites without that rate are resampled.
    """
    sites_at = Counter(rate for rate, _ in {(s.rate_hz, s.channel.site) for s in group})
    rate_hz = max(sites_at, key=lambda rate: (rate >= _USEFUL_RATE_HZ, sites_at[rate], rate))
    codes = Counter(sensor.channel.channel for sensor in group if sensor.rate_hz == rate_hz)
    chosen: dict[str, Sensor] = {}
    for sensor in sorted(
        group, key=lambda s: (s.rate_hz != rate_hz, -codes[s.channel.channel], -s.rate_hz)
    ):
        if sensor.rate_hz < rate_hz and sensor.rate_hz < _USEFUL_RATE_HZ:
            left_out[sensor.channel] = f"too slow for the array's rate of {float(rate_hz):g} Hz"
        elif chosen.setdefault(sensor.channel.site, sensor).channel != sensor.channel:
            left_out[sensor.channel] = "its site has another vertical channel"
    verticals = tuple(sorted(chosen.values(), key=lambda sensor: sensor.channel))
    pairs = tuple(pair for sensor in verticals if (pair := _horizontals(sensor, others)))
    has_enough_pairs = len(pairs) >= min(len(verticals), FEWEST_SENSORS)
    return Array(verticals, rate_hz, pairs if has_enough_pairs else ())


def _horizontals(vertical: Sensor, others: list[Sensor]) -> tuple[Sensor, Sensor] | None:
    """Return the two horizontals beside a vertical, if their azimuths are known and square."""
    name = str(vertical.channel)[:-1]
    level = [s for s in others if str(s.channel)[:-1] == name and abs(s.dip_deg) < _LEVEL_DEG]
    if len(level) != 2 or any(s.rate_hz != vertical.rate_hz for s in level):
        return None
    # A pair of unknown azimuth would be added to the others at a wrong angle.
    is_known = all(s.azimuth_is_listed or s.channel.channel[-1] in "NE" for s in level)
    is_square = abs(math.sin(math.radians(level[0].azimuth_deg - level[1].azimuth_deg))) > 0.9
    return (level[0], level[1]) if is_known and is_square else None
