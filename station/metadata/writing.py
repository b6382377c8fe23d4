"""Writing sensors to StationXML."""

import io
import math
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import obspy
from obspy.core import inventory as stationxml

from station.errors import file_errors
from station.metadata.geometry import Sensor

UNKNOWN_START = obspy.UTCDateTime(1970, 1, 1)
"""The start that an epoch gets if its own is not known. Some programs cannot do without one."""


def write_sensors(
    sensors: Sequence[Sensor], path: Path, flat_to_acceleration: bool = False
) -> None:
    """Write StationXML with each channel's sensitivity at 1 Hz, and a shape only if it is given."""
    with file_errors(path, "written"):
        path.write_bytes(stationxml_of(sensors, flat_to_acceleration))


def stationxml_of(sensors: Sequence[Sensor], flat_to_acceleration: bool = False) -> bytes:
    """Return the document that `write_sensors` writes."""
    ordered = sorted(sensors, key=lambda sensor: sensor.channel)
    networks = []
    for code, members in groupby(ordered, lambda sensor: sensor.channel.network):
        sites = groupby(members, lambda sensor: sensor.channel.site)
        stations = [_site(list(site), flat_to_acceleration) for _, site in sites]
        start = min(each.start_date for each in stations)
        networks.append(stationxml.Network(code, stations, start_date=start))
    document = io.BytesIO()
    obspy.Inventory(networks, source="arraystation").write(document, format="STATIONXML")
    return document.getvalue()


def _site(sensors: Sequence[Sensor], is_flat: bool) -> Any:
    first = sensors[0]
    place = (first.latitude_deg, first.longitude_deg, first.elevation_m)
    channels = [_channel(each, is_flat) for each in sensors]
    start = min(each.start_date for each in channels)
    return stationxml.Station(first.channel.site, *place, channels, start_date=start)


def _flat_stage(gain: float, unit: str, rate_hz: float) -> Any:
    """Make a stage that is only a gain, since ObsPy cannot remove a response that has none."""
    return stationxml.CoefficientsTypeResponseStage(
        1, gain, 1, unit, "COUNTS", "DIGITAL", numerator=[], denominator=[],
        decimation_input_sample_rate=rate_hz, decimation_factor=1, decimation_offset=0,
        decimation_delay=0, decimation_correction=0,
    )  # fmt: skip


def _channel(sensor: Sensor, is_flat: bool) -> Any:
    response = None
    if sensor.nm_per_count:
        unit, per_metre = ("M/S**2", math.tau**2) if is_flat else ("M", 1)
        gain = 1e9 / sensor.nm_per_count / per_metre
        sensitivity = stationxml.InstrumentSensitivity(gain, 1, unit, "COUNTS")
        stages = [_flat_stage(gain, unit, float(sensor.rate_hz))] if is_flat else []
        response = stationxml.Response(instrument_sensitivity=sensitivity, response_stages=stages)
    return stationxml.Channel(
        sensor.channel.channel,
        sensor.channel.location,
        sensor.latitude_deg,
        sensor.longitude_deg,
        sensor.elevation_m,
        depth=0.0,
        azimuth=sensor.azimuth_deg % 360,
        dip=sensor.dip_deg,
        sample_rate=float(sensor.rate_hz),
        response=response,
        start_date=UNKNOWN_START
        if sensor.start_ns is None
        else obspy.UTCDateTime(ns=sensor.start_ns),
        end_date=None if sensor.end_ns is None else obspy.UTCDateTime(ns=sensor.end_ns),
    )
