"""The side that faces the digitizers: their drivers, channels, health and control."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from concentrator.channel import RecordedChannel
from concentrator.commands import CommandRunner
from concentrator.cutter import Samples, Signed
from concentrator.health.monitor import HealthMonitor
from concentrator.inventory import StationInventory
from concentrator.inversions import Inversions
from concentrator.maintenance import MaintenanceLog
from concentrator.schedule import Schedule
from concentrator.settings import ConcentratorSettings
from concentrator.status import DigitizerStatus, RecordedChannelStatus
from drivers.driver import Driver
from drivers.line import LINE_ADVICE
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from framestore.outages import Outage
from station.channels import ChannelId
from station.errors import InputError, reason
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.status import Flag
from station.times import SECOND_NS, iso

_DOWN_AFTER_NS = 15 * SECOND_NS


class LineFault(NamedTuple):
    """Why a digitizer's samples do not come, and since when on the monotonic clock."""

    cause: str
    since_ns: int


class Acquisition:
    """The digitizers' drivers and the channels that they feed, with their health and commands."""

    def __init__(
        self,
        settings: ConcentratorSettings,
        disk: Disk,
        wall_clock: Callable[[], int],
        problems: Problems,
        now_ns: int,
    ) -> None:
        self.drivers: list[Driver] = []
        self.channels: dict[ChannelId, RecordedChannel] = {}
        self.commands = CommandRunner(MaintenanceLog(disk, settings.store), wall_clock, problems)
        self.health = HealthMonitor(disk, problems)
        self._tables: list[DigitizerSettings] = []
        self._disk, self._problems = disk, problems
        self._frame_ns = settings.frame_s * SECOND_NS
        self._wall_clock = wall_clock
        self._inversions = Inversions(disk, settings.store, problems)
        self._now_ns = now_ns
        self._comparison_timer = Every(5 * SECOND_NS)
        self.reconfigure(settings)

    def reconfigure(self, settings: ConcentratorSettings) -> None:
        """Apply new settings, keeping each driver whose table is unchanged.

        A driver that is made anew resumes from where the one of the same name and kind was.
        """
        drivers = [
            self.drivers[self._tables.index(table)]
            if table in self._tables
            else make_driver(table, settings.station)
            for table in settings.digitizers
        ]
        self.commands.serve(drivers)
        points = self.resume_points()
        for driver in drivers:
            if driver not in self.drivers and (point := points.get(_identity(driver))):
                driver.resume(point)
        self.drivers, self._tables = drivers, settings.digitizers
        self.health.reconfigure(settings, drivers)
        self._schedule = Schedule(settings.calibrations, self._disk, settings.store)
        self.inventory = StationInventory(settings, self._disk)
        known, self.channels = self.channels, {}
        for driver in drivers:
            for name in driver.streams.values():
                channel = known.get(name) or RecordedChannel(name, self._now_ns)
                self.channels[name] = channel
                site = self.health.sites[driver, name.site]
                channel.connect(self.inventory, site, driver)
        self._advise_on_inventory()

    def take(self, now_ns: int) -> Iterator[Samples]:
        """Yield the drivers' new samples, without repeats, flagged and inverted where set."""
        self._now_ns = now_ns
        self.commands.step(now_ns)
        self.inventory.follow(now_ns)
        if self._comparison_timer.is_due(now_ns):
            self._advise_on_inventory()
        for driver in self.drivers:
            arrived: list[Samples] = [*map(self._inversions.apply, driver.take_blocks())]
            arrived += [Signed(*each) for each in driver.take_signed()]
            for samples in arrived:
                admitted = self.channels[samples.channel].admit(samples, now_ns, self._wall_clock())
                if admitted is not None:
                    if Flag.CLOCK_DIFFERENTIAL not in admitted.status.flags:
                        self.health.note_time(driver, admitted.end_ns, now_ns)
                    yield admitted

    def _advise_on_inventory(self) -> None:
        """Keep standing advice on what is wrong with the inventory, at each channel's own time."""
        wall_ns = self._wall_clock()
        times_ns = {name: each.taken_until_ns or wall_ns for name, each in self.channels.items()}
        inverted = [name for name in times_ns if self._inversions.covers(name, times_ns[name])]
        found = self.inventory.disagreements(times_ns, inverted)
        if fault := self.inventory.fault:
            found["file"] = fault
        found = {f"inventory {kind}": message for kind, message in found.items()}
        advice = self._problems.advice
        for subject in [s for s in advice if s.startswith("inventory ") and s not in found]:
            del advice[subject]
        for subject, message in found.items():
            self._problems.advise("inventory", subject, message)

    def maintain(self, now_ns: int) -> None:
        """Advise on channels that have never come, and start the calibrations that are due."""
        for driver in self.drivers:
            channels = self.continuous_channels(driver)
            heard_ns = [each.first_heard_ns for each in channels if each.first_heard_ns is not None]
            for channel in channels:
                channel.check_silence(now_ns - min(heard_ns, default=now_ns))
        if (data_ns := self.health.data_time_ns(now_ns)) is not None:
            for entry in self._schedule.due(data_ns, self.commands.idle_digitizers(now_ns)):
                self.commands.start(entry.digitizer, entry, "schedule")

    def take_final_gaps(self, now_ns: int) -> Iterator[Outage]:
        """Yield an outage, once, for each gap that no resend will fill any more."""
        for channel in (c for driver in self.drivers for c in self.continuous_channels(driver)):
            for start_ns, end_ns in channel.timeline.take_final_gaps(now_ns):
                yield Outage(start_ns, end_ns, "the digitizer did not send it", str(channel.name))

    def continuous_channels(self, driver: Driver) -> list[RecordedChannel]:
        """Return a digitizer's channels, without those that come only now and then."""
        return [self.channels[c] for c in driver.streams.values() if c not in driver.intermittent]

    def line_fault(self, driver: Driver, now_ns: int) -> LineFault | None:
        """Return why a digitizer sends no samples at all, or None if it does."""
        channels = self.continuous_channels(driver)
        since_ns = max((each.arrived_ns for each in channels), default=now_ns)
        is_down = not driver.is_connected and now_ns - since_ns > _DOWN_AFTER_NS
        if not (is_down or (channels and all(each.is_silent(now_ns) for each in channels))):
            return None
        if self.commands.is_running_at(driver.name):
            cause = "the digitizer is at a command"
        elif driver.is_connected or driver.lines:
            advice = driver.problems.advice.get(LINE_ADVICE)
            cause = advice or driver.line_error or "the line is open, but no samples arrive"
        else:
            cause = "the digitizer does not call"
        return LineFault(cause, since_ns)

    def invert(
        self, channels: list[str], from_ns: int | None, is_inverted: bool, user: str
    ) -> dict[str, Any]:
        """Start or end the inversion of channels from a data time on, and log the change.

        The time must not have been taken yet, since what has been is signed, or about to be. By
        default it is the start of the next frame.
        """
        recorded = {str(name): each for each in self.drivers for name in each.streams.values()}
        for name in channels:
            if name not in recorded:
                raise InputError(f"the running concentrator has no channel {name}")
            if recorded[name].kind == "cd11":
                raise InputError(f"{name} is signed by its own unit, and cannot be changed here")
        names = list(map(ChannelId.parse, channels))
        if busy := [name for name in names if self.channels[name].is_calibrating]:
            raise InputError(f"{busy[0]} is being calibrated, which this would spoil; wait")
        taken_ns = max(self.channels[name].taken_until_ns or 0 for name in names)
        if from_ns is None:
            from_ns = -(-(taken_ns or self._wall_clock()) // self._frame_ns) * self._frame_ns
        elif from_ns < taken_ns:
            raise InputError(
                f"data is taken up to {iso(taken_ns)}, and never changes; give a later time"
            )
        if not any(self._inversions.would_change(name, from_ns, is_inverted) for name in names):
            state = "inverted already; --undo ends that" if is_inverted else "not inverted"
            raise InputError(f"nothing was changed: {', '.join(channels)}: {state}")
        try:
            self._inversions.change(names, from_ns, is_inverted)
        except OSError as error:
            cause = f"it cannot be stored: {reason(error)}"
            self._problems.report("disk", f"an inversion was refused, since {cause}")
            raise InputError(f"nothing was changed: {cause}") from None
        change = "inverted" if is_inverted else "no longer inverted"
        self.commands.record(user, "change", f"{', '.join(channels)}: {change} from {iso(from_ns)}")
        return {"channels": channels, "from": iso(from_ns), "inverted": is_inverted}

    def resume_points(self) -> dict[str, Any]:
        """Return each driver's resume point, by the driver's name and kind."""
        return {_identity(driver): driver.resume_point() for driver in self.drivers}

    def resume(self, points: dict[str, Any]) -> None:
        """Give each driver its resume point, if there is one for its name and kind."""
        for driver in self.drivers:
            if point := points.get(_identity(driver)):
                driver.resume(point)

    def status(self) -> list[DigitizerStatus]:
        """Return the state of each digitizer, with its channels and sites."""
        return [
            DigitizerStatus(
                name=driver.name,
                driver=driver.kind,
                connected=driver.is_connected,
                takes_commands=driver.no_commands_because is None,
                line_quality=self.health.lines[driver].state,
                channels=list(map(self._channel_status, driver.streams.values())),
                sites=[self.health.sites[driver, s].status(self._now_ns) for s in driver.health],
                fault=fault.cause if (fault := self.line_fault(driver, self._now_ns)) else None,
                fault_for_s=(self._now_ns - fault.since_ns) // SECOND_NS if fault else None,
                **driver.problems.summary(),
            )
            for driver in self.drivers
        ]

    def _channel_status(self, name: ChannelId) -> RecordedChannelStatus:
        since_ns = self._inversions.since_ns(name)
        return self.channels[name].status(self._now_ns, self._wall_clock(), since_ns)


def _identity(driver: Driver) -> str:
    """Return the key of a driver's resume point, which means nothing to another kind of driver."""
    return f"{driver.name} {driver.kind}"
