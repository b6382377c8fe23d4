"""Band-passed stretches of ground motion, all on one grid of times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from seismology.numerics import Floats
from seismology.sensors.survey import Motion
from seismology.sensors.traces import Times, Trace, frequencies, window_starts
from station.times import SECOND_NS

_ENVELOPE_WINDOW_S = 20.0
_MOST_ENVELOPE_WINDOWS = 4400  # Twelve hours.
ENVELOPE_STEP_S = 0.5


@dataclass(frozen=True, slots=True)
class WaveBand:
    """A frequency band in which one kind of wave is measured."""

    low_hz: float
    high_hz: float
    p_window_s: float
    """How long a P wave keeps its direction before scattered waves take over."""

    @property
    def rate_hz(self) -> float:
        """The sampling rate of excerpts in this band."""
        return 8 * self.high_hz


REGIONAL = WaveBand(2, 8, 1.0)
TELESEISMIC = WaveBand(0.6, 2, 3.0)
LONG_PERIOD = WaveBand(0.04, 0.125, 16.0)


def excerpts(motion: Motion | Trace, starts_ns: Times, length_s: float, band: WaveBand) -> Floats:
    """Return band-passed windows of a motion, by window and sample, with NaN in a gap.

    A tenth of each window at either end is tapered.
    """
    top_hz = 2 * band.high_hz
    f = np.maximum(frequencies(length_s, top_hz), 1e-9)
    passed = ((1 + (band.low_hz / f) ** 8) * (1 + (f / band.high_hz) ** 8)) ** -0.5
    length = round(length_s * band.rate_hz)
    spectra = motion.spectra(starts_ns, length_s, top_hz, tapered_share=0.2)
    return np.asarray(fft.irfft(spectra * passed, length) * length)


def envelopes(
    motions: Sequence[Motion | Trace], traces: Sequence[Trace], band: WaveBand
) -> tuple[Times, Floats]:
    """Return the time of every half second that the traces cover, and each motion's RMS in it."""
    starts_ns = window_starts(traces, _ENVELOPE_WINDOW_S, 10**9)[-_MOST_ENVELOPE_WINDOWS:]
    steps = round(_ENVELOPE_WINDOW_S / ENVELOPE_STEP_S)
    middle = np.arange(steps // 4, 3 * steps // 4)
    rows = []
    for motion in motions:
        samples = excerpts(motion, starts_ns, _ENVELOPE_WINDOW_S, band)
        power = (samples**2).reshape(len(starts_ns), steps, samples.shape[1] // steps).mean(axis=2)
        rows.append(np.sqrt(power[:, middle]).ravel())
    times_ns = starts_ns[:, None] + middle * round(ENVELOPE_STEP_S * SECOND_NS)
    return times_ns.ravel(), np.array(rows)


def median_of_present(values: Floats) -> Floats:
    """Return the median down the first axis, ignoring NaN; NaN where there is nothing else."""
    ordered = np.sort(values, axis=0)
    count = np.isfinite(values).sum(axis=0)[None]
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    low, high = (np.take_along_axis(ordered, i, 0)[0] for i in ((count - 1) // 2, count // 2))
    return np.asarray((low + high) / 2)
