"""How P from some places reaches a station, and what turns its velocity there into a magnitude."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.arrays.array import Array
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.events import KM_PER_DEG, Place
from seismology.magnitudes.amplitudes import band_pass
from seismology.magnitudes.scales import TELESEISMIC_DEG, mb_distance_term
from seismology.numerics import Floats
from seismology.reporting_station import ReportingStation, slowness_bias_s_km
from seismology.threshold.settings import NARROWEST_BAND, ThresholdBand
from seismology.threshold.velocity import USABLE_SHARE_OF_RATE, Band

FARTHEST_DEG = 100
"""Beyond this P is in the core's shadow, and mb has no distance term."""
TELESEISMIC_BAND_HZ, REGIONAL_BAND_HZ = (0.8, 3.0), (1.5, 6.0)
"""In the first, real P waves read as their mb. Other bands are compared with it."""
SIGNAL_S = 5
"""How long after its onset P is read, as it is for mb."""

# The standard error of one station's magnitude. Within 20°, the distance term varies by region.
SCATTER, _REGIONAL_SCATTER = 0.3, 0.4
# That of a shallow source at 2°. Above a deep one the table falls lower than we dare to trust.
_LEAST_DISTANCE_TERM = 2.37
# The product of distance and frequency over which a P wave's correlation falls to 1/e.
_SIGNAL_CORRELATION_KM_HZ = 50
_ASTRAY_S_KM = np.array([0, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.35])
# The P wave that the bands are compared by: the corner of a source near mb 4, and the attenuation.
_CORNER_HZ, _T_STAR_S, _REGIONAL_T_STAR_S = 2.0, 0.5, 0.1


@dataclass(frozen=True)
class MonitoredArray:
    """An array or a single site, with the name that it reports under and its own bands."""

    name: str
    array: Array
    bands: Sequence[ThresholdBand] = ()

    @cached_property
    def place(self) -> Place:
        """The centre of its sites."""
        return ReportingStation.of(self.name, self.array.verticals).place

    def fitted(self, band_hz: Band) -> Band | None:
        """Cut a band to what the sampling rate allows, or return None if too little is left."""
        high_hz = min(band_hz[1], USABLE_SHARE_OF_RATE * float(self.array.rate_hz))
        return (band_hz[0], high_hz) if high_hz >= NARROWEST_BAND * band_hz[0] - 1e-9 else None


@dataclass(frozen=True)
class SourcePlaces:
    """Some places at one depth, each with the radius within which an event may lie."""

    points: Points
    depth_km: float
    radius_km: float


@dataclass(frozen=True)
class PathGroup:
    """The paths to one station that are read in one band."""

    indices: NDArray[np.intp]
    """Which of the places they come from."""
    band_hz: Band
    distance_deg: Floats
    slowness_s_km: Floats
    """A row for each path, with the east and north parts."""
    lead_s: NDArray[np.int64]
    """When the window opens, after the origin time."""
    window_s: NDArray[np.int64]
    terms: Floats
    """What the logarithm of the beam's peak velocity, in nm/s, lacks of a magnitude."""
    scatter: float


