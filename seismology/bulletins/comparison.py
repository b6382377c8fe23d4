"""Matching the events of two bulletins, one to one.

Two origins may be one event if they are near enough for their ellipses, and if their times differ
by no more than their places and depths explain. The likeliest pairs are taken first.
"""

import math
import statistics
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import asdict, dataclass

from seismology.bulletins.reported import ReportedEvent, ReportedOrigin
from seismology.earth.sphere import Points
from seismology.events import KM_PER_DEG, Ellipse, Event
from station.times import SECOND_NS, iso, seconds_to_ns

DISTANCE_KM, TIME_S = 250.0, 10.0
"""By how much two origins of one event may differ, beyond what their ellipses and places allow."""

# An event must be matched well outside its ellipse too, or every ellipse would seem to hold.
_ELLIPSES = 2.0
# A source that is put further from the stations, or shallower, must have been earlier by this much.
_TRADE_OFF_S_KM = 0.14
_LONGEST_TRADE_OFF_S = 900.0
_LIMIT_IN_ERRORS = 3.0


@dataclass(frozen=True, slots=True)
class EventMatch:
    """An event that both bulletins have. A difference is ours less theirs."""

    ours: ReportedEvent
    theirs: ReportedEvent
    distance_km: float
    time_difference_s: float
    depth_difference_km: float | None
    is_inside: bool | None
    """Whether their epicentre is inside our ellipse; None if we give none."""

    @property
    def magnitude_differences(self) -> dict[str, float]:
        """The difference for each kind of magnitude that both give, and not just as a bound."""
        kinds = dict.fromkeys(each.kind for each in self.ours.magnitudes if each.kind)
        pairs = ((self.ours.magnitude(kind), self.theirs.magnitude(kind)) for kind in kinds)
        return {
            ours.kind: round(ours.value - theirs.value, 2)
            for ours, theirs in pairs
            if ours and theirs and not ours.is_bound and not theirs.is_bound
        }

    def as_json(self) -> dict[str, object]:
        """Return both events and their differences as a JSON object."""
        return {
            "ours": _event_json(self.ours),
            "theirs": _event_json(self.theirs),
            "distance_km": self.distance_km,
            "time_difference_s": self.time_difference_s,
            "depth_difference_km": self.depth_difference_km,
            "inside_ellipse": self.is_inside,
            "magnitude_differences": self.magnitude_differences,
        }


@dataclass(frozen=True, slots=True)
class MagnitudeOffset:
    """How one kind of magnitude differs over the matched events."""

    count: int
    median: float
    median_absolute: float


@dataclass(frozen=True, slots=True)
class BulletinComparison:
    """What two bulletins share, and what only one has. Each list is in order of time."""

    matched: tuple[EventMatch, ...]
    missed: tuple[ReportedEvent, ...]
    """Only in theirs."""
    extra: tuple[ReportedEvent, ...]
    """Only in ours."""

    @property
    def median_distance_km(self) -> float | None:
        """The median distance between the matched epicentres."""
        distances_km = [each.distance_km for each in self.matched]
        return round(statistics.median(distances_km), 1) if distances_km else None

    @property
    def inside_count(self) -> int:
        """How many of their epicentres are inside our ellipse."""
        return sum(bool(each.is_inside) for each in self.matched)

    @property
    def ellipse_count(self) -> int:
        """For how many of the matched events we give an ellipse."""
        return sum(each.is_inside is not None for each in self.matched)

    @property
    def magnitude_offsets(self) -> dict[str, MagnitudeOffset]:
        """The differences of magnitude, summed up by kind."""
        by_kind: dict[str, list[float]] = {}
        for match in self.matched:
            for kind, difference in match.magnitude_differences.items():
                by_kind.setdefault(kind, []).append(difference)
        return {
            kind: MagnitudeOffset(
                len(values),
                round(statistics.median(values), 2),
                round(statistics.median(map(abs, values)), 2),
            )
            for kind, values in sorted(by_kind.items())
        }

    def as_json(self) -> dict[str, object]:
        """Return the three lists and their summary as a JSON object."""
        return {
            "matched": [each.as_json() for each in self.matched],
            "missed": list(map(_event_json, self.missed)),
            "extra": list(map(_event_json, self.extra)),
            "summary": {
                "matched": len(self.matched),
                "missed": len(self.missed),
                "extra": len(self.extra),
                "median_distance_km": self.median_distance_km,
                "inside_ellipse": self.inside_count,
                "with_ellipse": self.ellipse_count,
                "magnitude_differences": {
                    kind: asdict(offset) for kind, offset in self.magnitude_offsets.items()
                },
            },
        }


