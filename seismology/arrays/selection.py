"""Which sensors belong to some data, and which of those make an array."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count

from seismology.arrays.array import FEWEST_SENSORS, Array
from seismology.arrays.grouping import Declared, group_sites
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.gains import is_seismometer
from station.metadata.geometry import Sensor
from station.samples import Extent, SampleBlock

_LEAST_RATE_HZ, _USEFUL_RATE_HZ = 4, 10
_LEVEL_DEG = 10
_NO_PLACE = "neither a vertical seismometer, nor a horizontal of known azimuth in a group of sites"
_NO_PRESSURE_ARRAY = "infrasound needs three sites close together, not in a line, at 4 Hz or more"
_HAS_ANOTHER = "its site has another vertical channel"
_TOO_SLOW = f"fewer than {_LEAST_RATE_HZ} samples a second are too few to detect on"


@dataclass(frozen=True, slots=True)
class Selection:
    """The arrays found among some sensors, and the channels that none of them uses."""

    arrays: list[Array]
    """The seismic arrays by falling number of sites, then single sites, then infrasound arrays."""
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


def find_arrays(sensors: Sequence[Sensor], declared: Declared | None = None) -> Selection:
    """Sort sensors of one epoch into arrays and single sites, each with a name of its own.

    Raises InputError if there is neither a vertical seismometer nor an infrasound array.
    """
    in_order = sorted(sensors, key=lambda sensor: sensor.channel)
    others = [sensor for sensor in in_order if not _is_vertical_seismometer(sensor)]
    left_out: dict[ChannelId, str] = {}
    arrays: list[Array] = []
    for group in group_sites(list(filter(_is_vertical_seismometer, in_order)), declared or {}):
        parts = tuple(_array(part, others, {}) for part in group.parts)
        array = _array(group.sensors, others, left_out)
        if parts and array.why_no_direction:
            arrays += parts
        else:
            arrays.append(
                replace(array, label=group.name, parts=tuple(filter(_is_fast_enough, parts)))
            )
    if any(map(_is_fast_enough, arrays)):
        for array in (each for each in arrays if not _is_fast_enough(each)):
            left_out.update(dict.fromkeys((s.channel for s in array.sensors), _TOO_SLOW))
        arrays = list(filter(_is_fast_enough, arrays))
    for group in group_sites(list(filter(_is_pressure_sensor, others)), declared or {}):
        array = replace(_array(group.sensors, [], left_out), label=group.name, is_infrasound=True)
        if array.why_no_direction or group.parts or not _is_fast_enough(array):
            left_out.update(dict.fromkeys((s.channel for s in group.sensors), _NO_PRESSURE_ARRAY))
        else:
            arrays.append(array)
    if not arrays:
        raise InputError(
            f"none of the {len(sensors)} channels is a vertical seismometer, or in an infrasound "
            "array"
        )
    used = {sensor.channel for array in arrays for sensor in array.sensors}
    for sensor in (each for each in others if each.channel not in used):
        left_out.setdefault(sensor.channel, _NO_PLACE)
    arrays.sort(key=lambda a: (a.is_infrasound, bool(a.why_no_direction), -len(a.verticals)))
    return Selection(_named_apart(arrays), {c: why for c, why in left_out.items() if c not in used})


def _named_apart(arrays: list[Array]) -> list[Array]:
    """Give a new name to each array whose own is taken. Declared names and site codes go first."""
    taken = {part.name for array in arrays for part in array.parts}
    named = list(arrays)
    for index, array in sorted(
        enumerate(arrays),
        key=lambda e: (e[1].is_infrasound, not e[1].label, not e[1].is_single_site),
    ):
        first = array.verticals[0].channel
        wishes = [array.name, f"{array.name}-I" if array.is_infrasound else first.site]
        wishes += [f"{first.network}.{first.site}"] * array.is_single_site
        numbered = (f"{array.name}-{number}" for number in count(2))
        taken.add(name := next(each for each in chain(wishes, numbered) if each not in taken))
        named[index] = array if name == array.name else replace(array, label=name)
    return named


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


def _is_vertical_seismometer(sensor: Sensor) -> bool:
    return sensor.is_vertical and is_seismometer(sensor.channel.channel) and sensor.rate_hz > 0


def _is_pressure_sensor(sensor: Sensor) -> bool:
    # The other codes of pressure are for hydrophones and barometers.
    return sensor.channel.channel.upper()[1:] == "DF" and sensor.rate_hz > 0


def _is_fast_enough(array: Array) -> bool:
    return array.rate_hz >= _LEAST_RATE_HZ


def _sensitivity_rank(sensor: Sensor) -> int:
    """Rank a channel: a seismometer first, then its low-gain copy, an accelerometer, a slow one."""
    code = sensor.channel.channel.upper()
    if sensor.rate_hz < _USEFUL_RATE_HZ:
        return 3
    return 2 if code[0] == "A" or code[1:2] == "N" else int("L" in code[1:])


def _array(group: list[Sensor], others: list[Sensor], left_out: dict[ChannelId, str]) -> Array:
    """Build an array from a group of verticals, and note in `left_out` those that it cannot use.

    It runs at the rate that most sites have. Sites without that rate are resampled.
    """
    best: dict[str, int] = {}
    for sensor in sorted(group, key=_sensitivity_rank):
        if _sensitivity_rank(sensor) > best.setdefault(
            sensor.channel.site, _sensitivity_rank(sensor)
        ):
            left_out[sensor.channel] = _HAS_ANOTHER
    group = [each for each in group if _sensitivity_rank(each) == best[each.channel.site]]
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
            left_out[sensor.channel] = _HAS_ANOTHER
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
