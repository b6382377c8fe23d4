"""The lists of detections and events: what their addresses ask for, and the rows that match."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from ndc.catalogue.bulletin import BulletinKind, StoredBulletin
from ndc.catalogue.detections import DETECTION_ORDERS, Catalogue, DetectionFilter
from ndc.catalogue.outlines import EVENT_ORDERS, EventFilter, EventOrder
from ndc.errors import Refusal
from ndc.serving.codes import quoted
from ndc.serving.web import addresses
from ndc.serving.web.addresses import Options, TimeWindow, choice, number, option
from ndc.sources import Sources
from seismology.detection.model import UNKNOWN_PHASE
from seismology.earth.regions import region_name
from seismology.earth.sphere import ring_test
from seismology.events import KM_PER_DEG, Event, Origin
from station.times import EARLIEST_NS, LATEST_NS

_ROWS = 50
_MOST_PAGES = 2000
# A search reads every row of its period, which for these takes some seconds.
_MOST_DETECTIONS = 5_000_000
_NEWEST_FIRST = "-time"
_PHASES = "P", "S", "Rg", UNKNOWN_PHASE
_SHARED_KEYS = "start", "end", "station", "sort", "page"
_DETECTION_LIMITS = {
    "min_snr": 1e9, "min_amplitude_nm": 1e12, "min_backazimuth_deg": 360, "max_backazimuth_deg": 360
}  # fmt: skip
_CIRCLE = {"latitude_deg": (-90, 90), "longitude_deg": (-180, 360), "radius_km": (0, 20_100)}
EVENT_KEYS = "min_magnitude", "max_magnitude", "region", *_CIRCLE


def region_of(origin: Origin) -> str:
    """Return the name of the Flinn-Engdahl region that an epicentre lies in."""
    return region_name(origin.latitude_deg, origin.longitude_deg)


class ListOptions:
    """The options that every list has: the period, the station, the order and the page."""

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
        """Tell whether the list is newest first, with no options but these."""
        return self.sort == _NEWEST_FIRST and self.options.keys() <= {"sort", *keys}

    def values(self, found: Sequence[object], is_live: bool) -> dict[str, Any]:
        """Return the values that every list's template needs."""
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


def _station(sources: Sources, options: Options) -> str | None:
    is_given = "station" in options
    return addresses.station_named(sources, options["station"]).name if is_given else None


def detection_list(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of the detections that match some options."""
    listing = ListOptions(options, ["phase", *_DETECTION_LIMITS], DETECTION_ORDERS)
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
            raise Refusal(
                f"this period has more than {_MOST_DETECTIONS:,} detections to search; give a "
                "start or an end that makes it shorter",
                413,
            )
        found = catalogue.search(wanted, listing.order, listing.is_falling, listing.rows)
    return listing.values(found, listing.has_only("station")) | {"phases": _PHASES}


def event_list(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of the events that match some options."""
    listing = ListOptions(options, ["kind", *EVENT_KEYS], EVENT_ORDERS)
    kind = BulletinKind(choice(options, "kind", *BulletinKind) or BulletinKind.BOTH)
    wanted = event_filter(listing, _station(sources, options))
    with sources.bulletin() as bulletin:
        found = listed_events(bulletin, listing, wanted, kind)
    values = {"kind": kind, "kinds": list(BulletinKind)}
    return listing.values(found, listing.has_only("kind")) | values


def listed_events(
    bulletin: StoredBulletin,
    listing: ListOptions,
    wanted: EventFilter,
    kind: BulletinKind,
    with_waiting: bool = False,
) -> list[Event]:
    """Return the events on a list's page, and one more if there is another page."""
    order = EventOrder(listing.order, listing.is_falling)
    outlines = bulletin.outlines(wanted, order, kind, listing.rows.stop, with_waiting)
    return list(filter(None, map(bulletin.whole, outlines[listing.rows.start :])))


def event_filter(listing: ListOptions, station: str | None) -> EventFilter:
    """Return the filter for the period, sizes and places that a list's options ask for."""
    options = listing.options
    low, high = (number(options, key, -10, 12) for key in ("min_magnitude", "max_magnitude"))
    if low is not None and high is not None and low > high:
        raise Refusal("min_magnitude is greater than max_magnitude")
    wanted = _in_circle(EventFilter(*listing.period, low, high, station=station), options)
    if not (words := options.get("region", "").casefold()):
        return wanted
    is_named, is_near = cache(lambda name: words in name.casefold()), wanted.has_place

    def has_place(north_deg: float, east_deg: float) -> bool:
        is_inside = is_near is None or is_near(north_deg, east_deg)
        return is_inside and is_named(region_name(north_deg, east_deg))

    return replace(wanted, has_place=has_place)


def _in_circle(wanted: EventFilter, options: Options) -> EventFilter:
    circle = {key: number(options, key, *limits) for key, limits in _CIRCLE.items()}
    if not (given := [value for value in circle.values() if value is not None]):
        return wanted
    if missing := [key for key, value in circle.items() if value is None]:
        cause = f"a circle needs a latitude, a longitude and a radius; {missing[0]} is missing"
        raise Refusal(cause)
    latitude_deg, longitude_deg, radius_deg = *given[:2], given[2] / KM_PER_DEG
    return replace(
        wanted,
        # A degree of latitude is up to 0.7 % shorter than the mean.
        min_latitude_deg=latitude_deg - 1.01 * radius_deg,
        max_latitude_deg=latitude_deg + 1.01 * radius_deg,
        has_place=ring_test(latitude_deg, longitude_deg, 0, radius_deg),
    )
