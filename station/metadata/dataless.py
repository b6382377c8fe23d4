"""Parsing the headers of a SEED volume, with or without data."""

import io
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import obspy

from station.errors import FormatError, InputError
from station.metadata.doubts import Doubt, keep_with
from station.metadata.listing import channel_id, epoch_ns
from station.metadata.numbers import wanted_instead
from station.runtime.logs import warn

_SMALLEST_RECORD_BYTES = 256
_STATION_BLOCKETTE, _CHANNEL_BLOCKETTE = 50, 52


def parse_seed(data: bytes, path: Path) -> Any:
    """Read dataless SEED as ObsPy's Inventory."""
    is_cut = all(len(each) % _SMALLEST_RECORD_BYTES for each in (data, data.rstrip(b"\r\n")))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            document = obspy.read_inventory(io.BytesIO(data), format="SEED")
        except Exception:  # ObsPy's parser raises whatever a bad value happens to cause.
            damage = "that is cut short" if is_cut else "whose headers are damaged"
            fault = _impossible_number(data) or f"a SEED volume {damage}"
            raise InputError(f"{path}: {fault}") from None
    if is_cut:
        warn(f"{path}: ends in the middle of a record, so its last channels may be missing")
    keep_with(document, _lost_responses(document, " ".join(str(each.message) for each in caught)))
    return document


def _lost_responses(document: Any, complaints: str) -> Iterator[Doubt]:
    for network in document:
        for station in network:
            for channel in (each for each in station if each.response is None):
                with suppress(FormatError):  # read_sensors names a channel that has no valid id.
                    name = channel_id(network, station, channel)
                    if f"response for {name} " in complaints:
                        text = "its response cannot be read, so it gives no amplitude"
                        yield Doubt(name, *epoch_ns(channel), "sensitivity", text)


def _impossible_number(data: bytes) -> str | None:
    from obspy.io.xseed import Parser  # It is slow to load, and only this needs it by name.

    try:
        stations = Parser(io.BytesIO(data)).stations
    except Exception:
        return None
    for station in stations:
        for each in (b for b in station if b.id in (_STATION_BLOCKETTE, _CHANNEL_BLOCKETTE)):
            for name in ("Latitude", "Longitude", "Azimuth", "Dip"):
                value = getattr(each, name.lower(), 0)
                if wanted := wanted_instead(name, str(value)):
                    owner = f"{station[0].network_code}.{station[0].station_call_letters}"
                    if each.id == _CHANNEL_BLOCKETTE:
                        owner += f".{each.location_identifier}.{each.channel_identifier}"
                    return f"{owner}: {name} is {value}; it must be {wanted}"
    return None
