"""A recipe made to fit an array's geometry and sampling rate."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from seismology.arrays.array import FEWEST_SENSORS, Array
from seismology.arrays.steering import MAX_BEAM_SLOWNESS_S_KM, backazimuth_of, spread_km
from seismology.arrays.subsets import compact, independent_sensors, well_spaced
from seismology.beams.recipe import ALL_SENSORS, Band, Beam, Recipe
from station.errors import InputError

# Microseisms leak through the skirt of a band that starts lower than these octaves. Their period is
# longer than the STA, which then follows each crest and gives false alarms.
_BANDS = [Band(low_hz, 2 * low_hz) for low_hz in (0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)]
_HIGHEST_SHARE_OF_RATE = 0.45
# A wave that needs more beams than this crosses so many wavelengths of array that it is no longer
# coherent. The sensors that stand nearest together take it, and the incoherent beams.
_MOST_BEAMS_PER_FAMILY, _MOST_INNER_BEAMS = 600, 300
# Delays that are wrong by this RMS take little from the peak of an envelope that lasts a second.
_ENVELOPE_TOLERANCE_S = 0.4
_LOWEST_THRESHOLD = 2.0
_FEW_SENSORS_MARGIN = 1.25
_HORIZONTAL_HZ = (1.0, 4.0)
_FASTEST_S_WAVE_S_KM = 1 / 5.0
_TWO_COMPONENTS_STEADINESS = 1.2
# Grids this much finer than the usual one lose at most 1, 2 and 3 dB.
_FINER_GRIDS = (0.58, 0.8, 1.0)

Directions = list[tuple[float, float]]
"""Pairs of slowness and back-azimuth, the fastest wave first."""


def generate_recipe(array: Array) -> Recipe:
    """Make a recipe that covers every direction, in each band that the array's rate allows."""
    rate_hz = float(array.rate_hz)
    bands = [band for band in _BANDS if band.high_hz <= _HIGHEST_SHARE_OF_RATE * rate_hz]
    if not bands:
        raise InputError(f"{rate_hz:g} samples a second are too few to detect on; 4 are needed")
    beams: list[Beam] = []
    for band in bands:
        beams += _BandPlan(array, band, horizontal=False).beams()
        if array.horizontals and _HORIZONTAL_HZ[0] <= band.low_hz <= _HORIZONTAL_HZ[1]:
            beams += _BandPlan(array, band, horizontal=True).beams()
    return Recipe(tuple(beams))


def focused_beams(
    array: Array, band: Band, slowness_s_km: tuple[float, float], left_out: Collection[str] = ()
) -> list[Beam]:
    """Make vertical beams in any band for a range of slowness, from all sides and closely spaced.

    The coherent beams do without the sites in `left_out`.
    """
    return list(_BandPlan(array, band, horizontal=False).focused(*slowness_s_km, left_out))


def usual_threshold(band: Band) -> float:
    """Return the threshold of a band's first beam, which is higher the narrower the band is."""
    return _threshold(band, 0)


