"""An HRD24, a Europa or a Trident: NMXP packets, over a serial line or in datagrams."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from drivers.nanometrics import messages, nmxp, np2, requests, status_bundles
from drivers.nanometrics.nmxp import NmxpPacket, PacketType
from drivers.nanometrics.requests import Resend
from drivers.nanometrics.serial_frames import SYNC, frame
from drivers.nanometrics.status_bundles import Bundle
from sim.digitizers.digitizer import HELD_PACKETS, Digitizer, Services
from station.channels import ChannelId
from station.runtime.conversation import Backoff, Caller, Conversation, Endpoint, Socket
from station.samples import SampleBlock
from station.times import SECOND_NS

MASS_FULL_SCALE_V = 4.0


class Model(IntEnum):
    """A Nanometrics model, by its number in an NMXP instrument id."""

    HRD24 = 0
    EUROPA = 6
    TRIDENT = 9


class NmxpInstrument(Digitizer):
    """A digitizer that makes NMXP data and status packets, whatever line they leave by."""

    def __init__(
        self,
        name: str,
        channels: Sequence[ChannelId],
        serial: int,
        model: Model,
        bundle_count: int = 15,
    ) -> None:
        super().__init__(name, channels)
        self.serial = serial
        self.instrument = model << 11 | serial
        self.held: deque[tuple[NmxpPacket, int]] = deque(maxlen=HELD_PACKETS)  # with its end time
        self.next_numbers = [0] * len(channels)
        self._model = model
        self._bundle_count = bundle_count
        self._status_count = 0

    @abstractmethod
    def _send(self, packet: NmxpPacket) -> None:
        """Put a packet on the unit's line."""

    def _cut(self, block: SampleBlock, everything: bool) -> SampleBlock:
        while len(block) > (0 if everything else 4 * self._bundle_count):
            values = np.append(block.samples, block.samples[-1:]) if everything else block.samples
            bundles, count = nmxp.pack_bundles(values, self._bundle_count, self._extension(block))
            if not everything and count + 4 > len(block):
                break
            self._send_samples(block.part(0, count), bundles)
            block = block.part(count, len(block))
        return block

    def _extension(self, block: SampleBlock) -> int | None:
        if self._model is not Model.TRIDENT and abs(int(block.samples[0])) < 2**23:
            return None
        return self._is_calibrating(block) << self.channels.index(block.channel)

    def _send_samples(self, block: SampleBlock, bundles: bytes) -> None:
        channel = self.channels.index(block.channel)
        number = self.next_numbers[channel]
        self.next_numbers[channel] = (number + 1) % 2**32
        oldest = next((held.sequence for held, _ in self.held if held.channel == channel), number)
        packet = NmxpPacket(
            PacketType.DATA, self.instrument, number, block.start_ns, bundles, oldest, False,
            nmxp.RATE_CODES[block.rate_hz], channel, int(block.samples[0]),
        )  # fmt: skip
        self.held.append((packet, block.end_ns))
        self._count(block)
        self._send(packet)

    def _send_status(self, time_ns: int) -> None:
        seconds, clock = -(-time_ns // SECOND_NS), self.clock
        error = min(round(clock.admitted_error_us * status_bundles.COUNTS_PER_US), 2**15 - 1)
        states = (1, 0) if clock.is_locked else (4, 3)
        masses_v = tuple(place * MASS_FULL_SCALE_V for place in self.sensor.masses.values())
        bundles = [
            Bundle(status_bundles.CLOCK, seconds, (2051, 0, error, 0, 1480, *states)),
            Bundle(status_bundles.SLOW_INTERNAL, seconds, (self.supply_v, self.temperature_c, 0)),
            Bundle(status_bundles.FAST_INPUTS, seconds, masses_v),
        ]
        data = nmxp.pad_bundles(b"".join(each.encode() for each in bundles), self._bundle_count)
        self._status_count += 1
        self._send(
            NmxpPacket(
                PacketType.STATUS, self.instrument, self._status_count, seconds * SECOND_NS, data
            )
        )

    def reboot(self) -> None:
        """Forget the held packets, and number each channel's from zero."""
        super().reboot()
        self.held.clear()
        self.next_numbers = [0] * len(self.channels)

    @property
    def oldest_held(self) -> int:
        """The count of the oldest data packet that is still held."""
        return self.packets_made - len(self.held)


class DirectInstrument(NmxpInstrument):
    """An NMXP instrument on a serial line or UDP, with no NaqsServer in between.

    It sends whether or not anyone listens, and obeys our guess at a resend request.
    """

    def __init__(
        self,
        name: str,
        channels: Sequence[ChannelId],
        serial: int,
        model: Model,
        over_udp: bool = False,
        resend_requests: bool = False,
        bundle_count: int = 15,
    ) -> None:
        super().__init__(name, channels, serial, model, bundle_count)
        self.calls = "udp" if over_udp else None
        self.resends = "by number" if resend_requests else "never"
        self.outgoing = Outgoing()
        self.request_count = 0

    def _send(self, packet: NmxpPacket) -> None:
        data = packet.encode()
        wrapped = messages.encode(messages.Type.PACKET, data) if self.calls else frame(data)
        self.outgoing.add(wrapped)

    def obey(self, request: Resend | None) -> None:
        """Send again the held packets that a request names, if it is meant for this instrument."""
        if request is None or request.instrument != self.instrument:
            return
        self.request_count += 1
        for packet, _ in self.held:
            is_asked_for = request.first <= packet.sequence <= request.last
            if is_asked_for and packet.channel == request.channel:
                self._send(replace(packet, is_resent=True))

    def services(self) -> Services:
        """Return its serial port, or no port if it sends datagrams."""
        return {} if self.calls else {"port": {"serial": lambda: _SerialPort(self)}}

    def caller(self, concentrator: Socket) -> Caller:
        """Return the conversation that sends its datagrams and takes resend requests."""
        return _Datagrams(self.outgoing, concentrator, lambda data: self.obey(Resend.decode(data)))

    @property
    def is_heard(self) -> bool:
        """Whether its line is open."""
        return self.outgoing.is_open

    def settings(self, lines: Mapping[str, str]) -> dict[str, Any]:
        """Return the `[[digitizer]]` table for `nanometrics-serial` or `nanometrics-udp`."""
        keys: dict[str, object] = dict(lines) if self.calls else {**lines, "baud": self.baud}
        if self.resends != "never":
            keys["resend_requests"] = True
        streams = {f"{self.serial}/{number}": each for number, each in enumerate(self.channels)}
        driver = "nanometrics-udp" if self.calls else "nanometrics-serial"
        return self._table(driver, streams, **keys, mass_full_scale=MASS_FULL_SCALE_V)


class Taurus(Digitizer):
    """A digitizer that sends packets of NP version 2 in datagrams.

    The formats of its status packets and resend requests are unknown, so it has neither.
    """

    calls = "udp"
    resends = "never"

    def __init__(self, name: str, channels: Sequence[ChannelId], serial: int) -> None:
        super().__init__(name, channels)
        self.outgoing = Outgoing()
        self._serial = serial
        self._bands = {each: np2.FIRST_BAND + 2 * number for number, each in enumerate(channels)}

    def _cut(self, block: SampleBlock, everything: bool) -> SampleBlock:
        while len(block) > (0 if everything else 100):
            band, sequence = self._bands[block.channel], self.packets_made
            packet = np2.NpPacket(
                self._serial, band, sequence, block.start_ns, block.rate_hz, block.samples
            )
            data, count = np2.encode_np(packet)
            if not everything and count == len(block):
                break
            self._count(block.part(0, count))
            self.outgoing.add(data)
            block = block.part(count, len(block))
        return block

    def _send_status(self, time_ns: int) -> None:
        """Send nothing, since the format of its status is unknown."""

    @property
    def oldest_held(self) -> int:
        """The count of the next packet, since it holds none."""
        return self.packets_made

    @property
    def is_heard(self) -> bool:
        """Whether its line is open."""
        return self.outgoing.is_open

    def caller(self, concentrator: Socket) -> Caller:
        """Return the conversation that sends its datagrams and ignores any answer."""
        return _Datagrams(self.outgoing, concentrator, lambda data: None)

    def settings(self, lines: Mapping[str, str]) -> dict[str, Any]:
        """Return the `[[digitizer]]` table for the `nanometrics-udp` driver."""
        streams = {f"{self._serial}/{band}": channel for channel, band in self._bands.items()}
        return self._table("nanometrics-udp", streams, **lines)


class Outgoing:
    """Packets that wait for the line. With no line they are simply gone."""

    def __init__(self) -> None:
        self.is_open = False
        self.queue: deque[bytes] = deque(maxlen=4 * HELD_PACKETS)

    def add(self, data: bytes) -> None:
        """Queue a packet if the line is open."""
        if self.is_open:
            self.queue.append(data)


class _Transmitter(Conversation):
    def __init__(self, outgoing: Outgoing) -> None:
        super().__init__()
        self._outgoing = outgoing

    def opened(self, now_ns: int) -> None:
        self._outgoing.is_open = True

    def closed(self, reason: str, now_ns: int) -> None:
        self._outgoing.is_open = False
        self._outgoing.queue.clear()

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        if line_is_idle and self._outgoing.queue:
            self.outbox.append(self._outgoing.queue.popleft())


class _SerialPort(_Transmitter):
    def __init__(self, unit: DirectInstrument) -> None:
        super().__init__(unit.outgoing)
        self._unit = unit
        self._heard = b""

    def receive(self, data: bytes, now_ns: int) -> None:
        self._heard += data
        while len(self._heard) >= requests.SERIAL_BYTES:
            head = self._heard[: requests.SERIAL_BYTES]
            request = Resend.decode(head) if head.startswith(SYNC) else None
            self._heard = self._heard[requests.SERIAL_BYTES if request else 1 :]
            self._unit.obey(request)


class _Datagrams(_Transmitter, Caller):
    def __init__(
        self, outgoing: Outgoing, target: Socket, on_datagram: Callable[[bytes], None]
    ) -> None:
        super().__init__(outgoing)
        self._target = replace(target, transport="udp")
        self._on_datagram = on_datagram
        self._backoff = Backoff(SECOND_NS // 10, SECOND_NS // 10)

    def dial(self, now_ns: int) -> Endpoint | None:
        return self._target if self._backoff.is_due(now_ns) else None

    def closed(self, reason: str, now_ns: int) -> None:
        super().closed(reason, now_ns)
        self._backoff.failed(now_ns)

    def receive(self, data: bytes, now_ns: int) -> None:
        self._on_datagram(data)
