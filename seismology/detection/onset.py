"""The onset of a signal, by Akaike's information criterion."""

import math

import numpy as np

from seismology.beams.grid import TICKS_PER_STA
from seismology.beams.recipe import Beam
from seismology.detection.excerpt import Excerpt
from seismology.detection.trigger import Candidate
from seismology.numerics import Floats
from station.times import nearest_sample

_NOISE_S, _LONG_NOISE_S = 7.0, 14.0
_EARLIEST_S = 4.0


def find_onset(
    candidate: Candidate, excerpt: Excerpt, slownesses: list[Floats], after_ns: int | None
) -> int | None:
    """Return the sample at which a candidate begins, or None if that is not after `after_ns`.

    It is picked on the beam along whichever of `slownesses` aligns the traces best.
    """
    grid = excerpt.beams.grid
    sta_length = TICKS_PER_STA * grid.samples_per_tick
    trigger = candidate.first_tick * grid.samples_per_tick
    peak = (candidate.peak_tick + 1) * grid.samples_per_tick
    first = trigger - min(grid.samples(_NOISE_S), unbroken_samples(candidate, excerpt))
    earliest, latest = trigger - grid.samples(_EARLIEST_S), peak - sta_length // 2
    bound = first if after_ns is None else nearest_sample(after_ns, grid.rate_hz)
    if bound >= latest:
        return None
    # The search starts before the bound, so that a rise that was already under way is seen as one.
    first = max(first, bound - sta_length * 3 // 2)
    earliest = max(earliest, first + sta_length // 2)
    powers = [beam_power(excerpt, candidate.beam, first, peak, along) for along in slownesses]
    power = max(powers, key=lambda each: float(each[-sta_length:].sum()))
    onset = first + aic_onset(power, earliest - first, latest - first)
    return onset if onset >= bound else None


def onset_bounds(candidate: Candidate, excerpt: Excerpt, after_ns: int | None) -> tuple[int, int]:
    """Return the first sample of the noise before a candidate, and its earliest possible onset."""
    grid = excerpt.beams.grid
    trigger = candidate.first_tick * grid.samples_per_tick
    earliest = trigger - grid.samples(_EARLIEST_S)
    if after_ns is not None:
        earliest = max(earliest, nearest_sample(after_ns, grid.rate_hz))
    return trigger - unbroken_samples(candidate, excerpt, _LONG_NOISE_S), earliest


def unbroken_samples(candidate: Candidate, excerpt: Excerpt, most_s: float = _NOISE_S) -> int:
    """Count the samples before the trigger for which most sites were live.

    The count stops at a little over `most_s`.
    """
    grid, along = excerpt.beams.grid, excerpt.beams.slowness_s_km[candidate.beam]
    span = candidate.first_tick - grid.ticks(most_s) - 1, candidate.first_tick
    is_live = excerpt.by_tick(excerpt.filters.live, (), *span, along).mean(axis=(0, 1)) > 0.5
    return int(np.append(is_live[::-1], False).argmin()) * grid.samples_per_tick


def beam_power(excerpt: Excerpt, beam: int, first: int, stop: int, along: Floats) -> Floats:
    """Return the power at each sample of a beam that is steered to the slowness `along`."""
    beams, members = excerpt.beams, excerpt.only(excerpt.is_in(beam))
    traces = members.aligned(int(beams.band_rows[beam]), first, stop, along)
    if beams.coherent[beam]:
        return np.asarray((traces.mean(axis=1) ** 2).sum(axis=0))
    # The median rises with the array, where a mean would rise with its first sensor.
    return np.asarray(np.median((traces**2).sum(axis=0), axis=0))


def filter_delay_s(snr: float, beam: Beam) -> float:
    """Return the time by which the filter delays an onset. A strong one shows at once."""
    return 0.3 / (beam.band.high_hz - beam.band.low_hz) * math.cbrt(min(1, 6 / snr))


def onset_error_s(snr: float, beam: Beam) -> float:
    """Estimate the standard error of an onset's time, by a rule of thumb.

    A narrow band smears an onset, and noise hides its start.
    """
    smear_s = 0.35 / (beam.band.high_hz - beam.band.low_hz)
    return math.hypot(0.05, smear_s, 2 / snr, 0 if beam.coherent else 0.3)


def aic_onset(power: Floats, earliest: int, latest: int) -> int:
    """Return the index that best splits instantaneous power into a quiet part and a louder one."""
    length = len(power)
    energy = np.cumsum(power + 1e-12 * power.mean() + 1e-30)
    splits = np.arange(max(earliest, 1), min(latest, length - 1) + 1)
    before = energy[splits - 1] / splits
    after = (energy[-1] - energy[splits - 1]) / (length - splits)
    criterion = splits * np.log(before) + (length - splits) * np.log(after)
    return int(splits[np.where(after > before, criterion, np.inf).argmin()])
