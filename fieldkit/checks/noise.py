"""Each channel's noise against its neighbours' and Peterson's models, and what a beam removes."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from fieldkit.checks.examination import Examination
from fieldkit.checks.excerpts import median_of_present
from fieldkit.checks.findings import COVERAGE_SIGMAS, Finding, significant
from seismology.numerics import Complexes, Floats
from seismology.peterson import noise_models_db
from seismology.responses import Response
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import (
    USABLE_SHARE_OF_RATE,
    Trace,
    covered_s,
    frequencies,
    window_starts,
)
from seismology.spectra import NOISY_DB, OUTLIER_SHARE, outlier_points

_WINDOW_S, _TOP_HZ, _MOST_WINDOWS = 40.0, 50.0, 360
_HANN_POWER = 0.375
_LINE_DB, _STEADY_S = 10.0, 180.0
_BELOW_LOW_MODEL_DB = 10.0
_SUPPRESSION_ABOVE_HZ = 2.0
_NEAR_KM = 30.0


@dataclass(eq=False)
class ChannelNoise:
    """One channel's noise spectrum, how it compares with its neighbours', and its faults."""

    trace: Trace
    frequencies_hz: Floats
    recorded_db: Floats
    """The spectrum in the family's common response, so that channels compare."""
    acceleration_db: Floats | None
    """The spectrum in dB of (m/s²)²/Hz; None without a gain."""
    is_shape_known: bool
    windows: int
    excess_db: float | None = None
    outlier_share: float | None = None
    findings: list[Finding] = field(default_factory=list)

    @property
    def uncertainty_db(self) -> float:
        """The uncertainty of a level that is taken over an octave at 1 Hz."""
        return COVERAGE_SIGMAS * 6.3 / math.sqrt(max(self.windows, 1) * 14)

    @property
    def level_db(self) -> float | None:
        """The median acceleration noise in the octave around 1 Hz; None if it is unknown."""
        around = (self.frequencies_hz > 0.7) & (self.frequencies_hz < 1.4)
        if self.acceleration_db is None or not around.any():
            return None
        return float(np.median(self.acceleration_db[around]))

    @property
    def verdict(self) -> str:
        """The verdict: `faulty`, `ok`, or `undetermined` without a sound gain or a comparison."""
        if self.findings:
            return "faulty"
        is_open = self.level_db is None and (self.excess_db is None or self.trace.gain_doubt)
        return "undetermined" if is_open else "ok"

    @property
    def explanation(self) -> str:
        """The faults and the noise level in words."""
        words = [finding.explanation for finding in self.findings]
        if not self.windows:
            return "It has no ground motion over 80 s without a gap; see 'check channels'."
        if self.level_db is None and self.trace.gain_doubt:
            words.append("Its level is unknown, since the inventory's gain is in doubt.")
        elif self.level_db is None:
            words.append("Peterson's models need counts, and a sensitivity in the inventory.")
        else:
            above_db = self.level_db - noise_models_db(np.ones(1))[0][0]
            words.append(
                f"At 1 Hz {self.level_db:.1f} ± {self.uncertainty_db:.1f} dB, "
                f"{above_db:+.0f} dB on the low noise model."
            )
        if self.excess_db is not None and not self.findings:
            words.append(f"{self.excess_db:+.1f} dB on its neighbours.")
        return " ".join(words)

    def as_json(self) -> dict[str, object]:
        """Return the verdict, levels and faults as a JSON object, without the spectrum."""
        return {
            "id": str(self.trace.channel),
            "verdict": self.verdict,
            "level_db": significant(self.level_db),
            "uncertainty_db": significant(self.uncertainty_db, 2) if self.windows else None,
            "above_neighbours_db": significant(self.excess_db, 3),
            "outlier_share": significant(self.outlier_share, 2),
            "faults": [finding.as_json() for finding in self.findings],
            "explanation": self.explanation,
        }


@dataclass(frozen=True, slots=True)
class Suppression:
    """What the beam without delays does to the noise of the verticals that are not outliers."""

    frequencies_hz: Floats
    curve_db: Floats
    sensors: int
    measured_db: float
    uncertainty_db: float

    @property
    def expected_db(self) -> float:
        """The suppression that independent noise would give, which is 10 log N."""
        return 10 * math.log10(self.sensors)

    @property
    def explanation(self) -> str:
        """The measured and expected suppression in words, with advice if it is 3 dB short."""
        is_short = self.measured_db < self.expected_db - 3
        return (
            f"The beam of {self.sensors} verticals lowers the noise above 2 Hz by "
            f"{self.measured_db:.1f} ± {self.uncertainty_db:.1f} dB; independent noise gives "
            f"{self.expected_db:.1f} dB."
        ) + " The sites share noise: look for a common source or supply." * is_short

    def as_json(self) -> dict[str, object]:
        """Return the measured and expected suppression as a JSON object, without the curve."""
        return {
            "sensors": self.sensors,
            "measured_db": round(self.measured_db, 2),
            "uncertainty_db": round(self.uncertainty_db, 2),
            "expected_db": round(self.expected_db, 2),
            "explanation": self.explanation,
        }


