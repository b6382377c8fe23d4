"""Whether a weak P keeps its onset and direction when a stronger, scattered wave follows it.

Pairs of waves are added to the quiet minutes of three real arrays. The P has 1.5 to 12 times the
RMS of one site's noise at 1-4 Hz. The later wave comes 1 to 2.5 s after it, is 2 to 8 times as
large, 0.03 to 0.08 s/km slower and 5 to 25 degrees off, and a fifth of its power differs from site
to site. Half of the wavelets are synthetic, and half are real P waves from ILAR and YKA.

Lone waves, half of them growing for seconds, show what looking for a first arrival costs.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import signal

from benchmarks.injection import band_pass, crossing, real_verticals, wave_train, with_waves
from seismology.arrays.steering import slowness_vector
from seismology.detection.detector import Detector
from seismology.detection.model import Detection
from seismology.numerics import Floats
from station.metadata.geometry import Sensor
from station.samples import SampleBlock
from station.times import SECOND_NS, parse_time_ns

ILAR, YKA, PSAR = "ilar_2017_dprk", "yka_2012_okhotsk", "psar_2013_noise_orientation"

_QUIET_S = {ILAR: (2400, 7200), YKA: (0, 2100), PSAR: (0, 2400)}
_REAL_P = {ILAR: "2017-09-03T03:39:05.35Z", YKA: "2012-08-14T03:07:51Z"}
_BAND_HZ, _LENGTH_S, _EVERY_S = (1.0, 4.0), 12, 60
_NEAR_S = 4
_RIGHT_S, _RIGHT_S_KM = 0.5, 0.015


@dataclass(frozen=True, slots=True)
class FirstArrivalFigures:
    """How the detections of one array's injected waves compare with the first of each."""

    cases: int
    found: int
    right: int
    """Within 0.5 s and 0.015 s/km."""
    covered: int
    """Onset, slowness and back-azimuth are each within two stated errors."""
    misleading: int
    """Not right, and over three stated errors off."""
    median_s: float
    median_s_km: float

    def __str__(self) -> str:
        return (
            f"{self.found} of {self.cases} found, {self.right} right, {self.covered} within two "
            f"errors, {self.misleading} misleading; a median {self.median_s:.2f} s and "
            f"{self.median_s_km:.4f} s/km off"
        )


@dataclass(frozen=True, slots=True)
class InjectedWaves:
    """A first wave, and the one that follows it unless `ratio` is zero."""

    time_ns: int
    slowness_s_km: float
    backazimuth_deg: float
    size: float
    lag_s: float
    ratio: float
    is_real: bool


def first_arrival_figures(name: str, paired: bool = True, seed: int = 1) -> FirstArrivalFigures:
    """Score pairs of waves, or lone ones, on the noise of one recording."""
    results = list(trials(name, paired, seed))
    misses = np.array([miss(case, found) for case, found in results if found])
    late_s, off_s_km, errors = misses.T
    is_right = (late_s < _RIGHT_S) & (off_s_km < _RIGHT_S_KM)
    counts = (int(each.sum()) for each in (is_right, errors < 2, ~is_right & (errors > 3)))
    right, covered, misleading = counts
    medians = float(np.median(late_s)), float(np.median(off_s_km))
    return FirstArrivalFigures(len(results), len(misses), right, covered, misleading, *medians)


def trials(name: str, paired: bool, seed: int) -> Iterator[tuple[InjectedWaves, Detection | None]]:
    """Yield each case with the earliest detection near it."""
    noise, sensors, times_ns = _quiet(name)
    random, rate_hz = np.random.default_rng(seed), float(noise[0].rate_hz)
    filtered = [band_pass(block.samples * 1.0, _BAND_HZ, rate_hz) for block in noise]
    level = 1.48 * np.median([np.median(np.abs(each)) for each in filtered])
    cases = [
        InjectedWaves(
            time_ns,
            random.uniform(0.04, 0.09),
            random.uniform(0, 360),
            1.5 * 8 ** random.random() * (1 if paired else 10 ** random.random()),
            random.uniform(1, 2.5),
            2 * 4 ** random.random() * paired,
            is_real=number % 2 == 1,
        )
        for number, time_ns in enumerate(times_ns)
    ]
    waves = {case.time_ns: level * _motion(case, sensors, rate_hz, random) for case in cases}
    detections = Detector(sensors).feed(with_waves(noise, waves), noise[0].end_ns)
    for case in cases:
        near = (d for d in detections if abs(d.time_ns - case.time_ns) < _NEAR_S * SECOND_NS)
        yield case, next(near, None)


