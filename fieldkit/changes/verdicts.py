"""Each channel's verdict, and the changes and the daily values as JSON."""

import math
from collections.abc import Sequence

from fieldkit.changes.offers import Offers
from fieldkit.checks.findings import significant
from fieldkit.visit.results import VisitResult, VisitVerdict, subject_of
from seismology.sensor_history.changes import Aspect, ChangeState, SensorChange
from seismology.sensor_history.history import ChannelHistory, SensorHistory
from station.channels import ChannelId
from station.times import DAY_NS, iso

UNITS = {
    Aspect.POLARITY: "deg",
    Aspect.ORIENTATION: "deg",
    Aspect.GAIN: "ratio",
    Aspect.TIMING: "s",
    Aspect.NOISE: "dB",
}


def in_unit(aspect: Aspect, size: float) -> float:
    """Convert a size to the unit in which it is shown."""
    if aspect is Aspect.POLARITY:
        return 180.0 * (abs(size) > 90)
    return math.exp(size) if aspect is Aspect.GAIN else float(size)


def channel_verdict(channel: ChannelId, history: SensorHistory, offers: Offers) -> VisitResult:
    """Judge one channel. It is fine only in the aspects that its explanation names."""
    own = history.channels[channel]
    changes = [each for each in history.changes if channel in each.channels]
    open_ = [each for each in changes if each.is_fault or offers.command(each)]
    if any(not each.rivals for each in open_):
        verdict = VisitVerdict.MEND
    else:
        is_in_doubt = own.doubt or any(each.is_suspect for each in own.unseen)
        verdict = VisitVerdict.UNKNOWN if open_ or is_in_doubt else VisitVerdict.FINE
    parts = [each.explanation for each in changes if each.state is not ChangeState.ENDING]
    parts += [each.explanation for each in own.unseen]
    changed = {each.aspect for each in changes}
    if steady := [each for each in own.daily if each not in {*own.doubts, *changed}]:
        limits = [f"{each}{_limit(each, own.daily[each].least_size)}" for each in steady]
        since = f"since {_day(own.daily[steady[0]].days[0])} in {_listed(limits)}"
        parts.append(f"{'at other times ' * bool(own.unseen)}no change {since}")
    for reason in dict.fromkeys(own.doubts.values()):
        aspects = [aspect for aspect, why in own.doubts.items() if why == reason]
        parts.append(f"{_listed(aspects)} not known: {reason}")
    return VisitResult(
        site=channel.site,
        subject=subject_of(channel),
        verdict=verdict,
        explanation="; ".join(parts),
        next_step="\n".join(filter(None, map(offers.next_step, open_))),
    )


def change_json(change: SensorChange, offers: Offers) -> dict[str, object]:
    """Return a change as a JSON object. Its `day` is null if only a range of days is known."""
    first, last = map(_day, change.days)
    return {
        "aspect": change.aspect.value,
        "channels": [str(each) for each in change.channels],
        "or_channels": [str(each) for each in change.rivals],
        "day": first if first == last else None,
        "first_day": first,
        "last_day": last,
        "after": iso(change.after_ns),
        "before": iso(change.before_ns),
        "until": None if change.until_ns is None else iso(change.until_ns),
        "value": significant(in_unit(change.aspect, change.size)),
        "unit": UNITS[change.aspect],
        "drift": change.is_drift,
        "state": change.state.value,
        "explanation": change.explanation,
        "command": offers.command(change),
        "next_step": offers.next_step(change),
    }


def aspects_json(history: ChannelHistory) -> dict[str, object]:
    """Return each aspect's values by day, the least change that would show, and any doubt."""
    found: dict[str, object] = {}
    for aspect in (each for each in Aspect if each in {*history.daily, *history.doubts}):
        daily = history.daily.get(aspect)
        values = zip(daily.days, daily.values, strict=True) if daily else ()
        least = daily and (180.0 if aspect is Aspect.POLARITY else daily.least_size)
        found[aspect.value] = {
            "unit": UNITS[aspect],
            "least_change": least and significant(in_unit(aspect, least), 3),
            "doubt": history.doubts.get(aspect),
            "days": {_day(day): round(in_unit(aspect, value), 4) for day, value in values},
        }
    return found


def unseen_json(history: ChannelHistory) -> list[dict[str, object]]:
    """Return each range of days of which it cannot be said that nothing changed."""
    return [
        {
            "first_day": _day(first),
            "last_day": _day(stop - 1),
            "reason": each.hindrance.name.lower(),
            "aspect": each.aspect and each.aspect.value,
        }
        for each in history.unseen
        for first, stop in each.days
    ]


def _limit(aspect: Aspect, least: float) -> str:
    return {
        Aspect.ORIENTATION: f" (to {least:.0f}°)",
        Aspect.GAIN: f" (to {100 * math.expm1(min(least, 9)):.0f} %)",
        Aspect.TIMING: f" (to {least:.2g} s)",
        Aspect.NOISE: f" (to {least:.0f} dB)",
    }.get(aspect, "")


def _listed(aspects: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(aspects[:-1]), aspects[-1]]))


def _day(day: int) -> str:
    return iso(day * DAY_NS)[:10]