def judge_noise(
    exam: Examination, assumed: Response | None = None
) -> tuple[list[ChannelNoise], Suppression | None]:
    """Measure and judge each channel's noise, and how much of it a beam suppresses.

    `assumed` is the response of sensors for which the inventory lists only a sensitivity.
    """
    exam.progress("Measuring the noise")
    starts_ns = window_starts(exam.survey.traces, _WINDOW_S, _MOST_WINDOWS)
    results: dict[Trace, ChannelNoise] = {}
    verticals: dict[Trace, Complexes] = {}
    for instrument in exam.instruments:
        for trace in instrument.traces:
            spectra = trace.spectra(starts_ns, _WINDOW_S, _TOP_HZ)
            results[trace] = _measure(trace, spectra, assumed)
            if trace.sensor.is_vertical and results[trace].windows:
                sign = exam.votes[instrument].sign or 1 if instrument in exam.votes else 1
                verticals[trace] = spectra * -np.sign(trace.sensor.dip_deg) * sign
    largest: list[ChannelNoise] = []
    for instrument in exam.instruments:
        for trace in (each for each in instrument.traces if results[each].windows):
            noise = results[trace]
            group = [results[each] for each in _peers(trace, instrument, exam)]
            group = [each for each in group if each.windows]
            _compare(noise, group)
            noise.findings += _against_models(noise) + _lines(noise, exam.ringing)
            if trace.sensor.is_vertical and len(group) > len(largest):
                largest = group
    calibrated = [each for each in results.values() if each.acceleration_db is not None]
    if not all(each.is_shape_known for each in calibrated):
        exam.survey.notes.append(
            "Some sensors are listed without poles and zeros. They are drawn as if flat to "
            "velocity, and meet Peterson's models only near 1 Hz; --flat-to states their response."
        )
    accepted = [
        each
        for each in largest
        if (each.outlier_share or 0) <= OUTLIER_SHARE and (each.excess_db or 0) < NOISY_DB
    ]
    return list(results.values()), _suppression(accepted, verticals)


def _density_db(spectra: Complexes) -> Floats:
    """Return the power spectral density of windows of noise, in dB.

    It is the median over the windows, scaled to stand for their mean.
    """
    power = median_of_present(spectra.real**2 + spectra.imag**2) / math.log(2)
    return np.asarray(10 * np.log10(2 * _WINDOW_S / _HANN_POWER * power + 1e-30))


def _quiet(spectra: Complexes) -> NDArray[np.bool_]:
    """Mark the windows without a signal or its coda, and at least the three quietest."""
    power = abs(spectra) ** 2
    loudness = (power / (np.quantile(power, 0.25, axis=0) + 1e-30)).mean(axis=1)
    limit = max(1.5 * np.quantile(loudness, 0.1), np.sort(loudness)[2])
    return np.asarray(loudness <= limit)


def _measure(trace: Trace, spectra: Complexes, assumed: Response | None) -> ChannelNoise:
    f = frequencies(_WINDOW_S, _TOP_HZ)
    spectra = spectra[np.isfinite(spectra[:, 0])]
    if len(spectra) < 3 or not trace.is_usable:
        return ChannelNoise(trace, f[:0], f[:0], None, False, 0)
    band = (f >= 2 / _WINDOW_S) & (f < USABLE_SHARE_OF_RATE * trace.rate_hz)
    f, spectra = f[band], spectra[:, band]
    spectra = spectra[_quiet(spectra[:, f >= min(1.0, f[-1] / 4)])]
    recorded_db = _density_db(spectra)
    shape = trace.common_shape if trace.shape else assumed
    acceleration_db = None
    if trace.sensor.nm_per_count:
        per_m_s2 = 1e9 * abs((shape or Response(1)).at(f)) / (math.tau * f) ** 2
        acceleration_db = recorded_db - 20 * np.log10(per_m_s2)
    return ChannelNoise(trace, f, recorded_db, acceleration_db, shape is not None, len(spectra))


def _peers(trace: Trace, instrument: Instrument, exam: Examination) -> list[Trace]:
    """Return the nearby channels of the same family and direction, the trace itself among them."""
    return [
        each
        for other in exam.instruments
        if instrument.distance_km(other) < _NEAR_KM
        for each in other.traces
        if (each.family, each.sensor.is_vertical) == (trace.family, trace.sensor.is_vertical)
        # Without a listed or a measured gain, a level says nothing.
        and (each is trace or _is_scaled(each, exam))
    ]


def _is_scaled(trace: Trace, exam: Examination) -> bool:
    return bool(trace.sensor.nm_per_count) or trace in exam.gains