class _BandPlan:
    """Chooses the beams of one band, on the verticals or on the horizontals."""

    def __init__(self, array: Array, band: Band, horizontal: bool) -> None:
        rows = array.rows(horizontal)[0]
        self._sites = [array.sensors[row].channel.site for row in rows]
        self._offsets_km = array.offsets_km[rows]
        self._band, self._horizontal = band, horizontal
        self._centre_hz = (band.low_hz + band.high_hz) / 2
        self._tolerance_s = _delay_tolerance_s(self._centre_hz, float(array.rate_hz))
        self._fastest_s_km = _FASTEST_S_WAVE_S_KM if horizontal else 0.0

    def beams(self) -> Iterator[Beam]:
        """Yield the coherent beams, then those on the inner sensors, then the incoherent ones."""
        spaced = well_spaced(self._offsets_km, self._centre_hz)
        directions, covered_s_km = self._directions(spaced, self._tolerance_s, self._fastest_s_km)
        if covered_s_km > self._fastest_s_km:
            yield from self._family("C", spaced, directions)
        if covered_s_km < MAX_BEAM_SLOWNESS_S_KM:
            # A hexagonal grid has 1.21 points for each square of its reach in a disc's radius.
            reach_s_km = MAX_BEAM_SLOWNESS_S_KM / math.sqrt(_MOST_INNER_BEAMS / 1.21)
            inner = compact(self._offsets_km, self._tolerance_s / reach_s_km)
            if 0 < len(inner) < len(spaced):
                from_s_km = max(covered_s_km, self._fastest_s_km)
                slower = self._directions(inner, self._tolerance_s, from_s_km)[0]
                yield from self._family("N", inner, slower, len(directions))
        if len(everyone := list(range(len(self._sites)))) > 1:
            envelopes = self._directions(everyone, _ENVELOPE_TOLERANCE_S, self._fastest_s_km)[0]
            yield from self._family("I", everyone, envelopes)

    def focused(
        self, fastest_s_km: float, slowest_s_km: float, left_out: Collection[str]
    ) -> Iterator[Beam]:
        """Yield the finest grid of coherent beams that covers a range, and the incoherent beams."""
        sound = [index for index, site in enumerate(self._sites) if site not in left_out]
        spaced = [sound[each] for each in well_spaced(self._offsets_km[sound], self._centre_hz)]
        widest_km = max(spread_km(self._offsets_km[spaced])[1], 1e-6) if len(spaced) > 1 else 1e-6
        for share in _FINER_GRIDS:
            tolerance_s = share * self._tolerance_s
            directions, covered_s_km = self._directions(spaced, tolerance_s, fastest_s_km)
            if covered_s_km >= min(slowest_s_km, MAX_BEAM_SLOWNESS_S_KM):
                break
        wanted = [each for each in directions if each[0] < slowest_s_km + tolerance_s / widest_km]
        threshold = round(_threshold(self._band, len(wanted) // 3), 1)
        yield from (replace(b, threshold=threshold) for b in self._family("T", spaced, wanted))
        # By these the trigger tells a side lobe of a slower wave from a wave of this range.
        yield from (each for each in self.beams() if not each.coherent)

    def _family(
        self, letter: str, chosen: list[int], directions: Directions, first_rank: int = 0
    ) -> Iterator[Beam]:
        band, is_coherent = self._band, letter != "I"
        sites = " ".join(self._sites[index] for index in chosen)
        sensors = ALL_SENSORS if len(chosen) == len(self._sites) else sites
        steadiness = _TWO_COMPONENTS_STEADINESS if self._horizontal else 1.0
        if not is_coherent:
            steadiness *= math.sqrt(independent_sensors(self._offsets_km, self._centre_hz))
        # So few sensors cannot confirm each other, so their thresholds are higher.
        margin = _FEW_SENSORS_MARGIN if len(self._sites) < FEWEST_SENSORS else 1.0
        for rank, direction in enumerate(directions):
            threshold = 1 + (margin * _threshold(band, first_rank + rank) - 1) / steadiness
            threshold = round(max(threshold, _LOWEST_THRESHOLD), 1)
            name = f"{letter}{'H' * self._horizontal}{band.low_hz:g}-{band.high_hz:g}/{rank}"
            yield Beam(name, *direction, band, threshold, sensors, is_coherent, self._horizontal)

    def _directions(
        self, chosen: list[int], tolerance_s: float, from_s_km: float
    ) -> tuple[Directions, float]:
        """Return a hexagonal grid of directions, and the slowness up to which it covers all."""
        widest_km = spread_km(self._offsets_km[chosen])[1]
        if tolerance_s >= widest_km * MAX_BEAM_SLOWNESS_S_KM:
            return [(0.0, 0.0)], MAX_BEAM_SLOWNESS_S_KM
        reach_s_km = tolerance_s / widest_km
        side = math.isqrt(_MOST_BEAMS_PER_FAMILY)
        steps = np.arange(-side, side + 1)
        column, row = (axis.ravel() for axis in np.meshgrid(steps, steps))
        east, north = (column + row / 2) * math.sqrt(3) * reach_s_km, row * 1.5 * reach_s_km
        slowness = np.hypot(east, north).round(9)
        order = np.lexsort((np.arctan2(east, north) % math.tau, slowness))
        covered_s_km = slowness[order[_MOST_BEAMS_PER_FAMILY]] - reach_s_km
        # A point beyond the limit is pulled in to it, which brings it nearer to all within.
        limited = np.minimum(slowness, MAX_BEAM_SLOWNESS_S_KM)
        directions = [
            (_as_written(limited[i]), backazimuth_of(east[i], north[i]))
            for i in order[:_MOST_BEAMS_PER_FAMILY]
            if from_s_km - reach_s_km < slowness[i] < MAX_BEAM_SLOWNESS_S_KM + reach_s_km
        ]
        return directions, min(float(covered_s_km), MAX_BEAM_SLOWNESS_S_KM)


def _as_written(slowness_s_km: float) -> float:
    """Round a slowness as the CSV form does, so that a printed recipe reads back the same."""
    return 1 / float(f"{1 / slowness_s_km:.4g}") if slowness_s_km else 0.0


def _threshold(band: Band, rank: int) -> float:
    """Return the STA/LTA threshold for a band's beam that has `rank` faster ones before it.

    Each beam is one more chance for noise, whose envelope passes x about as often as exp(-x²).
    With these thresholds the false alarms of hundreds of beams add up to those of a few, and the
    fast beams stay sensitive. A narrow band has a less steady envelope.
    """
    width_hz = band.high_hz - band.low_hz
    return math.sqrt((3.2 + 0.5 / width_hz) ** 2 + 1.9 * math.log1p(rank) / math.sqrt(width_hz))


def _delay_tolerance_s(frequency_hz: float, rate_hz: float) -> float:
    """Return the RMS steering error that, with delays rounded to samples, costs 3 dB."""
    # Phase errors of small variance v leave a gain of exp(-v). The margin is for elevation and
    # for layouts that are far from Gaussian.
    variance_s2 = 0.78 * math.log(2) / (math.tau * frequency_hz) ** 2
    return math.sqrt(variance_s2 - 1 / (12 * rate_hz**2))
