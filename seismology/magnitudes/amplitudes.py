"""Measuring the ground's motion in a window, with the instrument's response taken out."""

import math
import statistics
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from seismology.arrays.selection import sensors_for
from seismology.clipping import clipped_samples
from seismology.epochs import epoch_around, within
from seismology.events import AmplitudeReading, Onset
from seismology.magnitudes.scales import MagnitudeWindow, NoReading
from seismology.numerics import Floats
from seismology.responses import Knowledge, Response, Responses
from seismology.waveforms.artefacts import filled_ns, has_glitch
from station.metadata.geometry import Sensor, offsets_km
from station.samples import SampleBlock, join
from station.status import Flag
from station.times import SECOND_NS, seconds_to_ns

Fetch = Callable[[int, int], Sequence[SampleBlock]]
"""A function that returns the samples that overlap a span. Other stations' are ignored."""


@dataclass(frozen=True, slots=True)
class _Method:
    band_hz: tuple[float, float]
    needs: Knowledge
    margin_s: float
    """Data needed on each side of the window. Up to ten times as much is used before it."""
    most_channels: int
    least_rate_hz: float = 0.0


SHORT_PERIOD = "short period"
"""The kind of window in which the ground is seen as by a short-period seismometer."""
P_ONSET = "P onset"
"""The kind of window in which a P is sought, above the microseisms."""

_BODY = _Method((0.5, 2.0), Knowledge.ONE_FREQUENCY, 1.5, 64)
_METHODS = {
    "ML": _Method((0.8, 20.0), Knowledge.FLAT, 1.0, 12),
    "mb": _BODY,
    "mb120": _BODY,
    "Ms": _Method((0.04, 0.06), Knowledge.FLAT, 20.0, 3),
    SHORT_PERIOD: _Method((0.2, 4.75), Knowledge.FLAT, 1.5, 64, least_rate_hz=16),
    P_ONSET: _Method((1.2, 4.0), Knowledge.ONE_FREQUENCY, 1.5, 64),
}
_NO_GAIN = "no channel has a known gain for its samples"
_LACKS = {
    "ML": "no channel has a known response, or a gain to velocity or acceleration",
    "mb": _NO_GAIN,
    "mb120": _NO_GAIN,
    P_ONSET: _NO_GAIN,
    "Ms": "no channel has a known broadband response",
    SHORT_PERIOD: "no channel has a known response, or a gain to velocity or acceleration",
}
_IN_NOISE = "its waves are less than twice the noise"
_NO_NOISE = "there is too little data before P to tell its waves from the noise"
# Of the gain to velocity at 1 Hz: with less than this at 20 s a sensor shows only its own noise.
_LEAST_LONG_PERIOD_GAIN = 0.01
_LEAST_SNR, _LEAST_SNR_ON_SHORT_NOISE = 2.0, 3.0
_NOISE_MARGINS = 8
_WOOD_ANDERSON_S, _WOOD_ANDERSON_DAMPING = 0.8, 0.7
_SHORT_PERIOD_S, _SHORT_PERIOD_DAMPING, _CUT_ORDER = 1.0, 0.7, 4
_POINTS_PER_CYCLE = 20
_SHORTEST_FILL_S = 10


class NoDataError(Exception):
    """The samples are not there, but may yet come."""

    def __str__(self) -> str:
        return "no channel with a known response has unbroken data in its window"


@dataclass(frozen=True, slots=True)
class _Channel:
    sensor: Sensor
    shape: Response
    block: SampleBlock


