"""What the serial and Scream drivers share: naming streams, and noticing holes in them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from drivers.driver import Driver
from drivers.guralp.clock import ClockState
from drivers.guralp.gcf import GcfBlock
from station.channels import ChannelId
from station.ranges import RangeSet
from station.samples import SampleBlock
from station.status import Flag
from station.times import GPS_ROLLOVER_NS

_MAX_HOLES = 64
_MAX_UNMAPPED = 64


class GuralpDriver(Driver):
    def __init__(self, name: str, streams: Mapping[str, ChannelId], gps_rollovers: int) -> None:
        """`streams` is keyed by `STREAM`, or `SYSTEM/STREAM` where two units share a stream id."""
        super().__init__(name)
        self._streams = streams
        self._units = {key.rpartition("/")[2][:-2] for key in streams}
        self._correction_ns = gps_rollovers * GPS_ROLLOVER_NS
        self._clocks: dict[str, ClockState] = defaultdict(ClockState)
        self._next_start_ns: dict[str, int] = {}
        self._holes: dict[str, RangeSet] = defaultdict(RangeSet)
        self._unmapped: set[str] = set()

    def deliver(self, block: GcfBlock, is_resent: bool) -> None:
        if self._correction_ns:
            block = replace(block, start_ns=block.start_ns + self._correction_ns)
        stream_id = block.stream_id
        unit = f"{block.system_id}/{stream_id[:-2]}"
        if not block.rate_hz:
            if stream_id[:-2] in self._units:
                self._clocks[unit].read(block)
            return
        channel = self._channel_of(block)
        if channel is None:
            self._report_unmapped(block)
            return
        status = self._clocks[unit].status()
        if block.in_leap_second:
            status = replace(status, flags=status.flags | Flag.CLOCK_DIFFERENTIAL)
        self.blocks.append(
            SampleBlock(channel, block.start_ns, block.rate_hz, block.samples, status)
        )
        self._note_holes(str(channel), block, is_resent)

    def _channel_of(self, block: GcfBlock) -> ChannelId | None:
        stream_id = block.stream_id
        return self._streams.get(f"{block.system_id}/{stream_id}") or self._streams.get(stream_id)

    def blocks_skipped_before(self, block: GcfBlock) -> int:
        """About how many blocks of all streams would fill the time since this stream's last."""
        expected_ns = self._next_start_ns.get(str(self._channel_of(block)))
        if expected_ns is None or not block.rate_hz:
            return 0
        hole_ns = block.start_ns + self._correction_ns - expected_ns
        return hole_ns * len(self._streams) // (block.end_ns - block.start_ns)

    def take_holes(self) -> bool:
        """Whether a stream skipped time that no recovered block has filled.

        Sequence numbers wrap and restart, so they can look whole when they are not.
        """
        any_holes = any(self._holes.values())
        self._holes.clear()
        return any_holes

    def _note_holes(self, channel: str, block: GcfBlock, is_resent: bool) -> None:
        expected_ns = self._next_start_ns.get(channel, block.start_ns)
        holes = self._holes[channel]
        holes.add(expected_ns, block.start_ns)
        holes.remove(block.start_ns, block.end_ns)
        holes.keep_last(_MAX_HOLES)
        # A new block that lies in the past follows a clock step, and sets what to expect next.
        self._next_start_ns[channel] = max(expected_ns, block.end_ns) if is_resent else block.end_ns

    def _report_unmapped(self, block: GcfBlock) -> None:
        if block.stream_id not in self._unmapped and len(self._unmapped) < _MAX_UNMAPPED:
            self._unmapped.add(block.stream_id)
            self.problems.report(
                "unmapped stream",
                f"stream {block.stream_id} ({float(block.rate_hz):g} Hz) is not recorded; to keep "
                f'it, add {block.stream_id} = "NET.STA.LOC.CHA" to this digitizer\'s streams',
            )

    def resume_point(self) -> dict[str, Any]:
        return {
            "next_start_ns": dict(self._next_start_ns),
            "holes": {channel: list(holes) for channel, holes in self._holes.items() if holes},
            "clocks": {unit: asdict(clock) for unit, clock in self._clocks.items()},
        }

    def resume(self, point: dict[str, Any]) -> None:
        self._next_start_ns.update(point["next_start_ns"])
        self._holes.update({channel: RangeSet(holes) for channel, holes in point["holes"].items()})
        self._clocks.update({unit: ClockState(**clock) for unit, clock in point["clocks"].items()})
