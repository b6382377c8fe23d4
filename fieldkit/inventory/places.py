"""Changes to where an array's sites are: a move, and a new site."""

from dataclasses import dataclass
from types import SimpleNamespace

from fieldkit.inventory.changes import Change
from fieldkit.inventory.document import Document
from fieldkit.inventory.epochs import EpochElement
from fieldkit.inventory.history import short_time
from seismology.earth.sphere import wrap_deg
from station.errors import InputError
from station.metadata.places import distance_km, is_no_elevation

_PLACE = "Latitude", "Longitude", "Elevation"
_OWN_CODE_KM, _FARTHEST_KM = 1, 100


@dataclass(frozen=True, slots=True)
class SitePlace:
    """Where a site is. The elevation is the ground's, and what is None is not given."""

    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    depth_m: float | None = None

    def __post_init__(self) -> None:
        limits = {"latitude": (-90, 90), "longitude": (-180, 180), "depth_m": (-100, 13_000)}
        for name, (least, most) in limits.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise InputError(f"{name} is {value:g}; it must be from {least} to {most}")
        if self.elevation_m is not None and is_no_elevation(self.elevation_m):
            raise InputError(f"elevation is {self.elevation_m:g} m, which no place has")


def move(change: Change, site: str, place: SitePlace) -> None:
    """Record a site's new place, or the new depth of some of its channels."""
    channels = change.channels([site])
    if len({each.site for each in channels}) > 1:
        raise InputError(f"{site} names several sites; move one at a time")
    wanted = dict(zip(_PLACE, (place.latitude, place.longitude, place.elevation_m), strict=True))
    if any(value is not None for value in wanted.values()):
        if channels != change.channels([f"{channels[0].network}.{channels[0].site}.*.*"]):
            raise InputError(
                f"{site} is a part of a site; name the site, since it moves as a whole"
            )
        homes = {change.document.epoch_at(each, change.from_ns).parent for each in channels}
        for station in homes:
            _move_station(change, station, wanted)
    for channel in channels if place.depth_m is not None else ():
        for epoch in change.epochs(channel, lambda each: each.number("Depth")):
            old_m, elevation_m = epoch.number("Depth") or 0, epoch.number("Elevation") or 0
            # Some files repeat the ground's elevation in a buried channel, and that is kept up.
            if not (old_m and elevation_m == epoch.parent.number("Elevation")):
                epoch.set_number("Elevation", elevation_m + old_m - (place.depth_m or 0))
            epoch.set_number("Depth", place.depth_m or 0)
    for channel in channels:
        change.document.epoch_at(channel, change.from_ns).remark("moved")


def _move_station(change: Change, first: EpochElement, wanted: dict[str, float | None]) -> None:
    old = _place_of(first)
    new = {tag: old[tag] if value is None else value for tag, value in wanted.items()}
    points = (SimpleNamespace(latitude=p["Latitude"], longitude=p["Longitude"]) for p in (old, new))
    if (apart_km := distance_km(*points)) > _FARTHEST_KM:
        raise InputError(
            f"that would move {first.code} by {apart_km:,.0f} km; check the order and the signs, "
            "or close it and add a new site"
        )
    if apart_km > _OWN_CODE_KM:
        change.notes.append(
            f"{first.code} moves {apart_km:.1f} km, which usually takes a new code."
        )
    later = [each for each in _namesakes(change.document, first) if each.start_ns > change.from_ns]
    for station in [first.split(change.from_ns), *later]:
        if _place_of(station) != old:
            since = short_time(station.start_ns)
            change.notes.append(f"{first.code} has another place from {since}, which is kept.")
            break
        for epoch in [station, *station.children("Channel")]:
            for tag, value in _place_of(epoch).items():
                moved = value + new[tag] - old[tag]
                is_past_date_line = tag == "Longitude" and abs(moved) > 180
                epoch.set_number(tag, wrap_deg(moved) if is_past_date_line else moved)


def _place_of(epoch: EpochElement) -> dict[str, float]:
    return {tag: epoch.number(tag) or 0 for tag in _PLACE}


def _namesakes(document: Document, station: EpochElement) -> list[EpochElement]:
    codes = station.parent.code, station.code
    found = (each for each in document.stations() if (each.parent.code, each.code) == codes)
    return sorted(found, key=lambda each: each.start_ns)


def add_sites(document: Document, new: Document) -> None:
    """Add another document's sites and channels, unless one is listed for that time already."""
    document.give_start_dates()
    for channel, epoch in new.channels():
        for old in (each for each in document.epochs(channel) if _overlap(each, epoch)):
            raise InputError(
                f"{document.path}: lists {channel} already, from {short_time(old.start_ns)}; "
                "record a change to it with 'swap' or 'move', or 'close' it first"
            )
    for station in new.stations():
        hosts = [each for each in _namesakes(document, station) if _overlap(each, station)]
        if hosts:
            if _place_of(hosts[0]) != _place_of(station) or len(hosts) > 1:
                raise InputError(
                    f"{document.path}: lists {station.code} at another place for that time; "
                    "give that place, or another code"
                )
            for epoch in station.children("Channel"):
                _adopt(hosts[0], epoch)
            _widen(hosts[0].parent, hosts[0])
            continue
        networks = [n for n in document.root.children("Network") if n.code == station.parent.code]
        if networks:
            _adopt(next((n for n in networks if _overlap(n, station)), networks[-1]), station)
        else:
            element = station.parent.element
            network = EpochElement(element.makeelement(element.tag, element.attrib))
            document.root.children("Network")[-1].element.addnext(network.element)
            _adopt(network, station)


def _overlap(one: EpochElement, other: EpochElement) -> bool:
    return one.start_ns < other.end_ns and other.start_ns < one.end_ns


def _adopt(parent: EpochElement, child: EpochElement) -> None:
    parent.element.append(child.element)
    _widen(parent, child)


def _widen(parent: EpochElement, child: EpochElement) -> None:
    if child.start_ns < parent.start_ns:
        parent.set_date("startDate", child.start_ns)
    if child.end_ns > parent.end_ns:
        parent.set_date("endDate", child.end_ns)
