"""Reading sensors from StationXML."""

import io
import math
import re
import warnings
from pathlib import Path
from typing import Any, TypeAlias

import obspy

from station.channels import ChannelId
from station.errors import FormatError, InputError
from station.formats.text import read_text
from station.metadata.geometry import Sensor
from station.runtime.logs import warn
from station.times import exact_rate

_LIMIT_BYTES = 500_000_000
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>\s*")
_LENGTHS_NM = {"M": 1e9, "CM": 1e7, "MM": 1e6, "UM": 1e3, "NM": 1.0}
_TIME_DERIVATIVES = {"": 0, "S": 1, "S**2": 2, "S^2": 2, "S2": 2, "S/S": 2}


InventorySource: TypeAlias = Path | obspy.Inventory
"""A StationXML file, or what ObsPy has read from one."""


def read_sensors(inventory: InventorySource) -> list[Sensor]:
    """Read every epoch of every channel. The rate is 0 where the file gives none."""
    path = inventory if isinstance(inventory, Path) else "the inventory"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sensors = []
        for network in parse_stationxml(inventory):
            for site in network:
                for channel in site:
                    try:
                        sensors.append(_sensor(network.code, site.code, channel))
                    except FormatError as error:
                        warn(f"{path}: {error}; left out")
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if "complete set of coordinates" in message:
            warn(f"{path}: {message}")
    if not sensors:
        raise InputError(
            f"{path}: lists no channel with latitude, longitude, elevation and depth; "
            "StationXML at channel or response level is needed"
        )
    return sensors


def parse_stationxml(path: InventorySource) -> Any:
    """Read a whole document as ObsPy's Inventory, unless it is one already."""
    if not isinstance(path, Path):
        return path
    try:
        document = _DECLARATION.sub("", read_text(path, _LIMIT_BYTES)).encode()
    except InputError:
        # XML may declare a code page, which the parser then honours.
        if not _declares_code_page(path):
            raise
        document = path.read_bytes()
    if b"FDSNStationXML" not in document:
        raise InputError(f"{path}: not StationXML: it has no FDSNStationXML element")
    try:
        return obspy.read_inventory(io.BytesIO(document), format="STATIONXML")
    except Exception as error:  # ObsPy's parser raises whatever a bad value happens to cause.
        raise InputError(f"{path}: damaged or incomplete StationXML: {error}") from None


def motion_unit(name: str | None) -> tuple[float, int] | None:
    """Return a unit's length in nm and how often it is divided by seconds; None if not motion."""
    length, _, time = (name or "").upper().replace("SEC", "S").partition("/")
    if length not in _LENGTHS_NM or time not in _TIME_DERIVATIVES:
        return None
    return _LENGTHS_NM[length], _TIME_DERIVATIVES[time]


def _declares_code_page(path: Path) -> bool:
    if not path.is_file() or path.stat().st_size > _LIMIT_BYTES:
        return False
    with path.open("rb") as file:
        return bool(re.match(rb"<\?xml[^>]*encoding=[\"'](?!utf)", file.read(200), re.IGNORECASE))


def _sensor(network: str, site: str, channel: Any) -> Sensor:
    name = ChannelId.parse(f"{network}.{site}.{channel.location_code}.{channel.code}")
    component = name.channel[-1].upper()
    azimuth_deg = _number(channel.azimuth, 90.0 if component in "E2X" else 0.0)
    dip_deg = _number(channel.dip, -90.0 if component == "Z" else 0.0)
    sensitivity = channel.response and channel.response.instrument_sensitivity
    if sensitivity and _number(sensitivity.value, 0.0) < 0:
        # A negative gain is the same sensor pointing the other way.
        azimuth_deg, dip_deg = (azimuth_deg + 180) % 360, -dip_deg
    return Sensor(
        name,
        float(channel.latitude),
        float(channel.longitude),
        _number(channel.elevation, 0.0) - _number(channel.depth, 0.0),
        exact_rate(abs(_number(channel.sample_rate, 0.0))),
        azimuth_deg,
        dip_deg,
        _nm_per_count(channel.response) if sensitivity else None,
        None if channel.start_date is None else channel.start_date.ns,
        None if channel.end_date is None else channel.end_date.ns,
        channel.azimuth is not None,
    )


def _number(value: Any, default: float) -> float:
    return default if value is None or not math.isfinite(value) else float(value)


def _nm_per_count(response: Any) -> float | None:
    sensitivity = response.instrument_sensitivity
    unit = motion_unit(sensitivity.input_units)
    if unit is None:
        return None
    length_nm, derivatives = unit
    gain = abs(_number(sensitivity.value, 0.0))
    frequency_hz = _number(sensitivity.frequency, 1.0) or 1.0
    # Without stages the sensor is taken as flat to velocity, or to acceleration if it says so.
    assumed_shape = 1 / frequency_hz if derivatives == 0 else 1.0
    gain *= (_shape_at_1_hz(response, frequency_hz) or assumed_shape) * math.tau**derivatives
    return length_nm / gain if gain else None


def _shape_at_1_hz(response: Any, frequency_hz: float) -> float | None:
    """Return the full response at 1 Hz over that at the frequency of the stated sensitivity."""
    if not response.response_stages or frequency_hz == 1:
        return None
    try:
        values = response.get_evalresp_response_for_frequencies(
            [1.0, frequency_hz], output="DEF", hide_sensitivity_mismatch_warning=True
        )
        shape = float(abs(values[0])) / float(abs(values[1]))
    except Exception:  # Evalresp refuses many published responses; the sensitivity still holds.
        return None
    return shape if math.isfinite(shape) else None