def paths_to(station: MonitoredArray, places: SourcePlaces, times: TravelTimes) -> list[PathGroup]:
    """Work out the paths from some places. One that is out of the station's range has none."""
    distance_deg, azimuth_deg = Points.of_one(station.place).towards(places.points)
    travel_s, slowness_s_deg, *_ = times.predict(NUMBERS["P"], distance_deg, places.depth_km)
    slowness_s_km, angle = slowness_s_deg / KM_PER_DEG, np.radians(azimuth_deg)
    vectors = slowness_s_km[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])
    spread_s = 2 * times.error_s(NUMBERS["P"], travel_s) + places.radius_km * slowness_s_km
    opens_s, closes_s = np.floor(travel_s - spread_s), np.ceil(travel_s + spread_s + SIGNAL_S)
    # A peak of velocity is 2π times the ratio of amplitude to period.
    within_deg = distance_deg + np.linspace(-1, 1, 5)[:, None] * places.radius_km / KM_PER_DEG
    terms = mb_distance_term(within_deg, places.depth_km).max(axis=0).clip(_LEAST_DISTANCE_TERM)
    terms -= math.log10(math.tau)
    astray_s_km = slowness_s_km * np.minimum(
        places.radius_km / KM_PER_DEG / (distance_deg + 1e-9), 2
    )
    is_open = (distance_deg <= FARTHEST_DEG) & np.isfinite(travel_s)
    groups = []
    for band in [*station.bands, *_USUAL_BANDS]:
        if (band_hz := station.fitted(band.band_hz)) is None:
            continue
        is_own = is_open & (distance_deg >= band.distance_deg[0])
        is_own &= distance_deg <= band.distance_deg[1]
        is_open &= ~is_own
        for is_regional in (True, False):
            own = np.flatnonzero(is_own & ((distance_deg < TELESEISMIC_DEG) == is_regional))
            if len(own):
                loss_db = _loss_db(station.array, band, band_hz, is_regional, astray_s_km[own])
                groups.append(
                    PathGroup(
                        own,
                        band_hz,
                        distance_deg[own],
                        vectors[own],
                        opens_s[own].astype(np.int64),
                        (closes_s - opens_s)[own].astype(np.int64),
                        terms[own] + loss_db / 20,
                        _REGIONAL_SCATTER if is_regional else SCATTER,
                    )
                )
    return groups


# Each takes the distances that those before it have left, as when a rate is too low for them.
_USUAL_BANDS = [
    ThresholdBand(distance_deg=(0, TELESEISMIC_DEG), band_hz=REGIONAL_BAND_HZ),
    ThresholdBand(distance_deg=(0, FARTHEST_DEG), band_hz=TELESEISMIC_BAND_HZ),
]


def _loss_db(
    array: Array, band: ThresholdBand, band_hz: Band, is_regional: bool, astray_s_km: Floats
) -> Floats:
    """Return what the beam and the band lose of P, as the settings give it or else by a model.

    `astray_s_km` is how far off the beam a P from the edge of each place is.
    """
    losses_db = _beam_losses_db(array, math.sqrt(math.prod(band_hz)))
    beam_db, band_db = np.interp(astray_s_km, _ASTRAY_S_KM, losses_db), band.band_loss_db
    if band.signal_loss_db is not None:
        beam_db += band.signal_loss_db - losses_db[0]
    if band_db is None or band_hz != band.band_hz:
        band_db = max(band_db or 0, _band_loss_db(band_hz, is_regional))
    return np.asarray(beam_db + band_db)


def _beam_losses_db(array: Array, frequency_hz: float) -> Floats:
    """Return what a beam loses of a P that differs between sites, for each of `_ASTRAY_S_KM`."""
    offsets_km = array.offsets_km[: len(array.verticals), :2]
    apart_km = np.linalg.norm(offsets_km[:, None] - offsets_km, axis=2).ravel()
    variances = slowness_bias_s_km(float(apart_km.max())) ** 2 + _ASTRAY_S_KM[:, None] ** 2 / 2
    decay = variances * (math.tau * frequency_hz * apart_km) ** 2 / 2
    correlation = np.exp(-decay - apart_km * frequency_hz / _SIGNAL_CORRELATION_KM_HZ)
    return np.asarray(-10 * np.log10(correlation.mean(axis=1)))


@cache
def _band_loss_db(band_hz: Band, is_regional: bool) -> float:
    """Return how much less of a typical P wave's velocity a band passes than the usual one."""
    frequencies_hz = np.geomspace(0.1, 60, 400)
    attenuation = np.exp(
        -np.pi * frequencies_hz * (_REGIONAL_T_STAR_S if is_regional else _T_STAR_S)
    )
    spectrum = frequencies_hz * attenuation / (1 + (frequencies_hz / _CORNER_HZ) ** 2)
    usual, own = (
        scipy.integrate.trapezoid(
            abs(spectrum * band_pass(each, frequencies_hz)) ** 2, frequencies_hz
        )
        for each in (TELESEISMIC_BAND_HZ, band_hz)
    )
    return max(10 * math.log10(usual / own), 0)
