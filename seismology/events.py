"""What is known about an event. Errors are standard errors, except for the ellipse."""

import math
import string
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from station.times import EARLIEST_NS, MILLISECOND_NS, SECOND_NS, iso

UNSTATED_ERROR_S = 0.3
"""The time error of a pick whose file states none."""
KM_PER_DEG = 111.195
CONFIDENCE_PERCENT = 90
ELLIPSE_SCALE = math.sqrt(-2 * math.log(1 - CONFIDENCE_PERCENT / 100))
"""An ellipse's semi-axes, in standard errors."""
MAGNITUDE_KINDS = ("ML", "mb", "mb120", "Ms")
OUT_OF_RANGE = "no station is"
"""How the reason begins for the lack of a magnitude that does not suit an event's distances."""
USUAL_BIAS_S_KM = 0.025
"""The RMS bias of real arrays in each part of a slowness vector, for one of unknown size."""
SAME_ONSET_NS = 2 * SECOND_NS
"""Detecting the same samples again may move an onset by this much."""

EVENT_TYPES = (
    "earthquake", "explosion", "mining explosion", "quarry blast", "chemical explosion",
    "nuclear explosion", "induced or triggered event", "rock burst", "mine collapse", "landslide",
    "ice quake", "volcanic eruption", "sonic boom", "other event",
)  # fmt: skip
"""What an analyst may call an event. The names are QuakeML's."""

_ID_STEP_NS = 10 * MILLISECOND_NS

OnsetKey = tuple[str, int]
FirstMotion = Literal["", "up", "down"]


@dataclass(frozen=True, slots=True)
class Place:
    """A single station, or the centre of an array."""

    name: str
    latitude_deg: float
    longitude_deg: float
    elevation_m: float = 0.0
    network: str = ""


@dataclass(frozen=True, slots=True)
class KnownBias:
    """What is known of a station's bias, for one onset. Each value is what the station adds."""

    east_s_km: float = 0.0
    north_s_km: float = 0.0
    """This and the one before are parts of the slowness vector, which points to the source."""
    times_s: tuple[tuple[str, float], ...] = ()
    """The time term of each phase that has one."""
    magnitudes: tuple[tuple[str, float], ...] = ()
    """The term of each kind of magnitude that has one."""


@dataclass(frozen=True, slots=True)
class Onset:
    """A pick or a detection. Its errors include the site's bias, but not the path's."""

    station: Place
    time_ns: int
    phase: str
    """The phase's name as it was reported."""
    time_error_s: float = UNSTATED_ERROR_S
    backazimuth_deg: float | None = None
    backazimuth_error_deg: float = 10.0
    slowness_s_km: float | None = None
    slowness_error_s_km: float = USUAL_BIAS_S_KM
    snr: float | None = None
    correction: KnownBias | None = None
    """The other fields stay as they were measured, so that a bulletin can be fitted again."""
    bias_share: float = 0.0
    """The share of the direction's variance that is the same for each wave from one source."""
    is_manual: bool = False
    """Whether a person has set its time."""
    first_motion: FirstMotion = ""

    @property
    def direction(self) -> tuple[float | None, float | None]:
        """The back-azimuth and the slowness in s/km, with the station's known bias taken out."""
        bias, size_s_km = self.correction, self.slowness_s_km
        if bias is None or size_s_km is None or self.backazimuth_deg is None:
            return self.backazimuth_deg, size_s_km
        angle = math.radians(self.backazimuth_deg)
        east_s_km = size_s_km * math.sin(angle) - bias.east_s_km
        north_s_km = size_s_km * math.cos(angle) - bias.north_s_km
        backazimuth_deg = math.degrees(math.atan2(east_s_km, north_s_km)) % 360
        return backazimuth_deg, math.hypot(east_s_km, north_s_km)

    @property
    def scatter(self) -> tuple[float, float]:
        """The errors of back-azimuth and slowness against the station's other onsets."""
        share = math.sqrt(1 - self.bias_share)
        return share * self.backazimuth_error_deg, share * self.slowness_error_s_km

    def time_term_s(self, phase: str) -> float:
        """Return how late the station is known to see a phase."""
        return dict(self.correction.times_s).get(phase, 0.0) if self.correction else 0.0

    def magnitude_term(self, kind: str) -> float:
        """Return how high the station is known to read a kind of magnitude."""
        return dict(self.correction.magnitudes).get(kind, 0.0) if self.correction else 0.0

    @property
    def key(self) -> OnsetKey:
        """The station's name and the time, which together identify the onset."""
        return self.station.name, self.time_ns

    def as_json(self) -> dict[str, object]:
        """Return the onset as a JSON object, without its errors."""
        return {
            "station": self.station.name,
            "time": iso(self.time_ns),
            "phase": self.phase,
            "snr": self.snr,
            "backazimuth_deg": _rounded(self.backazimuth_deg, 1),
            "slowness_s_km": _rounded(self.slowness_s_km, 4),
        }