def compare_events(
    ours: Iterable[Event | ReportedEvent],
    theirs: Iterable[Event | ReportedEvent],
    distance_km: float = DISTANCE_KM,
    time_s: float = TIME_S,
) -> BulletinComparison:
    """Match our events with theirs. An event without an origin takes no part."""
    own, others = _in_order(ours), _in_order(theirs)
    times_ns = [origin.time_ns for origin, _ in others]
    reach_ns = seconds_to_ns(time_s + _LONGEST_TRADE_OFF_S)
    pairs = sorted(
        (cost, mine, other)
        for mine, (origin, _) in enumerate(own)
        for other in range(
            bisect_left(times_ns, origin.time_ns - reach_ns),
            bisect_right(times_ns, origin.time_ns + reach_ns),
        )
        if (cost := _cost(origin, others[other][0], distance_km, time_s)) < math.inf
    )
    partners: dict[int, int] = {}
    taken: set[int] = set()
    for _, mine, other in pairs:
        if mine not in partners and other not in taken:
            partners[mine] = other
            taken.add(other)
    return BulletinComparison(
        tuple(_match(*own[mine], *others[other]) for mine, other in sorted(partners.items())),
        tuple(event for number, (_, event) in enumerate(others) if number not in taken),
        tuple(event for number, (_, event) in enumerate(own) if number not in partners),
    )


def _in_order(
    events: Iterable[Event | ReportedEvent],
) -> list[tuple[ReportedOrigin, ReportedEvent]]:
    reported = (ReportedEvent.of(each) if isinstance(each, Event) else each for each in events)
    located = ((each.origin, each) for each in reported if each.origin)
    return sorted(located, key=lambda pair: pair[0].time_ns)


def _cost(ours: ReportedOrigin, theirs: ReportedOrigin, base_km: float, base_s: float) -> float:
    """Return how unlikely it is that two origins are one event; infinity if they cannot be."""
    apart_km, azimuth_deg = _way(ours, theirs)
    reaches_km = (
        _reach_km(ours.ellipse, azimuth_deg),
        _reach_km(theirs.ellipse, _way(theirs, ours)[1]),
    )
    limit_km = base_km + _ELLIPSES * math.hypot(*reaches_km)
    moved_km = apart_km + abs(_deeper_km(ours, theirs) or 0)
    limit_s = base_s + min(moved_km * _TRADE_OFF_S_KM, _LONGEST_TRADE_OFF_S)
    shares = apart_km / limit_km, abs(ours.time_ns - theirs.time_ns) / SECOND_NS / limit_s
    if max(shares) > 1:
        return math.inf
    # The second term keeps a vague event, which fits anything, from taking a sharp one's partner.
    return (_LIMIT_IN_ERRORS * math.hypot(*shares)) ** 2 / 2 + math.log(limit_km**2 * limit_s)


def _match(
    ours: ReportedOrigin,
    our_event: ReportedEvent,
    theirs: ReportedOrigin,
    their_event: ReportedEvent,
) -> EventMatch:
    distance_km, azimuth_deg = _way(ours, theirs)
    return EventMatch(
        our_event,
        their_event,
        round(distance_km, 1),
        round((ours.time_ns - theirs.time_ns) / SECOND_NS, 2),
        _deeper_km(ours, theirs),
        ours.ellipse.holds(distance_km, azimuth_deg) if ours.ellipse else None,
    )


def _way(start: ReportedOrigin, end: ReportedOrigin) -> tuple[float, float]:
    """Return the distance in km and the azimuth from one epicentre to another."""
    here, there = (Points.at(each.latitude_deg, each.longitude_deg) for each in (start, end))
    distance_deg, azimuth_deg = here.towards(there)
    return float(distance_deg) * KM_PER_DEG, float(azimuth_deg)


def _deeper_km(ours: ReportedOrigin, theirs: ReportedOrigin) -> float | None:
    if ours.depth_km is None or theirs.depth_km is None:
        return None
    return round(ours.depth_km - theirs.depth_km, 1)


def _reach_km(ellipse: Ellipse | None, azimuth_deg: float) -> float:
    """Return how far an ellipse reaches from its centre at an azimuth."""
    if ellipse is None:
        return 0.0
    angle = math.radians(azimuth_deg - ellipse.strike_deg)
    return 1 / math.hypot(math.cos(angle) / ellipse.major_km, math.sin(angle) / ellipse.minor_km)


def _event_json(event: ReportedEvent) -> dict[str, object]:
    origin = event.origin
    return {
        "id": event.id,
        "time": origin and iso(origin.time_ns),
        "latitude": origin and origin.latitude_deg,
        "longitude": origin and origin.longitude_deg,
        "depth_km": origin and origin.depth_km,
        "magnitudes": {each.kind: each.value for each in reversed(event.magnitudes) if each.kind},
    }
