"""What a series of looks says of each channel: its changes, its days, and what is not known."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from seismology.numerics import Floats
from seismology.sensor_history.aspects import Followed, Series, without_side_effects
from seismology.sensor_history.changes import Aspect, SensorChange, against_inventory
from seismology.sensor_history.consensus import Consensus
from seismology.sensor_history.looks import Axis, Look
from seismology.sensor_history.parts import LEAST_LOOKS
from seismology.sensor_history.table import LookTable
from seismology.sensor_history.unseen import Unseen, unseen_days
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.times import DAY_NS, iso

_ASPECTS = {
    Axis.VERTICAL: (Aspect.POLARITY, Aspect.GAIN, Aspect.TIMING, Aspect.NOISE),
    Axis.FIRST: (Aspect.POLARITY, Aspect.ORIENTATION, Aspect.GAIN, Aspect.NOISE),
}
# An aspect is known only if it was measured in one of so many of the last looks.
_RECENT_LOOKS, _RECENT_CALM_LOOKS = 12, 100


@dataclass(frozen=True, slots=True)
class DailyValues:
    """One aspect of a channel by day, against its neighbours, the inventory and its first day."""

    days: list[int]
    values: Floats
    least_size: float


@dataclass(frozen=True, slots=True)
class ChannelHistory:
    """What is known of one channel."""

    daily: dict[Aspect, DailyValues]
    doubts: dict[Aspect, str]
    """Why it cannot be told whether an aspect has changed."""
    unseen: list[Unseen] = field(default_factory=list)
    """The days of which it cannot be said that nothing changed."""
    brief_ns: list[tuple[int, int]] = field(default_factory=list)
    """The times in which it may have changed and changed back."""
    is_apart: bool = False
    """Whether it still has data, but has stopped moving with neighbours that go on doing so."""

    @property
    def doubt(self) -> str | None:
        """Why a reversal, a turn or a wrong gain may have been missed, if one may."""
        main = Aspect.POLARITY, Aspect.ORIENTATION, Aspect.GAIN
        return next((self.doubts[each] for each in main if each in self.doubts), None)


@dataclass(frozen=True, slots=True)
class SensorHistory:
    """The changes of a station's sensors, in order of time, and each channel's days."""

    span_ns: tuple[int, int] | None
    """From the first look to the last. None if there was none."""
    changes: list[SensorChange]
    channels: dict[ChannelId, ChannelHistory]


def sensor_history(looks: Sequence[Look], sensors: Sequence[Sensor]) -> SensorHistory:
    """Find the changes in some looks, and tell those that the sensors' epochs record."""
    table = LookTable(looks, sensors)
    if not table.channels:
        return SensorHistory(None, [], {})
    followed = Followed.of(table)
    unlisted = without_side_effects(followed.unlisted, followed.listed)
    channels = {name: _channel(followed, column) for column, name in enumerate(table.channels)}
    span_ns = int(table.starts_ns[0]), int(table.ends_ns[-1])
    return SensorHistory(span_ns, against_inventory(unlisted, followed.listed), channels)


def _channel(followed: Followed, column: int) -> ChannelHistory:
    table, own = followed.table, {a: s for (c, a), s in followed.series.items() if c == column}
    brief_ns = [
        (int(table.starts_ns[max(first - 1, 0)]), int(table.ends_ns[last + 1]))
        for series in own.values()
        for first, last in series.brief
    ]
    unseen = unseen_days(table, column, own)
    history = ChannelHistory({}, {}, unseen, brief_ns, _is_apart(table, column))
    for aspect in _ASPECTS.get(table.axes[column], _ASPECTS[Axis.FIRST]):
        if (series := own.get(aspect)) is not None:
            history.daily[aspect] = _daily(series, aspect, table)
        if doubt := _doubt(series, aspect, table, column):
            history.doubts[aspect] = doubt
    return history


def _is_apart(table: LookTable, column: int) -> bool:
    is_joined = table.figures["circle"] >= 0
    if len(joined := np.flatnonzero(is_joined[:, column])) < LEAST_LOOKS:
        return False
    others = np.flatnonzero(table.axes == table.axes[column])
    others = others[others != column]
    # Of a pair, neither has another to move with.
    is_witness = (is_joined if len(others) > 1 else table.has_data)[:, others]
    is_apart = table.has_data[:, column] & is_witness.any(axis=1)
    is_apart[: joined[-1] + 1] = False
    return bool(is_apart.sum() >= _RECENT_LOOKS and is_apart[-_RECENT_LOOKS:].any())


def _daily(series: Series, aspect: Aspect, table: LookTable) -> DailyValues:
    consensus = Consensus(np.ones((1, 1)), aspect in (Aspect.POLARITY, Aspect.ORIENTATION))
    looks = np.flatnonzero(np.isfinite(series.values))
    days, firsts = np.unique(table.starts_ns[looks] // DAY_NS, return_index=True)
    values = np.array([consensus.middle(v) for v in np.split(series.values[looks], firsts[1:])])
    return DailyValues(days.tolist(), consensus.wrapped(values - values[0]), series.least_size)


def _doubt(series: Series | None, aspect: Aspect, table: LookTable, column: int) -> str | None:
    has_samples = np.isfinite(table.figures["level"][:, column])
    if series is None:
        if has_samples.sum() < LEAST_LOOKS:
            return "it has too little data with ground motion"
        if table.axes[column] == Axis.OTHER:
            return "it is neither a vertical nor one of two horizontals"
        if (table.figures["circle"][:, column] >= 0).sum() < LEAST_LOOKS:
            return "no other sensor moves with it"
        if aspect is Aspect.NOISE and np.isnan(table.figures["noise_db"][:, column]).all():
            return "its sample rate is too low"
        if aspect is Aspect.NOISE:
            return "that takes three days of calm weather"
        return "too few other sensors move with it"
    last = np.flatnonzero(np.isfinite(series.values))[-1]
    recent = _RECENT_CALM_LOOKS if aspect is Aspect.NOISE else _RECENT_LOOKS
    # In a short record, the last few looks are much of it.
    if len(has_samples) - last > min(recent, max(len(has_samples) // 4, 2)):
        since = iso(int(table.ends_ns[last]) - 1)[:10]
        if not has_samples[last + 1 :].any():
            return f"it has had no data with ground motion since {since}"
        return f"it could not be compared with another sensor since {since}"
    if series.is_unsettled:
        return "its latest data differ, but have not done so for long enough"
    return "it is compared only with its own other components" if series.is_lone else None