Pair = tuple[Onset, Onset]
"""A P and an S that a three-component station has found to belong together."""


@dataclass(frozen=True, slots=True)
class Arrival:
    """An onset as part of an event. A residual is what was observed less what was predicted."""

    onset: Onset
    phase: str
    """The phase that the event takes it for; Px or Sx for an onset in the coda."""
    distance_deg: float
    azimuth_deg: float
    """The azimuth from the source to the station."""
    time_residual_s: float | None = None
    backazimuth_residual_deg: float | None = None
    slowness_residual_s_km: float | None = None
    defining: str = ""
    """Which of time, azimuth and slowness the origin rests on: some of T, A and S."""

    def as_json(self) -> dict[str, object]:
        """Return the onset's JSON object, with the phase, distance and residuals added."""
        return self.onset.as_json() | {
            "phase": self.phase,
            "reported_phase": self.onset.phase,
            "distance_deg": round(self.distance_deg, 3),
            "azimuth_deg": round(self.azimuth_deg, 1),
            "time_residual_s": _rounded(self.time_residual_s, 2),
            "backazimuth_residual_deg": _rounded(self.backazimuth_residual_deg, 1),
            "slowness_residual_s_km": _rounded(self.slowness_residual_s_km, 4),
            "defining": self.defining,
        }


@dataclass(frozen=True, slots=True)
class Ellipse:
    """The area that holds the epicentre with a confidence of 90 %. The lengths are semi-axes."""

    major_km: float
    minor_km: float
    strike_deg: float

    def holds(self, distance_km: float, azimuth_deg: float) -> bool:
        """Tell whether the point at this distance and azimuth from the centre lies inside."""
        angle = math.radians(azimuth_deg - self.strike_deg)
        share = math.hypot(math.cos(angle) / self.major_km, math.sin(angle) / self.minor_km)
        return distance_km * share <= 1


@dataclass(frozen=True, slots=True)
class Origin:
    """Where and when an event happened, with the errors and the velocity model of the solution."""

    time_ns: int
    latitude_deg: float
    longitude_deg: float
    depth_km: float
    depth_error_km: float | None
    """None where the depth is fixed."""
    time_error_s: float
    ellipse: Ellipse
    rms_s: float
    model: str


@dataclass(frozen=True, slots=True)
class AmplitudeReading:
    """The largest ground motion, zero to peak, in one station's window for one magnitude."""

    kind: str
    station: str
    start_ns: int
    end_ns: int
    amplitude_nm: float
    period_s: float
    clipped_channels: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class StationMagnitude:
    """The magnitude that one station's amplitude reading gives."""

    reading: AmplitudeReading
    value: float

    def as_json(self) -> dict[str, object]:
        """Return the value and the reading behind it as a JSON object."""
        return {
            "station": self.reading.station,
            "value": self.value,
            "amplitude_nm": self.reading.amplitude_nm,
            "period_s": self.reading.period_s,
            "clipped_channels": list(self.reading.clipped_channels),
        }


@dataclass(frozen=True, slots=True)
class Magnitude:
    """An event's magnitude on one scale, and the station magnitudes that it comes from."""

    kind: str
    """ML, mb (within 5 s of P), mb120 (within 2 minutes) or Ms."""
    value: float
    is_lower_bound: bool = False
    stations: tuple[StationMagnitude, ...] = ()
    caution: str | None = None
    """Why the value is rougher than its kind usually is."""

    def __str__(self) -> str:
        return f"{self.kind} {'>' * self.is_lower_bound}{self.value:.1f}"

    def as_json(self) -> dict[str, object]:
        """Return the magnitude and its stations as a JSON object."""
        return {
            "type": self.kind,
            "value": self.value,
            "lower_bound": self.is_lower_bound,
            "caution": self.caution,
            "stations": [each.as_json() for each in self.stations],
        }


@dataclass(frozen=True, slots=True)
class Comment:
    """What an analyst has written about an event."""

    author: str
    time_ns: int
    text: str


