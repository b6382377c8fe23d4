"""The wave that comes first, where a stronger one follows it within seconds.

The trigger climbs to the strongest beam, since a wrongly steered one fires early. The onset and
the f-k window then belong to the strongest wave too. So each site's trace is cut off where that
wave reaches it. What is left cannot be that wave on a wrong beam, and is searched by itself.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from seismology.arrays.fk import PlaneWave, best_plane_wave
from seismology.arrays.steering import radius_km
from seismology.beams.grid import TICKS_PER_STA
from seismology.detection.direction import AFTER_ONSET_S, plain_spectra
from seismology.detection.excerpt import Excerpt
from seismology.detection.onset import aic_onset, beam_power, filter_delay_s, onset_bounds
from seismology.detection.screening import MARGINAL
from seismology.detection.sound_sites import SHORTEST_FOR_DIRECTION_S, direction
from seismology.detection.trigger import OVER_CODA_PEAK, Candidate
from seismology.numerics import Floats

_LONGEST_LEAD_S, _SHORTEST_LEAD_S = 3.0, 0.5
_REFERENCE_S, _SHORTEST_REFERENCE_S = 10.0, 3.0
# An onset is picked a little after the wave has begun, and sometimes well after.
_GUARDS_S = 0.1, 0.4
_REACH_S_KM, _REACH_S = 0.2, 2.0
_LEAP_IN_POWER = 2.0
_DISTINCT_ERRORS = 3.0
# A leap sooner than this is one pulse growing, and a small turn before it says little.
_OWN_GROWTH_S = 1.0
# A wave that is scattered near the array stays within these of the direct one.
_SCATTERED_S_KM, _SAME_SIDE_DEG, _MOST_GAIN = 0.1, 45.0, 100.0


@dataclass(frozen=True, slots=True)
class WaveOnset:
    """A wave, the sample at which it begins, and the beam that this was picked on."""

    onset: int
    wave: PlaneWave
    beam: int
    snr: float

    def leads(self, later: "WaveOnset") -> bool:
        """Tell whether a later wave can be this one still growing, or scattered near the array."""
        if not self.wave.is_unlike(later.wave, errors=0):
            return True
        own, other = self.wave.slowness_s_km, later.wave.slowness_s_km
        sizes = math.hypot(*own), math.hypot(*other)
        return bool(
            math.dist(own, other) < _SCATTERED_S_KM
            and own @ other > math.cos(math.radians(_SAME_SIDE_DEG)) * math.prod(sizes)
            and later.snr < _MOST_GAIN * self.snr
        )


def find_first_arrival(
    candidate: Candidate, excerpt: Excerpt, strongest: WaveOnset, after_ns: int | None
) -> tuple[WaveOnset, WaveOnset]:
    """Return the first wave of a candidate and its strongest, which may be the same one."""
    first, grid = strongest, excerpt.beams.grid
    bounds = onset_bounds(candidate, excerpt, after_ns)
    peak = (candidate.peak_tick + 1) * grid.samples_per_tick
    # No sample beyond this is sure to have come.
    known = (candidate.peak_tick + grid.ticks(AFTER_ONSET_S / 2)) * grid.samples_per_tick
    stop = min(max(peak, strongest.onset + grid.samples(AFTER_ONSET_S)), known)
    # The onset may be the first wave's, though the direction is not.
    for leap in _leaps(excerpt, strongest, stop):
        later = replace(strongest, onset=leap)
        if found := _wave_before(later, excerpt, *bounds):
            if found.wave.is_unlike(first.wave, _DISTINCT_ERRORS):
                first, strongest = found, later
            elif leap - found.onset >= grid.samples(_OWN_GROWTH_S):
                first = replace(first, wave=first.wave.covering(found.wave))
    # Or both may be the later wave's.
    if found := _wave_before(first, excerpt, *bounds):
        if found.leads(first) and not found.wave.is_unlike(first.wave, _DISTINCT_ERRORS):
            found = replace(found, wave=first.wave.covering(found.wave))
        first = found
    return first, strongest


def _leaps(excerpt: Excerpt, strongest: WaveOnset, stop: int) -> list[int]:
    """Return the samples from an onset to `stop` at which its beam leaps again, the last first."""
    grid, onset = excerpt.beams.grid, strongest.onset
    power = beam_power(excerpt, strongest.beam, onset, stop, strongest.wave.slowness_s_km)
    least, most = grid.samples(_SHORTEST_LEAD_S), grid.samples(_LONGEST_LEAD_S)
    leaps = []
    while len(power) > least + least // 2:
        split = aic_onset(power, least, min(len(power) - least // 2, most))
        if power[split:].mean() <= _LEAP_IN_POWER * power[:split].mean():
            break
        leaps.append(onset + split)
        power = power[:split]
    return leaps


def _wave_before(
    later: WaveOnset, excerpt: Excerpt, live_from: int, earliest: int
) -> WaveOnset | None:
    """Find a coherent wave that begins between `earliest` and a later one."""
    beams, grid = excerpt.beams, excerpt.beams.grid
    delay_s = filter_delay_s(later.snr, beams.beams[later.beam])
    for guard_s in _GUARDS_S:
        cut = later.onset - grid.samples(guard_s + delay_s)
        ended = excerpt.until(cut, later.wave.slowness_s_km)
        if (rise := _best_rise(ended, later.wave.slowness_s_km, live_from, earliest, cut)) is None:
            return None
        after_s = max((later.onset - rise.onset) / float(grid.rate_hz), SHORTEST_FOR_DIRECTION_S)
        wave = direction(rise.beam, ended, rise.onset, after_s)
        if wave is None or not wave.beats_chance(excerpt.site_count):
            continue
        # Whitening lifts any start of the later wave that the cut has left, so the band must agree.
        if not rise.wave.is_unlike(wave, _DISTINCT_ERRORS):
            found = replace(rise, wave=wave)
            is_sure = found.snr >= MARGINAL * beams.thresholds[found.beam]
            return found if is_sure or found.leads(later) else None
    return None


def _best_rise(
    excerpt: Excerpt, later_s_km: Floats, live_from: int, earliest: int, cut: int
) -> WaveOnset | None:
    """Return the wave that stands out most before `cut`, in any band, as that band shows it."""
    beams, grid = excerpt.beams, excerpt.beams.grid
    start = max(cut - grid.samples(_LONGEST_LEAD_S), earliest)
    quiet = max(start - grid.samples(_REFERENCE_S), live_from)
    least = grid.samples(_SHORTEST_LEAD_S)
    if cut - start < 2 * least or start - quiet < grid.samples(_SHORTEST_REFERENCE_S):
        return None
    best, length = None, TICKS_PER_STA * grid.samples_per_tick
    offsets_km = excerpt.offsets_km
    reach_s_km = min(_REACH_S_KM, _REACH_S / radius_km(offsets_km))
    for band_row in np.unique(beams.band_rows[beams.coherent_verticals]).tolist():
        spectra = plain_spectra(
            excerpt, beams.nearest_beam(band_row, later_s_km), start, cut, later_s_km
        )
        wave = best_plane_wave(*spectra, offsets_km, later_s_km, reach_s_km)
        beam = beams.nearest_beam(band_row, wave.slowness_s_km)
        if not excerpt.is_in(beam).any():
            continue
        power = beam_power(excerpt, beam, quiet, cut, wave.slowness_s_km)
        stas = np.convolve(np.sqrt(power), np.ones(length) / length, "valid")
        noise, peak = stas[: start - quiet - length + 1], stas[start - quiet :].max(initial=0)
        snr = float(peak / (noise.mean() + 1e-30))
        is_clear = snr >= beams.thresholds[beam] and peak >= OVER_CODA_PEAK * noise.max()
        if is_clear and (best is None or snr > best.snr):
            onset = quiet + aic_onset(power, start - quiet, cut - quiet - 1)
            best = WaveOnset(onset, wave, beam, snr)
    return best if best and start < best.onset <= cut - least else None
