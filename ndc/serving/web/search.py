"""The lists of detections and events: what their addresses ask for, and the rows that match."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from obspy.geodetics import FlinnEngdahl

from ndc.catalogue.detections import DETECTION_ORDERS, Catalogue, DetectionFilter
from ndc.catalogue.events import EventOutline
from ndc.errors import Refusal
from ndc.serving.codes import Bounds, quoted
from ndc.serving.web import addresses
from ndc.serving.web.addresses import Options, TimeWindow, choice, number, option
from ndc.sources import Sources
from seismology.detection.model import UNKNOWN_PHASE
from seismology.earth.sphere import Points
from seismology.events import KM_PER_DEG, Origin
from station.times import EARLIEST_NS, LATEST_NS

_ROWS = 50
_MOST_PAGES = 2000
# A search reads every row of its period, which for these takes some seconds.
_MOST_DETECTIONS, _MOST_EVENTS = 5_000_000, 100_000
_NEWEST_FIRST = "-time"
_PHASES = "P", "S", "Rg", UNKNOWN_PHASE
_SHARED_KEYS = "start", "end", "station", "sort", "page"
_DETECTION_LIMITS = {
    "min_snr": 1e9, "min_amplitude_nm": 1e12, "min_backazimuth_deg": 360, "max_backazimuth_deg": 360
}  # fmt: skip
_CIRCLE = {"latitude_deg": (-90, 90), "longitude_deg": (-180, 360), "radius_km": (0, 20_100)}
_EVENT_KEYS = "min_magnitude", "max_magnitude", "region", *_CIRCLE

_regions = cache(FlinnEngdahl)


def region_of(place: Origin | EventOutline) -> str:
    """Return the name of the Flinn-Engdahl region that an epicentre lies in."""
    return str(_regions().get_region(place.longitude_deg, place.latitude_deg)).title()


_EVENT_ORDERS: dict[str, Callable[[EventOutline], Any]] = {
    "time": lambda event: event.time_ns,
    "region": region_of,
    "magnitude": lambda event: event.magnitude,
    "latitude": lambda event: event.latitude_deg,
    "stations": lambda event: len(event.stations),
}


class _Listing:
    """The options that both lists have: the period, the station, the order and the page."""

    def __init__(self, options: Options, own_keys: Iterable[str], orders: Iterable[str]) -> None:
        keys = (*_SHARED_KEYS, *own_keys)
        self.ignored = [key for key in options if key not in (*keys, "before")]
        self.options = {key: value for key, value in options.items() if key in keys}
        if (before_ns := option(options, "before", addresses.released_time_ns)) is not None:
            self.options.setdefault("end", addresses.exact_iso(before_ns))
        start_ns, end_ns = addresses.read_limits_ns(self.options)
        self.period = TimeWindow(
            EARLIEST_NS if start_ns is None else start_ns, LATEST_NS if end_ns is None else end_ns
        )
        sorts = (sign + each for each in orders for sign in ("", "-"))
        self.sort = choice(options, "sort", *sorts) or _NEWEST_FIRST
        self.order, self.is_falling = self.sort.lstrip("-"), self.sort.startswith("-")
        self.page = option(options, "page", _page_number) or 1
        # One more than is shown tells whether there is another page.
        self.rows = range((self.page - 1) * _ROWS, self.page * _ROWS + 1)

    def has_only(self, *keys: str) -> bool:
        return self.sort == _NEWEST_FIRST and self.options.keys() <= {"sort", *keys}

    def values(self, found: Sequence[object], is_live: bool) -> dict[str, Any]:
        return {
            "rows": found[:_ROWS],
            "first_row": self.rows.start + 1,
            "page_number": self.page,
            "has_more": len(found) > _ROWS,
            "search": {key: value for key, value in self.options.items() if key != "page"},
            "sort": self.sort,
            "ignored": self.ignored,
            "is_live": is_live,
        }


def _page_number(text: str) -> int:
    if not (re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= _MOST_PAGES):
        raise Refusal(f"{quoted(text)} is not from 1 to {_MOST_PAGES}; narrow the search instead")
    return int(text)


def _too_many(most: int, what: str) -> Refusal:
    return Refusal(
        f"this period has more than {most:,} {what} to search; give a start or an end that "
        "makes it shorter",
        413,
    )


def _station(sources: Sources, options: Options) -> str | None:
    is_given = "station" in options
    return addresses.station_named(sources, options["station"]).name if is_given else None


def detection_list(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of the detections that match some options."""
    listing = _Listing(options, ["phase", *_DETECTION_LIMITS], DETECTION_ORDERS)
    wanted = DetectionFilter(
        start_ns=listing.period.start_ns,
        end_ns=listing.period.end_ns,
        station=_station(sources, options),
        phase=choice(options, "phase", *_PHASES),
        **{key: number(options, key, 0, most) for key, most in _DETECTION_LIMITS.items()},
    )
    with Catalogue(sources.settings.catalogue, read_only=True) as catalogue:
        is_indexed = listing.has_only(*_SHARED_KEYS)
        if not is_indexed and catalogue.has_more_than(_MOST_DETECTIONS, wanted):
            raise _too_many(_MOST_DETECTIONS, "detections")
        found = catalogue.search(wanted, listing.order, listing.is_falling, listing.rows)
    return listing.values(found, listing.has_only("station")) | {"phases": _PHASES}


