"""One run of `scope`: what has come from the digitizers, and what is being done to them."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from drivers.commands import Command
from drivers.settings import DigitizerSettings
from fieldkit.live.feed import Feed, UnitState
from fieldkit.scope.commands import FollowedCommand
from fieldkit.scope.gains import ScopeGains
from fieldkit.scope.history import RecentSamples
from fieldkit.scope.recording import LiveRecording
from fieldkit.visit.judging import judge_unit, without_older_masses
from fieldkit.visit.logbook import Logbook
from fieldkit.visit.results import VisitVerdict
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.gains import is_seismometer
from station.times import SECOND_NS

STEP_S = 0.05
"""How often `ScopeSession.step` should be called."""

# A verdict that has changed is entered within this time, since a flat battery gives no warning.
_HEALTH_EVERY_S = 15


class WatchedSensor(NamedTuple):
    """The channels that are shown together: those whose ids differ only in the component."""

    unit: str
    site: str
    channels: tuple[ChannelId, ...]

    @property
    def name(self) -> str:
        """The site, location and first two letters of the channels, as in `SPA0 HH`."""
        first = self.channels[0]
        return " ".join(filter(None, [self.site, first.location, first.channel[:2]]))


class ScopeSession:
    """Keeps a feed's recent samples, records them, gives commands and writes the logbook.

    All of it is called from one thread.
    """

    def __init__(
        self,
        feed: Feed,
        clip_counts: Mapping[str, int],
        gains: ScopeGains,
        logbook: Logbook,
        folder: Path,
    ) -> None:
        """`clip_counts` is by the digitizer's name, and recordings go into `folder`."""
        self.gains, self.logbook, self._clip_counts = gains, logbook, clip_counts
        self.units: dict[str, UnitState] = {}
        self.sensors: list[WatchedSensor] = []
        self.histories: dict[ChannelId, RecentSamples] = defaultdict(RecentSamples)
        self.commands: dict[str, FollowedCommand] = {}
        """Each digitizer's latest command."""
        self._masses_moved_s: dict[str, float] = {}
        self.errors_rose_s: dict[str, float] = {}
        self.recording: LiveRecording | None = None
        self.recording_outcomes: list[str] = []
        """What became of each recording."""
        self.has_recording_failed = False
        self.recording_began_s = self.began_s = self.now_s = time.monotonic()
        self._feed, self._folder = feed, folder
        self._take_units()
        self._health_due_s = self.now_s + _HEALTH_EVERY_S
        self._logged_verdicts: dict[str, list[VisitVerdict]] = {}
        if not self.sensors:
            raise InputError("no digitizer there has a channel to show; list its streams")
        self.first_sensor = self.sensors[0]

    def show_first(self, name: str | None) -> None:
        """Have each page begin with the sensor of a site or a digitizer, if one is named."""
        if name is None:
            return
        named = [s for s in self.sensors if name.upper() in (s.site, s.unit.upper(), s.name)]
        if not named:
            sites = ", ".join(dict.fromkeys(each.site for each in self.sensors))
            raise InputError(f"--sensor: there is no {name!r} here, only {sites}")
        self.first_sensor = named[0]

    def recall_moves(self, moved_ns: Mapping[str, int]) -> None:
        """Take note of when, by site, earlier commands moved the masses."""
        for sensor in self.sensors:
            if sensor.site in moved_ns and (ago_ns := time.time_ns() - moved_ns[sensor.site]) > 0:
                self._masses_moved_s[sensor.unit] = time.monotonic() - ago_ns / SECOND_NS

    def clip_counts(self, unit: str) -> int:
        """Return where a digitizer clips. One that a station's reload has added has the usual."""
        usual: int = DigitizerSettings.model_fields["clip_counts"].default
        return self._clip_counts.get(unit, usual)

    def step(self, now_s: float) -> None:
        """Take what has come, and follow the commands and the recording."""
        self.now_s = now_s
        blocks = list(filter(len, self._feed.take_blocks()))
        self._take_units()
        new = [part for each in blocks for part in self.histories[each.channel].add(each, now_s)]
        if self.recording is not None:
            self.recording.add(new)
            if self.recording.failure:
                self.stop_recording()
        for name, command in self.commands.items():
            was_running = command.ended_s is None
            command.step(new, now_s)
            if was_running and not command.job.command.action.is_calibration:
                self._masses_moved_s[name] = now_s
        if now_s >= self._health_due_s:
            self._health_due_s = now_s + _HEALTH_EVERY_S
            for name in self.units:
                self._log_health(name, only_if_changed=True)

    def _take_units(self) -> None:
        units = {unit.name: unit for unit in self._feed.units()}
        if self.units and not any(unit.channels for unit in units.values()):
            raise InputError("the station no longer has a channel to show")
        for name, unit in units.items():
            if unit.line_errors > self.units.get(name, unit).line_errors:
                self.errors_rose_s[name] = self.now_s
        grouped: dict[tuple[str, ...], list[ChannelId]] = defaultdict(list)
        for unit in units.values():
            for each in unit.channels:
                grouped[unit.name, each.site, each.location, each.channel[:2]].append(each)
        self.units = units
        self.sensors = [
            WatchedSensor(unit, site, tuple(sorted(channels, key=_vertical_first)))
            for (unit, site, *_), channels in grouped.items()
        ]
        self.sensors.sort(key=lambda each: not is_seismometer(each.channels[0].channel))

    def masses_moved_ago_s(self, unit: str) -> float:
        """Return the time since a digitizer last locked, unlocked or centred at our command."""
        return self.now_s - self._masses_moved_s.get(unit, -math.inf)

    def _log_health(self, name: str, only_if_changed: bool = False) -> None:
        unit, last = self.units[name], self.commands.get(name)
        if last and last.has_silenced(unit.silent_s, self.now_s):
            return
        if name in self._masses_moved_s:
            unit = without_older_masses(unit, self.masses_moved_ago_s(name))
        verdicts = [each.verdict for each in judge_unit(unit)]
        if not only_if_changed or verdicts != self._logged_verdicts.get(name):
            self._logged_verdicts[name] = verdicts
            self.logbook.health(unit)

    def refusal(self, unit: str, is_calibration: bool) -> str | None:
        """Return why a digitizer cannot be given a command now, or None if it can."""
        if unit not in self.units:
            return f"{unit} is no longer there"
        if cause := self.units[unit].no_commands_because:
            return f"{unit} takes no commands: {cause}"
        if (last := self.commands.get(unit)) and last.ended_s is None:
            return f"{unit} is still at the last command"
        if last and last.is_calibrating and is_calibration:
            return f"{unit} is being calibrated"
        return None

    def give(self, unit: str, command: Command) -> None:
        """Give a command that the user has confirmed, or raise InputError."""
        if refusal := self.refusal(unit, command.action.is_calibration):
            raise InputError(refusal)
        self._log_health(unit, only_if_changed=True)
        if last := self.commands.get(unit):
            last.abandon(f"{command.action} was given", self.now_s)
        self.commands[unit] = FollowedCommand(
            self._feed, self.units[unit], command, self.gains.fit, self.logbook
        )

    @property
    def is_commanding(self) -> bool:
        """Whether any command or calibration has yet to end."""
        return any(c.ended_s is None or c.is_calibrating for c in self.commands.values())

    def start_recording(self) -> Path:
        """Write every channel to a new file, unless that is being done, and return its path."""
        if self.recording is None:
            sites = {sensor.site for sensor in self.sensors}
            name = sites.pop() if len(sites) == 1 else "array"
            stem = time.strftime(f"{name}_%Y%m%dT%H%M%SZ", time.gmtime())
            self.recording, self.recording_began_s = LiveRecording(self._folder, stem), self.now_s
            self.has_recording_failed = False
            # A flat battery would leave no later entry to say where the file is.
            sites = {sensor.site for sensor in self.sensors}
            self.logbook.recording(sorted(sites), f"Began to record to {self.recording.path}")
        return self.recording.path

    def stop_recording(self) -> str:
        """Close the recording, if there is one, and say what it holds."""
        if (recording := self.recording) is None:
            return "Nothing is being recorded."
        self.recording = None
        recording.close()
        outcome = f"Saved {recording.sample_count:,} samples in {recording.path}"
        if not recording.path.exists():
            outcome = f"No samples were saved, and {recording.path} was removed"
        if recording.failure:
            outcome = f"RECORDING FAILED: {recording.failure}. {outcome}"
        self.recording_outcomes.append(outcome)
        self.has_recording_failed = bool(recording.failure)
        sites = recording.sites or {sensor.site for sensor in self.sensors}
        self.logbook.recording(sorted(sites), outcome)
        return outcome

    def close(self) -> None:
        """End the recording, and enter the open commands and the last health in the logbook."""
        self.stop_recording()
        for command in self.commands.values():
            command.abandon("scope was stopped", self.now_s)
        for name in self.units:
            self._log_health(name)


def _vertical_first(channel: ChannelId) -> tuple[int, str]:
    return "ZNE".find(channel.channel[-1]) % 4, channel.channel
