"""Each sensor's own noise, by the method of Sleeman, van Wettum and Trampert (2006).

Two other sensors are first turned onto the channel's own axis and shifted to its clock, since any
misalignment would leak ground motion into the estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldkit.checks.huddle.pairs import AxisComparison, best_first
from fieldkit.checks.huddle.windows import (
    LEAST_WINDOWS,
    REDUNDANCY,
    HuddleWindows,
    Mask,
    band_sums,
    steady_windows,
)
from seismology.numerics import Complexes, Floats
from seismology.responses import Response
from seismology.sensors.traces import USABLE_SHARE_OF_RATE, Trace

ACCELERATION_UNIT = "dB of (m/s²)²/Hz"

_TOP_HZ = 50.0
_HANN_POWER = 0.375
_COHERENT = 0.8
# Sensors that cannot be tilted onto each other are taken to be level to a degree.
_UNKNOWN_TILT_RAD = math.radians(1)
# No pier moves as one, and no sensor is linear, to better than this share of the power.
_LEAST_LEAK = 1e-6
_GREATEST_ERROR = 0.45
_QUARTERS, _UNSTEADY = 4, 1.25


@dataclass(frozen=True, slots=True)
class SelfNoise:
    """A channel's own noise and all that it records, in thirds of an octave."""

    frequencies_hz: Floats
    noise_db: Floats
    uncertainties_db: Floats
    recorded_db: Floats
    is_upper_bound: Mask
    unit: str
    is_unsteady: bool = False
    """Whether some levels are only bounds because the sensors changed against each other."""

    def as_json(self) -> dict[str, object]:
        """Return the unit and the bands as a JSON object."""
        columns = self.frequencies_hz, self.noise_db, self.uncertainties_db, self.recorded_db
        return {
            "unit": self.unit,
            "is_unsteady": self.is_unsteady,
            "bands": [
                {
                    "frequency_hz": round(float(hz), 4),
                    "noise_db": round(float(noise_db), 1),
                    "uncertainty_db": None if is_bound else round(float(error_db), 1),
                    "is_upper_bound": bool(is_bound),
                    "recorded_db": round(float(recorded_db), 1),
                }
                for hz, noise_db, error_db, recorded_db, is_bound in zip(
                    *columns, self.is_upper_bound, strict=True
                )
            ],
        }


def self_noise(
    trace: Trace, comparisons: Sequence[AxisComparison], assumed: Response | None, factor: float = 1
) -> SelfNoise | None:
    """Measure a channel's own noise; None unless two other sensors share its ground motion.

    `assumed` is the response of a sensor that is listed without poles and zeros. `factor` is the
    one by which samples that are not counts were multiplied when they were read.
    """
    if len(comparisons) < 2:
        return None
    others = best_first(comparisons)[:2]
    traces = [trace, *(each for other in others for each in other.other.traces)]
    top_hz = min(_TOP_HZ, USABLE_SHARE_OF_RATE * min(each.rate_hz for each in traces))
    windows = HuddleWindows(traces, 400, top_hz, 45)
    edges, f = windows.band_edges(0, top_hz), windows.frequencies_hz
    series = np.array([windows.read(trace, 0), *(each.spectra(windows) for each in others)])
    series = series[:, np.isfinite(series[..., 0]).all(axis=0)]
    if series.shape[1] < LEAST_WINDOWS:
        return None
    # In the unit of the result, so that a band's mean is not that of its loudest end.
    scale, unit = _to_density(trace, f, windows.length_s, assumed)
    series *= scale / factor
    for each in series:
        # Louder motion leaks more, and a transient on one sensor is not its steady noise.
        kept = steady_windows(abs(each[:, edges[0] :]) ** 2, f[edges[0] :])
        series = series if kept.sum() < LEAST_WINDOWS else series * kept[:, None]
    series = series[:, series.any(axis=(0, 2))]
    if series.shape[1] < LEAST_WINDOWS:
        return None
    series = series[:, _fitting_windows(series[..., edges[0] :], f[edges[0] :])]
    noise, sigma, recorded = _by_band(series, edges)
    is_unsteady = _is_unsteady(series, edges, noise)
    is_tilted = all(len(each.frame) == 3 for each in others)
    leak = recorded * (_LEAST_LEAK if is_tilted else _UNKNOWN_TILT_RAD**2)
    is_vague = 1.96 * sigma > _GREATEST_ERROR * noise
    shown = np.where(is_vague, np.minimum(np.maximum(noise, 0) + 1.96 * sigma, recorded), noise)
    shown = np.maximum(shown, recorded * _LEAST_LEAK)
    errors_db = -10 * np.log10(1 - np.minimum(1.96 * sigma / shown, _GREATEST_ERROR))
    centres_hz = band_sums(f, edges).astype(float) / np.diff(edges)
    levels_db = 10 * np.log10(np.array([shown, recorded]) + 1e-300)
    is_bound = is_vague | is_unsteady | (noise < 3 * leak)
    return SelfNoise(
        centres_hz, levels_db[0], errors_db, levels_db[1], is_bound, unit, bool(is_unsteady.any())
    )


