"""An event's two maps: one with its stations, and one close to its ellipse."""

from dataclasses import dataclass
from functools import lru_cache

from ndc.serving.web.drawings import Map
from ndc.serving.web.labels import FURNITURE, MAP_RADIUS, Area, MapLabel, place_labels
from seismology.events import Origin, Place

_LEAST_OVERVIEW_KM, _LEAST_CLOSE_KM = 150, 0.5
_SYMBOL_RADIUS = 6
# More names would hide the map, and take seconds to lay out.
_MOST_LABELS = 30
_GRID_FONT_SIZE = 8


@dataclass(frozen=True)
class EventMap:
    """What one map shows, in its own units and with the epicentre in the middle."""

    plan: Map
    coast: str | None
    """None if the map is too close for the coastlines to be right."""
    grid: str
    grid_labels: list[MapLabel]
    stations: dict[str, tuple[float, float]]
    labels: list[MapLabel]


@lru_cache(maxsize=16)
def event_maps(origin: Origin, stations: frozenset[Place]) -> tuple[EventMap, EventMap]:
    """Lay out an event's maps. They are kept, since an open page asks again every few seconds."""
    centre, major_km = (origin.latitude_deg, origin.longitude_deg), origin.ellipse.major_km
    places = {each.name: (each.latitude_deg, each.longitude_deg) for each in stations}
    overview = Map(*centre).fit(list(places.values()), max(_LEAST_OVERVIEW_KM, major_km))
    close = Map(*centre).fit([], max(_LEAST_CLOSE_KM, major_km))
    return _laid_out(overview, places), _laid_out(close, places)


def _laid_out(plan: Map, places: dict[str, tuple[float, float]]) -> EventMap:
    points = {name: plan.point(*place) for name, place in sorted(places.items())}
    epicentre = Area(0, 0, _SYMBOL_RADIUS + 1, _SYMBOL_RADIUS + 1)
    labels = place_labels(
        points if len(points) <= _MOST_LABELS else {}, _SYMBOL_RADIUS, [epicentre]
    )
    taken = [*FURNITURE, epicentre, *(each.area for each in labels)]
    taken += [Area(*at, _SYMBOL_RADIUS, _SYMBOL_RADIUS) for at in points.values()]
    lines, grid_labels = plan.graticule(), []
    for _, text, spots in lines:
        trials = (Area.of_text(text, *spot, _GRID_FONT_SIZE) for spot in spots)
        # Only near the edge, where a label hides least and cannot be taken for another line's.
        outer = (each for each in trials if max(abs(each.x), abs(each.y)) > 0.6 * MAP_RADIUS)
        if area := next((each for each in outer if each.is_free(taken)), None):
            grid_labels.append(MapLabel(text, area, ""))
            taken.append(area)
    grid = "".join(path for path, _, _ in lines)
    return EventMap(plan, plan.coast(), grid, grid_labels, points, labels)
