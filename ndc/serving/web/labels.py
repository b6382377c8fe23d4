"""Where to put the names on a map, so that none covers another, a symbol or the map's edge."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import product
from typing import NamedTuple

MAP_RADIUS = 150
"""Half the side of a map, in its own units."""

_FONT_SIZE = 9
# Wide enough for capitals in any usual font.
_LETTER_WIDTH, _LINE_HEIGHT = 0.74, 1.15
_DIRECTIONS_DEG = 90, 270, 0, 180, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250
_GAPS = range(1, 120, 6)
_CLEARANCE = 3


class Area(NamedTuple):
    """A rectangle on a map, by its centre and half its sides."""

    x: float
    y: float
    half_width: float
    half_height: float

    @classmethod
    def of_text(cls, text: str, x: float, y: float, size: float = _FONT_SIZE) -> "Area":
        """Return the room that a text needs around its centre."""
        return cls(x, y, len(text) * size * _LETTER_WIDTH / 2, size * _LINE_HEIGHT / 2)

    def is_free(self, taken: Iterable["Area"]) -> bool:
        """Tell whether this lies wholly on the map, and clear of some other areas."""
        x, y, half_width, half_height = self
        return max(abs(x) + half_width, abs(y) + half_height) < MAP_RADIUS and not any(
            abs(x - other.x) < half_width + other.half_width
            and abs(y - other.y) < half_height + other.half_height
            for other in taken
        )


FURNITURE = Area(-74, 139, 76, 11), Area(134, -139, 16, 11)
"""The room for the scale bar and the north arrow."""


class MapLabel(NamedTuple):
    """A name and its place. One that has to stand apart has a line to its symbol."""

    text: str
    area: Area
    line: str


def place_labels(
    points: Mapping[str, tuple[float, float]], symbol_radius: float, taken: Iterable[Area] = ()
) -> list[MapLabel]:
    """Label the points that are on the map, each as near to its symbol as there is room."""
    return _placed(tuple(points.items()), symbol_radius, tuple(taken))


# A crowded array takes a while, and its open page asks again every few seconds.
@lru_cache(maxsize=64)
def _placed(
    points: tuple[tuple[str, tuple[float, float]], ...], radius: float, taken: tuple[Area, ...]
) -> list[MapLabel]:
    symbols = {n: Area(*at, radius, radius) for n, at in points if max(map(abs, at)) < MAP_RADIUS}
    fixed, lines, labels = [*FURNITURE, *taken], list[Area](), list[MapLabel]()

    def crowding(name: str) -> float:
        return sum(1 / (1 + math.dist(symbols[name][:2], each[:2])) for each in symbols.values())

    for name in sorted(symbols, key=crowding, reverse=True):
        others = [area for other, area in symbols.items() if other != name]
        if label := _best(name, symbols[name], others, fixed, lines):
            labels.append(label)
            fixed.append(label.area)
            lines += _along(symbols[name], label.area) if label.line else []
    return labels


def _best(
    name: str, own: Area, others: list[Area], fixed: list[Area], lines: list[Area]
) -> MapLabel | None:
    """Find a label's nearest place, if possible one whose line crosses nothing."""
    # A name that is as near to another symbol as to its own could be taken for the other's.
    wider = (Area(x, y, half + _CLEARANCE, half + _CLEARANCE) for x, y, half, _ in others)
    avoided, crossing = [*fixed, *lines, *wider], None
    for gap, direction_deg in product(_GAPS, _DIRECTIONS_DEG):
        area = _beside(name, own.x, own.y, own.half_width + gap, direction_deg)
        if not area.is_free(avoided):
            continue
        if gap == _GAPS.start:
            return MapLabel(name, area, "")
        dots = _along(own, area)
        line = f"M{dots[0].x:.1f} {dots[0].y:.1f}L{dots[-1].x:.1f} {dots[-1].y:.1f}"
        if all(dot.is_free(others) and dot.is_free(fixed) for dot in dots):
            return MapLabel(name, area, line)
        crossing = crossing or MapLabel(name, area, line)
    return crossing


def _beside(text: str, x: float, y: float, distance: float, direction_deg: float) -> Area:
    _, _, half_width, half_height = Area.of_text(text, x, y)
    across, down = math.cos(math.radians(direction_deg)), math.sin(math.radians(direction_deg))
    # Along the direction, until one side of the text is that far from the point.
    reach = 1 / max(abs(across) / (distance + half_width), abs(down) / (distance + half_height))
    return Area(round(x + reach * across, 1), round(y + reach * down, 1), half_width, half_height)


def _along(symbol: Area, text: Area) -> list[Area]:
    """Return dots along the shortest line from the rim of a symbol to a text."""
    across = min(max(symbol.x, text.x - text.half_width), text.x + text.half_width) - symbol.x
    down = min(max(symbol.y, text.y - text.half_height), text.y + text.half_height) - symbol.y
    length = math.hypot(across, down)
    shares = [each / length for each in range(math.ceil(symbol.half_width), int(length), 3)]
    return [Area(symbol.x + s * across, symbol.y + s * down, 0.3, 0.3) for s in [*shares, 1]]
