"""A change of one sensor: what it was, when it came, and whether it still stands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from seismology.earth.sphere import wrap_deg
from seismology.sensor_history.looks import LOOK_NS
from seismology.sensor_history.parts import AGREEING_SHARE
from station.channels import ChannelId
from station.runtime.logs import some_names
from station.times import DAY_NS, HOUR_NS, MINUTE_NS, iso

# The share of its size by which the measure of a drift may be off.
_DRIFT_ERROR = 0.05


class Aspect(StrEnum):
    """What is followed of a sensor."""

    POLARITY = "polarity"
    ORIENTATION = "orientation"
    GAIN = "gain"
    TIMING = "timing"
    NOISE = "noise"


class ChangeState(StrEnum):
    """What has become of a change."""

    STANDING = "standing"
    ENDED = "ended"
    """A later change took it back."""
    ENDING = "ending"
    """It took an earlier change back."""
    RECORDED = "recorded"


@dataclass(frozen=True, slots=True)
class SensorChange:
    """A lasting step or a drift in one aspect of a sensor, which came between two times."""

    aspect: Aspect
    channels: tuple[ChannelId, ...]
    after_ns: int
    before_ns: int
    size: float
    """Degrees clockwise, the natural logarithm of a gain, seconds late, or decibels."""
    least_size: float
    """The smallest step that would have been found."""
    rivals: tuple[ChannelId, ...] = ()
    """The channels that may have changed the other way instead."""
    state: ChangeState = ChangeState.STANDING
    until_ns: int | None = None
    epoch_ns: int | None = None
    """The start of an epoch of the inventory that changes this aspect at this time."""
    is_only_listed: bool = False
    """Whether it is the inventory that changes then, while the data do not."""
    off_since_ns: int | None = None
    """The start of the data, if the sensor was at odds with the others from then until this."""
    is_older: bool = False
    """Whether it came before the data begin, and is known only by its ending."""
    is_drift: bool = False
    """Whether it grew from the one time until the other."""
    is_growing: bool = False
    """Whether it is a drift that goes on until the sensor's last data."""

    @property
    def time_ns(self) -> int:
        """The time to record: the epoch's, or a midnight or the middle of the possible times."""
        if self.epoch_ns is not None:
            return self.epoch_ns
        middle_ns = (self.after_ns + self.before_ns) // 2
        midnight_ns = (middle_ns + DAY_NS // 2) // DAY_NS * DAY_NS
        if self.after_ns < midnight_ns < self.before_ns:
            return midnight_ns
        return middle_ns // MINUTE_NS * MINUTE_NS

    @property
    def days(self) -> tuple[int, int]:
        """The first and the last day on which it may have come, counted from 1970."""
        # Between two looks that meet at midnight, it came within minutes of that.
        if self.epoch_ns is not None or self.before_ns - self.after_ns <= 2 * LOOK_NS:
            return self.time_ns // DAY_NS, self.time_ns // DAY_NS
        return self.after_ns // DAY_NS, (self.before_ns - 1) // DAY_NS

    @property
    def is_fault(self) -> bool:
        """Whether it still needs someone's attention. Less noise does not."""
        is_better = self.aspect is Aspect.NOISE and self.size < 0
        return self.state is ChangeState.STANDING and not is_better

    @property
    def subject(self) -> str:
        """The channel's id, or the sensor's with a `?` for the component."""
        return str(self.channels[0]) if len(self.channels) == 1 else f"{self.sensor}?"

    @property
    def sensor(self) -> str:
        """The channels' id without the component."""
        return str(self.channels[0])[:-1]

    @property
    def when(self) -> str:
        """The day in words, or the range of days."""
        first, last = (iso(day * DAY_NS)[:10] for day in self.days)
        if self.is_drift:
            end = "and still growing on" if self.is_growing else "to about"
            return f"from about {first} {end} {last}"
        return f"on {first}" if first == last else f"between {first} and {last}"

    @property
    def what(self) -> str:
        """The change in words, with its size."""
        size = abs(self.size)
        match self.aspect:
            case Aspect.POLARITY:
                return "reversed"
            case Aspect.ORIENTATION if size > 180 - self.least_size:
                return "turned by 180°, or both horizontals reversed"
            case Aspect.ORIENTATION:
                return f"turned {size:.0f}° {'anti' * (self.size < 0)}clockwise"
            case Aspect.GAIN:
                return f"gain multiplied by {math.exp(self.size):.3g}"
            case Aspect.TIMING:
                return f"signals stamped {size:.3f} s {'earlier' if self.size < 0 else 'later'}"
        return f"noise {'down' if self.size < 0 else 'up'} by {size:.0f} dB"

    @property
    def explanation(self) -> str:
        """The change, its date and what is uncertain about it, as one sentence."""
        text = f"{self.what} {self.when}"
        if self.is_drift:
            text = f"drift: {text}"
        if self.is_older:
            text = f"{self.what} already when the data begin, {self.when}"
        elif self.is_only_listed and self.state is ChangeState.ENDING:
            return f"the inventory records it only from {iso(self.time_ns)[:10]}"
        elif self.is_only_listed:
            text += " against the inventory, which lists a change that the data do not show"
        elif self.epoch_ns is not None and self.state is not ChangeState.RECORDED:
            text += ", beyond what the inventory records"
        if self.rivals:
            text += f", unless it was {some_names([*map(str, self.rivals)], 3)} that changed"
        if self.until_ns is not None:
            text += f"; it ended on {iso(self.until_ns)[:10]}"
        endings = {
            ChangeState.ENDING: "; that put it back as it was",
            ChangeState.RECORDED: "; the inventory records it",
        }
        return text + endings.get(self.state, "")

    def is_near(self, other: "SensorChange", slack_ns: int = 0) -> bool:
        """Tell whether two changes may have come at one moment."""
        overlap_ns = min(self.before_ns, other.before_ns) - max(self.after_ns, other.after_ns)
        return overlap_ns + slack_ns > 0


def with_endings(changes: Sequence[SensorChange]) -> list[SensorChange]:
    """Put changes in order of time, and mark those that were taken back, and by which."""
    found = sorted(changes, key=lambda each: (each.time_ns, each.channels, each.aspect))
    open_by_kind: dict[tuple[str, str], list[int]] = {}
    for number, change in enumerate(found):
        is_direction = change.aspect in (Aspect.POLARITY, Aspect.ORIENTATION)
        kind = (change.sensor, "direction") if is_direction else (change.subject, change.aspect)
        earlier = open_by_kind.setdefault(kind, [])
        alike = [each for each in earlier if found[each].channels == change.channels]
        level = [each for each in earlier if found[each].channels[0].channel[-1] != "Z"]
        choices = [alike[first:] for first in range(len(alike))] + [[each] for each in alike]
        for choice in filter(None, [*choices, level]):
            if _cancel([change, *(found[each] for each in choice)]):
                found[number] = replace(change, state=ChangeState.ENDING)
                until_ns = change.before_ns - 1 if change.is_drift else change.time_ns
                for each in choice:
                    earlier.remove(each)
                    found[each] = replace(found[each], state=ChangeState.ENDED, until_ns=until_ns)
                break
        else:
            earlier.append(number)
    return found


def _cancel(changes: Sequence[SensorChange]) -> bool:
    """Tell whether some changes together leave every channel as it was."""
    tolerance = min(each.least_size for each in changes)
    tolerance += _DRIFT_ERROR * sum(abs(each.size) for each in changes if each.is_drift)
    if changes[0].aspect is Aspect.NOISE:
        tolerance *= AGREEING_SHARE
    for channel in {channel for each in changes for channel in each.channels}:
        total = sum(each.size for each in changes if channel in each.channels)
        is_angle = changes[0].aspect in (Aspect.POLARITY, Aspect.ORIENTATION)
        if abs(wrap_deg(total) if is_angle else total) >= tolerance:
            return False
    return True


def against_inventory(
    unlisted: Sequence[SensorChange], listed: Sequence[SensorChange]
) -> list[SensorChange]:
    """Join the steps that the inventory leaves unexplained with the changes that it lists.

    An epoch that begins within a day of its change records it.
    """
    left, recorded = [each for each in unlisted if not each.is_drift], []
    drifts = [each for each in unlisted if each.is_drift]
    for entry in listed:
        # Between the epoch and the change, this sensor or the few others seem to be wrong.
        for at in [c for c in left if c.aspect is entry.aspect and c.is_near(entry)]:
            near = (c for c in _alike(at, left) if c.is_near(entry, DAY_NS + HOUR_NS))
            true = next((each for each in near if each is not at and _cancel([at, each])), None)
            if true and at in left:
                left = [each for each in left if each not in (at, true)]
        if step := next((each for each in _alike(entry, left) if each.is_near(entry)), None):
            is_absent = _cancel([step, entry])
            size = -entry.size if is_absent else step.size
            left[left.index(step)] = replace(
                step, size=size, epoch_ns=entry.epoch_ns, is_only_listed=is_absent
            )
        else:
            recorded.append(entry)
    older = [
        SensorChange(
            *(each.aspect, each.channels, since_ns, since_ns, -each.size, each.least_size),
            epoch_ns=since_ns,
            is_older=True,
        )
        for each in left
        if (since_ns := each.off_since_ns) is not None
    ]
    return sorted([*with_endings(older + left + drifts), *recorded], key=lambda each: each.time_ns)


def _alike(change: SensorChange, among: Sequence[SensorChange]) -> list[SensorChange]:
    return [c for c in among if (c.aspect, c.channels) == (change.aspect, change.channels)]
