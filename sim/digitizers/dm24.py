"""A Güralp DM24, as far as it makes GCF blocks. Its two kinds of line are in their own modules."""

import struct
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from drivers.guralp import gcf
from drivers.guralp.status_blocks import MASS_FULL_SCALE, OFFSET_UNITS_PER_US
from sim.digitizers.digitizer import Digitizer
from station.channels import ChannelId
from station.samples import SampleBlock
from station.times import GPS_ROLLOVER_NS, MINUTE_NS, SECOND_NS, to_datetime


def granule(rate_hz: Fraction) -> int:
    """Return the number of samples between two times at which a GCF block may start."""
    return max(1, int(rate_hz / gcf.RATES[gcf.RATE_CODES[rate_hz]][1]))


class Dm24(Digitizer):
    """A digitizer that makes GCF data and status blocks, whatever line they leave by.

    With `status_every_ns` under a minute it sends unified status between its text status.
    """

    def __init__(self, name: str, streams: Mapping[str, ChannelId], block_s: int = 5) -> None:
        super().__init__(name, list(streams.values()))
        self.gps_rollovers = 0
        """The setting that the driver needs, for dates that GCF cannot hold."""
        self.serial_number = next(iter(streams))[:-2]
        first = self.channels[0]
        self.coil_channel = replace(first, channel=f"{first.channel[0]}C{first.channel[-1]}")
        self.records_the_coil = False
        self._streams = {channel: stream for stream, channel in streams.items()}
        self._streams[self.coil_channel] = f"{self.serial_number}C2"
        self._system_word = gcf.extended_system_word(self.serial_number)
        self._block_s = block_s
        self._text_sent_ns = self._last_lock_ns = 0

    def record_the_coil(self, stream: str, channel: ChannelId) -> None:
        """Have the calibration signal recorded, under a given stream and channel."""
        del self._streams[self.coil_channel]
        self.coil_channel, self._streams[channel], self.records_the_coil = channel, stream, True

    @abstractmethod
    def _send(self, block: bytes) -> None:
        """Put a GCF block on the unit's line."""

    def sample(self, blocks: Iterable[SampleBlock]) -> None:
        """Digitize ground motion, and during a calibration the coil's signal too."""
        blocks = list(blocks)
        super().sample(blocks)
        if (calibration := self.sensor.calibration) is None:
            return
        for block in (each for each in blocks if each.channel == self.channels[0]):
            if block.start_ns < calibration.span_ns[1] + MINUTE_NS:
                current = np.rint(calibration.signal(block)).astype(np.int32)
                self._take(replace(block, channel=self.coil_channel, samples=current))
            elif rest := self._pending.pop(self.coil_channel, None):
                self._cut(rest, everything=True)

    def _cut(self, block: SampleBlock, everything: bool) -> SampleBlock:
        step = granule(block.rate_hz)
        most = max(1, min(int(self._block_s * block.rate_hz), 4 * gcf.MAX_RECORDS) // step) * step
        while len(block) >= (1 if everything else most):
            length = min(most, len(block))
            if length > gcf.MAX_RECORDS:
                compression = gcf.tightest_compression(block.samples[:length])
                while _records(length, compression) > gcf.MAX_RECORDS:
                    length = (length - 1) // step * step
            self._send_samples(block.part(0, length))
            block = block.part(length, len(block))
        return block

    def _send_samples(self, block: SampleBlock) -> None:
        stream, start_ns = self._streams[block.channel], self._gcf_time_ns(block.start_ns)
        is_recorded = self.records_the_coil or block.channel != self.coil_channel
        self._count(*[block] * is_recorded)
        self._send(
            gcf.encode_block(self._system_word, stream, start_ns, block.rate_hz, block.samples)
        )

    def _gcf_time_ns(self, time_ns: int) -> int:
        return time_ns - self.gps_rollovers * GPS_ROLLOVER_NS

    def _send_status(self, time_ns: int) -> None:
        time_ns = self._gcf_time_ns(-(-time_ns // SECOND_NS) * SECOND_NS)
        if self.clock.is_locked:
            self._last_lock_ns = time_ns
        if self.status_every_ns < MINUTE_NS and abs(time_ns - self._text_sent_ns) < MINUTE_NS:
            suffix, payload = "01", self._unified_status()
        else:
            suffix, payload, self._text_sent_ns = "00", self._text_status(time_ns), time_ns
        self._count()
        stream = self.serial_number + suffix
        self._send(gcf.encode_status_block(self._system_word, stream, time_ns, payload))

    def tell_masses_next(self) -> None:
        """Have the next status be text, which gives the masses' positions."""
        self._text_sent_ns = 0

    def _unified_status(self) -> bytes:
        clock = self.clock.is_locked << 31 | self.clock.admitted_error_us & 0xFFFFFF
        last_lock = self._last_lock_ns and gcf.encode_date(self._last_lock_ns)
        return struct.pack(">III", 1, clock, last_lock)

    def _text_status(self, time_ns: int) -> bytes:
        date, clock = to_datetime(time_ns), self.clock
        lines = [
            f"o/s= {clock.admitted_error_us * OFFSET_UNITS_PER_US} drift= 0 pwm= 8188 "
            f"Auto {'3D' if clock.is_locked else 'No Fix'}",
            f"External supply : {self.supply_v:.1f}V Temperature {self.temperature_c:.2f}'C",
            f"Mass positions {self.mass_text()}",
        ]
        stamp = f"{date.year} {date.month} {date.day} {date:%H:%M:%S}"
        return "".join(f"{stamp} {line}\r\n" for line in lines).encode()

    def mass_text(self) -> str:
        """Return the three mass positions, as the status and the console print them."""
        places = self.sensor.masses.values()
        return " ".join(str(round(place * MASS_FULL_SCALE)) for place in places)

    def _gcf_table(self, driver: str, **keys: object) -> dict[str, Any]:
        rollovers = {"gps_rollovers": self.gps_rollovers} if self.gps_rollovers else {}
        streams = {
            stream: channel
            for channel, stream in self._streams.items()
            if self.records_the_coil or channel != self.coil_channel
        }
        return self._table(driver, streams, **keys, **rollovers)


def _records(length: int, compression: int) -> int:
    while length % compression:
        compression //= 2
    return length // compression
