"""An array's vertical ground velocity in a band, and the seconds in which each sensor is sound."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.arrays.array import Array
from seismology.beams.alignment import NOT_GROUND_MOTION
from seismology.clipping import clipped_samples
from seismology.magnitudes.amplitudes import band_pass
from seismology.numerics import Complexes, Floats
from seismology.peterson import noise_models_db
from seismology.responses import Response
from seismology.waveforms.artefacts import bends
from station.channels import ChannelId
from station.samples import SampleBlock, join_on_time
from station.status import FAR_OFF_ABOVE_US, Flag
from station.times import SECOND_NS

Band = tuple[float, float]
Marks = NDArray[np.bool_]

USABLE_SHARE_OF_RATE = 0.4
"""Above this share of the sampling rate, a digitizer's own filter hides the ground."""

NO_RESPONSE = "its gain is not known"
_NO_SAMPLES = "it has no unbroken samples of ground motion there"
_TOO_QUIET = (
    "it reads far less than the quietest ground on Earth, so it is dead or its gain is wrong"
)
_POINTS_PER_CYCLE = 6
_MIRRORED_S, _SETTLING_S, _RINGING_S = 6, 2, 2
_SHORTEST_RUN_S = 8
# The rock under the sites of one array makes smaller differences than this.
_UNLIKE_THE_OTHERS = 3.0
_BELOW_LOW_NOISE_MODEL = 3.0
_DROPOUT_S, _STEADY_S, _DROPOUT_RATIO = 61, 11, 3.0


@dataclass(frozen=True)
class GroundVelocity:
    """The filtered traces of an array's verticals, from a whole second on."""

    first_s: int
    rate_hz: int
    traces_nm_s: NDArray[np.float32]
    is_usable: Marks
    """By sensor and second, as is the next."""
    is_clipped: Marks
    noise_nm_s: Floats
    """For each second, what the middle sensor has in the quiet part of that minute; or NaN."""
    why_unusable: str | None
    """The reason, if no sensor is usable at any time."""


