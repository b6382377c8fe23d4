"""A StationXML document, edited as XML so that all which we do not understand is kept."""

import copy
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import obspy
from lxml import etree
from obspy.core import inventory as stationxml

from fieldkit.inventory.epochs import NAMESPACE, EpochElement
from station.channels import ChannelId
from station.errors import FormatError, InputError
from station.metadata.content import format_of, read_content
from station.metadata.inventory import parse_stationxml
from station.metadata.stationxml import as_utf8
from station.metadata.writing import UNKNOWN_START
from station.times import EARLIEST_NS, iso


class Document:
    """A file of metadata as a tree of StationXML."""

    def __init__(self, path: Path, data: bytes | None = None) -> None:
        """Read a file of any form that we know, or take StationXML that is meant for that path."""
        self.path = path
        self.is_converted = False
        if data is None:
            listed, data = parse_stationxml(path), read_content(path)
            if format_of(data) != "xml":
                self.is_converted, data = True, serialised(listed)
        parser = etree.XMLParser(resolve_entities=False)
        self.root = EpochElement(etree.fromstring(as_utf8(data, path), parser))

    def stations(self) -> list[EpochElement]:
        """Return every station epoch."""
        return [site for each in self.root.children("Network") for site in each.children("Station")]

    def channels(self) -> Iterator[tuple[ChannelId, EpochElement]]:
        """Yield every channel epoch that has a valid id."""
        for site in self.stations():
            for each in site.children("Channel"):
                codes = site.parent.code, site.code, each.element.get("locationCode", ""), each.code
                try:
                    yield ChannelId.parse(".".join(codes)), each
                except FormatError:
                    continue

    def epochs(self, channel: ChannelId) -> list[EpochElement]:
        """Return a channel's epochs, in the order of their starts."""
        own = (epoch for name, epoch in self.channels() if name == channel)
        return sorted(own, key=lambda epoch: epoch.start_ns)

    def epoch_at(self, channel: ChannelId, time_ns: int) -> EpochElement:
        """Return a channel's epoch at a time. Of several, it is the last to begin."""
        active = [each for each in self.epochs(channel) if each.start_ns <= time_ns < each.end_ns]
        if not active:
            raise InputError(
                f"{self.path}: {channel} has no epoch at {iso(time_ns)}; choose another time"
            )
        return active[-1]

    def give_start_dates(self) -> int:
        """Give each epoch that has no start one that covers all its data, and count them."""
        count = 0
        channels = [each for site in self.stations() for each in site.children("Channel")]
        for epoch in [*channels, *self.stations(), *self.root.children("Network")]:
            if not epoch.element.get("startDate", "").strip():
                inside = epoch.children("Station") + epoch.children("Channel")
                unknown_ns = UNKNOWN_START.ns if epoch.end_ns > UNKNOWN_START.ns else EARLIEST_NS
                epoch.set_date("startDate", min((e.start_ns for e in inside), default=unknown_ns))
                count += 1
        return count

    def as_bytes(self) -> bytes:
        """Return the document as UTF-8, with a start date for every epoch."""
        self.give_start_dates()
        etree.indent(tree := self.root.element.getroottree())
        return bytes(etree.tostring(tree, encoding="UTF-8", xml_declaration=True)) + b"\n"


def serialised(inventory: Any) -> bytes:
    """Write ObsPy's Inventory as StationXML."""
    inventory.write(text := io.BytesIO(), format="STATIONXML")
    return text.getvalue()


def as_stationxml(path: Path) -> bytes:
    """Return a file of metadata as plain StationXML with start dates; unchanged if it is that."""
    document = Document(path)
    data = read_content(path)
    is_plain = data.startswith(b"<") and data.rstrip().endswith(b">") and data.isascii()
    return data if is_plain and not document.give_start_dates() else document.as_bytes()


def element_of(channel: Any) -> Any:
    """Write ObsPy's Channel as an element."""
    site = stationxml.Station("X", 0, 0, 0, [channel])
    root = etree.fromstring(serialised(obspy.Inventory([stationxml.Network("XX", [site])])))
    return root.find(".//{*}Channel")


def channel_of(epoch: EpochElement) -> Any:
    """Read one channel's element as ObsPy's Channel."""
    root = etree.Element(NAMESPACE + "FDSNStationXML", schemaVersion="1.2")
    etree.SubElement(root, NAMESPACE + "Source").text = "arraystation"
    etree.SubElement(root, NAMESPACE + "Created").text = iso(0)
    network = etree.SubElement(root, NAMESPACE + "Network", code="XX")
    site = etree.SubElement(network, NAMESPACE + "Station", code="X")
    etree.SubElement(etree.SubElement(site, NAMESPACE + "Site"), NAMESPACE + "Name")
    site.append(channel := copy.deepcopy(epoch.element))
    for tag in ("Latitude", "Longitude", "Elevation", "Depth"):
        for each in (site, channel):
            EpochElement(each).set_number(tag, 0)
    return obspy.read_inventory(io.BytesIO(etree.tostring(root)), format="STATIONXML")[0][0][0]
