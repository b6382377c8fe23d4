"""The answers to HELLO, INFO and CAT."""

import json
import struct
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from drivers.seedlink.wire import V3_NUMBERS, V3_RECORD_BYTES, v4_packet
from ndc.archive.history.writer import channel_named
from ndc.errors import Refusal
from ndc.serving.codes import quoted
from ndc.serving.seedlink.ring import RingContents, RingStream
from ndc.serving.seedlink.selection import (
    SeedLinkRefusal,
    station_id,
    station_matcher,
    stream_id,
    v4_selector,
)
from station.channels import ChannelId
from station.times import iso, to_datetime

_V3_LEVELS = ("ID", "CAPABILITIES", "STATIONS", "STREAMS", "GAPS", "CONNECTIONS", "ALL")
_V3_CAPABILITIES = (
    "dialup", "multistation", "window-extraction",
    "info:id", "info:capabilities", "info:stations", "info:streams",
)  # fmt: skip
_V4_ITEMS = ("ID", "FORMATS", "CAPABILITIES", "STATIONS", "STREAMS")
_V4_FORMATS = {
    "format": {
        "2": {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data"}},
        "J": {"mimetype": "application/json", "subformat": {"I": "info", "E": "error"}},
    },
    "filter": {"native": "the records as they are archived"},
}
_TEXT_RECORD = struct.Struct(">6s2s12sHHBBBxHH7xB4xHH8s456s")
_TEXT_BYTES = 456
_BLOCKETTE_1000 = bytes.fromhex("03e8000000010900")

Streams = dict[ChannelId, RingStream]


def _software_version() -> str:
    try:
        return version("arraystation")
    except PackageNotFoundError:
        return "0"


_SOFTWARE = f"SeedLink v4.0 (arraystation/{_software_version()})"


@dataclass(frozen=True)
class Info:
    """Describes the server and the contents of its ring, in either version of the protocol."""

    organization: str
    started_ns: int
    contents: Callable[[], RingContents]

    def hello(self) -> bytes:
        """Return the answer to HELLO: the software, its protocols and the organization."""
        return f"{_SOFTWARE} :: SLPROTO:4.0 SLPROTO:3.1\r\n{self.organization}\r\n".encode()

    def _stations(self) -> dict[str, Streams]:
        stations: dict[str, Streams] = defaultdict(dict)
        for name, stream in sorted(self.contents().streams.items()):
            stations[station_id(channel_named(name))][channel_named(name)] = stream
        return stations

    def _numbers(self, streams: Streams) -> tuple[int, int]:
        """Return a station's first sequence number that may be held, and the one after its last."""
        stop = max(each.last for each in streams.values()) + 1
        first = max(self.contents().first, min(each.first for each in streams.values()))
        return min(first, stop), stop

    def cat(self) -> bytes:
        """Return the answer to CAT: a line for each station."""
        firsts = (next(iter(streams.items())) for streams in self._stations().values())
        lines = (f"{c.network:2} {c.site:5} {stream.station}\r\n" for c, stream in firsts)
        return "".join(lines).encode() + b"END"

    def v3(self, arguments: list[str], now_ns: int) -> bytes:
        """Return the answer to INFO in version 3, which is XML inside miniSEED records."""
        level = arguments[0].upper() if len(arguments) == 1 else ""
        started = iso(self.started_ns)
        root = Element(
            "seedlink", software=_SOFTWARE, organization=self.organization, started=started
        )
        if level not in _V3_LEVELS:
            SubElement(root, "error").text = f"INFO takes one of {', '.join(_V3_LEVELS)}"
        elif level in ("CAPABILITIES", "ALL"):
            for name in _V3_CAPABILITIES:
                SubElement(root, "capability", name=name)
        if level in _V3_LEVELS[2:]:
            for streams in self._stations().values():
                self._v3_station(root, streams, level in ("STREAMS", "GAPS", "ALL"))
        text = b'<?xml version="1.0"?>\n' + tostring(root)
        return _text_packets(text, b"INF" if level in _V3_LEVELS else b"ERR", now_ns)

    def _v3_station(self, root: Element, streams: Streams, with_streams: bool) -> None:
        (channel, stream), (first, stop) = next(iter(streams.items())), self._numbers(streams)
        station = SubElement(
            root,
            "station",
            name=channel.site,
            network=channel.network,
            description=stream.station,
            begin_seq=f"{first % V3_NUMBERS:06X}",
            end_seq=f"{stop % V3_NUMBERS:06X}",
            stream_check="enabled",
        )
        for channel, stream in streams.items() if with_streams else ():
            SubElement(
                station,
                "stream",
                location=channel.location,
                seedname=channel.channel,
                type="D",
                begin_time=iso(stream.start_ns),
                end_time=iso(stream.end_ns),
            )

    def v4(self, arguments: list[str]) -> bytes:
        """Return the answer to INFO in version 4, which is one packet of JSON."""
        answer: dict[str, Any] = {"software": _SOFTWARE, "organization": self.organization}
        try:
            answer |= self._v4_item(arguments)
        except Refusal as refusal:
            code = refusal.code if isinstance(refusal, SeedLinkRefusal) else "ARGUMENTS"
            answer["error"] = {"code": code, "message": str(refusal)}
        return v4_packet(0, b"JE" if "error" in answer else b"JI", "", json.dumps(answer).encode())

    def _v4_item(self, arguments: list[str]) -> dict[str, Any]:
        item, *patterns = arguments or [""]
        if item.upper() == "CONNECTIONS":
            raise SeedLinkRefusal("UNAUTHORIZED", "clients are not told of each other")
        if item.upper() not in _V4_ITEMS or len(patterns) > 2:
            given, items = quoted(" ".join(arguments)), ", ".join(_V4_ITEMS)
            raise Refusal(f"{given} is not ITEM [STATION [STREAM]] of {items}")
        match item.upper():
            case "ID":
                return {}
            case "FORMATS":
                return _V4_FORMATS
            case "CAPABILITIES":
                return {"capability": ["SLPROTO:4.0", "SLPROTO:3.1", "TIME", "SEQWILDCARD"]}
        of_stations, of_streams = [*patterns, "*", "*"][:2]
        is_wanted, selector, stations = station_matcher(of_stations), v4_selector(of_streams), []
        for name, streams in self._stations().items():
            if is_wanted(name) and (chosen := list(filter(selector.matches, streams))):
                first, stop = self._numbers(streams)
                station = streams[chosen[0]].station
                entry = {"id": name, "description": station, "start_seq": first, "end_seq": stop}
                if item.upper() == "STREAMS":
                    entry["stream"] = [_v4_stream(each, streams[each]) for each in chosen]
                stations.append(entry)
        return _V4_FORMATS | {"station": stations}


def _v4_stream(channel: ChannelId, stream: RingStream) -> dict[str, str]:
    times = {"start_time": iso(stream.start_ns), "end_time": iso(stream.end_ns)}
    return {"id": stream_id(channel), "format": "2", "subformat": "D"} | times


def _text_packets(text: bytes, code: bytes, now_ns: int) -> bytes:
    now, packets = to_datetime(now_ns), []
    time = now.year, now.timetuple().tm_yday, now.hour, now.minute, now.second, 0
    for number, offset in enumerate(range(0, len(text), _TEXT_BYTES), 1):
        part = text[offset : offset + _TEXT_BYTES]
        head = b"%06d" % number, b"D ", b"INFO   " + code + b"XX"
        tail = 1, V3_RECORD_BYTES - _TEXT_BYTES, 48, _BLOCKETTE_1000, part
        flag = b"SLINFO *" if offset + _TEXT_BYTES < len(text) else b"SLINFO  "
        packets.append(flag + _TEXT_RECORD.pack(*head, *time, len(part), *tail))
    return b"".join(packets)
