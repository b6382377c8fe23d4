"""A Güralp DM24, as far as it makes GCF blocks. Its two kinds of line are in their own modules."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from drivers.guralp import gcf
from sim.digitizers.digitizer import Digitizer
from station.channels import ChannelId
from station.samples import SampleBlock, concatenate
from station.times import GPS_ROLLOVER_NS, MINUTE_NS, SECOND_NS, to_datetime

_OFFSET_UNITS_PER_US = 2


def granule(rate_hz: Fraction) -> int:
    """The samples between two times at which a block may start."""
    return max(1, int(rate_hz / gcf.RATES[gcf.RATE_CODES[rate_hz]][1]))


class Dm24(Digitizer):
    def __init__(self, name: str, streams: Mapping[str, ChannelId], block_s: int = 5) -> None:
        super().__init__(name, list(streams.values()))
        self.gps_rollovers = 0
        """As the driver must be told it, for dates that GCF cannot hold."""
        self._streams = {channel: stream for stream, channel in streams.items()}
        self._unit = next(iter(streams))[:-2]
        self._system_word = gcf.extended_system_word(self._unit)
        self._block_s = block_s
        self._pending: dict[ChannelId, SampleBlock] = {}
        self._true_ends_ns: dict[ChannelId, int] = {}
        self._time_ns: int | None = None
        self._reported_ns = 0

    @abstractmethod
    def _send(self, block: bytes) -> None: ...

    def sample(self, blocks: Iterable[SampleBlock]) -> None:
        for true in blocks:
            block = replace(true, start_ns=true.start_ns + self.clock.error_ns)
            pending = self._pending.pop(block.channel, None)
            if pending is not None and block.follows(pending):
                block = concatenate([pending, block])
            elif pending is not None:
                self._cut(pending, everything=True)
            self._time_ns = block.start_ns
            is_resuming = self._true_ends_ns.get(true.channel) != true.start_ns
            self._true_ends_ns[true.channel] = true.end_ns
            is_due = abs(block.start_ns - self._reported_ns) >= MINUTE_NS
            if is_due or (is_resuming and block.start_ns != self._reported_ns):
                self.report()
            if len(rest := self._cut(block, everything=False)):
                self._pending[block.channel] = rest

    def _cut(self, block: SampleBlock, everything: bool) -> SampleBlock:
        """Send whole blocks, and return the rest."""
        step = granule(block.rate_hz)
        most = max(1, min(int(self._block_s * block.rate_hz), 4 * gcf.MAX_RECORDS) // step) * step
        while len(block) >= (1 if everything else most):
            length = min(most, len(block))
            compression = gcf.tightest_compression(block.samples[:length])
            while _records(length, compression) > gcf.MAX_RECORDS:
                length = (length - 1) // step * step
            self._send_samples(block.part(0, length))
            block = block.part(length, len(block))
        return block

    def _send_samples(self, block: SampleBlock) -> None:
        stream, start_ns = self._streams[block.channel], self._gcf_time_ns(block.start_ns)
        self._count(block)
        self._send(
            gcf.encode_block(self._system_word, stream, start_ns, block.rate_hz, block.samples)
        )

    def _gcf_time_ns(self, time_ns: int) -> int:
        return time_ns - self.gps_rollovers * GPS_ROLLOVER_NS

    def flush(self) -> None:
        pending, self._pending = self._pending, {}
        for block in pending.values():
            self._cut(block, everything=True)

    def report(self) -> None:
        if self._time_ns is None:
            return
        self._reported_ns = self._time_ns
        time_ns = self._gcf_time_ns(-(-self._time_ns // SECOND_NS) * SECOND_NS)
        date, clock = to_datetime(time_ns), self.clock
        text = (
            f"{date.year} {date.month} {date.day} {date:%H:%M:%S} "
            f"o/s= {clock.admitted_error_us * _OFFSET_UNITS_PER_US} drift= 0 pwm= 8188 "
            f"Auto {'3D' if clock.is_locked else 'No Fix'}\r\n"
        )
        self._count(None)
        self._send(
            gcf.encode_status_block(self._system_word, f"{self._unit}00", time_ns, text.encode())
        )

    def reboot(self) -> None:
        self._pending.clear()
        self._true_ends_ns.clear()

    def _table(self, driver: str, **line: object) -> dict[str, Any]:
        rollovers = {"gps_rollovers": self.gps_rollovers} if self.gps_rollovers else {}
        streams = {stream: str(channel) for channel, stream in self._streams.items()}
        return {"name": self.name, "driver": driver, **line, **rollovers, "streams": streams}


def _records(length: int, compression: int) -> int:
    while length % compression:
        compression //= 2
    return length // compression
