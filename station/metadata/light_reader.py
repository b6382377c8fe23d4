"""Each channel's rate and gain by epoch, streamed from StationXML without ObsPy."""

import gzip
import io
import re
import zlib
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from station.channels import ChannelId
from station.errors import FormatError, InputError, file_errors
from station.metadata.gains import channel_gain, is_seismometer
from station.metadata.light_response import as_channel, number
from station.text import encoding_of
from station.times import EARLIEST_NS, LATEST_NS, parse_time_ns

_LIMIT_CHARACTERS = 200_000_000
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")


@dataclass(frozen=True, slots=True)
class GainEpoch:
    """One channel's rate and gain during one epoch. The rate is 0 where the file gives none."""

    start_ns: int
    end_ns: int
    rate_hz: float = 0
    nm_per_count: float | None = None
    fault: str | None = None
    """Why there is no gain, unless the channel is of a kind that has none at 1 Hz."""
    is_reversed: bool = False
    """Whether positive counts are listed as down, south or west, against the channel's code."""


Gains = dict[ChannelId, list[GainEpoch]]


def read_gains(path: Path, sites: Container[str] | None = None) -> Gains:
    """Read the epochs of every channel, or of those at some sites, from StationXML or its gzip."""
    gains: Gains = {}
    for network, site, channel in _channels(path):
        if sites is not None and site not in sites:
            continue
        try:
            name = ChannelId.parse(
                f"{network}.{site}.{channel.get('locationCode', '')}.{channel.get('code', '')}"
            )
        except FormatError:
            continue  # No such channel can be recorded.
        span = _date(path, name, channel, "startDate"), _date(path, name, channel, "endDate")
        gains.setdefault(name, []).append(_epoch(GainEpoch(*span), channel))
    return gains


def epoch_at(epochs: Sequence[GainEpoch], time_ns: int) -> GainEpoch | None:
    """Return the epoch in force at a time. Of those that overlap, it is the last to begin."""
    active = [each for each in epochs if each.start_ns <= time_ns < each.end_ns]
    latest = max(active, key=lambda each: each.start_ns, default=None)
    if latest and len({e.nm_per_count for e in active if e.start_ns == latest.start_ns}) > 1:
        return replace(latest, nm_per_count=None, fault="it is listed twice, with two gains")
    return latest


def _channels(path: Path) -> Iterator[tuple[str, str, Element]]:
    """Yield each channel with its network and site codes, and then forget it."""
    above: list[Element] = []
    for event, element in _events(path):
        if event == "start":
            element.tag = element.tag.rpartition("}")[2]
            if not above and element.tag != "FDSNStationXML":
                raise _not_stationxml(path)
            above.append(element)
            continue
        above.pop()
        if element.tag == "Channel" and len(above) == 3:
            yield above[1].get("code", ""), above[2].get("code", "").strip(), element
        if 0 < len(above) <= 3:
            above[-1].remove(element)


def _events(path: Path) -> Iterator[tuple[str, Element]]:
    parser: XMLPullParser[Element] = XMLPullParser(["start", "end"])
    try:
        for text in _pieces(path):
            parser.feed(text)
            yield from cast("Iterator[tuple[str, Element]]", parser.read_events())
        parser.close()
    except (ParseError, EOFError, zlib.error, UnicodeError) as error:
        raise InputError(f"{path}: damaged or incomplete StationXML: {error}") from None


def _pieces(path: Path) -> Iterator[str]:
    """Yield a file's text in pieces. Codes and numbers are ASCII, so no code page matters."""
    with file_errors(path, "read"), path.open("rb") as file:
        raw = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        with io.TextIOWrapper(raw, encoding_of(raw.peek(4)), "replace") as text:
            piece, length = _DECLARATION.sub("", text.read(16_384)), 0
            if not piece.lstrip().startswith("<"):
                raise _not_stationxml(path)
            while piece:
                if (length := length + len(piece)) > _LIMIT_CHARACTERS:
                    raise InputError(f"{path}: too large; give the station only its own sites")
                yield piece.rstrip("\x1a\0")
                piece = text.read(16_384)


def _not_stationxml(path: Path) -> InputError:
    return InputError(f"{path}: not StationXML; 'arraystation inventory make' converts other forms")


def _date(path: Path, name: ChannelId, channel: Element, key: str) -> int:
    if not (text := channel.get(key, "").strip()):
        return EARLIEST_NS if key == "startDate" else LATEST_NS
    try:
        return parse_time_ns(text, clamp=True)
    except ValueError:
        raise InputError(f"{path}: {name}: its {key} {text[:40]!r} is not a time") from None


def _epoch(epoch: GainEpoch, element: Element) -> GainEpoch:
    try:
        channel = as_channel(element)
        gain = channel_gain(channel)
        is_reversed = _points_backwards(element) != gain.is_reversed
    except FormatError as error:
        return replace(epoch, fault=str(error))
    epoch = replace(epoch, rate_hz=abs(channel.sample_rate or 0), is_reversed=is_reversed)
    if 0 < epoch.rate_hz <= 2:
        return epoch  # It cannot record 1 Hz.
    # What is signed cannot be corrected, so a gain that is only probable is not good enough.
    doubts = [text for kind, text in gain.faults if kind == "sensitivity" or not gain.nm_per_count]
    if gain.nm_per_count and 1e-20 < gain.nm_per_count < 1e20 and not doubts:
        return replace(epoch, nm_per_count=float(gain.nm_per_count))
    if not is_seismometer(channel.code):
        return epoch
    return replace(epoch, fault=next(iter(doubts), "it lists no response to ground motion"))


def _points_backwards(channel: Element) -> bool:
    component = channel.get("code", "")[-1:].upper()
    if component == "Z":
        return (number(channel, "Dip") or 0) > 0
    nominal_deg, azimuth_deg = {"N": 0, "E": 90}.get(component), number(channel, "Azimuth")
    if nominal_deg is None or azimuth_deg is None:
        return False
    return 90 < (azimuth_deg - nominal_deg) % 360 < 270
