"""What a bulletin says of an event, in one form for all formats. None is "not given"."""

import math
from dataclasses import dataclass

from seismology.events import CONFIDENCE_PERCENT, Ellipse, Event, FirstMotion
from station.errors import InputError
from station.times import EARLIEST_NS, LATEST_NS

_DEPTHS_KM = (-10, 800)
# The IDC calls its network averages mb_ave, ms_ave and mlppn.
_KINDS = {
    "mb": "mb mb_ave",
    "ML": "ml mlv mlh mlppn",
    "Ms": "ms ms_20 ms20 ms_ave msz",
    "Mw": "mw mww mwc mwb mwr",
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names.split()}
_AMPLITUDE_PHASES = {
    "IAML": "ML", "AML": "ML", "IAMB": "mb", "AMB": "mb", "IAMS_20": "Ms", "AMS": "Ms"
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class ReportedOrigin:
    """The origin that a bulletin prefers for an event."""

    time_ns: int
    latitude_deg: float
    longitude_deg: float
    depth_km: float | None = None
    ellipse: Ellipse | None = None
    station_count: int | None = None
    """How many stations it rests on, which may be more than the bulletin lists."""

    def checked(self, place: str) -> "ReportedOrigin":
        """Return the origin, or raise an InputError about `place` if it is not on Earth."""
        for name, value, least, most in [
            ("latitude", self.latitude_deg, -90, 90),
            ("longitude", self.longitude_deg, -180, 360),
            ("depth in km", self.depth_km or 0, *_DEPTHS_KM),
        ]:
            if not least <= value <= most:
                raise InputError(
                    f"{place}: the {name} is {value:g}; it must be from {least} to {most}"
                )
        if not EARLIEST_NS <= self.time_ns <= LATEST_NS:
            raise InputError(f"{place}: the origin time must be in the years 1900 to 2199")
        return self


@dataclass(frozen=True, slots=True)
class ReportedPick:
    """A reading at a station. Its errors are standard errors."""

    station: str
    phase: str
    time_ns: int | None
    network: str = ""
    time_error_s: float | None = None
    backazimuth_deg: float | None = None
    backazimuth_error_deg: float | None = None
    slowness_s_km: float | None = None
    slowness_error_s_km: float | None = None
    is_time_defining: bool | None = None
    is_backazimuth_defining: bool | None = None
    is_slowness_defining: bool | None = None
    is_rejected: bool = False
    is_associated: bool = True
    """False for a pick that the event holds, but its preferred origin does not."""
    is_manual: bool = False
    first_motion: FirstMotion = ""


@dataclass(frozen=True, slots=True)
class ReportedMagnitude:
    """An event's magnitude."""

    kind: str
    """As `magnitude_kind` names it."""
    value: float
    is_bound: bool = False
    station_count: int | None = None


@dataclass(frozen=True, slots=True)
class ReportedStationMagnitude:
    """One station's magnitude, or the ground motion that was read for it, or both."""

    station: str
    kind: str
    value: float | None = None
    amplitude_nm: float | None = None
    """From zero to peak."""
    period_s: float | None = None
    network: str = ""


@dataclass(frozen=True, slots=True)
class ReportedEvent:
    """An event of a bulletin."""

    id: str
    origin: ReportedOrigin | None
    magnitudes: tuple[ReportedMagnitude, ...] = ()
    """Those of the preferred origin come first."""
    picks: tuple[ReportedPick, ...] = ()
    station_magnitudes: tuple[ReportedStationMagnitude, ...] = ()
    event_type: str = ""
    """As QuakeML names it."""

    @classmethod
    def of(cls, event: Event) -> "ReportedEvent":
        """Take the origin and the magnitudes of one of our events."""
        own = event.origin
        place = own.latitude_deg, own.longitude_deg, own.depth_km
        magnitudes = (
            ReportedMagnitude(each.kind, each.value, each.is_lower_bound, len(each.stations))
            for each in event.magnitudes
        )
        origin = ReportedOrigin(own.time_ns, *place, own.ellipse, len(event.stations))
        return cls(event.id, origin, tuple(magnitudes))

    def magnitude(self, kind: str) -> ReportedMagnitude | None:
        """Return the preferred magnitude of a kind."""
        return next((each for each in self.magnitudes if each.kind == kind), None)


def magnitude_kind(name: str) -> str:
    """Return one name for all spellings of a scale, such as ML for Ml and MLv."""
    # The broadband mB is another scale than mb, but old bulletins write MB for mb.
    name = name.strip()
    return name if name == "mB" else _KIND_OF.get(name.lower(), name)


def first_motion_of(mark: str | None) -> FirstMotion:
    """Return what a bulletin's mark of polarity means, such as C for compression."""
    if (mark := (mark or "").lower()) in ("c", "u", "+", "positive", "up"):
        return "up"
    return "down" if mark in ("d", "-", "negative", "down") else ""


def amplitude_kind(phase: str) -> str:
    """Return the magnitude that an amplitude reading such as IAML is for, or an empty string."""
    return _AMPLITUDE_PHASES.get(phase.upper(), "")


def reported_ellipse(
    major_km: float | None,
    minor_km: float | None,
    strike_deg: float | None,
    confidence_percent: float | None = None,
) -> Ellipse | None:
    """Make our 90 % ellipse from a bulletin's. Without its minor axis or strike it is a circle."""
    if major_km is None or not 0 < major_km < math.inf:
        return None
    if minor_km is None or strike_deg is None or not (0 < minor_km < math.inf and strike_deg > -1):
        minor_km, strike_deg = major_km, 0.0
    scale = 1.0
    if confidence_percent is not None and 0 < confidence_percent < 100:
        share = confidence_percent / (100 if confidence_percent > 1 else 1)
        scale = math.sqrt(math.log(1 - CONFIDENCE_PERCENT / 100) / math.log(1 - share))
    return Ellipse(major_km * scale, minor_km * scale, strike_deg % 180)
