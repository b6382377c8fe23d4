"""The drivers that hear instruments directly: over a serial line, or from UDP datagrams."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from drivers.driver import Driver
from drivers.line import DigitizerLine, DigitizerReader
from drivers.nanometrics import messages, np2
from drivers.nanometrics.nmxp import NmxpPacket, PacketType
from drivers.nanometrics.recovery import Recovery
from drivers.nanometrics.serial_frames import LONGEST_FRAME_BYTES, NmxpScanner, begins_a_frame
from drivers.nanometrics.status_bundles import read_status
from station.channels import ChannelId
from station.errors import FormatError
from station.health import Health
from station.runtime.conversation import Conversation, SerialPort, Socket
from station.samples import SampleBlock
from station.status import NO_FLAGS, Flag
from station.times import MINUTE_NS

NO_COMMANDS = "Nanometrics does not publish its command formats"

_MAX_SOURCES = 64
_MODELS = dict(enumerate([
    "HRD", "Orion", "RM-3", "RM-4", "Lynx", "Cygnus", "Europa", "Carina", "TimeServer", "Trident",
    "Janus", "Taurus", "Apollo", "Trident 305", "Carina 105", "Cygnus 205", "Taurus",
]))  # fmt: skip


@dataclass(frozen=True)
class StatusOptions:
    """The settings that say how an instrument's status packets are to be read."""

    mass_full_scale: float | None = None
    clock_from: int | None = None
    """The serial number of the TimeServer that the instruments take their time from."""


def identity_of(packet: NmxpPacket | np2.NpPacket) -> dict[str, str]:
    """Return the serial number and the model of the instrument that made a packet."""
    model = _MODELS.get(packet.model, f"model {packet.model}")
    return {"serial number": str(packet.serial), "digitizer": f"Nanometrics {model}"}


def to_block(packet: NmxpPacket, channel: ChannelId, health: Health) -> SampleBlock:
    """Decode a data packet into a block, with the clock status that applies to its time."""
    series = packet.series()
    flags = Flag.CALIBRATING if series.is_calibrating else NO_FLAGS
    block = SampleBlock(channel, series.start_ns, series.rate_hz, series.samples)
    if packet.is_resent:
        return replace(block, status=health.status_of_resent(block.end_ns, flags))
    return replace(block, status=health.clock_status(flags))


class InstrumentDriver(Driver):
    """Reads NMXP from a serial line, or NMXP and NP from datagrams.

    `streams` is keyed by `SERIAL/CHANNEL`, or by the channel alone. In NP that is the band.
    """

    no_commands_because = NO_COMMANDS

    def __init__(
        self,
        name: str,
        line: SerialPort | Socket,
        streams: Mapping[str, ChannelId],
        resend_requests: bool,
        options: StatusOptions,
    ) -> None:
        super().__init__(name, streams)
        self.can_resend = resend_requests
        self.recovery = Recovery(self.problems) if resend_requests else None
        self.sources: list[Conversation] = []
        self._options = options
        self._instruments_seen: dict[ChannelId, int] = {}
        if isinstance(line, SerialPort):
            self.kind, self.lines = "nanometrics-serial", [_NmxpSerialLine(line, self)]
        else:
            self.kind, self.listeners = "nanometrics-udp", [(line, self._answer)]

    def _answer(self, peer: Socket, local: Socket) -> Conversation | None:
        return _DatagramSource(self) if len(self.sources) < _MAX_SOURCES else None

    def _channel_of(self, serial: int, number: int, rate_hz: Fraction) -> ChannelId | None:
        stream = f"{serial}/{number}"
        channel = self.streams.get(stream) or self.streams.get(str(number))
        return channel or self.unmapped(stream, float(rate_hz))

    def take_packet(self, packet: NmxpPacket, now_ns: int) -> None:
        """Read an NMXP status packet into the sites' health, or keep a data packet's samples."""
        if packet.type == PacketType.STATUS and not packet.is_resent:
            sites = {key.rpartition("/")[0]: channel.site for key, channel in self.streams.items()}
            own = sites.get(str(packet.serial)) or sites.get("")
            for site, health in self.health.items():
                if site == own or packet.serial == self._options.clock_from:
                    read_status(packet.bundles, health, self._options.mass_full_scale)
        elif packet.type == PacketType.DATA:
            channel = self._channel_of(packet.serial, packet.channel, packet.rate_hz)
            if channel and len(block := to_block(packet, channel, self.health[channel.site])):
                self._check_instrument(channel, packet)
                self.identities[channel.site] = identity_of(packet)
                self.blocks.append(block)
                if self.recovery is not None:
                    self.recovery.note(packet, block, now_ns)

    def _check_instrument(self, channel: ChannelId, packet: NmxpPacket) -> None:
        first = self._instruments_seen.setdefault(channel, packet.instrument)
        if first != packet.instrument:
            units = " and ".join(
                f"{each & 0x7FF} (model {each >> 11})" for each in (first, packet.instrument)
            )
            remedy = 'write its stream as "SERIAL/CHANNEL", or give each unit a port of its own'
            message = f"{channel} has come from {units}; {remedy}"
            self.problems.advise("two units", f"units {channel}", message)

    def take_np(self, packet: np2.NpPacket) -> None:
        """Keep an NP packet's samples, if its stream is recorded."""
        if channel := self._channel_of(packet.serial, packet.band, packet.rate_hz):
            block = SampleBlock(channel, packet.start_ns, packet.rate_hz, packet.samples)
            self.identities[channel.site] = identity_of(packet)
            self.blocks.append(block)

    def resume_point(self) -> dict[str, Any]:
        """Return the resume point, with the packet numbers if resend requests are on."""
        return super().resume_point() | {"recovery": self.recovery and self.recovery.snapshot()}

    def resume(self, point: dict[str, Any]) -> None:
        """Restore the packet numbers, if resend requests are on."""
        super().resume(point)
        if self.recovery is not None and point["recovery"]:
            self.recovery.restore(point["recovery"])


