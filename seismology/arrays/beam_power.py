"""Beam power on a dense grid of slowness, second by second.

The beams are summed in time, so that a window holds the same part of a wave at every site, however
wide the array is. Each second's peak is then fitted by the f-k analysis, which gives its errors.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.arrays.fk import best_plane_wave, is_decisive, power_map, tall_peaks
from seismology.arrays.steering import backazimuth_of, delays_s, spread_km
from seismology.compiled import compiled
from seismology.numerics import Floats
from station.times import SECOND_NS, iso

Powers = NDArray[np.float32]

FALSE_ALARM_SHARE = 0.01
"""The share of windows in which noise that differs from site to site may pass for coherent."""
ABOVE_NOISE_RATIO = 2.0
"""How many times the noise's usual peak power a peak must have."""
FEWEST_NOISE_S = 5
MOST_POINTS = 161

# Delays are rounded to this share of the shortest period, which costs under 1 % of the power.
_SAMPLES_PER_PERIOD = 24
_PHASE_STEP_RAD = 0.9
_PADDING = 2
# The taper, and the choice of the best beam, make frequencies less independent than they seem.
_INDEPENDENT_SHARE = 0.85
_AZIMUTH_STEP_DEG = 2
_LEAST_SHOWN_SHARE, _BEYOND_PEAKS = 0.35, 1.4
# Only a wave from near the antipode comes up more steeply.
_AT_ONCE_S_KM = 0.01
# A peak that is this many times weaker than one close by in time may be only its side lobe.
_LEAKAGE_RATIO = 3.0
# Two slownesses are distinct if they differ by this RMS phase across the array.
_DISTINCT_RAD = 2.0


@dataclass(frozen=True)
class SiteTraces:
    """An array's filtered traces, one row for each site, with no gaps."""

    values: Floats
    starts_s: Floats
    """When each row begins, after `zero_ns`."""
    zero_ns: int
    rate_hz: float
    offsets_km: Floats
    band_hz: tuple[float, float]


@dataclass(frozen=True)
class PowerPeak:
    """The most coherent plane wave of one window. Its errors are standard errors."""

    time_ns: int
    """The middle of the window, at the array's centre."""
    vector_s_km: tuple[float, float]
    """East and north, towards the source."""
    backazimuth_deg: float
    backazimuth_error_deg: float
    slowness_s_km: float
    slowness_error_s_km: float
    power_db: float
    """The beam's power over that of the noise's usual peak."""
    relative_power: float
    chance: float
    """How often incoherent noise reaches this relative power somewhere on the grid."""
    is_above_noise: bool
    doubt: str | None
    """Why the slowness may be wrong by far more than its errors, if it may."""

    def as_json(self) -> dict[str, object]:
        """Return the keys that `beampower --json` prints for a second."""
        return {
            "time": iso(self.time_ns),
            "backazimuth_deg": self.backazimuth_deg,
            "backazimuth_error_deg": self.backazimuth_error_deg,
            "slowness_s_km": self.slowness_s_km,
            "slowness_error_s_km": self.slowness_error_s_km,
            "power_db": self.power_db,
            "relative_power": self.relative_power,
            "chance": self.chance,
            "above_noise": self.is_above_noise,
            "doubt": self.doubt,
        }


