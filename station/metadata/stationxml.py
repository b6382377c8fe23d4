"""Parsing StationXML, with the station and the line of each number that cannot be true."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import obspy
from lxml import etree

from station.channels import ChannelId
from station.errors import FormatError, InputError
from station.metadata.doubts import Doubt, keep_with
from station.metadata.numbers import NUMBER_NAMES, wanted_instead
from station.text import decode_text

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_CODE_PAGE = re.compile(rb"<\?xml[^>]*encoding=[\"'](?!utf)", re.IGNORECASE)
_COORDINATES = ("Latitude", "Longitude", "Elevation", "Depth")
_MAY_BE_EMPTY = ("Azimuth", "Dip", "SampleRate", "Value", "Frequency")
_MOST_COMPLAINTS = 10


def parse_xml(data: bytes, path: Path) -> Any:
    """Read StationXML as ObsPy's Inventory. What ObsPy passes over is kept as doubts."""
    text = as_utf8(data, path)
    if b"FDSNStationXML" not in text:
        raise InputError(f"{path}: not StationXML: it has no FDSNStationXML element")
    try:
        root = etree.fromstring(text, etree.XMLParser(resolve_entities=False))
    except etree.XMLSyntaxError as error:
        raise InputError(f"{path}: damaged or incomplete StationXML: {error.msg}") from None
    faults = list(_faults(root))
    complaints = [f"{path}, line {e.sourceline}: {_owner(e)}: {fault}" for e, fault, _ in faults]
    doubts = [doubt for each in faults for doubt in _as_doubts(*each)]
    del root, faults  # The tree is large, and ObsPy builds its own.
    try:
        with warnings.catch_warnings(action="ignore"):
            document = obspy.read_inventory(io.BytesIO(text), format="STATIONXML")
    except Exception as error:  # ObsPy's parser raises whatever a bad value happens to cause.
        if (more := len(complaints) - _MOST_COMPLAINTS) > 0:
            complaints[_MOST_COMPLAINTS:] = [f"and {more} more"]
        damage = f"{path}: damaged or incomplete StationXML: {error}"
        raise InputError("\n".join(complaints) or damage) from None
    keep_with(document, doubts)
    return document


def as_utf8(data: bytes, path: Path) -> bytes:
    """Return XML in a form that a parser reads rightly, however it was saved."""
    try:
        text = decode_text(data, path)
    except InputError:
        # XML may declare a code page, which the parser then honours.
        if _CODE_PAGE.match(data):
            return data
        raise
    return _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text).encode()


def _faults(root: Any) -> Iterator[tuple[Any, str, str]]:
    """Yield each element that is wrong, with its fault and what ObsPy makes of it."""
    left_out = "the channel is left out"
    for entry in root.iter("{*}Station", "{*}Channel"):
        is_channel = _name(entry) == "Channel"
        if not entry.attrib:
            continue
        for name in ("startDate", "endDate"):
            if entry.get(name) and _time_ns(entry, name) is None:
                fault = f"{name} is {entry.get(name)!r}; it must be a date and time"
                yield entry, fault, "the epoch is taken as open at that end"
        needed = _COORDINATES if is_channel else _COORDINATES[:3]
        if missing := [name for name in needed if entry.find(f"{{*}}{name}") is None]:
            yield entry, f"there is no {' or '.join(missing)}", left_out
        namespace = entry.tag.removesuffix(_name(entry))
        tags = [namespace + name for name in NUMBER_NAMES]
        for element in entry.iter(*tags) if is_channel else entry.iterchildren(*tags):
            name, text = _name(element), (element.text or "").strip()
            wanted = wanted_instead(name, text) if text or name not in _MAY_BE_EMPTY else None
            if wanted and _name(element.getparent()) != "Comment":
                is_lost = name in _COORDINATES and "inf" not in text.lower()
                outcome = left_out if is_lost else "it is taken as not given"
                yield element, f"{name} is {text[:40]!r}; it must be {wanted}", outcome


def _as_doubts(element: Any, fault: str, outcome: str) -> Iterator[Doubt]:
    entry = _entry(element)
    for channel in entry.iter("{*}Channel"):
        with suppress(FormatError):  # read_sensors names a channel that has no valid id.
            yield Doubt(
                ChannelId.parse(_owner(channel)),
                _time_ns(channel, "startDate"),
                _time_ns(channel, "endDate"),
                "number",
                f"line {element.sourceline}: {fault}, so {outcome}",
            )


def _entry(element: Any) -> Any:
    """Return the Channel or the Station that an element is, or belongs to."""
    around = (element, *element.iterancestors())
    return next(each for each in around if _name(each) in ("Channel", "Station"))


def _owner(element: Any) -> str:
    """Name the station or the channel that an element belongs to."""
    entry = _entry(element)
    codes = [each.get("code", "") for each in entry.iterancestors("{*}Network", "{*}Station")]
    location = [entry.get("locationCode", "")] if _name(entry) == "Channel" else []
    return ".".join([*reversed(codes), *location, entry.get("code", "")])


def _name(element: Any) -> str:
    return str(element.tag).rpartition("}")[2]


def _time_ns(entry: Any, name: str) -> int | None:
    try:
        return int(obspy.UTCDateTime(entry.get(name) or "").ns)
    except (TypeError, ValueError, OverflowError):
        return None
