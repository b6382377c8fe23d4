"""First motions as rays that leave the source, from a table or from an event's picks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seismology.bulletins.reported import ReportedOrigin, first_motion_of
from seismology.earth.phases import NUMBERS, standard_name
from seismology.earth.rays import RADIUS_KM
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.events import ELLIPSE_SCALE, KM_PER_DEG, Onset
from seismology.settings import DEEPEST_KM
from station.errors import InputError
from station.formats.tables import Row, read_table
from station.runtime.logs import some_names, warn

AZIMUTH_ERROR_DEG, TAKEOFF_ERROR_DEG = 5.0, 10.0
SHARED_ERRORS = (-math.sqrt(3), math.sqrt(3))
"""Where an error that all rays share is tried, in standard errors: Gauss and Hermite's points."""

_SHARED_TAKEOFF_ERROR_DEG = 5.0
# Beyond this a ray leaves steeply, and the crust bends it little.
_STEEP_BEYOND_DEG, _STEEP_ERROR_DEG = 20, 5.0
_SHADOW_DEG = 110
_WITH_POLARITY = ("P", "Pg", "Pb", "Pn", "PmP", "PKPdf", "PKPbc")
_SIGNS = {
    "1": "up", "+1": "up", "compression": "up", "-1": "down", "dilatation": "down",
    "dilation": "down",
}  # fmt: skip
_UNREAD = ("?", "x", "0", "undecidable", "unknown")
_ONSETS = {"i": False, "impulsive": False, "e": True, "emergent": True, "questionable": True}


@dataclass(frozen=True, slots=True)
class RayPolarity:
    """The first motion of P along one ray, with the standard errors of the ray's direction."""

    station: str
    azimuth_deg: float
    """From the source to the station."""
    takeoff_deg: float
    """From straight down."""
    is_up: bool
    is_emergent: bool = False
    azimuth_error_deg: float = AZIMUTH_ERROR_DEG
    takeoff_error_deg: float = TAKEOFF_ERROR_DEG
    other_takeoffs_deg: tuple[float, ...] = ()
    """The angle at each of the `SHARED_ERRORS` in depth, if that is known."""

    @property
    def trial_takeoffs_deg(self) -> tuple[float, ...]:
        """The take-off angle, and what it would be from a shallower and from a deeper source."""
        usual = (self.takeoff_deg + each * _SHARED_TAKEOFF_ERROR_DEG for each in SHARED_ERRORS)
        return self.takeoff_deg, *(self.other_takeoffs_deg or usual)


def read_polarities(path: Path) -> dict[str, list[RayPolarity]]:
    """Read a CSV file of first motions, by event. Without a column `event` they are of one."""
    optional = ["event", "station", "onset", "azimuth_error_deg", "takeoff_error_deg"]
    if not (rows := read_table(path, ["azimuth_deg", "takeoff_deg", "polarity"], optional)):
        raise InputError(f"{path}: has a heading line, but no polarities")
    has_names = any(row.text("event") for row in rows)
    has_plus = any(row.text("polarity") == "+" for row in rows)
    events: dict[str, dict[RayPolarity, None]] = {}
    unread = []
    for row in rows:
        if has_names and not row.text("event"):
            raise row.error("event", "the event's name, as on the other lines")
        own = events.setdefault(row.text("event") or "1", {})  # A repeated line counts once.
        mark = row.text("polarity").lower().replace("−", "-")
        # A dash is a minus only beside a plus. Among words it stands for "not read".
        if (row.is_missing("polarity") and not (mark == "-" and has_plus)) or mark in _UNREAD:
            unread.append(row.place.rpartition(" ")[2])
        elif motion := _SIGNS.get(mark.removesuffix(".0")) or first_motion_of(mark):
            own[_polarity(row, motion == "up")] = None
        else:
            raise row.error("polarity", "up or down; U or D, C or D, + or - and 1 or -1 do too")
    if unread:
        warn(f"{path}: left out for having no polarity: line {some_names(unread)}")
    return {name: list(own) for name, own in events.items()}