def miss(case: InjectedWaves, found: Detection) -> tuple[float, float, float]:
    """Return how far off the onset and the slowness vector are, and the most in stated errors."""
    late_s = abs(found.time_ns - case.time_ns) / SECOND_NS
    errors = [late_s / (found.time_error_s or math.inf)]
    if found.slowness_s_km is None:
        return late_s, math.inf, errors[0]
    slower_s_km = found.slowness_s_km - case.slowness_s_km
    errors.append(abs(slower_s_km) / (found.slowness_error_s_km or math.inf))
    turned_deg = ((found.backazimuth_deg or 0) - case.backazimuth_deg + 180) % 360 - 180
    errors.append(abs(turned_deg) / (found.backazimuth_error_deg or math.inf))
    off_s_km = math.dist(slowness_vector(found.slowness_s_km, turned_deg), (0, case.slowness_s_km))
    return late_s, off_s_km, max(errors)


def _motion(
    case: InjectedWaves, sensors: Sequence[Sensor], rate_hz: float, random: np.random.Generator
) -> Floats:
    """Return a case's waves at each sensor, in units of the noise."""
    times_s = np.arange(round(_LENGTH_S * rate_hz)) / rate_hz

    def wavelet(is_real: bool, lag_s: float = 0, rise_s: float = 0.05) -> Floats:
        envelope = -np.expm1(-times_s / rise_s) * np.exp(-times_s / max(1.5, 2 * rise_s))
        train = wave_train(random, _BAND_HZ, rate_hz, envelope)
        if is_real:
            waves = _real_waves(rate_hz)
            train = waves[random.integers(len(waves))]
        return np.r_[np.zeros(round(lag_s * rate_hz)), train][: len(times_s)]

    along = np.array(slowness_vector(case.slowness_s_km, case.backazimuth_deg))
    first = wavelet(case.is_real, rise_s=0.05 if case.ratio else 2)
    turn_deg = random.choice([-1, 1]) * random.uniform(5, 25)
    slower_s_km = case.slowness_s_km + random.uniform(0.03, 0.08)
    scattered = np.array(slowness_vector(slower_s_km, case.backazimuth_deg + turn_deg))
    later = crossing(wavelet(case.is_real, case.lag_s), sensors, scattered, rate_hz)
    for row in range(len(sensors)):
        later[row] += 0.5 * crossing(wavelet(False, case.lag_s), sensors, scattered, rate_hz)[row]
    return case.size * (crossing(first, sensors, along, rate_hz) + case.ratio * later)


@cache
def _quiet(name: str) -> tuple[list[SampleBlock], list[Sensor], list[int]]:
    """Return a recording's noise, its sensors, and times that are far from any detection."""
    blocks, sensors = real_verticals(name)
    first_ns, stop_ns = (blocks[0].start_ns + each * SECOND_NS for each in _QUIET_S[name])
    noise = [block.between(first_ns, stop_ns) for block in blocks]
    busy_ns = [each.time_ns for each in Detector(sensors).feed(noise, stop_ns)]
    step_ns = _EVERY_S * SECOND_NS
    times_ns = [
        time_ns
        for time_ns in range(first_ns + step_ns, stop_ns - step_ns, step_ns)
        if not any(-10 * SECOND_NS < time_ns - each < 40 * SECOND_NS for each in busy_ns)
    ]
    return noise, sensors, times_ns


@cache
def _real_waves(rate_hz: float) -> list[Floats]:
    """Return real P waves as single sites saw them, with an RMS of one in the first 1.5 s."""
    waves = []
    for name, onset in _REAL_P.items():
        span_ns = (parse_time_ns(onset) + each * SECOND_NS for each in (-20, 20))
        first_ns, stop_ns = span_ns
        for block in real_verticals(name)[0]:
            own_hz = float(block.rate_hz)
            trace = band_pass(block.between(first_ns, stop_ns).samples * 1.0, _BAND_HZ, own_hz)
            trace = signal.resample(trace, round(len(trace) * rate_hz / own_hz))
            level = np.abs(trace[round(5 * rate_hz) : round(17 * rate_hz)]).max()
            start = round(17 * rate_hz)
            start += int((np.abs(trace[start:]) > 10 * level).argmax())
            # A far weaker start would be lost in the noise that the wave is added to.
            sizes = np.abs(trace[start : start + round(2 * rate_hz)])
            start += int((sizes > 0.15 * sizes.max()).argmax())
            while trace[start] * trace[start - 1] > 0:
                start -= 1
            times_s = np.arange(round(_LENGTH_S * rate_hz)) / rate_hz
            wave = trace[start : start + len(times_s)] * np.exp(-times_s / 2)
            waves.append(wave / np.sqrt(np.mean(wave[times_s < 1.5] ** 2)))
    return waves


def main() -> None:
    for name in _QUIET_S:
        print(f"{name}\n  pairs: {first_arrival_figures(name)}")
        print(f"  lone waves: {first_arrival_figures(name, paired=False)}")


if __name__ == "__main__":
    main()