class AmplitudeMeter:
    """Measures the amplitudes and periods for magnitudes at one station."""

    def __init__(self, sensors: Sequence[Sensor], responses: Responses, fetch: Fetch) -> None:
        """Take the station's sensors of all epochs."""
        self._sensors, self._responses, self._fetch = sensors, responses, fetch

    @staticmethod
    def needs_until_ns(window: MagnitudeWindow) -> int:
        """Return the time up to which data is needed to measure a window."""
        return window.end_ns + seconds_to_ns(_METHODS[window.kind].margin_s)

    def read(self, window: MagnitudeWindow) -> AmplitudeReading | NoReading:
        """Measure the largest ground motion in a window, or raise NoDataError.

        There is no reading if the response is not known well enough, or the signal is lost in the
        noise.
        """
        kind, onset = window.kind, window.onset
        if lack := self.lacks(kind):
            return NoReading(kind, lack)
        amplitude_nm, period_s, clipped = self._peak(window)
        span_ns, size_nm = (window.start_ns, window.end_ns), float(f"{amplitude_nm:.4g}")
        reading = AmplitudeReading(
            kind, onset.station.name, *span_ns, size_nm, round(period_s, 3), clipped
        )
        if not amplitude_nm > 0:
            return NoReading(kind, _IN_NOISE)
        least_nm = 0 if _METHODS[kind] is _BODY or clipped else self._least_seen_nm(window)
        if amplitude_nm < least_nm:
            return NoReading(kind, _IN_NOISE if least_nm < math.inf else _NO_NOISE, reading)
        return reading

    def _least_seen_nm(self, window: MagnitudeWindow) -> float:
        """Return the amplitude from which a window's waves stand out from the noise before P."""
        kind, margin_ns = window.kind, seconds_to_ns(_METHODS[window.kind].margin_s)
        end_ns, least_ns = window.onset.time_ns - 2 * margin_ns, _NOISE_MARGINS * margin_ns
        trials = [(least_ns, _LEAST_SNR)]
        if kind == "Ms":
            # In so narrow a band, a few minutes of noise are often half as large as the next few.
            as_long_ns = max(window.end_ns - window.start_ns, 3 * least_ns)
            trials = [(as_long_ns, _LEAST_SNR), (least_ns, _LEAST_SNR_ON_SHORT_NOISE)]
        for length_ns, snr in trials:
            before = MagnitudeWindow(kind, window.onset, end_ns - length_ns, end_ns)
            with suppress(NoDataError):
                return snr * self._peak(before, is_noise=True)[0]
        # The detection shows that S waves are there, but nothing does for Rayleigh waves.
        return math.inf if kind == "Ms" else 0

    def lacks(self, kind: str) -> str:
        """Say why no instrument here suits a kind of window; nothing if one does."""
        return "" if any(self._shape(sensor, kind) for sensor in self._sensors) else _LACKS[kind]

    def beam(self, window: MagnitudeWindow, rate_hz: float) -> tuple[Floats, tuple[str, ...]]:
        """Return the motion in a window as its kind sees it, and the clipped channels.

        An array's channels are steered by the window's onset. Raises NoDataError.
        """
        traces, clipped = self._traces(window, rate_hz, is_steered=True)
        return traces.mean(axis=0), clipped

    def _shape(self, sensor: Sensor, kind: str) -> Response | None:
        """Return a sensor's response if it is good enough for this kind of magnitude."""
        shape, code = self._responses.of(sensor), sensor.channel.channel
        if shape is None or shape.knowledge < _METHODS[kind].needs:
            return None
        if kind != "Ms":
            return shape
        if shape.knowledge is Knowledge.FLAT and code[0] not in "BHLM":
            return None
        return shape if 20 * abs(shape.at(np.array([0.05]))[0]) > _LEAST_LONG_PERIOD_GAIN else None

    def _peak(
        self, window: MagnitudeWindow, is_noise: bool = False
    ) -> tuple[float, float, tuple[str, ...]]:
        """Return the amplitude in nm and the period in s in a window, and the clipped channels."""
        method = _METHODS[window.kind]
        rate_hz = _POINTS_PER_CYCLE * min(method.band_hz[1], 8)
        traces, clipped = self._traces(window, rate_hz, method is _BODY, is_noise)
        if method is _BODY:
            traces = traces.mean(axis=0, keepdims=True)
        amplitude_nm, period_s = np.median([_swing(each, rate_hz) for each in traces], axis=0)
        if window.kind != "ML":
            low_hz, high_hz = method.band_hz
            period_s = min(max(period_s, 1 / high_hz), 1 / low_hz)
            amplitude_nm /= abs(band_pass(method.band_hz, np.array([1 / period_s]))[0])
        return float(amplitude_nm), float(period_s), clipped

    def _traces(
        self, window: MagnitudeWindow, rate_hz: float, is_steered: bool, is_noise: bool = False
    ) -> tuple[Floats, tuple[str, ...]]:
        """Return each sound channel's displacement in a window, and the clipped channels."""
        margin_ns = seconds_to_ns(_METHODS[window.kind].margin_s)
        span_ns = window.start_ns - 10 * margin_ns, window.end_ns + 2 * margin_ns
        fetched = within(self._fetch(*span_ns), span_ns)
        # Samples from another epoch of a channel would be given the wrong gain.
        epochs_ns = {
            channel: epoch_around(self._sensors, [channel], window.start_ns)
            for channel in {each.channel for each in fetched}
        }
        pieces = [piece for each in fetched for piece in within([each], epochs_ns[each.channel])]
        channels = self._channels(pieces, window, margin_ns)
        flagged = {
            piece.channel
            for piece in pieces
            if Flag.CLIPPED in piece.status.flags
            and len(piece.between(window.start_ns, window.end_ns))
        }
        felt_ns = window.start_ns - margin_ns, window.end_ns
        clipped = tuple(
            str(each.block.channel)
            for each in (() if is_noise else channels)
            if each.block.channel in flagged
            or clipped_samples(each.block.between(*felt_ns).samples).any()
        )
        delays_s = np.zeros(len(channels))
        if is_steered:
            delays_s = _delays_s([each.sensor for each in channels], window.onset)
        times_s = np.arange(0, (window.end_ns - window.start_ns) / SECOND_NS, 1 / rate_hz)
        delayed = zip(channels, times_s + delays_s[:, None], strict=True)
        traces = np.array([_displacement_nm(each, window, own_s) for each, own_s in delayed])
        # One channel with a wrong gain or a spike must not set the magnitude.
        sizes = abs(traces).max(axis=1)
        return traces[abs(np.log(sizes / statistics.median_low(sizes))) < math.log(4)], clipped

    def _channels(
        self, pieces: list[SampleBlock], window: MagnitudeWindow, margin_ns: int
    ) -> list[_Channel]:
        """Choose the channels to measure: verticals, or for ML the horizontals if there are any."""
        method = _METHODS[window.kind]
        whole = {
            block.channel: block
            for block in join(pieces)
            if block.start_ns <= window.start_ns - margin_ns
            and block.end_ns >= window.end_ns + margin_ns
            and block.rate_hz >= max(4 * min(method.band_hz[1], 2.5), method.least_rate_hz)
            and block.samples.min() < block.samples.max()
            and Flag.CALIBRATING not in block.status.flags
            and not (window.kind == "Ms" and _is_spoilt(block, window, margin_ns))
        }
        known = [
            _Channel(sensor, shape, whole[sensor.channel])
            for sensor in sensors_for(self._sensors, whole.values())
            if (shape := self._shape(sensor, window.kind))
        ]
        verticals = [each for each in known if each.sensor.is_vertical]
        horizontals = [each for each in known if abs(each.sensor.dip_deg) < 10]
        if not (chosen := (horizontals if window.kind == "ML" else []) or verticals):
            raise NoDataError
        return chosen[: method.most_channels]