def _polarity(row: Row, is_up: bool) -> RayPolarity:
    def angle_deg(column: str, least: float, most: float, usual: float | None = None) -> float:
        if usual is not None and row.is_missing(column):
            return usual
        if not least <= (value := row.number(column)) <= most:
            raise row.error(column, f"from {least} to {most} degrees")
        return value

    if not row.is_missing("onset") and row.text("onset").lower() not in _ONSETS:
        raise row.error("onset", "impulsive or emergent, or empty")
    return RayPolarity(
        row.text("station") or row.place.rpartition(", ")[2],
        angle_deg("azimuth_deg", -180, 360) % 360,
        angle_deg("takeoff_deg", 0, 180),
        is_up,
        _ONSETS.get(row.text("onset").lower(), False),
        angle_deg("azimuth_error_deg", 0, 90, AZIMUTH_ERROR_DEG),
        angle_deg("takeoff_error_deg", 0, 90, TAKEOFF_ERROR_DEG),
    )


def polarities_of(
    origin: ReportedOrigin, depth_error_km: float, onsets: Iterable[Onset], times: TravelTimes
) -> tuple[list[RayPolarity], list[str]]:
    """Trace the ray of each onset that has a first motion, and name those that cannot be used."""
    source, depth_km = Points.at(origin.latitude_deg, origin.longitude_deg), origin.depth_km or 0
    depths_km = np.clip(depth_km + depth_error_km * np.array([0, *SHARED_ERRORS]), 0, DEEPEST_KM)
    off_km = origin.ellipse.major_km / ELLIPSE_SCALE if origin.ellipse else 0
    found, unused = dict[RayPolarity, None](), []
    for onset in (each for each in onsets if each.first_motion):
        distance_deg, azimuth_deg = map(float, source.towards(Points.of_one(onset.station)))
        phase = standard_name(onset.phase) or onset.phase
        if phase in ("P", "PKP") and distance_deg > _SHADOW_DEG:
            phase = "PKPdf"
        is_kept = phase in _WITH_POLARITY
        if phase == "PmP":
            is_kept = _is_before_critical(times, distance_deg, depths_km[0])
        angles_deg = [takeoff_deg(times, phase, distance_deg, d) for d in depths_km if is_kept]
        if not is_kept or math.isnan(angles_deg[0]):
            unused.append(f"{onset.phase} at {onset.station.name}")
            continue
        level_km = RADIUS_KM * math.sin(math.radians(distance_deg))
        polarity = RayPolarity(
            onset.station.name,
            round(azimuth_deg, 1),
            angles_deg[0],
            onset.first_motion == "up",
            onset.phase[0] in "eE",
            math.hypot(AZIMUTH_ERROR_DEG, math.degrees(math.atan2(off_km, level_km))),
            _STEEP_ERROR_DEG if distance_deg > _STEEP_BEYOND_DEG else TAKEOFF_ERROR_DEG,
            tuple(angles_deg[0] if math.isnan(each) else each for each in angles_deg[1:]),
        )
        found[polarity] = None
    return list(found), unused


def takeoff_deg(times: TravelTimes, phase: str, distance_deg: float, depth_km: float) -> float:
    """Return the angle from straight down at which a phase leaves; NaN if it does not arrive."""
    # The table of the first arrival blends two branches where one overtakes the other.
    branch = times.path_of(phase, distance_deg, depth_km)
    ray = times.predict(NUMBERS[branch], distance_deg, depth_km)
    level_s_km = ray.slowness_s_deg / KM_PER_DEG / (1 - depth_km / RADIUS_KM)
    return round(math.degrees(math.atan2(level_s_km, -ray.time_s_per_km_depth)), 1)


def _is_before_critical(times: TravelTimes, distance_deg: float, depth_km: float) -> bool:
    """Tell whether PmP is too steep to be wholly reflected, which would shift its phase."""
    rays = times.predict([NUMBERS["PmP"], NUMBERS["Pn"]], distance_deg, depth_km)
    return bool(rays.slowness_s_deg[0] < rays.slowness_s_deg[1])
