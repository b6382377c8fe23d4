"""One P wave in many bands: its SNR, and what the beam gains and loses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.arrays.array import FEWEST_SENSORS
from seismology.arrays.steering import MAX_BEAM_SLOWNESS_S_KM, delays_s, radius_km
from seismology.beams.recipe import Band, Recipe
from seismology.beams.weighted import WeightedBeam, weighted_beam
from seismology.clipping import clipped_samples
from seismology.detection.model import Detection
from seismology.numerics import Floats
from seismology.tuning.arrivals import PredictedArrival, UnusableEventError, measured_slowness
from seismology.tuning.band_loss import band_losses_db
from seismology.tuning.verticals import VerticalReader, VerticalWindow, outlier_channels
from seismology.waveforms.recording import SampleSource
from station.times import SECOND_NS, nearest_sample

NOISE_BEFORE_S = 45.0
"""The noise is measured from this long before the onset, until 5 s before it."""
LEAST_SNR = 8.0
"""A weaker P is lost in the noise of a single sensor, and of the bands beside its best."""

NO_DATA = "there is no data at the time of its P, in the times and epochs that are tuned on"

_CORNERS_HZ = (0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 12.0, 16.0)
# A narrower band rings, and smears the onset.
_WIDTHS, _NARROWEST_HZ = (1.5, 4.0), 0.75
_HIGHEST_SHARE_OF_RATE = 0.4
_SETTLING_S, _GUARD_S, _LEAD_S, _SIGNAL_S, _SHORTEST_SIGNAL_S = 6.0, 5.0, 0.5, 5.0, 1.5
_WEIGHTED_S = 3.0
_LEAST_WHOLE_SHARE = 2 / 3


@dataclass(frozen=True, slots=True, eq=False)
class MeasuredSignal:
    """An event's P. Its arrays have a value for each of the trial bands."""

    arrival: PredictedArrival
    onset_ns: int
    channels: list[str]
    """The channels that are whole, in the order of the weights."""
    outliers: list[str]
    """Those whose noise is too unlike the others', and that only the weighted beam takes."""
    snrs: Floats
    """The STA/LTA of the beam that the detector would form at the measured slowness."""
    suppressions_db: Floats
    """How far the noise of the plain beam, at the measured slowness, is below a channel's."""
    losses_db: Floats
    """How far the signal on that beam is below a channel's."""
    ak135_losses_db: Floats
    """The same for the beam at the predicted slowness."""
    band_losses_db: Floats
    """How far a channel's signal is below that in threshold monitoring's usual band, or NaN."""
    weighted: WeightedBeam | None
    """In the band with the best SNR, and without its trace."""


def trial_bands(default: Recipe, rate_hz: float) -> list[Band]:
    """Return the bands to choose from. All lie within the default recipe's, and so keep its f-k."""
    own = sorted({beam.band for beam in default.beams})
    top_hz = min(own[-1].high_hz, _HIGHEST_SHARE_OF_RATE * rate_hz)
    bands = [
        Band(low_hz, high_hz)
        for low_hz, high_hz in combinations(_CORNERS_HZ, 2)
        if _WIDTHS[0] <= high_hz / low_hz <= _WIDTHS[1] and low_hz + _NARROWEST_HZ <= high_hz
        if high_hz <= top_hz
    ]
    return bands or own[:1]


def read_around(
    source: SampleSource, reader: VerticalReader, time_ns: int
) -> tuple[VerticalWindow, int, NDArray[np.intp]]:
    """Read the noise and signal around a time. Return also its index, and the whole channels.

    Raises UnusableEventError if there is no data, or too much of it has gaps.
    """
    grid = reader.grid
    moveout_s = radius_km(reader.array.offsets_km) * MAX_BEAM_SLOWNESS_S_KM / 2
    before_s, after_s = _SETTLING_S + NOISE_BEFORE_S + moveout_s, _SIGNAL_S + moveout_s + 2
    at = nearest_sample(time_ns, grid.rate_hz)
    first_tick = (at - grid.samples(before_s)) // grid.samples_per_tick
    blocks = source.between(
        time_ns - round(before_s + 4) * SECOND_NS, time_ns + round(after_s + 4) * SECOND_NS
    )
    window = reader.read(blocks, first_tick, grid.ticks(before_s + after_s))
    if not (live := int(window.is_whole.any(axis=1).sum())):
        raise UnusableEventError(NO_DATA)
    # The first sample has none before it, and so counts as a break.
    rows = np.flatnonzero(window.is_whole[:, grid.samples(_SETTLING_S / 3) :].all(axis=1))
    if len(rows) < max(_LEAST_WHOLE_SHARE * live, min(FEWEST_SENSORS, len(reader.names))):
        raise UnusableEventError("its P or the minute before has gaps, on too many channels")
    return window, at - first_tick * grid.samples_per_tick, rows