class ArraySamples:
    """The sound runs of an array's verticals over some seconds, to be filtered in any band."""

    def __init__(self, array: Array, blocks: Iterable[SampleBlock], seconds: range) -> None:
        self._array, self._seconds = array, seconds
        rows = {
            s.channel: row for row, s in enumerate(array.verticals) if array.shapes.get(s.channel)
        }
        self._has_response = bool(rows)
        self._is_clipped = np.zeros((len(array.verticals), len(seconds)), np.bool_)
        self._is_usable = np.zeros_like(self._is_clipped)
        self._velocities: dict[Band, GroundVelocity] = {}
        self._runs = [
            (rows[run.channel], _RunSpectrum(run))
            for own in self._sound_blocks(blocks, rows).values()
            for run in join_on_time(own)
            if len(run) >= _SHORTEST_RUN_S * run.rate_hz
        ]
        for row, spectrum in self._runs:
            self._mark(row, spectrum.run)

    def _sound_blocks(
        self, blocks: Iterable[SampleBlock], rows: dict[ChannelId, int]
    ) -> dict[ChannelId, list[SampleBlock]]:
        span_ns = self._seconds.start * SECOND_NS, self._seconds.stop * SECOND_NS
        sound = defaultdict(list)
        for block in (each for each in blocks if each.channel in rows):
            flags, is_late = (
                block.status.flags,
                abs(block.status.clock_offset_us) > FAR_OFF_ABOVE_US,
            )
            if flags & NOT_GROUND_MOTION or is_late or not len(block := block.between(*span_ns)):
                continue
            sound[block.channel].append(block)
            if Flag.CLIPPED in flags:
                first, last = (self._second_of(t) for t in (block.start_ns, block.end_ns - 1))
                self._is_clipped[rows[block.channel], first : last + 1 + _RINGING_S] = True
        return sound

    def _second_of(self, time_ns: int) -> int:
        return time_ns // SECOND_NS - self._seconds.start

    def _mark(self, row: int, run: SampleBlock) -> None:
        """Mark a run's whole seconds as usable unless they were filled in, and those that clip."""
        first = self._second_of(run.start_ns - 1) + 1 + _SETTLING_S
        stop = min(self._second_of(run.end_ns) - 1, len(self._seconds))
        lead_s = run.start_ns / SECOND_NS - self._seconds.start
        edges = np.ceil((np.arange(first, stop + 1) - lead_s) * float(run.rate_hz)).astype(int)
        self._is_usable[row, first:stop] = np.logical_or.reduceat(bends(run.samples), edges)[:-1]
        clipped = np.flatnonzero(clipped_samples(run.samples))
        at_s = np.unique((lead_s + clipped / float(run.rate_hz)).astype(int))
        ringing = (at_s[:, None] + np.arange(_RINGING_S + 1)).ravel()
        self._is_clipped[row, ringing[ringing < len(self._seconds)]] = True

    def velocity(self, band_hz: Band) -> GroundVelocity:
        """Filter the runs in a band, and leave out the sensors that cannot be right in it."""
        if band_hz not in self._velocities:
            self._velocities[band_hz] = self._filtered(band_hz)
        return self._velocities[band_hz]

    def _filtered(self, band_hz: Band) -> GroundVelocity:
        rate_hz = math.ceil(_POINTS_PER_CYCLE * band_hz[1])
        is_usable = self._is_usable.copy()
        traces = np.zeros((len(is_usable), len(self._seconds) * rate_hz), np.float32)
        for row, spectrum in self._runs:
            sensor, run = self._array.verticals[row], spectrum.run
            if band_hz[1] > USABLE_SHARE_OF_RATE * run.rate_hz + 1e-9:
                is_usable[row] = False
                continue
            shape = self._array.shapes[sensor.channel]
            assert shape and sensor.nm_per_count
            gain = sensor.nm_per_count * (-1 if sensor.dip_deg > 0 else 1)
            first = self._second_of(run.start_ns) * rate_hz
            values = spectrum.velocity_counts_s(shape, band_hz, rate_hz)[: traces.shape[1] - first]
            traces[row, first : first + len(values)] = gain * values
        has_samples = is_usable.any()
        noise_nm_s = self._drop_implausible(traces, is_usable, band_hz)
        why = _TOO_QUIET if has_samples else _NO_SAMPLES if self._has_response else NO_RESPONSE
        marks = is_usable, self._is_clipped
        why_unusable = None if is_usable.any() else why
        return GroundVelocity(
            self._seconds.start, rate_hz, traces, *marks, noise_nm_s, why_unusable
        )

    def _drop_implausible(
        self, traces: NDArray[np.float32], is_usable: Marks, band: Band
    ) -> Floats:
        """Unmark, by the minute, each sensor that is too quiet or unlike the others.

        Returns the noise of the rest.
        """
        by_second = traces.reshape(*is_usable.shape, -1)
        rms_nm_s = np.sqrt(np.vecdot(by_second, by_second) / by_second.shape[2])
        is_usable &= ~_dropouts(np.where(is_usable, rms_nm_s, 0))
        lead = self._seconds.start % 60
        padding = (0, 0), (lead, -(lead + len(self._seconds)) % 60)
        known = np.pad(np.where(is_usable, rms_nm_s, np.nan), padding, constant_values=np.nan)
        by_minute = np.sort(known.reshape(len(known), -1, 60))
        quartile = np.isfinite(by_minute).sum(axis=2, keepdims=True) // 4
        quiet = np.take_along_axis(by_minute, quartile, axis=2)[..., 0]
        quiet[quiet < low_noise_nm_s(band) / _BELOW_LOW_NOISE_MODEL] = np.nan
        # Where many sensors disagree the louder are believed, since they cannot hide an event.
        rank = np.maximum(2 * np.isfinite(quiet).sum(axis=0, keepdims=True) - 1, 0) // 3
        middle = np.take_along_axis(np.sort(quiet, axis=0), rank, axis=0)[0]
        is_alike = abs(np.log(quiet / middle)) <= math.log(_UNLIKE_THE_OTHERS)
        own = slice(lead, lead + len(self._seconds))
        is_usable &= is_alike.repeat(60, axis=1)[:, own]
        return np.where(is_usable.any(axis=0), middle.repeat(60)[own], np.nan)


