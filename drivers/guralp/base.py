"""What the serial and Scream drivers share: naming streams, and giving blocks their status."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from drivers.commands import CommandJob
from drivers.driver import DatedReading, Driver
from drivers.guralp.console import Console
from drivers.guralp.console_visit import ConsoleVisit
from drivers.guralp.gcf import GcfBlock, digitizer_model
from drivers.guralp.status_blocks import StatusReader
from drivers.time_gaps import TimeGaps
from station.channels import ChannelId
from station.health import Health, HealthReading
from station.ranges import RangeSet
from station.samples import SampleBlock
from station.status import NO_FLAGS, Flag
from station.times import GPS_ROLLOVER_NS, SECOND_NS

_MAX_UNITS = 256
_CALIBRATION_MARGIN_NS = 20 * SECOND_NS


def is_calibration_stream(stream_id: str) -> bool:
    """Tell whether a GCF stream carries the calibration signal, whose component is C."""
    return stream_id[-2:-1] == "C"


def calibration_streams(streams: Mapping[str, ChannelId]) -> dict[str, ChannelId]:
    """Name the calibration stream of each unit's taps, for the units that have none listed."""
    listed = {stream[:-2] for stream in streams if is_calibration_stream(stream)}
    added: dict[str, ChannelId] = {}
    for stream, like in streams.items():
        coil = f"{stream[:-2]}C{stream[-1]}"
        is_wanted = stream[-2:-1] in ("Z", "N", "E") and stream[-1] in "01234567"
        if is_wanted and stream[:-2] not in listed and coil not in added:
            names = (
                replace(like, location=location, channel=f"{like.channel[0]}CZ")
                for location in (like.location, *(f"{number:02X}" for number in range(1, 256)))
            )
            taken = {*streams.values(), *added.values()}
            added[coil] = next(name for name in names if name not in taken)
    return added


