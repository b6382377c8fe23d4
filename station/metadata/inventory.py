"""Reading sensors from StationXML, dataless SEED or FDSN station text."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import obspy

from station.channels import ChannelId
from station.errors import InputError
from station.metadata.content import format_of, read_content
from station.metadata.dataless import parse_seed
from station.metadata.doubts import Doubt, doubts_among, summary
from station.metadata.geometry import Sensor
from station.metadata.listing import listings
from station.metadata.station_text import parse_station_text
from station.metadata.stationxml import parse_xml
from station.ranges import RangeSet
from station.runtime.logs import warn
from station.samples import Extent, SampleBlock

_PARSERS = {"xml": parse_xml, "seed": parse_seed, "text": parse_station_text}


InventorySource: TypeAlias = Path | obspy.Inventory
"""A file of metadata, or what ObsPy has read from one."""


def read_sensors(
    inventory: InventorySource,
    recorded: Iterable[Extent | SampleBlock] | None = None,
    *,
    name: Path | str = "the inventory",
) -> list[Sensor]:
    """Read every epoch of every channel, and warn of doubts. The rate is 0 where none is given.

    With `recorded`, it warns only of the doubts about those channels at those times. Messages
    call a document that is no file by `name`.
    """
    name = inventory if isinstance(inventory, Path) else name
    document = parse_stationxml(inventory)
    misnamed: list[str] = []
    listed = list(listings(document, misnamed))
    if misnamed:
        others = f", as are {len(misnamed) - 1} more" if len(misnamed) > 1 else ""
        warn(f"{name}: {misnamed[0]}; left out{others}")
    doubts = doubts_among(document, listed)
    for line in summary(doubts if recorded is None or not listed else _touching(doubts, recorded)):
        warn(f"{name}: {line}")
    if not listed:
        raise InputError(
            f"{name}: lists no channel with latitude, longitude, elevation and depth; "
            "metadata at channel or response level is needed"
        )
    return _without_overlaps([each.sensor for each in listed])


def parse_stationxml(path: InventorySource) -> Any:
    """Read a whole document as ObsPy's Inventory, unless it is one already.

    The file may be StationXML, dataless SEED or FDSN station text, and may be gzipped.
    """
    if not isinstance(path, Path):
        return path
    data = read_content(path)
    if (found := format_of(data)) is None:
        raise InputError(f"{path}: not StationXML, dataless SEED or FDSN station text")
    return _PARSERS[found](data, path)


def _without_overlaps(sensors: list[Sensor]) -> list[Sensor]:
    """End each epoch where a later one takes over for good: an old one is often left open."""
    epochs: dict[ChannelId, list[tuple[float, int, float]]] = defaultdict(list)
    for index, sensor in enumerate(sensors):
        epochs[sensor.channel].append((sensor.span_ns[0], index, sensor.span_ns[1]))
    kept = []
    for index, sensor in enumerate(sensors):
        start_ns, end_ns = sensor.span_ns
        successors = [
            other_start_ns
            for other_start_ns, other, other_end_ns in epochs[sensor.channel]
            if (start_ns, index) < (other_start_ns, other)
            and other_start_ns < end_ns <= other_end_ns
        ]
        if not successors:
            kept.append(sensor)
        elif min(successors) > start_ns:
            kept.append(replace(sensor, end_ns=int(min(successors))))
    return kept


def _touching(doubts: list[Doubt], recorded: Iterable[Extent | SampleBlock]) -> list[Doubt]:
    # Data may have another network or location code than its metadata.
    spans: dict[tuple[str, str], RangeSet] = defaultdict(RangeSet)
    for each in recorded:
        spans[each.channel.site, each.channel.channel].add(each.start_ns, each.end_ns)
    return [
        doubt
        for doubt in doubts
        if any(
            (doubt.start_ns is None or doubt.start_ns < end_ns)
            and (doubt.end_ns is None or start_ns < doubt.end_ns)
            for start_ns, end_ns in spans[doubt.channel.site, doubt.channel.channel]
        )
    ]