def _is_spoilt(block: SampleBlock, window: MagnitudeWindow, margin_ns: int) -> bool:
    """Tell whether a filled gap or a glitch would pass for quiet ground or for a surface wave."""
    felt = block.between(window.start_ns - margin_ns, window.end_ns)
    is_filled = filled_ns(felt, _SHORTEST_FILL_S) and not clipped_samples(felt.samples).any()
    return bool(is_filled or has_glitch(felt.samples))


def _delays_s(sensors: Sequence[Sensor], onset: Onset) -> Floats:
    angle = math.radians(onset.backazimuth_deg or 0)
    slowness_s_km = 0 if onset.backazimuth_deg is None else onset.slowness_s_km or 0
    towards = np.array([math.sin(angle), math.cos(angle)])
    return np.asarray(-slowness_s_km * offsets_km(sensors)[:, :2] @ towards)


def band_pass(band_hz: tuple[float, float], frequencies_hz: Floats) -> NDArray[np.complex128]:
    """Return the response of a third-order Butterworth band-pass.

    It is causal, so the great waves after a window stay out of it.
    """
    low_hz, high_hz = band_hz
    off, width = low_hz * high_hz - frequencies_hz**2, 1j * frequencies_hz * (high_hz - low_hz)
    return np.asarray(width**3 / ((off + width) * (off**2 + off * width + width**2)), np.complex128)