class GuralpDriver(Driver):
    """A driver that turns GCF blocks into samples and health, however they are carried."""

    def __init__(self, name: str, streams: Mapping[str, ChannelId], gps_rollovers: int) -> None:
        """Key `streams` by `STREAM`, or by `SYSTEM/STREAM` where two units share a stream id."""
        super().__init__(name, streams)
        self.intermittent = {c for stream, c in streams.items() if is_calibration_stream(stream)}
        self.time_gaps = TimeGaps()
        self.calibrations_ns: dict[str, RangeSet] = defaultdict(RangeSet)
        """By component, the times of the calibrations that we started."""
        self.visit: ConsoleVisit | None = None
        """What has the console, or is waiting for it."""
        self._clock_ns = 0, 0
        """The end of the newest samples, and the host's time when they came."""
        self._is_searching = False
        self._health_before_break: dict[str, Health] = {}
        self._correction_ns = gps_rollovers * GPS_ROLLOVER_NS
        self._readers: dict[str, StatusReader] = {}
        self._units: dict[str, set[str]] = defaultdict(set)

    def deliver(self, block: GcfBlock, is_resent: bool) -> None:
        """Read a status block into its site's health, or pass on samples with their status."""
        if self._correction_ns:
            block = replace(block, start_ns=block.start_ns + self._correction_ns)
        serial, component = block.stream_id[:-2], block.stream_id[-2:-1]
        unit = f"{block.system_id}/{serial}"
        if not block.rate_hz:
            sites = {key[:-2]: channel.site for key, channel in self.streams.items()}
            if site := sites.get(unit) or sites.get(serial):
                self._reader(unit).read(block, self._health_at(site, is_resent), is_resent)
                self._identify(site, block)
            elif self.adopt:  # Its streams may be still to come.
                self._reader(unit).read(block, Health(), is_resent)
            return
        channel = self._channel_of(block)
        # The calibration signal comes and goes, and not every station wants it.
        if channel is None and not is_calibration_stream(block.stream_id):
            channel = self.unmapped(block.stream_id, float(block.rate_hz))
        if channel is None:
            return
        if unit not in self._units[channel.site]:
            self._identify(channel.site, block)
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

    def _identify(self, site: str, block: GcfBlock) -> None:
        serial = block.stream_id[:-2]
        unit = f"{block.system_id}/{serial}"
        if len(self._units[site]) < _MAX_UNITS:
            self._units[site].add(unit)
        sensor_type = self._reader(unit).sensor_type
        self.identities[site] = {
            "system id": block.system_id,
            "serial number": serial,
            "digitizer": f"Güralp {digitizer_model(block.system_word)}",
        } | ({"sensor": sensor_type} if sensor_type else {})

    def dated_readings(self, site: str) -> dict[HealthReading, DatedReading]:
        """Return a site's newest readings, whether they came live or from the unit's memory."""
        found = [pair for unit in self._units[site] for pair in self._reader(unit).readings.items()]
        return dict(sorted(found, key=lambda pair: pair[1].time_ns))

    def data_time_ns(self, site: str) -> int | None:
        """Return where a site's live samples end."""
        ends_ns = self.time_gaps.next_start_ns
        names = (str(channel) for channel in self.streams.values() if channel.site == site)
        return max((ends_ns[name] for name in names if name in ends_ns), default=None)

    def _health_at(self, site: str, is_resent: bool) -> Health:
        """Return the health that applies to a site's block.

        Resent blocks go by the last status before the break, and by the status among them.
        """
        present = self.health[site]
        if not is_resent or present.is_locked is None:
            return present
        if site not in self._health_before_break:
            self._health_before_break[site] = replace(present, new_readings={})
        return self._health_before_break[site]

    def _reader(self, unit: str) -> StatusReader:
        if len(self._readers) > _MAX_UNITS:
            self._readers.clear()
        if unit not in self._readers:
            self._readers[unit] = StatusReader(self._correction_ns)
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

    @property
    def job(self) -> CommandJob | None:
        """The command that is under way."""
        return self.visit.job if isinstance(self.visit, Console) else None

    def start(self, job: CommandJob) -> None:
        """Accept a command for the console, or fail it."""
        self.open_console(Console(job))

    def open_console(self, visit: ConsoleVisit) -> None:
        """Accept a visit to the console, or fail it if the line is down or another is under way."""
        if self.no_commands_because:
            visit.fail(f"{self.name} takes no commands: {self.no_commands_because}")
        elif not self.is_connected:
            visit.fail(f"the line to {self.name} is down; nothing was done")
        elif self.visit is not None:
            visit.fail(f"{self.name} is still busy with {self.visit.title}; nothing was done")
        else:
            self.visit = visit

    def note_clock(self, now_ns: int) -> None:
        """Note when the newest samples came, which tells the unit's time while it sends none."""
        end_ns = max(self.time_gaps.next_start_ns.values(), default=0)
        if end_ns != self._clock_ns[0]:
            self._clock_ns = end_ns, now_ns

    def end_visit(self, now_ns: int) -> None:
        """Free the console, and note the times at which the masses or the coils were driven."""
        visit, job, self.visit = self.visit, self.job, None
        if visit is None or visit.began_ns is None:
            return
        if visit.has_moved_masses:
            for reader in self._readers.values():
                reader.masses_moved_ns = self._clock_ns[0] + now_ns - self._clock_ns[1]
        if job is None or job.state != "done" or not job.command.action.is_calibration:
            return
        # The unit does not say when the signal starts and ends, so the flags err on the long side.
        command, ends_ns = job.command, self.time_gaps.next_start_ns.values()
        length_ns = now_ns - visit.began_ns + command.longest_s * SECOND_NS + _CALIBRATION_MARGIN_NS
        for component in "ZNE" if command.component == "ALL" else command.component:
            times_ns = self.calibrations_ns[component]
            times_ns.add(min(ends_ns, default=0), max(ends_ns, default=0) + length_ns)
            times_ns.keep_last(4)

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