class _NmxpSerialLine(DigitizerLine):
    driver: InstrumentDriver

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self._scanner = NmxpScanner()

    def max_unreadable_bytes(self, sample: bytes) -> int:
        return (
            2 * LONGEST_FRAME_BYTES
            if begins_a_frame(sample)
            else super().max_unreadable_bytes(sample)
        )

    def read(self, data: bytes, now_ns: int) -> None:
        for packet in self._scanner.feed(data):
            if packet is None:
                outcome = "resend requested" if self.driver.can_resend else "dropped"
                self.problems.report("checksum", f"a frame failed its CRC; {outcome}")
                continue
            self.heard(now_ns)
            try:
                self.driver.take_packet(packet, now_ns)
            except FormatError as error:
                self.problems.report("bad packet", f"{error}; dropped")

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        super().poll(now_ns, line_is_idle)
        if self.driver.recovery is not None and self.is_understood:
            self.outbox.extend(self.driver.recovery.requests(now_ns, None))


class _DatagramSource(DigitizerReader):
    """One source of datagrams. It may carry several instruments."""

    driver: InstrumentDriver

    def __init__(self, driver: InstrumentDriver) -> None:
        super().__init__(driver, 2 * MINUTE_NS)
        self._instruments: set[int] = set()

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self.driver.sources.append(self)

    def closed(self, reason: str, now_ns: int) -> None:
        super().closed(reason, now_ns)
        self.driver.sources.remove(self)
        self.driver.is_connected &= bool(self.driver.sources)

    def read(self, data: bytes, now_ns: int) -> None:
        try:
            if data.startswith(np2.MAGIC):
                if packet := np2.decode_np(data):
                    self.driver.take_np(packet)
            elif data.startswith(messages.SIGNATURE + messages.Type.PACKET.to_bytes(4)):
                nmxp = NmxpPacket.decode(data[messages.HEADER_BYTES :])
                self._instruments.add(nmxp.instrument)
                self.driver.take_packet(nmxp, now_ns)
            else:
                raise FormatError(
                    f"a datagram of {len(data)} bytes is neither NMXP nor NP version 2"
                )
        except FormatError as error:
            self.problems.report("bad packet", f"{error}; dropped")
        else:
            self.heard(now_ns)
            self.driver.is_connected = True

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        super().poll(now_ns, line_is_idle)
        if self.driver.recovery is not None:
            self.outbox.extend(self.driver.recovery.requests(now_ns, self._instruments))