def _fitting_windows(series: Complexes, f: Floats) -> Mask:
    """Mark the windows in which the channel has its usual ratio to one of the other sensors."""
    own, kept = series[0], np.zeros(series.shape[1], np.bool_)
    for other in series[1:]:
        ratios = own / (other + 1e-300)
        usual = np.median(ratios.real, axis=0) + 1j * np.median(ratios.imag, axis=0)
        kept |= steady_windows(abs(own - usual * other) ** 2, f)
    return kept


def _is_unsteady(series: Complexes, edges: Any, noise: Floats) -> Mask:
    """Mark the bands that are surely quieter in most quarters of the time than in the whole.

    A gain or a clock that moves leaks ground motion, and it moves less within a part.
    """
    if series.shape[1] < _QUARTERS * LEAST_WINDOWS // 2:
        return np.zeros(len(noise), np.bool_)
    parts = np.array([_by_band(each, edges) for each in np.array_split(series, _QUARTERS, axis=1)])
    levels, sigmas = np.maximum(parts[:, 0], 0), parts[:, 1]
    # The loudest part may hold the step itself.
    return np.asarray(noise > _UNSTEADY * np.sort(levels + 2 * sigmas, axis=0)[-2])


def _by_band(series: Complexes, edges: Any) -> tuple[Floats, Floats, Floats]:
    """Return each band's noise, its standard error, and the whole power, from the cross-spectra."""
    windows = series.shape[1]
    cross = np.einsum("iwf,jwf->ijf", series.conj(), series) / windows

    def noises(c: Any, count: Any) -> Any:
        """Return the channel's own noise, and its misfit to each of the other two."""
        own = (c[0, 0] - c[0, 1] * c[2, 0] / (c[2, 1] + 1e-300)).real
        misfits = [(c[0, 0] - abs(c[0, i]) ** 2 / (c[i, i] + 1e-300)).real for i in (1, 2)]
        return np.array([own, *misfits]) * count / (count - 1)

    bins = np.diff(edges)
    means: Any = band_sums(cross, edges) / bins
    counts, recorded = windows * bins / REDUNDANCY, means[0, 0].real
    coherence = abs(means[1, 2]) ** 2 / ((means[1, 1] * means[2, 2]).real + 1e-300)
    # Bin by bin, a ratio that changes within the band leaks nothing, but it needs coherence.
    by_bin = band_sums(noises(cross, windows), edges) / bins
    is_clear = abs(cross[1, 2]) ** 2 > _COHERENT / 2 * (cross[1, 1] * cross[2, 2]).real
    is_fine = (coherence > _COHERENT) & (band_sums(~is_clear * 1, edges) == 0)
    noise, first, second = np.where(is_fine, by_bin, noises(means, counts))
    sigma = np.sqrt((abs(first * second) / np.maximum(coherence, 1e-6) + noise**2) / (2 * counts))
    # Where the others share nothing, what they explain of the channel is all that is known.
    is_blind = coherence < 6 / counts
    noise = np.where(is_blind, np.minimum(first, second), noise)
    return noise, np.where(is_blind, recorded, sigma), recorded


def _to_density(
    trace: Trace, f: Floats, length_s: float, assumed: Response | None
) -> tuple[Floats, str]:
    """Return the factors that make the squares of a trace's spectra a density, and its unit."""
    density = np.full(len(f), math.sqrt(2 * length_s / _HANN_POWER))
    if not trace.sensor.nm_per_count:
        unit = "dB of counts²/Hz" if trace.is_in_counts else "dB of the file's unit²/Hz"
        return density / trace.nm_per_count, unit
    shape = (trace.common_shape if trace.shape else assumed) or Response(1)
    return density * (math.tau * f) ** 2 / (1e9 * abs(shape.at(f))), ACCELERATION_UNIT