def _wanted_response(kind: str, frequencies_hz: Floats) -> NDArray[np.complex128]:
    """Return the response to displacement with which a kind of window sees the ground."""

    def pendulum(period_s: float, damping: float) -> NDArray[np.complex128]:
        ratio = 1j * frequencies_hz * period_s
        return np.asarray(ratio**2 / (ratio**2 + 2 * damping * ratio + 1), np.complex128)

    band_hz = _METHODS[kind].band_hz
    if kind == SHORT_PERIOD:
        # The low cut keeps the drift of a sensor that is deaf to long periods from being raised.
        poles = np.exp(1j * np.pi * ((np.arange(_CUT_ORDER) + 0.5) / _CUT_ORDER + 0.5))
        low, high = (1j * frequencies_hz[:, None] / corner_hz for corner_hz in band_hz)
        cuts = (low / (low - poles) / (high - poles)).prod(axis=1)
        velocity = 1j * frequencies_hz * pendulum(_SHORT_PERIOD_S, _SHORT_PERIOD_DAMPING)
        return np.asarray(velocity * cuts, np.complex128)
    wanted = band_pass(band_hz, frequencies_hz)
    return wanted * pendulum(_WOOD_ANDERSON_S, _WOOD_ANDERSON_DAMPING) if kind == "ML" else wanted


def _displacement_nm(channel: _Channel, window: MagnitudeWindow, times_s: Floats) -> Floats:
    """Return the ground displacement in the window's band, at times from the window's start."""
    block, method = channel.block, _METHODS[window.kind]
    rate_hz = float(block.rate_hz)
    lead_s = (window.start_ns - block.start_ns) / SECOND_NS
    elapsed_s = np.arange(len(block.samples)) / rate_hz
    centred_s, counts = elapsed_s - elapsed_s.mean(), block.samples - block.samples.mean()
    counts -= centred_s * ((centred_s * counts).sum() / (centred_s**2).sum())
    rise = np.minimum(elapsed_s / (lead_s / 2), elapsed_s[::-1] / (method.margin_s / 2))
    counts *= np.sin(np.pi / 2 * rise.clip(0, 1)) ** 2
    length = fft.next_fast_len(2 * len(counts), real=True)
    frequencies_hz = fft.rfftfreq(length, 1 / rate_hz)
    frequencies_hz = frequencies_hz[frequencies_hz < min(0.4 * rate_hz, 8 * method.band_hz[1])]
    wanted = _wanted_response(window.kind, frequencies_hz)
    response = channel.shape.at(frequencies_hz)
    # Where the sensor is deaf, its noise is not raised without limit.
    floor = 1e-3 * abs(channel.shape.at(np.array(method.band_hz[:1]))[0])
    spectrum = fft.rfft(counts, length)[: len(frequencies_hz)]
    spectrum *= wanted * response.conj() / (abs(response) ** 2 + floor**2)
    points = fft.next_fast_len(8 * len(spectrum), real=True)
    motion = fft.irfft(spectrum, points) * points / length
    gain = (channel.sensor.nm_per_count or 0) * (-1 if channel.sensor.dip_deg > 0 else 1)
    steps = (times_s + lead_s) * rate_hz * points / length
    return np.asarray(gain * np.interp(steps, np.arange(points), motion))


def _swing(trace: Floats, rate_hz: float) -> tuple[float, float]:
    """Return half of the largest step from a peak to the next trough, and twice its duration."""
    is_crossing = np.diff(np.signbit(trace), prepend=not np.signbit(trace[0]))
    sizes, half_cycles = abs(trace), is_crossing.cumsum() - 1
    highest = np.flatnonzero(
        sizes == np.maximum.reduceat(sizes, np.flatnonzero(is_crossing))[half_cycles]
    )
    peaks = highest[np.diff(half_cycles[highest], prepend=-1) > 0]
    if len(peaks) < 2:
        return 0.0, 1.0
    largest = int(abs(np.diff(trace[peaks])).argmax())
    one, other = peaks[largest : largest + 2]
    return float(abs(trace[one] - trace[other]) / 2), float(2 * (other - one) / rate_hz)
