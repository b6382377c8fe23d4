"""fdsnws-event: the automatic bulletin."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

from ndc.errors import Refusal
from ndc.serving.codes import matcher
from ndc.serving.fdsn import query as q
from ndc.sources import MAX_EVENTS, Sources
from seismology.bulletins import to_quakeml
from seismology.events import Event
from station.times import iso

_HEADING = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType|"
    "Magnitude|MagAuthor|EventLocationName\n"
)
_EVENTS_IN_A_CHUNK = 50


def _size(event: Event, otherwise: float) -> float:
    return otherwise if event.magnitude is None else event.magnitude.value


_ORDERS: dict[str, Callable[[Event], float]] = {
    "time-asc": lambda event: event.origin.time_ns,
    "magnitude": lambda event: -_size(event, -math.inf),
    "magnitude-asc": lambda event: _size(event, math.inf),
}


def _answer(sources: Sources, query: q.Query) -> q.Answer:
    skipped, limit = (query["offset"] or 1) - 1, query["limit"] or MAX_EVENTS + 1
    stop = skipped + min(limit, MAX_EVENTS + 1)
    found = (event for event in _candidates(sources, query) if _passes(event, query))
    if order := _ORDERS.get(query["orderby"]):
        events = heapq.nsmallest(stop, found, key=order)[skipped:]
    else:
        events = list(islice(found, skipped, stop))
    if len(events) > MAX_EVENTS:
        raise Refusal(f"more than {MAX_EVENTS:,} events match; use limit and offset", 413)
    name = sources.settings.name
    if query["format"] == "text":
        return q.Answer(q.TEXT, q.table(_HEADING, (_row(event, name) for event in events)))
    if not (query["includeallmagnitudes"] or query["magnitudetype"]):
        events = [replace(e, magnitudes=(e.magnitude,) if e.magnitude else ()) for e in events]
    return q.Answer(q.XML, _quakeml(events, name, query["includearrivals"]))


def _candidates(sources: Sources, query: q.Query) -> Iterable[Event]:
    names = {(query[key] or sources.settings.name) for key in ("catalog", "contributor")}
    # Nothing here tells an earthquake from an explosion.
    kinds = matcher(*(each.replace(" ", "_") for each in (query["eventtype"] or "*").split(",")))
    if names != {sources.settings.name} or not kinds("unknown"):
        return []
    if query["eventid"] is None:
        return sources.events(query.wanted[0].start_ns, query.wanted[0].end_ns)
    with sources.event_store() as store:
        return list(filter(None, [store.event(query["eventid"].rpartition("/event/")[2])]))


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
        and query.bounds("depth", origin.depth_km)
        and query.has_place(origin.latitude_deg, origin.longitude_deg)
    )


def _row(event: Event, name: str) -> list[object]:
    origin, size = event.origin, event.magnitude
    place = origin.latitude_deg, origin.longitude_deg, origin.depth_km
    magnitude = [size.kind, size.value, name] if size else [None] * 3
    makers = [name] * 3  # Author, catalog and contributor.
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
    q.choice("orderby", "time", *_ORDERS),
    q.choice("format", "xml", "text"),
    q.NODATA,
)
EVENT = q.FdsnService(
    "event", "1.2.0", {"query": q.Method(_PARAMETERS, _answer)}, takes_posts=False
)