@dataclass(frozen=True, slots=True)
class Review:
    """An analyst's decision on an event."""

    is_accepted: bool
    author: str
    time_ns: int
    event_type: str = ""
    """One of `EVENT_TYPES`, or empty."""
    comments: tuple[Comment, ...] = ()
    automatic: Origin | None = None
    """Where the automatic system had put the event, if it had formed it."""

    @property
    def status(self) -> Literal["reviewed", "rejected"]:
        """The decision in QuakeML's word for it."""
        return "reviewed" if self.is_accepted else "rejected"

    def as_json(self) -> dict[str, object]:
        """Return the decision and the comments as a JSON object."""
        return {
            "status": self.status,
            "author": self.author,
            "time": iso(self.time_ns),
            "event_type": self.event_type or None,
            "comments": [
                {"author": each.author, "time": iso(each.time_ns), "text": each.text}
                for each in self.comments
            ],
        }


@dataclass(frozen=True, slots=True)
class Event:
    """One revision of a located event, with its arrivals and magnitudes."""

    id: str
    """The event's name, which stays the same through revisions."""
    origin: Origin
    arrivals: tuple[Arrival, ...]
    magnitudes: tuple[Magnitude, ...] = ()
    revision: int = 1
    missing_magnitudes: tuple[tuple[str, str], ...] = ()
    """Each kind of magnitude that the event lacks, and why."""
    review: Review | None = None
    """None for an automatic event."""

    @property
    def status(self) -> str:
        """Whether the event is `automatic`, `reviewed` or `rejected`."""
        return self.review.status if self.review else "automatic"

    @property
    def magnitude(self) -> Magnitude | None:
        """The preferred magnitude, which is the largest, since each scale saturates."""
        return max(self.magnitudes, key=lambda each: each.value, default=None)

    @property
    def defining(self) -> list[Arrival]:
        """The arrivals that the origin rests on."""
        return [arrival for arrival in self.arrivals if arrival.defining]

    @property
    def stations(self) -> list[str]:
        """The sorted names of the stations that the origin rests on."""
        return sorted({arrival.onset.station.name for arrival in self.defining})

    @property
    def gap_deg(self) -> float:
        """The widest sector, seen from the source, that has no station."""
        return gap_deg(self.defining)

    def as_json(self) -> dict[str, object]:
        """Return the whole event as a JSON object, with its magnitudes and arrivals."""
        origin, ellipse = self.origin, self.origin.ellipse
        arrivals = [each.as_json() for each in self.arrivals]
        if self.review:
            for row, onset in zip(arrivals, (each.onset for each in self.arrivals), strict=True):
                row["time_error_s"], row["manual"] = onset.time_error_s, onset.is_manual
                row["first_motion"] = onset.first_motion or None
        return {
            "id": self.id,
            "revision": self.revision,
            "time": iso(origin.time_ns),
            "latitude": origin.latitude_deg,
            "longitude": origin.longitude_deg,
            "depth_km": origin.depth_km,
            "depth_fixed": origin.depth_error_km is None,
            "depth_error_km": origin.depth_error_km,
            "time_error_s": origin.time_error_s,
            "ellipse": {
                "semi_major_km": ellipse.major_km,
                "semi_minor_km": ellipse.minor_km,
                "strike_deg": ellipse.strike_deg,
                "confidence_percent": CONFIDENCE_PERCENT,
            },
            "rms_s": origin.rms_s,
            "gap_deg": round(self.gap_deg),
            "model": origin.model,
            "stations": self.stations,
            "magnitudes": [each.as_json() for each in self.magnitudes],
            "missing_magnitudes": dict(self.missing_magnitudes),
            "arrivals": arrivals,
            **({"review": self.review.as_json()} if self.review else {}),
        }


def gap_deg(arrivals: Iterable[Arrival]) -> float:
    """Return the widest sector, seen from the source, that has none of the arrivals' stations."""
    azimuths = sorted(arrival.azimuth_deg for arrival in arrivals) or [0.0]
    return max(b - a for a, b in pairwise([*azimuths, azimuths[0] + 360]))


def usual_backazimuth_error_deg(slowness_s_km: float | None) -> float:
    """Return the error of a pick's back-azimuth that states none. A steep wave's is larger."""
    return min(max(math.degrees(USUAL_BIAS_S_KM / (slowness_s_km or math.inf)), 10), 120)


def new_id(onset_ns: int, is_taken: Callable[[str], bool]) -> str:
    """Make an unused event id from an onset's time: hundredths of a second since 1900 in base 36.

    That gives eight letters and digits, as IMS1.0 allows.
    """
    count, digits = (onset_ns - EARLIEST_NS) // _ID_STEP_NS, string.digits + string.ascii_lowercase
    while is_taken(name := "".join(digits[count // 36**power % 36] for power in range(7, -1, -1))):
        count += 1
    return name


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
