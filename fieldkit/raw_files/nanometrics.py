"""Files of NMXP serial frames, NMXP messages or NP packets, end to end."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

from drivers.nanometrics import messages, np2
from drivers.nanometrics.nmxp import NmxpPacket, PacketType
from drivers.nanometrics.serial_frames import NmxpScanner
from fieldkit.raw_files.gcf_streams import NETWORK
from station.channels import ChannelId, band_code
from station.errors import FormatError
from station.recordings.windows import Window
from station.samples import SampleBlock

_LOOK_AT_BYTES = 20_000
_READ_BYTES = 1024
_LONGEST_PIECE_BYTES = 2**17
_MESSAGE = re.compile(re.escape(messages.SIGNATURE))
_NP_PACKET = re.compile(rb"(?s)NP(?=.{28}\xe8)")
# NMXP's channels, and NP's bands in what seem to be two generations of firmware.
_COMPONENTS = dict(zip([0, 1, 2, 0x89, 0x8B, 0x8D, 0x97, 0x99, 0x9B], 3 * "ZNE", strict=True))


@dataclass
class NanometricsFile:
    """What a Nanometrics file holds: its samples, its count of status packets, and its problems."""

    blocks: list[SampleBlock] = field(default_factory=list)
    status_packets: int = 0
    problems: list[str] = field(default_factory=list)

    def add(self, packet: NmxpPacket) -> None:
        """Keep an NMXP packet's samples, or count it if it is a status packet."""
        self.status_packets += packet.type == PacketType.STATUS
        if packet.type == PacketType.DATA and len((series := packet.series()).samples):
            channel = _name(packet.instrument, packet.channel, series.rate_hz)
            block = SampleBlock(channel, series.start_ns, series.rate_hz, series.samples)
            self.blocks.append(block)


def read_nanometrics(data: bytes) -> NanometricsFile | None:
    """Decode NMXP serial frames, NMXP messages or NP packets; None if it is another format."""
    decoder = nanometrics_decoder(data)
    return decoder(Window(data, 0, True))[0] if decoder else None


def nanometrics_decoder(data: bytes) -> Callable[[Window], tuple[NanometricsFile, int]] | None:
    """Return the decoder for the windows of a file that begins so; None if it is another format."""
    head = data[:_LOOK_AT_BYTES]
    if _MESSAGE.search(head):
        return partial(_read_pieces, _MESSAGE, _take_message)
    if np2.begins_like_np(head) or len(_NP_PACKET.findall(head)) > 1:
        return partial(_read_pieces, _NP_PACKET, _take_np)
    scanner = NmxpScanner()
    frame_count = sum(packet is not None for packet in _scan(scanner, head))
    # One CRC can fit by chance in a long file, but hardly in one that it fills by half.
    is_serial = frame_count > 1 or frame_count * (scanner.frame_bytes or 0) > len(head) / 4
    return _SerialDecoder().decode if is_serial else None


def _scan(scanner: NmxpScanner, data: bytes) -> Iterator[NmxpPacket | None]:
    for offset in range(0, len(data), _READ_BYTES):
        yield from scanner.feed(data[offset : offset + _READ_BYTES])


class _SerialDecoder:
    def __init__(self) -> None:
        self._scanner = NmxpScanner()
        self._framed_bytes = self._explained_bytes = 0

    def decode(self, window: Window) -> tuple[NanometricsFile, int]:
        found, scanner = NanometricsFile(), self._scanner
        for packet in _scan(scanner, window.data):
            if packet is None:
                continue
            self._explain(scanner.skipped_bytes, found)
            self._framed_bytes += scanner.frame_bytes or 0
            try:
                found.add(packet)
            except FormatError as error:
                found.problems.append(f"{error}; skipped")
        if window.is_last:
            self._explain(window.offset + len(window.data) - self._framed_bytes, found)
        return found, len(window.data)

    def _explain(self, unframed_bytes: int, found: NanometricsFile) -> None:
        if lost := unframed_bytes - self._explained_bytes:
            found.problems.append(
                f"offset {self._framed_bytes + self._explained_bytes:,}: {lost:,} bytes are noise, "
                "or a cut or damaged frame; skipped"
            )
        self._explained_bytes = unframed_bytes


def _read_pieces(
    start: re.Pattern[bytes], take: Callable[[bytes, int, NanometricsFile], int], window: Window
) -> tuple[NanometricsFile, int]:
    """Decode one piece after another with `take`, resuming at the next `start` after damage."""
    found, data, offset = NanometricsFile(), window.data, 0
    stop = window.stop(_LONGEST_PIECE_BYTES)
    while offset < stop:
        try:
            offset += take(data, offset, found)
        except FormatError as error:
            following = start.search(data, offset + 1)
            resume = following.start() if following else stop
            skipped = f"skipped {resume - offset:,} bytes"
            found.problems.append(f"offset {window.offset + offset:,}: {error}; {skipped}")
            offset = resume
    return found, offset


def _take_message(data: bytes, offset: int, found: NanometricsFile) -> int:
    """Decode the NMXP message at `offset` into `found`, and return its length."""
    length = messages.HEADER_BYTES + int.from_bytes(data[offset + 8 : offset + 12])
    message = data[offset : offset + length]
    # Nothing guards the body, but a cut one runs into the next message.
    runs_on = messages.SIGNATURE in message[4:]
    if runs_on or not (pieces := list(messages.MessageSplitter().feed(message))):
        raise FormatError("the message is cut short")
    message_type, body = pieces[0]
    if message_type == messages.Type.PACKET:
        found.add(NmxpPacket.decode(body))
    elif message_type == messages.Type.DECOMPRESSED:
        key, start_ns, rate_hz, samples = messages.decode_decompressed(body)
        channel = _name(key >> 16, key & 7, rate_hz)
        found.blocks.append(SampleBlock(channel, start_ns, rate_hz, samples))
    return length


def _take_np(data: bytes, offset: int, found: NanometricsFile) -> int:
    """Decode the NP packet at `offset` into `found`, and return its length."""
    length = np2.packet_length(data[offset : offset + 4])
    packet = np2.decode_np(data[offset : offset + length])
    if packet is None:
        found.status_packets += 1
        return length
    code = nanometrics_channel_code(packet.band, packet.rate_hz)
    channel = ChannelId(NETWORK, str(packet.serial), f"{packet.model % 100:02}", code)
    found.blocks.append(SampleBlock(channel, packet.start_ns, packet.rate_hz, packet.samples))
    return length


def nanometrics_channel_code(number: int, rate_hz: Fraction) -> str:
    """Return the SEED channel code, such as HHZ, for an NMXP channel or NP band number."""
    component = _COMPONENTS.get(number, number if number < 8 else None)
    return band_code(rate_hz) + (f"{number:02X}" if component is None else f"H{component}")


def _name(instrument: int, channel: int, rate_hz: Fraction) -> ChannelId:
    code = nanometrics_channel_code(channel, rate_hz)
    return ChannelId(NETWORK, str(instrument & 0x7FF), f"{instrument >> 11:02}", code)