def _compare(noise: ChannelNoise, group: list[ChannelNoise]) -> None:
    """Record how far a channel's noise is above its group's, and a fault if it is too far."""
    if len({each.trace.channel.site for each in group}) < 3:
        return
    count = min(len(each.frequencies_hz) for each in group)
    f = noise.frequencies_hz[:count]
    band = f >= min(1.0, f[-1] / 4)
    levels_db = np.array([each.recorded_db[:count][band] for each in group])
    levels_db = ndimage.uniform_filter1d(levels_db, 7)
    row = group.index(noise)
    noise.outlier_share = float(outlier_points(levels_db)[row].mean())
    excess_db = levels_db[row] - np.median(np.delete(levels_db, row, axis=0), axis=0)
    noise.excess_db = float(np.median(excess_db))
    # The outlier rule alone would accuse a channel of a uniform array for a fraction of a decibel.
    if noise.excess_db >= NOISY_DB:
        spread_db = float(np.std([np.median(part) for part in np.array_split(excess_db, 4)]))
        uncertainty_db = max(spread_db, noise.uncertainty_db)
        noise.findings.append(
            Finding(
                "noisy",
                (noise.trace.channel,),
                f"Its noise from {f[band][0]:.2g} to {f[-1]:.0f} Hz is {noise.excess_db:.0f} ± "
                f"{max(uncertainty_db, 1):.0f} dB above its neighbours'.",
                "Look for a windmill, generator or loose cover nearby; leave it out of beams.",
                noise.excess_db,
                uncertainty_db,
                "dB",
            )
        )


def _against_models(noise: ChannelNoise) -> list[Finding]:
    f = noise.frequencies_hz
    # A bare sensitivity holds only near its own frequency.
    band = (f > 0.2) & (f < 9) if noise.is_shape_known else (f > 0.7) & (f < 1.4)
    if noise.acceleration_db is None or not band.any():
        return []
    low_db, high_db = noise_models_db(f[band])
    above_db = float(np.median(noise.acceleration_db[band] - high_db))
    below_db = float(np.median(low_db - noise.acceleration_db[band]))
    if above_db > 0:
        kind, value_db = "above high noise model", above_db
        why = f"Its noise is {above_db:.0f} dB above Peterson's high noise model."
        step = "Repeat it when no earthquake fills the record; check the inventory's sensitivity."
    elif below_db > _BELOW_LOW_MODEL_DB:
        kind, value_db = "below low noise model", below_db
        why = f"Its noise is {below_db:.0f} dB below Peterson's low noise model, which no site is."
        step = "Check the inventory's sensitivity and its units, and that the mass is unlocked."
    else:
        return []
    return [Finding(kind, (noise.trace.channel,), why, step, value_db, noise.uncertainty_db, "dB")]


def _lines(noise: ChannelNoise, ringing: list[Finding]) -> list[Finding]:
    """Report the steady tones in a channel's noise, except at frequencies where it rings."""
    if covered_s([noise.trace]) < _STEADY_S:
        return []
    f, channel = noise.frequencies_hz, noise.trace.channel
    height_db = noise.recorded_db - ndimage.median_filter(noise.recorded_db, 41, mode="nearest")
    # A median of few windows has tall peaks of its own.
    least_db = max(_LINE_DB, 28 / math.sqrt(noise.windows))
    peaks = signal.find_peaks(height_db * (f > 1), height=least_db, distance=8)[0]
    rings_hz = [each.value or 0 for each in ringing if channel in each.channels]
    peaks = [peak for peak in peaks if all(abs(f[peak] - hz) > 0.5 for hz in rings_hz)]
    if not peaks:
        return []
    peaks.sort(key=lambda peak: -height_db[peak])
    listed = ", ".join(f"{f[peak]:.2f} Hz ({height_db[peak]:.0f} dB)" for peak in peaks[:4])
    why = f"A steady tone stands out of its noise at {listed}."
    step = "Switch machines off in turn to find it, or keep the detector's bands clear of it."
    return [Finding("line", (channel,), why, step, float(f[peaks[0]]), 0.5 / _WINDOW_S, "Hz")]


def _suppression(
    accepted: list[ChannelNoise], spectra: dict[Trace, Complexes]
) -> Suppression | None:
    if len(accepted) < 2:
        return None
    f = min((each.frequencies_hz for each in accepted), key=len)
    bins = np.rint(f * _WINDOW_S).astype(int)
    stack = np.array([spectra[each.trace][:, bins] for each in accepted])
    stack = stack[:, np.isfinite(stack[..., 0]).all(axis=0)]
    above = f > _SUPPRESSION_ABOVE_HZ
    if stack.shape[1] < 3 or above.sum() < 8:
        return None
    mean_db = np.mean([_density_db(each) for each in stack], axis=0)
    curve_db = ndimage.uniform_filter1d(mean_db - _density_db(stack.mean(axis=0)), 9)
    parts_db = [float(part.mean()) for part in np.array_split(curve_db[above], 8)]
    uncertainty_db = COVERAGE_SIGMAS * float(np.std(parts_db, ddof=1)) / math.sqrt(8)
    return Suppression(f, curve_db, len(accepted), float(np.mean(parts_db)), uncertainty_db)
