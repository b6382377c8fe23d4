"""What the serial and Scream drivers share: naming streams, and giving blocks their status."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from drivers.driver import Driver
from drivers.guralp.gcf import GcfBlock
from drivers.guralp.status_blocks import StatusReader
from drivers.time_gaps import TimeGaps
from station.channels import ChannelId
from station.health import Health
from station.ranges import RangeSet
from station.samples import SampleBlock
from station.status import NO_FLAGS, Flag
from station.times import GPS_ROLLOVER_NS

_MAX_UNITS = 256


def is_calibration_stream(stream_id: str) -> bool:
    """Tell whether a GCF stream carries the calibration signal, whose component is C."""
    return stream_id[-2:-1] == "C"


class GuralpDriver(Driver):
    """A driver that turns GCF blocks into samples and health, however they are carried."""

    def __init__(self, name: str, streams: Mapping[str, ChannelId], gps_rollovers: int) -> None:
        """Key `streams` by `STREAM`, or by `SYSTEM/STREAM` where two units share a stream id."""
        super().__init__(name, streams)
        self.intermittent = {c for stream, c in streams.items() if is_calibration_stream(stream)}
        self.time_gaps = TimeGaps()
        self.calibrations_ns: dict[str, RangeSet] = defaultdict(RangeSet)
        """By component, the times of the calibrations that we started."""
        self._is_searching = False
        self._health_before_break: dict[str, Health] = {}
        self._correction_ns = gps_rollovers * GPS_ROLLOVER_NS
        self._readers: dict[str, StatusReader] = defaultdict(StatusReader)

    def deliver(self, block: GcfBlock, is_resent: bool) -> None:
        """Read a status block into its site's health, or pass on samples with their status."""
        if self._correction_ns:
            block = replace(block, start_ns=block.start_ns + self._correction_ns)
        serial, component = block.stream_id[:-2], block.stream_id[-2:-1]
        unit = f"{block.system_id}/{serial}"
        if not block.rate_hz:
            sites = {key[:-2]: channel.site for key, channel in self.streams.items()}
            if site := sites.get(unit) or sites.get(serial):
                self._reader(unit).read(block, self._health_at(site, is_resent))
            return
        channel = self._channel_of(block)
        # The calibration signal comes and goes, and not every station wants it.
        if channel is None and not is_calibration_stream(block.stream_id):
            channel = self.unmapped(block.stream_id, float(block.rate_hz))
        if channel is None:
            return
        flags = Flag.CLOCK_DIFFERENTIAL if block.in_leap_second else NO_FLAGS
        is_ours = self.calibrations_ns[component].overlaps(block.start_ns, block.end_ns)
        if is_ours or component in self._reader(unit).calibrating:
            flags |= Flag.CALIBRATING
        if not (is_resent or self.time_gaps.would_open(channel, block.start_ns)):
            self._health_before_break[channel.site] = replace(
                self.health[channel.site], new_readings={}
            )
        status = self._health_at(channel.site, is_resent).clock_status(flags)
        samples = SampleBlock(channel, block.start_ns, block.rate_hz, block.samples, status)
        self.blocks.append(samples)
        if channel not in self.intermittent:
            self.time_gaps.note(samples, is_resent, self._is_searching)

    def _health_at(self, site: str, is_resent: bool) -> Health:
        """Return the health that applies to a site's block.

        Resent blocks go by the last status before the break, and by the status among them.
        """
        present = self.health[site]
        if not is_resent or present.is_locked is None or self.adopt:
            return present
        if site not in self._health_before_break:
            self._health_before_break[site] = replace(present, new_readings={})
        return self._health_before_break[site]

    def _reader(self, unit: str) -> StatusReader:
        if len(self._readers) > _MAX_UNITS:
            self._readers.clear()
        return self._readers[unit]

    def _channel_of(self, block: GcfBlock) -> ChannelId | None:
        stream_id = block.stream_id
        return self.streams.get(f"{block.system_id}/{stream_id}") or self.streams.get(stream_id)

    def blocks_skipped_before(self, block: GcfBlock) -> int:
        """Estimate how many blocks of all streams would fill the time since this stream's last."""
        expected_ns = self.time_gaps.next_start_ns.get(str(self._channel_of(block)))
        if expected_ns is None or not block.rate_hz:
            return 0
        hole_ns = block.start_ns + self._correction_ns - expected_ns
        return hole_ns * len(self.streams) // (block.end_ns - block.start_ns)

    def resume_point(self) -> dict[str, Any]:
        """Return the resume point, with the gaps in time and the times of our calibrations."""
        calibrations = {each: list(times) for each, times in self.calibrations_ns.items() if times}
        return super().resume_point() | self.time_gaps.snapshot() | {"calibrations": calibrations}

    def resume(self, point: dict[str, Any]) -> None:
        """Restore the gaps in time, the calibrations, and the health that resent blocks go by."""
        super().resume(point)
        self.time_gaps.restore(point)
        self._health_before_break = {
            site: replace(health, new_readings={}) for site, health in self.health.items()
        }
        self.calibrations_ns.update({c: RangeSet(t) for c, t in point["calibrations"].items()})
