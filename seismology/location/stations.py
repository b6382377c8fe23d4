"""The stations that picks name, found by network, code and date."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seismology.events import Place
from station.errors import InputError
from station.formats.tables import Row, read_table
from station.metadata.content import is_metadata
from station.metadata.geometry import SAME_PLACE_KM
from station.metadata.places import Surroundings, distance_km
from station.runtime.logs import warn
from station.text import read_text
from station.times import DAY_NS, iso, parse_time_ns

if TYPE_CHECKING:
    from station.metadata.inventory import InventorySource


@dataclass(frozen=True, eq=False)
class _Entry:
    """One epoch of a station. The place has ObsPy's names, which `Surroundings` takes."""

    network: str
    code: str
    latitude: float
    longitude: float
    elevation: float
    start_ns: float = -math.inf
    end_ns: float = math.inf
    channels: list[Any] = field(default_factory=list)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.channels)

    def __str__(self) -> str:
        return f"{self.network}.{self.code}".lstrip(".")


class Stations:
    """Every epoch of every station in a file. A doubt is noted only if a pick meets it."""

    def __init__(self, name: str, entries: list[_Entry]) -> None:
        self._name = name
        self._surroundings = Surroundings(entries)
        self._by_code: dict[str, list[_Entry]] = {}
        self._noted: set[str] = set()
        for entry in entries:
            self._by_code.setdefault(entry.code.upper(), []).append(entry)

    @classmethod
    def at(cls, places: Iterable[Place]) -> "Stations":
        """Make stations of places that hold at all times. Of namesakes the last one counts."""
        entries = {
            each.name: _Entry(
                each.network, each.name, each.latitude_deg, each.longitude_deg, each.elevation_m
            )
            for each in places
        }
        return cls("the bulletin", list(entries.values()))

    def lists(self, name: str) -> bool:
        """Tell whether any station has the code in a name such as `KEV` or `FN.KEV`."""
        return self._codes(name)[1] in self._by_code

    def place(self, name: str, network: str, time_ns: int) -> Place:
        """Find where a listed station stood at a time. Raises InputError if that is ambiguous."""
        prefix, code = self._codes(name)
        entry = self._choose(self._by_code[code], (prefix or network).upper(), time_ns)
        working = [each for each in entry if _span(each)[0] <= time_ns < _span(each)[1]]
        position = self._surroundings.of_station(entry, working)
        for _, text in position.faults:
            self._note(f"{entry}: {text}")
        place = position.latitude_deg, position.longitude_deg, position.elevation_m
        return Place(entry.code, *place, entry.network)

    def _codes(self, name: str) -> tuple[str, str]:
        if name.upper() in self._by_code or "." not in name:
            return "", name.upper()
        network, code, *_ = name.upper().split(".")
        return network, code

    def _choose(self, namesakes: list[_Entry], network: str, time_ns: int) -> _Entry:
        own = [each for each in namesakes if each.network.upper() == network] if network else []
        entries = own or namesakes
        active = [each for each in entries if each.start_ns <= time_ns < each.end_ns]
        candidates = active or entries
        # Of epochs that overlap the newer holds, and of those that miss the time, the nearest.
        chosen = max(
            candidates,
            key=lambda e: e.start_ns if active else min(time_ns - e.start_ns, e.end_ns - time_ns),
        )
        rivals = [each for each in candidates if distance_km(each, chosen) > SAME_PLACE_KM]
        if other := next((each for each in rivals if each.network != chosen.network), None):
            names = " or ".join(sorted([str(chosen), str(other)]))
            raise InputError(f"{chosen.code} may be {names} in {self._name}; write one of those")
        if rivals and not (active and all(each.start_ns < chosen.start_ns for each in rivals)):
            which = "more than one" if active else "none"
            raise InputError(
                f"{self._name} lists {chosen} at several places, and {which} of them for "
                f"{iso(time_ns)}; correct its dates"
            )
        if rivals:
            self._note(f"{chosen}: epochs at different places overlap; the later one is used")
        if not active:
            self._note(f"{chosen}: no epoch covers a pick's time; its only place is used")
        if network and chosen.network and not own:
            self._note(f"has no {network}.{chosen.code}; {chosen} is used for it")
        return chosen

    def _note(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            warn(f"{self._name}: {text}")


def read_stations(source: "InventorySource") -> Stations:
    """Read stations from a table, the table site of CSS 3.0, or metadata in any format."""
    if isinstance(source, Path) and source.suffix.lower() == ".site":
        return Stations(str(source), [_entry(row) for row in _css_sites(source)])
    if isinstance(source, Path) and not is_metadata(source):
        return Stations(str(source), _from_table(source))
    from station.metadata.inventory import parse_stationxml  # ObsPy is slow to load.

    entries = [
        _Entry(
            network.code,
            site.code,
            float(site.latitude),
            float(site.longitude),
            float(site.elevation),
            *_span(site),
            site.channels,
        )
        for network in parse_stationxml(source)
        for site in network
    ]
    return Stations(str(source) if isinstance(source, Path) else "the inventory", entries)


def _span(entry: Any) -> tuple[float, float]:
    start, end = entry.start_date, entry.end_date
    return -math.inf if start is None else start.ns, math.inf if end is None else end.ns


def _from_table(path: Path) -> list[_Entry]:
    entries: dict[object, _Entry] = {}
    optional = ["elevation_m", "network", "start", "end"]
    for row in read_table(path, ["station", "latitude", "longitude"], optional):
        entry = _entry(row)
        known = entries.setdefault((str(entry).upper(), entry.start_ns, entry.end_ns), entry)
        if (known.latitude, known.longitude) != (entry.latitude, entry.longitude):
            raise InputError(
                f"{row.place}: {entry} is listed earlier at another place; "
                "tell them apart in a column network, or in columns start and end"
            )
    return list(entries.values())


def _css_sites(path: Path) -> Iterator[Row]:
    """Yield the leading columns of each row, which hold no blanks. The elevation is in km."""
    columns = ("station", "start", "end", "latitude", "longitude", "elevation_m")
    headings = dict(zip(columns, ("sta", "ondate", "offdate", "lat", "lon", "elev"), strict=True))
    for number, line in enumerate(read_text(path, lenient=True).split("\n"), 1):
        if line.strip() and not line.startswith("#"):
            words = ["" if word.startswith("-999.") else word for word in line.split()]
            cells = dict(zip(columns, words, strict=False))
            # A site without a place is as good as unlisted.
            if cells.get("latitude") != "":
                yield Row(f"{path}, line {number}", cells, headings, {"elevation_m": 1000})


def _entry(row: Row) -> _Entry:
    latitude_deg, longitude_deg = row.number("latitude"), row.number("longitude")
    if not (code := row.text("station")):
        raise row.error("station", "the station's code")
    if abs(latitude_deg) > 90:
        raise row.error("latitude", f"from -90 to 90 degrees for {code}")
    if not -180 <= longitude_deg <= 360:
        raise row.error("longitude", f"from -180 to 360 degrees for {code}")
    elevation_m = 0.0 if row.is_missing("elevation_m") else row.number("elevation_m")
    if abs(elevation_m) > 12_000 and abs(elevation_m) != 99_999:
        raise row.error("elevation_m", f"in metres from sea level for {code}")
    start_ns, end_ns = _time_ns(row, "start", -math.inf), _time_ns(row, "end", math.inf)
    if end_ns < start_ns:
        raise row.error("end", "after the start")
    if row.text("end").isdigit() and len(row.text("end")) == 7:
        end_ns += DAY_NS  # CSS 3.0 gives the last day of work, as a year and a day in it.
    network = row.text("network")
    if not network and code.count(".") == 1:
        network, code = code.split(".")
    return _Entry(network, code, latitude_deg, longitude_deg, elevation_m, start_ns, end_ns)


def _time_ns(row: Row, column: str, if_open: float) -> float:
    if row.is_missing(column) or row.text(column) == "-1":
        return if_open
    try:
        return parse_time_ns(row.text(column), clamp=True)
    except ValueError:
        raise row.error(column, "a date such as 2021-03-04, or empty") from None
