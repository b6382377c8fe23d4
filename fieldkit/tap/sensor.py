"""The sensor under test: its channels, and the way that each of them should point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldkit.tap.first_motion import LEAST_RATE_HZ
from seismology.numerics import Floats
from seismology.sensors.stand_ins import stand_ins
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.runtime.logs import some_names
from station.samples import SampleBlock

_AXES_BY_CODE = {"N": (1, 0, 0), "1": (1, 0, 0), "E": (0, 1, 0), "2": (0, 1, 0), "Z": (0, 0, 1)}
_ORDER = "ZN1E2UVW3ABC"


@dataclass(frozen=True, eq=False)
class TappedSensor:
    """One or three channels of a sensor, with what is expected of them."""

    channels: tuple[ChannelId, ...]
    axes: Floats | None
    """Each channel's north, east and up parts. None where nothing says how they should point."""
    gains: tuple[float, ...]
    is_listed: bool = False
    """Whether the axes are the StationXML's, and not only what the channels' codes mean."""
    goes_by_mark: bool = False
    """Whether north is to be taken from the mark on the sensor, since no azimuth is known."""

    @property
    def name(self) -> str:
        """The channel id without its component letter."""
        return str(self.channels[0])[:-1]


def choose_channels(blocks: Sequence[SampleBlock], wanted: str | None) -> list[ChannelId]:
    """Choose the channels of the one sensor that is meant, at its highest rate."""
    rates_hz = {b.channel: b.rate_hz for b in blocks if b.channel.channel[-1].upper() in _ORDER}
    groups: dict[str, list[ChannelId]] = {}
    for channel in sorted(rates_hz, key=lambda each: _ORDER.index(each.channel[-1].upper())):
        is_sensor = channel.channel[-2:-1] not in ("M", "C")  # A mass, or the calibration signal.
        if is_sensor and (not wanted or f".{wanted.upper().strip('.')}." in _dotted(channel)):
            groups.setdefault(str(channel)[:-1], []).append(channel)
    if not groups:
        there = some_names(sorted({str(block.channel)[:-1] for block in blocks}))
        raise InputError(f"no seismometer{f' {wanted}' if wanted else ''} is among {there}")
    highest_hz = max(rates_hz[own[0]] for own in groups.values())
    is_one_site = len({own[0].site for own in groups.values()}) == 1
    names = [n for n, own in groups.items() if rates_hz[own[0]] == highest_hz or not is_one_site]
    if len(names) > 1:
        raise InputError(f"name the sensor to tap with --sensor: {some_names(sorted(names), 12)}")
    channels = groups[names[0]]
    if len({rates_hz[each] for each in channels}) > 1 or highest_hz < LEAST_RATE_HZ:
        raise InputError(
            f"{names[0]}: a tap needs all components at one rate of {LEAST_RATE_HZ} Hz or more, "
            "since slower data cannot tell it from the tilt that it causes; turn on a faster stream"
        )
    if len(channels) != 3 and [each.channel[-1].upper() for each in channels] != ["Z"]:
        raise InputError(
            f"{names[0]}: has {some_names([each.channel for each in channels])}; "
            "the tap test needs three components, or a vertical alone"
        )
    return channels


def describe_sensor(
    channels: Sequence[ChannelId],
    blocks: Sequence[SampleBlock],
    listed: Sequence[Sensor] | None,
    time_ns: int,
) -> TappedSensor:
    """Say how the channels should point at a time: by the StationXML, or else by their codes."""
    codes = [channel.channel[-1].upper() for channel in channels]
    if listed is None:
        by_code = [_AXES_BY_CODE[code] for code in codes if code in _AXES_BY_CODE]
        axes = np.array(by_code, float) if len(set(by_code)) == len(codes) else None
        return TappedSensor(tuple(channels), axes, (1.0,) * len(codes), goes_by_mark="1" in codes)
    latest = {b.channel: replace(b, start_ns=time_ns) for b in blocks if b.channel in channels}
    ids = stand_ins(list(latest.values()), listed)
    epochs = [_epoch(ids.get(channel, channel), listed, time_ns) for channel in channels]
    axes = np.array([epoch.axis for epoch in epochs])
    if abs(np.linalg.det(axes) if len(axes) == 3 else axes[0, 2]) < 0.9:
        raise InputError(
            f"{channels[0]}: the inventory's azimuths and dips are not those of a real sensor; "
            "see 'arraystation inventory check', or leave --inventory out"
        )
    gains = [epoch.nm_per_count or 0.0 for epoch in epochs]
    return TappedSensor(
        tuple(channels),
        axes,
        tuple(gain / max(gains) if all(gains) else 1.0 for gain in gains),
        is_listed=True,
        goes_by_mark=not all(each.azimuth_is_listed or each.is_vertical for each in epochs),
    )


def _epoch(channel: ChannelId, listed: Sequence[Sensor], time_ns: int) -> Sensor:
    for sensor in listed:
        if sensor.channel == channel and sensor.is_active(time_ns):
            return sensor
    raise InputError(
        f"{channel}: the inventory does not list it for this time; "
        "give --rename, or leave --inventory out to go by the channels' codes"
    )


def _dotted(channel: ChannelId) -> str:
    return f".{str(channel)[:-1].upper()}."