def measure_signal(
    source: SampleSource,
    reader: VerticalReader,
    arrival: PredictedArrival,
    detection: Detection,
    bands: Sequence[Band],
) -> MeasuredSignal:
    """Measure a detected P. Raises UnusableEventError if it is clipped, broken or too weak."""
    window, onset, rows = read_around(source, reader, detection.time_ns)
    grid, rate_hz = reader.grid, float(reader.grid.rate_hz)
    noise = slice(onset - grid.samples(NOISE_BEFORE_S), onset - grid.samples(_GUARD_S))
    length_s = min(max(arrival.until_s_wave_s, _SHORTEST_SIGNAL_S), _SIGNAL_S)
    signal = slice(onset - grid.samples(_LEAD_S), onset + grid.samples(length_s))
    # A channel that clips in mere noise is broken, and says nothing of the event.
    rows = rows[~clipped_samples(window.counts[rows, noise]).any(axis=1)]
    if not len(rows) or clipped_samples(window.counts[rows])[:, noise.stop :].any():
        raise UnusableEventError("it is clipped")

    offsets_km, motion = reader.array.offsets_km[rows], window.motion[rows]
    # The detector's delays are whole samples, and the threshold monitor's are finer.
    whole = np.rint(delays_s(offsets_km, measured_slowness(arrival, detection)) * rate_hz)
    fine = (delays_s(offsets_km, arrival.slowness_s_km) - window.skews_s[rows]) * rate_hz
    steered = np.stack([_advanced(motion, whole), _advanced(motion, fine)])
    filtered = np.array([scipy.signal.sosfilt(_sections(b, rate_hz), steered) for b in bands])
    levels = np.sqrt((filtered[:, 0, :, noise] ** 2).mean(axis=-1)) + 1e-30
    is_outlier = outlier_channels(20 * np.log10(levels.T))
    kept, kept_levels = filtered[:, :, ~is_outlier], levels[:, ~is_outlier]

    second = grid.samples(1)
    scaled = abs((kept[:, 0] / kept_levels[..., None]).mean(axis=1))
    snrs = _running_means(scaled[:, signal], second).max(axis=-1) / scaled[:, noise].mean(axis=-1)
    if snrs.max() < LEAST_SNR:
        raise UnusableEventError(
            f"it is too weak, or sensors are reversed: its SNR is under {LEAST_SNR:g} in every band"
        )
    beams = kept.mean(axis=2)
    beam_noise = np.sqrt((beams[:, 0, noise] ** 2).mean(axis=-1))
    single = _mean_size(kept[:, 0], noise, signal, second)[:, None]
    losses_db = 20 * np.log10(single / _mean_size(beams[:, :, None], noise, signal, second))
    fitted = slice(signal.start, min(signal.start + grid.samples(_WEIGHTED_S), signal.stop))
    weighted = weighted_beam(filtered[snrs.argmax(), 0], noise, fitted)
    return MeasuredSignal(
        arrival,
        detection.time_ns,
        [reader.names[row] for row in rows],
        [reader.names[row] for row in rows[is_outlier]],
        snrs,
        20 * (np.log10(kept_levels).mean(axis=1) - np.log10(beam_noise)),
        losses_db[:, 0],
        losses_db[:, 1],
        band_losses_db(source, reader.array, detection.time_ns, bands),
        weighted and replace(weighted, trace=np.zeros(0)),
    )


@cache
def _sections(band: Band, rate_hz: float) -> Floats:
    corners_hz = band.low_hz, band.high_hz
    return np.asarray(scipy.signal.butter(3, corners_hz, "bandpass", output="sos", fs=rate_hz))


def _advanced(traces: Floats, samples: Floats) -> Floats:
    """Move each trace earlier by a number of samples, which need not be whole."""
    # With its mirror image a trace is periodic, and has no step at its ends.
    mirrored = np.concatenate([traces, traces[:, ::-1]], axis=1)
    phasors = np.exp(2j * np.pi * np.outer(samples, np.fft.rfftfreq(mirrored.shape[1])))
    moved = np.fft.irfft(np.fft.rfft(mirrored) * phasors)[:, : traces.shape[1]]
    return np.asarray(moved - moved[:, :1])


def _running_means(values: Floats, length: int) -> Floats:
    sums = values.cumsum(axis=-1)
    return np.asarray((sums[..., length:] - sums[..., :-length]) / length)


def _mean_size(traces: Floats, noise: slice, signal: slice, second: int) -> Floats:
    """Return the mean of some aligned traces' RMS in their loudest second, less their noise.

    The second is the same for all, since each one's own would be where its noise happens to help.
    """
    noise_powers = (traces[..., noise] ** 2).mean(axis=-1, keepdims=True)
    powers = _running_means(traces[..., signal] ** 2, second) - noise_powers
    sizes = np.sqrt(np.maximum(powers, 0.01 * noise_powers) + 1e-30)
    return np.asarray(sizes.mean(axis=-2).max(axis=-1))