def event_list(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of the events that match some options."""
    listing = _Listing(options, _EVENT_KEYS, _EVENT_ORDERS)
    with sources.event_store() as store:
        if listing.has_only("start", "end", "page"):
            outlines = store.outlines(*listing.period, listing.rows)
        elif store.count(*listing.period) > _MOST_EVENTS:
            raise _too_many(_MOST_EVENTS, "events")
        else:
            outlines = store.outlines(*listing.period, range(_MOST_EVENTS))
            outlines = _sorted(_in_place(_of_size(outlines, options), options), listing)
            if name := _station(sources, options):
                outlines = [each for each in outlines if name in each.stations]
            outlines = outlines[listing.rows.start : listing.rows.stop]
        # An event may have been withdrawn since its outline was read.
        found = list(filter(None, (store.event(each.id) for each in outlines)))
    return listing.values(found, listing.has_only())


def _of_size(events: list[EventOutline], options: Options) -> list[EventOutline]:
    low, high = (number(options, key, -10, 12) for key in ("min_magnitude", "max_magnitude"))
    if low is None and high is None:
        return events
    if low is not None and high is not None and low > high:
        raise Refusal("min_magnitude is greater than max_magnitude")
    sizes = Bounds(low, high)
    return [each for each in events if each.magnitude is not None and sizes.hold(each.magnitude)]


def _in_place(events: list[EventOutline], options: Options) -> list[EventOutline]:
    circle = {key: number(options, key, *limits) for key, limits in _CIRCLE.items()}
    if given := [value for value in circle.values() if value is not None]:
        if missing := [key for key, value in circle.items() if value is None]:
            cause = f"a circle needs a latitude, a longitude and a radius; {missing[0]} is missing"
            raise Refusal(cause)
        latitude_deg, longitude_deg, radius_km = given
        places = Points.at([e.latitude_deg for e in events], [e.longitude_deg for e in events])
        distances_deg, _ = Points.at(latitude_deg, longitude_deg).towards(places)
        events = [events[n] for n in np.flatnonzero(distances_deg * KM_PER_DEG <= radius_km)]
    if words := options.get("region", "").casefold():
        events = [each for each in events if words in region_of(each).casefold()]
    return events


def _sorted(events: list[EventOutline], listing: _Listing) -> list[EventOutline]:
    """Sort events that are newest first. Equal ones stay so, and those without a value go last."""
    value_of = _EVENT_ORDERS[listing.order]
    valued = [(value_of(each), each) for each in events]
    known = [pair for pair in valued if pair[0] is not None]
    known.sort(key=lambda pair: pair[0], reverse=listing.is_falling)
    return [each for _, each in known] + [each for value, each in valued if value is None]
