"""What a station's history of sensors means for its check, and which old days prove it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date

from ndc.health import HealthFinding, Level
from seismology.sensor_history.changes import Aspect, ChangeState, SensorChange
from seismology.sensor_history.history import SensorHistory
from seismology.sensor_history.looks import Look
from station.channels import ChannelId
from station.ranges import RangeSet
from station.runtime.logs import some_names
from station.times import DAY_NS, LATEST_NS, iso

RECENT_DAYS = 30
_DAYS_AS_PROOF = 3
_MOST_CHANGES_TOLD = 10
# Noise follows the seasons, so a step between days that are far apart is no event.
_SUDDEN_NS = 14 * DAY_NS


def sensors_finding(
    history: SensorHistory, listed: Iterable[ChannelId], accepted: Mapping[str, date], now_ns: int
) -> HealthFinding:
    """Judge a station. The text stays the same for as long as the same changes stand."""
    if history.span_ns is None:
        return HealthFinding(Level.UNKNOWN, "no data to compare yet")
    open_ = [each for each in history.changes if not _is_accepted(each, accepted)]
    faults = [each for each in open_ if each.is_fault and not _is_seasonal(each)]
    since_ns = now_ns - RECENT_DAYS * DAY_NS
    ended = [c for c in open_ if c.state is ChangeState.ENDED and (c.until_ns or 0) > since_ns]
    details = [f"{c.subject}: {c.explanation}" for c in (*faults, *ended)][:_MOST_CHANGES_TOLD]
    channels = history.channels
    doubts = {c: channels[c].doubt if c in channels else "it has had no data" for c in listed}
    is_stale = now_ns - history.span_ns[1] > DAY_NS
    if is_stale:
        details.append(f"there has been no data to compare since {iso(history.span_ns[1])[:10]}")
    else:
        for reason in filter(None, dict.fromkeys(doubts.values())):
            names = [str(channel) for channel, why in doubts.items() if why == reason]
            details.append(f"{some_names(names, 3)}: could not tell, as {reason}")
        details += _unseen(history, [c for c, why in doubts.items() if not why], since_ns)
    if faults:
        names = sorted(
            {f"{c.aspect} of {c.subject}{' (perhaps)' * bool(c.rivals)}" for c in faults}
        )
        return HealthFinding(Level.FAULT, f"changed: {some_names(names, 4)}", tuple(details))
    apart = [str(c) for c in doubts if c in channels and channels[c].is_apart]
    if apart and not is_stale:
        text = f"no longer moving with the others: {some_names(apart, 4)}"
        return HealthFinding(Level.WARNING, text, tuple(details))
    if is_stale or not (told := list(doubts.values()).count(None)):
        return HealthFinding(Level.UNKNOWN, "could not tell", tuple(details))
    return HealthFinding(Level.GOOD, f"no change in {told} of {len(doubts)}", tuple(details))


def days_to_keep(history: SensorHistory, looks: Sequence[Look]) -> set[int]:
    """Choose the old days without which a change would come to pass for the usual state.

    They are each channel's first and last days, and those around each change that stands.
    """
    kept: set[int] = set()
    for daily in (each for own in history.channels.values() for each in own.daily.values()):
        kept.update(daily.days[:_DAYS_AS_PROOF], daily.days[-_DAYS_AS_PROOF:])
    days = sorted({each.start_ns // DAY_NS for each in looks if each.channels})
    for change in (each for each in history.changes if each.state is ChangeState.STANDING):
        first, last = change.days
        kept.update([day for day in days if day <= first][-_DAYS_AS_PROOF - 1 :])
        kept.update([day for day in days if day >= last][: _DAYS_AS_PROOF + 1])
    return kept


def _unseen(history: SensorHistory, channels: Sequence[ChannelId], since_ns: int) -> list[str]:
    """Name the recent days of which nothing can be said, those that suggest a fault first."""
    recent = RangeSet([(since_ns // DAY_NS, LATEST_NS // DAY_NS)])
    names: dict[tuple[bool, str], list[str]] = {}
    for channel in channels:
        for each in history.channels[channel].unseen:
            if days := each.days & recent:
                key = not each.is_suspect, replace(each, days=days).explanation
                names.setdefault(key, []).append(str(channel))
    told = [f"{some_names(own, 3)}: {text}" for (_, text), own in sorted(names.items())]
    return told[:_MOST_CHANGES_TOLD]


def _is_accepted(change: SensorChange, accepted: Mapping[str, date]) -> bool:
    days = (accepted.get(each.site) for each in (*change.channels, *change.rivals))
    # A drift that goes on is more than was accepted.
    own = iso(change.days[change.is_drift] * DAY_NS)[:10]
    return any(day and own <= day.isoformat() for day in days)


def _is_seasonal(change: SensorChange) -> bool:
    return change.aspect is Aspect.NOISE and change.before_ns - change.after_ns > _SUDDEN_NS
