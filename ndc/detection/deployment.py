"""A recipe made to fit an array's geometry and sampling rate."""

import math
from collections.abc import Iterator

import numpy as np

from ndc.detection.recipe import Band, Beam, Recipe
from ndc.detection.steering import MAX_BEAM_SLOWNESS_S_KM, Floats, backazimuth_of, spread_km
from station.errors import InputError

# Microseisms leak through the skirt of a band that starts lower than these. Their period is longer
# than the STA, which then follows each crest and gives false alarms.
_BANDS = [
    Band(0.75, 1.5),
    Band(1.0, 2.0),
    Band(1.5, 3.0),
    Band(2.0, 4.0),
    Band(3.0, 6.0),
    Band(4.0, 8.0),
    Band(6.0, 12.0),
    Band(8.0, 16.0),
]
_HIGHEST_SHARE_OF_RATE = 0.45
# A wave that needs more beams than this crosses so many wavelengths of array that it is no longer
# coherent. The band's incoherent beams take it.
_MOST_BEAMS_PER_BAND = 600
# Delays that are wrong by this RMS take little from the peak of an envelope that lasts a second.
_ENVELOPE_TOLERANCE_S = 0.4
_NOISE_CORRELATION_KM_HZ = 1.0
_LOWEST_INCOHERENT_THRESHOLD = 2.0


def generate_recipe(offsets_km: Floats, rate_hz: float) -> Recipe:
    bands = [band for band in _BANDS if band.high_hz <= _HIGHEST_SHARE_OF_RATE * rate_hz]
    if not bands:
        raise InputError(f"{rate_hz:g} samples a second are too few to detect on; 4 are needed")
    _, widest_km = spread_km(offsets_km)
    beams: list[Beam] = []
    for band in bands:
        centre_hz = (band.low_hz + band.high_hz) / 2
        label = f"{band.low_hz:g}-{band.high_hz:g}"
        reach_s_km = _delay_tolerance_s(centre_hz, rate_hz) / widest_km
        for rank, direction in enumerate(_directions(reach_s_km)):
            threshold = round(_threshold(band, rank), 1)
            beams.append(Beam(f"C{label}/{rank}", *direction, band, threshold))
        steadiness = math.sqrt(_independent_sensors(offsets_km, centre_hz))
        for rank, direction in enumerate(_directions(_ENVELOPE_TOLERANCE_S / widest_km)):
            threshold = 1 + (_threshold(band, rank) - 1) / steadiness
            threshold = round(max(threshold, _LOWEST_INCOHERENT_THRESHOLD), 1)
            beams.append(Beam(f"I{label}/{rank}", *direction, band, threshold, coherent=False))
    return Recipe(tuple(beams))


def _threshold(band: Band, rank: int) -> float:
    """The STA/LTA for a band's beam that has `rank` faster ones before it.

    Each beam is one more chance for noise, whose envelope passes x about as often as exp(-x²).
    With these thresholds the false alarms of hundreds of beams add up to those of a few, and the
    fast beams stay sensitive. A narrow band has a less steady envelope.
    """
    width_hz = band.high_hz - band.low_hz
    return math.sqrt((3.2 + 0.5 / width_hz) ** 2 + 1.9 * math.log1p(rank) / math.sqrt(width_hz))


def _delay_tolerance_s(frequency_hz: float, rate_hz: float) -> float:
    """The RMS error in steering that costs 3 dB, along with the rounding of delays to samples."""
    # Phase errors of small variance v leave a gain of exp(-v). The margin is for elevation and
    # for layouts that are far from Gaussian.
    variance_s2 = 0.78 * math.log(2) / (math.tau * frequency_hz) ** 2
    return math.sqrt(variance_s2 - 1 / (12 * rate_hz**2))


def _independent_sensors(offsets_km: Floats, frequency_hz: float) -> float:
    """Sensors within a fraction of a wavelength hear the same noise, and count as one."""
    distances_km = np.linalg.norm(offsets_km[:, None] - offsets_km, axis=2)
    correlation = np.exp(-distances_km * frequency_hz / _NOISE_CORRELATION_KM_HZ)
    return float(len(offsets_km) ** 2 / correlation.sum())


def _directions(reach_s_km: float) -> Iterator[tuple[float, float]]:
    """Slowness and back-azimuth on a hexagonal grid that has a point within reach of any wave."""
    side = math.isqrt(_MOST_BEAMS_PER_BAND)
    steps = np.arange(-side, side + 1)
    column, row = (axis.ravel() for axis in np.meshgrid(steps, steps))
    east = (column + row / 2) * math.sqrt(3) * reach_s_km
    north = row * 1.5 * reach_s_km
    slowness = np.hypot(east, north).round(9)
    order = np.lexsort((np.arctan2(east, north) % math.tau, slowness))[:_MOST_BEAMS_PER_BAND]
    # A grid point beyond the limit is pulled in to it, which brings it nearer to all within.
    useful = order[slowness[order] < MAX_BEAM_SLOWNESS_S_KM + reach_s_km]
    if reach_s_km >= MAX_BEAM_SLOWNESS_S_KM:
        useful = order[:1]
    for point in useful:
        limited_s_km = min(float(slowness[point]), MAX_BEAM_SLOWNESS_S_KM)
        yield limited_s_km, backazimuth_of(east[point], north[point])