@dataclass(frozen=True)
class BeamPower:
    """A map of power for each second, in units of the noise's usual peak power."""

    power: Powers
    """By second, east and north."""
    steps_s_km: Floats
    """The grid's slownesses, east and north alike."""
    peaks: list[PowerPeak]
    band_hz: tuple[float, float]
    window_s: float
    sites: int
    side_lobe: float
    """The array response's highest side lobe in this band, as a share of the main lobe's power."""
    cautions: list[str]

    @property
    def strongest(self) -> PowerPeak | None:
        """The strongest peak that stands above the noise, if any does."""
        clear = (each for each in self.peaks if each.is_above_noise)
        return max(clear, key=lambda each: each.power_db, default=None)

    @property
    def shown_s_km(self) -> float:
        """How much of the grid to show, so that a teleseism's peak is more than a dot."""
        reach_s_km = float(self.steps_s_km[-1])
        sure = [p.slowness_s_km for p in self.peaks if p.is_above_noise and not p.doubt]
        beyond_s_km = _BEYOND_PEAKS * max(sure, default=reach_s_km)
        return min(max(beyond_s_km, _LEAST_SHOWN_SHARE * reach_s_km), reach_s_km)

    def by_slowness(self) -> tuple[Floats, Powers]:
        """Return slownesses, and by second and slowness the most power from any direction."""
        sizes_s_km = self.steps_s_km[len(self.steps_s_km) // 2 :]
        rings = np.rint(np.hypot.outer(self.steps_s_km, self.steps_s_km) / sizes_s_km[1])
        most = [self.power[:, rings == ring].max(axis=1) for ring in range(len(sizes_s_km))]
        return sizes_s_km, np.transpose(most)

    def by_backazimuth(self) -> tuple[Floats, Powers]:
        """Return back-azimuths, and by second and back-azimuth the most power at any slowness."""
        half = len(self.steps_s_km) // 2
        azimuths_deg = np.arange(0, 360, _AZIMUTH_STEP_DEG, dtype=np.float64)
        turns = np.radians(azimuths_deg)
        rays = half + np.multiply.outer([np.sin(turns), np.cos(turns)], np.arange(1, half + 1))
        most = [
            scipy.ndimage.map_coordinates(each, rays, order=1).max(axis=1) for each in self.power
        ]
        return azimuths_deg, np.array(most)


def decibels(power: Powers) -> Floats:
    """Return ratios of power in decibels."""
    return np.asarray(10 * np.log10(np.maximum(power, 1e-12), dtype=np.float64))


def widest_reach_s_km(offsets_km: Floats, band_hz: tuple[float, float]) -> float:
    """Return how far a grid can reach without stepping over a peak."""
    middle_hz = sum(band_hz) / 2
    return MOST_POINTS // 2 * _PHASE_STEP_RAD / (math.tau * middle_hz * spread_km(offsets_km)[1])


def noise_lead_s(window_s: float) -> int:
    """Return how much earlier the noise's windows lie, so that none reaches into the span."""
    return math.ceil(window_s / 2) - 1


def beam_power(
    traces: SiteTraces, seconds: int, noise_seconds: int, window_s: float, reach_s_km: float
) -> BeamPower:
    """Compute the maps of `seconds` windows, the first of which is centred on `traces.zero_ns`.

    The noise is measured in `noise_seconds` windows before those or, with none, in the quietest
    five of them. The traces must cover all the windows, and the moveout to either side.
    """
    fine = _FineTraces(traces, window_s)
    steps_s_km = np.linspace(-reach_s_km, reach_s_km, MOST_POINTS)
    middles_s = np.arange(-noise_seconds, seconds, dtype=np.float64)
    middles_s[:noise_seconds] -= noise_lead_s(window_s)
    power, relative = fine.maps(middles_s, steps_s_km)
    # By power alone, a side lobe of the next second's stronger pulse would often be the peak.
    relative *= np.hypot.outer(steps_s_km, steps_s_km) <= reach_s_km
    tops = np.array([own.flat[each.argmax()] for own, each in zip(power, relative, strict=True)])
    noise = np.median(tops[:noise_seconds] if noise_seconds else np.sort(tops)[:FEWEST_NOISE_S])
    power = power[noise_seconds:] / max(noise, 1e-12 * tops.max())
    maps = enumerate(zip(power, relative[noise_seconds:], strict=True))
    peaks = [_peak(fine, second, *both, steps_s_km) for second, both in maps]
    peaks = [_checked_for_leakage(each, peaks, traces, window_s) for each in peaks]
    loudest = int(tops[noise_seconds:].argmax())
    side_lobe = _side_lobe(fine, loudest, np.array(peaks[loudest].vector_s_km), steps_s_km)
    sites = len(traces.offsets_km)
    return BeamPower(power, steps_s_km, peaks, traces.band_hz, window_s, sites, side_lobe, [])


class _FineTraces:
    """The traces at a rate so high that a delay can be a whole number of samples."""

    def __init__(self, traces: SiteTraces, window_s: float) -> None:
        self.traces, high_hz = traces, traces.band_hz[1]
        factor = math.ceil(_SAMPLES_PER_PERIOD * high_hz / traces.rate_hz)
        # Each site counts alike, whatever its gain.
        levelled = traces.values / traces.values.std(axis=1, keepdims=True)
        self._values = scipy.signal.resample_poly(levelled, factor, 1, axis=1)
        self._rate_hz = factor * traces.rate_hz
        # The filter's skirt reaches well beyond its corner.
        self._stride = max(int(self._rate_hz / (3 * high_hz)), factor)
        self._count = max(round(window_s * self._rate_hz / self._stride), 2)

    def _firsts(self, middle_s: float, slowness_s_km: Floats) -> NDArray[np.intp]:
        """Return the sample at which each site's window begins."""
        times_s = middle_s + delays_s(self.traces.offsets_km, slowness_s_km) - self.traces.starts_s
        firsts = np.rint(times_s * self._rate_hz - (self._count - 1) * self._stride / 2)
        return np.asarray(firsts, np.intp)

    def maps(self, middles_s: Floats, steps_s_km: Floats) -> Powers:
        """Return the beams' power and then their relative power, each by window, east and north."""
        grid = np.stack(np.meshgrid(steps_s_km, steps_s_km, indexing="ij"), axis=-1)
        firsts = self._firsts(middles_s[0], grid.reshape(-1, 2))
        starts = np.rint((middles_s - middles_s[0]) * self._rate_hz / self._stride).astype(np.intp)
        sites, length = len(self._values), self._values.shape[1] // self._stride
        if firsts.min() < 0 or firsts.max() // self._stride + starts[-1] + self._count > length:
            raise ValueError("the traces do not cover the windows")
        # With each phase of the stride in a row of its own, a beam adds up neighbouring values.
        phases = self._values[:, : length * self._stride].reshape(sites, length, self._stride)
        rows = np.ascontiguousarray(phases.transpose(0, 2, 1), np.float32)
        energies = scipy.ndimage.correlate1d(
            rows**2, np.ones(self._count), origin=-(self._count // 2)
        )
        power = _window_powers(rows, energies, firsts, starts, self._count)
        return power.reshape(2, len(starts), *grid.shape[:2])

    def spectra(self, middle_s: float, along: Floats) -> tuple[NDArray[np.complex128], Floats]:
        """Return the spectra, and their frequencies, of the windows that follow a plane wave."""
        firsts = self._firsts(middle_s, along)
        places = firsts[:, None] + self._stride * np.arange(self._count)
        rows = np.take_along_axis(self._values, places, axis=1)
        rows = rows * scipy.signal.windows.tukey(self._count + 2, 0.3)[1:-1]
        length = _PADDING * self._count
        frequencies_hz = np.fft.rfftfreq(length, self._stride / self._rate_hz)[1:-1]
        turns = np.outer(frequencies_hz, self.traces.starts_s + firsts / self._rate_hz - middle_s)
        spectra = np.fft.rfft(rows, length).T[1:-1] * np.exp(-1j * math.tau * turns)
        return spectra, np.asarray(frequencies_hz, np.float64)


@compiled
def _window_powers(
    rows: Powers, energies: Powers, firsts: NDArray[np.intp], starts: NDArray[np.intp], count: int
) -> Powers:
    """Sum a beam for each row of `firsts`, and return its power and relative power by window.

    `energies` holds that of the window which begins at each sample of `rows`.
    """
    sites, stride = rows.shape[0], rows.shape[1]
    beam = np.empty(starts[-1] + count, np.float32)
    power = np.empty((2, len(starts), len(firsts)), np.float32)
    energy = np.empty(len(starts))
    for point in range(len(firsts)):
        beam[:], energy[:] = 0, 1e-30
        for site in range(sites):
            first, phase = divmod(firsts[point, site], stride)
            row = rows[site, phase, first:]
            for window in range(len(starts)):
                energy[window] += energies[site, phase, first + starts[window]]
            for sample in range(len(beam)):
                beam[sample] += row[sample]
        for window in range(len(starts)):
            total = 0.0
            for value in beam[starts[window] : starts[window] + count]:
                total += value * value
            power[:, window, point] = total, total / (sites * energy[window])
    return power


def _peak(
    fine: _FineTraces, second: int, power: Powers, relative: Powers, steps_s_km: Floats
) -> PowerPeak:
    offsets_km, step_s_km = fine.traces.offsets_km, float(steps_s_km[1] - steps_s_km[0])
    sites, (top, *rivals) = len(offsets_km), tall_peaks(relative)
    spectra, frequencies_hz = fine.spectra(second, steps_s_km[top])
    spectra += 1e-12  # A window of zeros has no direction, but must not stop the others.
    wave = best_plane_wave(
        spectra, frequencies_hz, offsets_km, steps_s_km[top], 2 * step_s_km, _PADDING
    )
    weights = (abs(spectra) ** 2).sum(axis=1)
    independent = max(_INDEPENDENT_SHARE * weights.sum() ** 2 / (weights @ weights) / _PADDING, 1)
    typical_hz = math.sqrt(np.average(frequencies_hz**2, weights=weights))
    area = (
        math.pi * math.prod(spread_km(offsets_km)) * (math.tau * typical_hz * steps_s_km[-1]) ** 2
    )
    chance = _chance(wave.relative_power, float(independent), sites, area)
    ratio, doubt = float(power[tuple(top)]), None
    rivals = [each for each in rivals if _are_distinct(fine.traces, (each - top) * step_s_km)]
    if math.hypot(*steps_s_km[top]) > steps_s_km[-1] - 1.5 * step_s_km:
        doubt = "at the edge of the grid"
    elif math.hypot(*wave.slowness_s_km) < _AT_ONCE_S_KM:
        doubt = "it came to all sites at once, as a glitch does"
    elif rivals:
        rival_power = wave.relative_power * relative[tuple(rivals[0])] / relative.max()
        if not is_decisive(wave.relative_power, rival_power, independent, sites):
            doubt = "another peak fits about as well"
    size_s_km = max(math.hypot(*wave.slowness_s_km), 1e-6)
    along = wave.slowness_s_km / size_s_km
    across = along[::-1] * [1, -1]
    return PowerPeak(
        fine.traces.zero_ns + second * SECOND_NS,
        (float(wave.slowness_s_km[0]), float(wave.slowness_s_km[1])),
        backazimuth_of(*wave.slowness_s_km),
        round(min(math.degrees(math.sqrt(across @ wave.covariance @ across) / size_s_km), 180), 1),
        round(size_s_km, 4),
        round(math.sqrt(along @ wave.covariance @ along), 4),
        round(10 * math.log10(max(ratio, 1e-12)), 1),
        round(wave.relative_power, 2),
        float(f"{chance:.2g}"),
        chance < FALSE_ALARM_SHARE and ratio > ABOVE_NOISE_RATIO,
        doubt,
    )


def _chance(relative_power: float, independent: float, sites: int, area: float) -> float:
    """Return how often incoherent noise gives a relative power at some point of a grid.

    At one point it has a beta distribution. The expected number of separate patches above it is the
    Euler characteristic of an F field, over an `area` in square radians of RMS phase.
    """
    share = min(max(relative_power, 1e-9), 1 - 1e-9)
    beam, rest, odds = independent, independent * (sites - 1), share / (1 - share)
    log_density = (beam - 1) * math.log(odds) + (beam + rest - 1) * math.log1p(-share)
    log_density -= scipy.special.betaln(beam, rest) + math.log(beam + rest - 1)
    if (excess := (2 * rest - 1) * odds - (2 * beam - 1)) < 2 * math.sqrt(beam):
        return 1.0  # So low a level is passed nearly everywhere, and the count does not hold.
    patches = area / math.tau * math.exp(log_density) * excess
    return -math.expm1(-patches - float(scipy.special.betaincc(beam, rest, share)))


def _checked_for_leakage(
    peak: PowerPeak, peaks: list[PowerPeak], traces: SiteTraces, window_s: float
) -> PowerPeak:
    """Doubt a peak whose windows, at some sites, hold a much stronger wave of another slowness."""
    for other in peaks:
        if peak.doubt or other.power_db < peak.power_db + 10 * math.log10(_LEAKAGE_RATIO):
            continue
        apart_s_km = np.subtract(other.vector_s_km, peak.vector_s_km)
        lags_s = (other.time_ns - peak.time_ns) / SECOND_NS - traces.offsets_km[:, :2] @ apart_s_km
        if _are_distinct(traces, apart_s_km) and abs(lags_s).min() < window_s:
            return replace(peak, doubt="may be a side lobe of a stronger wave")
    return peak


def _are_distinct(traces: SiteTraces, apart_s_km: Floats) -> bool:
    spread_s = float((traces.offsets_km[:, :2] @ apart_s_km).std())
    return math.pi * sum(traces.band_hz) * spread_s > _DISTINCT_RAD


def _side_lobe(fine: _FineTraces, second: int, along: Floats, steps_s_km: Floats) -> float:
    """Return the highest side lobe of the array's response to one window's spectrum."""
    spectra, frequencies_hz = fine.spectra(second, along)
    alike = np.linalg.norm(spectra, axis=1, keepdims=True) * np.ones_like(spectra)
    response = power_map(alike, frequencies_hz, fine.traces.offsets_km, steps_s_km)
    tops = np.sort(response[response == scipy.ndimage.maximum_filter(response, 3)])
    return round(float(tops[-2]), 2) if len(tops) > 1 else 0.0