def _dropouts(rms_nm_s: NDArray[np.float32]) -> Marks:
    """Mark the stretches of up to a minute that are far quieter than the noise on both sides."""
    padded = np.pad(rms_nm_s, ((0, 0), (_DROPOUT_S, _DROPOUT_S)))
    steady = scipy.ndimage.grey_opening(padded, (1, _STEADY_S))
    around = scipy.ndimage.grey_closing(steady, (1, _DROPOUT_S))
    # The noise between two signals is no dropout.
    usual = [np.median(row[row > 0]) if row.any() else 0 for row in rms_nm_s]
    around = np.minimum(around, np.c_[usual])
    is_low = _DROPOUT_RATIO * scipy.ndimage.maximum_filter1d(padded, 3) < around
    return np.asarray(scipy.ndimage.maximum_filter1d(is_low, 5)[:, _DROPOUT_S:-_DROPOUT_S])


@cache
def low_noise_nm_s(band_hz: Band) -> float:
    """Return the RMS velocity that Peterson's low noise model has between a band's corners."""
    frequencies_hz = np.linspace(*band_hz, 40)
    low_db = noise_models_db(np.minimum(frequencies_hz, 9.9))[0]
    density = 10 ** (low_db / 10) / (math.tau * frequencies_hz) ** 2
    return 1e9 * math.sqrt(np.trapezoid(density, frequencies_hz))


@lru_cache(32)
def _to_velocity(band_hz: Band, length_s: int, count: int, early_s: float) -> Complexes:
    """Return the filter that passes a band, differentiates, and advances by some time."""
    turns = 1j * math.tau * np.arange(count) / length_s
    return band_pass(band_hz, np.arange(count) / length_s) * turns * np.exp(early_s * turns)


class _RunSpectrum:
    """The spectrum of one run of samples, from which its velocity in any band is made."""

    def __init__(self, run: SampleBlock) -> None:
        self.run, own_hz = run, float(run.rate_hz)
        # Mirrored, the microseism goes on smoothly past the ends, and the filter does not ring.
        pad = round(_MIRRORED_S * own_hz)
        counts = (run.samples - run.samples.mean()).astype(np.float32)
        counts = np.pad(counts, pad, "reflect", reflect_type="odd")
        taper = np.sin(np.linspace(0, np.pi / 2, pad)) ** 2
        counts[:pad] *= taper
        counts[-pad:] *= taper[::-1]
        # A length of whole seconds and whole samples lets the inverse have any whole rate.
        unit_s = min(run.rate_hz.denominator, 10)
        units = scipy.fft.next_fast_len(math.ceil(len(counts) / own_hz / unit_s) + 1, True)
        self._length_s = unit_s * units
        self._early_s = pad / own_hz - run.start_ns % SECOND_NS / SECOND_NS
        self._values = scipy.fft.rfft(counts, round(self._length_s * own_hz), norm="forward")

    def velocity_counts_s(
        self, shape: Response, band_hz: Band, rate_hz: int
    ) -> NDArray[np.float32]:
        """Return the filtered velocity at another rate, from the whole second before the run."""
        run = self.run
        count = int(self._length_s * min(USABLE_SHARE_OF_RATE * float(run.rate_hz), rate_hz / 2))
        response = shape.at(np.arange(count) / self._length_s)
        # Where the sensor is deaf, its noise is not raised without limit.
        floor = 1e-3 * abs(shape.at(np.array(band_hz[:1]))[0])
        spectrum = self._values[:count] * _to_velocity(
            band_hz, self._length_s, count, self._early_s
        )
        spectrum *= response.conj() / (response.real**2 + response.imag**2 + floor**2)
        values = scipy.fft.irfft(
            spectrum.astype(np.complex64), self._length_s * rate_hz, norm="forward"
        )
        whole_s = -(-run.end_ns // SECOND_NS) - run.start_ns // SECOND_NS
        return np.asarray(values[: whole_s * rate_hz])
