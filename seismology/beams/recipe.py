"""The beams that a detector forms, and the CSV form in which people edit them."""

import re
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from decimal import Decimal
from pathlib import Path

from station.errors import InputError
from station.formats.tables import Row, csv_text, read_table

ALL_SENSORS = "all"
NAMED_RECIPES = ("spits-1992",)

_COLUMNS = [
    "beam",
    "velocity_km_s",
    "backazimuth_deg",
    "low_hz",
    "high_hz",
    "threshold",
    "sensors",
    "kind",
]
_VERTICAL_INCIDENCE_KM_S = 9999
_SLOWEST_KM_S = 1.0
_LOWEST_HZ = 0.1
_RINGS = re.compile(r"(?:[A-Z]0?)+")


@dataclass(frozen=True, slots=True, order=True)
class Band:
    """The corner frequencies of a band-pass filter."""

    low_hz: float
    high_hz: float


@dataclass(frozen=True, slots=True)
class Beam:
    """One line of a recipe: a direction, a band, a set of sensors and an STA/LTA threshold."""

    name: str
    slowness_s_km: float
    backazimuth_deg: float
    band: Band
    threshold: float
    sensors: str = ALL_SENSORS
    """`all`, site codes, or rings such as `A0B`; see `members`."""
    coherent: bool = True
    """Whether the beam sums the traces, or else their rectified values."""
    horizontal: bool = False
    """Whether it sums north and east motion, and takes the size of the two together."""


@dataclass(frozen=True, slots=True)
class Recipe:
    """All the beams that a detector is to form."""

    beams: tuple[Beam, ...]


def read_recipe(path: Path) -> Recipe:
    """Read a recipe from a CSV file, or by the name of one that comes with the program."""
    if path.name.lower() in NAMED_RECIPES and not path.exists():
        path = Path(__file__).with_name(f"{path.name.lower()}.csv")
    beams: dict[str, Beam] = {}
    for row in read_table(path, _COLUMNS, ["component"]):
        beam = _beam(row)
        if beams.setdefault(beam.name, beam) != beam:
            raise row.error("beam", "a name that no other beam has")
    if not beams:
        raise InputError(f"{path}: lists no beams")
    return Recipe(tuple(beams.values()))


def recipe_csv(recipe: Recipe) -> str:
    """Write a recipe in the form that `read_recipe` reads."""
    return csv_text([*_COLUMNS, "component"], map(_cells, recipe.beams))


def _cells(beam: Beam) -> list[object]:
    velocity_km_s = 1 / beam.slowness_s_km if beam.slowness_s_km else 99999.9
    numbers = velocity_km_s, beam.backazimuth_deg, *astuple(beam.band), beam.threshold
    return [
        beam.name,
        *(Decimal(f"{each:g}") for each in numbers),
        beam.sensors,
        "coherent" if beam.coherent else "incoherent",
        "horizontal" if beam.horizontal else "vertical",
    ]


def members(sensor_set: str, sites: Sequence[str]) -> list[int]:
    """Return the indices of the `sites` that a beam's set of sensors names.

    Ring arrays end their site codes in a ring letter and a number, with 0 at the centre. So `A0B`
    is the site that ends in A0 and those that end in B1, B2 and so on.
    """
    codes = [site.upper() for site in sites]
    chosen: set[int] = set()
    for word in re.split(r"[\s,;+]+", sensor_set.upper()):
        if word == ALL_SENSORS.upper():
            pattern = ".*"
        elif word in codes or not _RINGS.fullmatch(word):
            pattern = re.escape(word)
        else:
            rings = re.findall("[A-Z]0?", word)
            pattern = "|".join(f".*{r}" if r.endswith("0") else rf".*{r}[1-9]\d*" for r in rings)
        chosen.update(index for index, code in enumerate(codes) if re.fullmatch(pattern, code))
    return sorted(chosen)


def _beam(row: Row) -> Beam:
    velocity_km_s = row.number("velocity_km_s")
    backazimuth_deg = row.number("backazimuth_deg")
    band = Band(row.number("low_hz"), row.number("high_hz"))
    threshold = row.number("threshold")
    kind, component = row.text("kind").lower(), row.text("component").lower() or "vertical"
    for column, valid, wanted in [
        ("beam", bool(row.text("beam")), "a name"),
        ("velocity_km_s", velocity_km_s >= _SLOWEST_KM_S, "1 or more; 99999.9 is from below"),
        ("backazimuth_deg", abs(backazimuth_deg) <= 360, "from -360 to 360"),
        ("low_hz", band.low_hz >= _LOWEST_HZ, f"{_LOWEST_HZ} or more"),
        ("high_hz", band.high_hz > band.low_hz, "above low_hz"),
        ("threshold", threshold > 1, "above 1"),
        ("sensors", bool(row.text("sensors")), "all, site codes, or rings such as A0B"),
        ("kind", kind in {"coherent", "incoherent"}, "coherent or incoherent"),
        ("component", component in {"vertical", "horizontal"}, "vertical or horizontal"),
    ]:
        if not valid:
            raise row.error(column, wanted)
    return Beam(
        row.text("beam"),
        0.0 if velocity_km_s >= _VERTICAL_INCIDENCE_KM_S else 1 / velocity_km_s,
        backazimuth_deg % 360,
        band,
        threshold,
        row.text("sensors"),
        kind == "coherent",
        component == "horizontal",
    )
