"""All that is wrong with a file of metadata."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from itertools import combinations
from pathlib import Path
from typing import Any, Literal

from lxml import etree

from fieldkit.inventory.document import Document
from fieldkit.inventory.epochs import NAMESPACE
from fieldkit.inventory.history import EpochSummary, by_channel, history, short_time
from seismology.earth.sphere import wrap_deg
from station.metadata.doubts import doubts_about
from station.metadata.gains import is_seismometer
from station.metadata.inventory import parse_stationxml
from station.metadata.listing import channel_id, listings
from station.metadata.stages import as_listed, has_shape, to_radians
from station.runtime.logs import some_names
from station.times import SECOND_NS

_MOST_SCHEMA_ERRORS = 10
_MOST_SKEW_DEG = 5.0
_FACTOR_RATIO = 1.25


@dataclass(frozen=True, slots=True)
class InventoryFinding:
    """One thing that is wrong with a file. A warning may be meant, and a fault cannot be."""

    level: Literal["fault", "warning"]
    kind: str
    subject: str
    text: str


def check_inventory(path: Path) -> list[InventoryFinding]:
    """Check a file for contradictions, gaps, missing dates or responses, and by the schema."""
    listed, document = parse_stationxml(path), Document(path)
    epochs, misnamed = history(listed), list[str]()
    found = [
        InventoryFinding("fault", each.kind, str(each.channel), each.text)
        for each in doubts_about(listed)
    ]
    if not list(listings(listed, misnamed)):
        found.append(InventoryFinding("fault", "empty", "the file", "lists no usable channel"))
    found += [InventoryFinding("fault", "name", "the file", text) for text in misnamed]
    found += _responses(listed, epochs, {each.subject for each in found})
    found += _poles(listed)
    found += _right_angles(epochs)
    found += _gaps(epochs)
    if not document.is_converted:
        found += _dates(document)
        found += _schema(document)
    return sorted(dict.fromkeys(found), key=lambda each: each.level)


def _responses(
    listed: Any, epochs: list[EpochSummary], explained: set[str]
) -> Iterator[InventoryFinding]:
    seismic = {str(e.listed.channel) for e in epochs if is_seismometer(e.listed.channel.channel)}
    for network, site, channel in ((n, s, c) for n in listed for s in n for c in s):
        codes = network.code, site.code, channel.location_code.strip(" -"), channel.code
        if ".".join(codes) not in seismic - explained:
            continue
        name, response = str(channel_id(network, site, channel)), channel.response
        if not (response and (response.instrument_sensitivity or response.response_stages)):
            yield InventoryFinding("fault", "response", name, "has no response, so no amplitude")
        elif not has_shape(response.response_stages):
            text = (
                "has a gain but no poles and zeros, so its amplitudes hold only near that frequency"
            )
            yield InventoryFinding("warning", "response", name, text)


def _poles(listed: Any) -> Iterator[InventoryFinding]:
    """Find the analogue stages that are unstable, or that their factor does not normalise."""
    for network, site, channel in ((n, s, c) for n in listed for s in n for c in s):
        if not (channel.response and is_seismometer(channel.code)):
            continue
        name = f"{network.code}.{site.code}.{channel.location_code}.{channel.code}"
        for stage in channel.response.response_stages:
            if not (getattr(stage, "poles", None) and to_radians(stage)):
                continue
            subject = f"stage {stage.stage_sequence_number}"
            if any(pole.real > 0 for pole in stage.poles):
                text = f"{subject} has a pole with a positive real part, which is unstable"
                yield InventoryFinding("fault", "response", name, f"{text}; its phase is wrong")
            size = float(abs(as_listed([stage], stage.normalization_frequency or 0)[0]))
            if 0 < size < math.inf and not 1 / _FACTOR_RATIO < size < _FACTOR_RATIO:
                text = (
                    f"the normalization factor of {subject} is {size:.3g} times what its poles "
                    "and zeros need, so other programs' amplitudes may be off by as much"
                )
                yield InventoryFinding("warning", "response", name, text)


def _right_angles(epochs: list[EpochSummary]) -> Iterator[InventoryFinding]:
    sensors: dict[str, list[EpochSummary]] = {}
    for each in epochs:
        listed = each.listed
        is_level = listed.azimuth_is_listed and abs(listed.dip_deg) < _MOST_SKEW_DEG
        if is_level and is_seismometer(code := listed.channel.channel) and code[-1] in "NE12":
            sensors.setdefault(str(listed.channel)[:-1], []).append(each)
    for one, other in (pair for each in sensors.values() for pair in combinations(each, 2)):
        components = {each.listed.channel.channel[-1] for each in (one, other)}
        start_ns = max(one.start_ns, other.start_ns)
        is_together = min(one.end_ns, other.end_ns) - start_ns > 60 * SECOND_NS
        apart_deg = abs(wrap_deg(one.listed.azimuth_deg - other.listed.azimuth_deg))
        is_pair = is_together and components in ({"N", "E"}, {"1", "2"})
        if is_pair and abs(apart_deg - 90) > _MOST_SKEW_DEG:
            text = (
                f"is {apart_deg:.4g} degrees from {other.listed.channel.channel} and not at a "
                f"right angle, from {short_time(start_ns)}"
            )
            yield InventoryFinding("warning", "azimuth", str(one.listed.channel), text)


def _gaps(epochs: list[EpochSummary]) -> Iterator[InventoryFinding]:
    for channel, (first, *later) in by_channel(epochs).items():
        covered_ns = first.end_ns
        for each in later:
            # Many files end an epoch at 23:59 or 23:59:59, and begin the next at midnight.
            if each.start_ns - covered_ns > 60 * SECOND_NS:
                text = f"has no epoch from {short_time(covered_ns)} to {short_time(each.start_ns)}"
                yield InventoryFinding("warning", "gap", str(channel), text)
            covered_ns = max(covered_ns, each.end_ns)


def _dates(document: Document) -> Iterator[InventoryFinding]:
    groups = {
        "channel": [(str(name), each) for name, each in document.channels()],
        "station": [(f"{each.parent.code}.{each.code}", each) for each in document.stations()],
        "network": [(each.code, each) for each in document.root.children("Network")],
    }
    for kind, named in groups.items():
        if undated := [name for name, each in named if not each.element.get("startDate")]:
            text = "has no start date, which some programs need; 'inventory make' adds them"
            level: Any = "fault" if kind == "channel" else "warning"
            yield InventoryFinding(level, "start", some_names(undated), text)


def _schema(document: Document) -> Iterator[InventoryFinding]:
    root = document.root.element
    version = root.get("schemaVersion", "").strip()
    version = {"1": "1.0"}.get(version, version)
    source = files("obspy.io.stationxml") / "data" / f"fdsn-station-{version}.xsd"
    if version not in ("1.0", "1.1", "1.2"):
        text = f"its schemaVersion is {version!r}, so it is not checked against a schema"
        yield InventoryFinding("warning", "schema", "the file", text)
    elif not (schema := etree.XMLSchema(etree.fromstring(source.read_bytes()))).validate(root):
        errors = list(schema.error_log)
        for error in errors[:_MOST_SCHEMA_ERRORS]:
            text = f"breaks StationXML {version}: {error.message.replace(NAMESPACE, '')}"
            yield InventoryFinding("fault", "schema", f"line {error.line}", text)
        if (more := len(errors) - _MOST_SCHEMA_ERRORS) > 0:
            yield InventoryFinding("fault", "schema", "the file", f"{more} more against the schema")
