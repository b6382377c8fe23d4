"""The `inventory` command that records each change."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from fieldkit.inventory.history import short_time
from seismology.sensor_history.changes import Aspect, ChangeState, SensorChange
from seismology.sensor_history.measuring import seismometer_of
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.times import iso

_RECORDABLE = Aspect.POLARITY, Aspect.ORIENTATION, Aspect.GAIN
_REMEDIES = {
    Aspect.TIMING: "Look at the digitizer's GPS and clock. StationXML cannot record this.",
    Aspect.NOISE: "Look at the vault, the masses and the cables. StationXML cannot record this.",
    Aspect.GAIN: "Recording a gain needs the old one: give an --inventory that lists it.",
}
_DRIFT_REMEDY = "Look at the sensor and its footing. StationXML can record only where a drift ends."


@dataclass(frozen=True)
class Offers:
    """Words the commands for one inventory. They are to be run in the order of the changes."""

    inventory: Path | None
    sensors: Sequence[Sensor]
    changes: Sequence[SensorChange]
    network: str | None = None
    """The file's network code, if the data have another."""

    def command(self, change: SensorChange) -> str | None:
        """Return the command for a shell, or None if there is nothing that it could record."""
        if change.aspect not in _RECORDABLE or change.state is ChangeState.RECORDED:
            return None
        span = self._span(change)
        if change.is_drift or (span and change is span[1]):
            return None
        names = self._names(change)
        if change.aspect is Aspect.POLARITY:
            verb, options = (
                "reverse",
                ["--undo"] * (change.epoch_ns is not None and not change.is_older),
            )
        elif change.aspect is Aspect.ORIENTATION:
            verb, options = "turn", [f"--by={change.size:.1f}"]
        elif nm_per_count := self._nm_per_count(change):
            verb, options = "gain", ["--nm-per-count", f"{nm_per_count:.5g}"]
        else:
            return None
        options += ["--from", _time(change.time_ns)]
        options += ["--until", _time(span[1].time_ns)] if span else []
        path = str(self.inventory or "stations.xml")
        path = f"./{path}" if path.startswith("-") else path
        return shlex.join(["arraystation", "inventory", verb, path, *names, *options])

    def next_step(self, change: SensorChange) -> str:
        """Say what to do about a change, if anything."""
        if command := self.command(change):
            condition = f"If it was {change.subject} that changed, run" if change.rivals else "Run"
            return f"{condition}: {command}"
        if change.is_fault and change.is_drift and change.aspect in _RECORDABLE:
            return _DRIFT_REMEDY
        return _REMEDIES.get(change.aspect, "") if change.is_fault else ""

    def _span(self, change: SensorChange) -> tuple[SensorChange, SensorChange] | None:
        """Return a change and its ending, if nothing between them keeps one command from both."""
        own = [
            each
            for each in self.changes
            if each.aspect in _RECORDABLE and set(each.channels) & set(change.channels)
        ]
        for first, second in pairwise(own):
            is_pair = first.until_ns == second.time_ns and second.state is ChangeState.ENDING
            is_alike = (first.aspect, first.channels) == (second.aspect, second.channels)
            if is_pair and is_alike and change in (first, second):
                return first, second
        return None

    def _names(self, change: SensorChange) -> list[str]:
        """Name the channels, and for a direction also the same sensor's other streams."""
        channels = set(change.channels)
        if change.aspect is not Aspect.GAIN:
            axes = set(map(_axis_of, channels))
            listed = (each.channel for each in self.sensors if each.is_active(change.time_ns))
            channels.update(each for each in listed if _axis_of(each) in axes)
        return [str(replace(c, network=self.network or c.network)) for c in sorted(channels)]

    def _nm_per_count(self, change: SensorChange) -> float | None:
        """Work out the true gain, from the listed one and all that has changed unrecorded."""
        own = (each for each in self.sensors if each.channel == change.channels[0])
        listed = next((s.nm_per_count for s in own if s.is_active(change.time_ns)), None)
        sizes = (
            each.size
            for each in self.changes
            if (each.aspect, each.channels) == (Aspect.GAIN, change.channels)
            if each.state in (ChangeState.STANDING, ChangeState.ENDED)
            if each.time_ns <= change.time_ns < (each.until_ns or math.inf)
        )
        return listed and listed / math.exp(sum(sizes))


def _axis_of(channel: ChannelId) -> tuple[object, ...]:
    return *seismometer_of(channel), channel.channel[-1]


def _time(time_ns: int) -> str:
    return iso(time_ns) if time_ns % 10**9 else short_time(time_ns)
