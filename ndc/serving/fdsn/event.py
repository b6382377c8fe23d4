"""fdsnws-event: the automatic and the reviewed bulletin."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

from ndc.catalogue.bulletin import BulletinKind, StoredBulletin
from ndc.catalogue.outlines import EventFilter, EventOrder
from ndc.errors import Refusal
from ndc.serving.codes import Bounds, matcher
from ndc.serving.fdsn import query as q
from ndc.sources import MAX_EVENTS, Sources
from seismology.bulletins import to_quakeml
from seismology.earth.sphere import ring_test
from seismology.events import Event
from station.times import iso

_HEADING = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType|"
    "Magnitude|MagAuthor|EventLocationName\n"
)
_EVENTS_IN_A_CHUNK = 50
# The query's radius is on a sphere, and ours allows for the flattening.
_SLACK_DEG = 0.5
_ORDERS = {
    "time": EventOrder("time", True),
    "time-asc": EventOrder("time", False),
    "magnitude": EventOrder("magnitude", True),
    "magnitude-asc": EventOrder("magnitude", False),
}
CATALOGS = [kind for kind in BulletinKind if kind is not BulletinKind.BOTH]
"""The catalogs beside the one that has the NDC's name, which holds both kinds of event."""


def _answer(sources: Sources, query: q.Query) -> q.Answer:
    skipped, limit = (query["offset"] or 1) - 1, query["limit"] or MAX_EVENTS + 1
    name, stop = sources.settings.name, skipped + min(limit, MAX_EVENTS + 1)
    with sources.bulletin() as bulletin:
        found = (event for event in _candidates(bulletin, name, query) if _passes(event, query))
        events = list(islice(found, skipped, stop))
    if len(events) > MAX_EVENTS:
        raise Refusal(f"more than {MAX_EVENTS:,} events match; use limit and offset", 413)
    if query["format"] == "text":
        return q.Answer(q.TEXT, q.table(_HEADING, (_row(event, name) for event in events)))
    if not (query["includeallmagnitudes"] or query["magnitudetype"]):
        events = [replace(e, magnitudes=(e.magnitude,) if e.magnitude else ()) for e in events]
    if not query["includeallorigins"]:
        events = [replace(e, review=e.review and replace(e.review, automatic=None)) for e in events]
    return q.Answer(q.XML, _quakeml(events, name, query["includearrivals"]))


def _candidates(bulletin: StoredBulletin, name: str, query: q.Query) -> Iterable[Event]:
    kinds = {**{kind.value: kind for kind in BulletinKind}, name.lower(): BulletinKind.BOTH}
    kind = kinds.get((query["catalog"] or name).lower())
    if kind is None or (query["contributor"] or name) != name:
        return []
    if query["eventid"] is not None:
        return filter(None, [bulletin.event(query["eventid"].rpartition("/event/")[2], kind)])
    if not _types(query)("unknown") and kind is not BulletinKind.REJECTED:
        # Only an analyst tells an earthquake from an explosion.
        if kind not in (BulletinKind.BOTH, BulletinKind.REVIEWED):
            return []
        kind = BulletinKind.REVIEWED
    is_preferred = (query["magnitudetype"] or "preferred").lower() == "preferred"
    wanted = EventFilter(
        query.wanted[0].start_ns,
        query.wanted[0].end_ns,
        # The preferred magnitude is the largest, so no other can pass a lower limit that it fails.
        query["minmagnitude"],
        query["maxmagnitude"] if is_preferred else None,
        min_depth_km=query["mindepth"],
        max_depth_km=query["maxdepth"],
        min_latitude_deg=query["minlatitude"],
        max_latitude_deg=query["maxlatitude"],
        has_place=_place_test(query),
    )
    return bulletin.events(wanted, _ORDERS[query["orderby"]], kind)


def _place_test(query: q.Query) -> Callable[[float, float], bool] | None:
    """Return a quick test that lets through at least the places that the query asks for."""
    longitudes = Bounds(query["minlongitude"], query["maxlongitude"])
    if not query.given & {"minradius", "maxradius"}:
        return None if longitudes == Bounds() else lambda _, east_deg: longitudes.hold(east_deg)
    centre = query["latitude"] or 0, query["longitude"] or 0
    radii_deg = (query["minradius"] or 0) - _SLACK_DEG, (query["maxradius"] or 180) + _SLACK_DEG
    return ring_test(*centre, *radii_deg)


def _types(query: q.Query) -> Callable[[str], object]:
    return matcher(*(each.replace(" ", "_") for each in (query["eventtype"] or "*").split(",")))


def _type_of(event: Event) -> str:
    if event.review is None:
        return "unknown"
    return (event.review.event_type or "unknown") if event.review.is_accepted else "not existing"


def _passes(event: Event, query: q.Query) -> bool:
    origin, kind = event.origin, (query["magnitudetype"] or "preferred").lower()
    if query.given & {"minmagnitude", "maxmagnitude", "magnitudetype"}:
        sizes = [
            each.value
            for each in event.magnitudes
            if kind in ("all", each.kind.lower())
            or (kind == "preferred" and each is event.magnitude)
        ]
        if not any(query.bounds("magnitude", size) for size in sizes):
            return False
    return (
        query.wanted[0].start_ns <= origin.time_ns < query.wanted[0].end_ns
        and bool(_types(query)(_type_of(event).replace(" ", "_")))
        and query.bounds("depth", origin.depth_km)
        and query.has_place(origin.latitude_deg, origin.longitude_deg)
    )


def _row(event: Event, name: str) -> list[object]:
    origin, size = event.origin, event.magnitude
    place = origin.latitude_deg, origin.longitude_deg, origin.depth_km
    magnitude = [size.kind, size.value, name] if size else [None] * 3
    author, catalog = (event.review.author, event.status) if event.review else (name, name)
    makers = author, catalog, name
    return [event.id, iso(origin.time_ns)[:-1], *place, *makers, event.id, *magnitude, None]


def _quakeml(events: list[Event], author: str, with_arrivals: bool) -> Iterator[bytes]:
    """Yield one QuakeML document, made a few events at a time."""
    for first in range(0, len(events), _EVENTS_IN_A_CHUNK):
        text = to_quakeml(events[first : first + _EVENTS_IN_A_CHUNK], author, with_arrivals)
        start = text.index("<event ") if first else 0
        is_last = first + _EVENTS_IN_A_CHUNK >= len(events)
        yield text[start : None if is_last else text.rindex("</eventParameters>")].encode()


_PARAMETERS = (
    *q.TIMES,
    *q.PLACES,
    q.number("mindepth"),
    q.number("maxdepth"),
    q.number("minmagnitude", "minmag"),
    q.number("maxmagnitude", "maxmag"),
    q.text("magnitudetype", "magtype"),
    *map(q.text, ("eventtype", "eventid", "catalog", "contributor")),
    *map(q.flag, ("includeallorigins", "includeallmagnitudes", "includearrivals")),
    q.count("limit"),
    q.count("offset"),
    q.choice("orderby", *_ORDERS),
    q.choice("format", "xml", "text"),
    q.NODATA,
)
EVENT = q.FdsnService(
    "event", "1.2.0", {"query": q.Method(_PARAMETERS, _answer)}, takes_posts=False
)
