"""A tuned recipe against the default, on other noise and other events than it was tuned on.

python -m benchmarks.tuning [ilar_2017_dprk | yka_2012_okhotsk | line | plain | storm]...

At a real array, each recorded teleseism is left out in turn. The others are added to one span of
noise for the tuning, and the one left out is added to another span for the scoring. A simulated
station, with a noise line or without, is tuned on 12 events and scored on others.

Both recipes' thresholds are first scaled until they make equally many false detections. Real noise
is too short for that, and holds real events. So they are counted in eight hours of Gaussian noise
with the spectra and cross-spectra of the scoring noise. That lacks the bursts of real noise, so a
real array is also scored with both recipes scaled to equally many detections in the scoring noise
itself. The gain is in the least size at which a signal is detected, in magnitude units.

The case `storm` only counts false alarms, with thresholds from another seed of `false_alarms`.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from benchmarks.false_alarms import Weather
from benchmarks.injection import (
    REAL_SIGNALS,
    band_pass,
    crossing,
    quiet_spans,
    real_verticals,
    recorded_wave,
    wave_train,
    with_waves,
)
from seismology.arrays.steering import slowness_vector
from seismology.beams.recipe import Recipe
from seismology.bulletins.reported import ReportedEvent, ReportedOrigin
from seismology.detection.detector import Detector
from seismology.detection.plan import plan_detection
from seismology.earth.layers import AK135
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import travel_times
from seismology.events import KM_PER_DEG
from seismology.numerics import Floats
from seismology.reporting_station import ReportingStation
from seismology.tuning.station import StationTuning, TuningOptions, tune_station
from seismology.waveforms.recording import InMemory
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.metadata.spits import spits_sensors
from station.samples import SampleBlock
from station.times import DAY_NS, HOUR_NS, SECOND_NS, seconds_to_ns

_PER_DAY, _MATCHING_HOURS = 100, 8
# So many a day give about four in the shortest span of real noise.
_REAL_PER_DAY = 400
_TUNING_SNR, _TUNING_EVERY_S, _SCORING_EVERY_S = 40, 240, 45
# About how steeply false alarms fall with the thresholds, as a power.
_STEEPNESS = 16
_RATE_HZ, _LINE_HZ = 40, 2.78

Blocks = Sequence[SampleBlock]


class Wave(NamedTuple):
    """A signal at each sensor, from 5 s before its onset, scaled to an SNR of about 1."""

    samples: Floats
    slowness_s_km: float
    backazimuth_deg: float


def scaled_wave(samples: Floats, noise: Blocks, band_hz: tuple[float, float]) -> Floats:
    rate_hz, second = float(noise[0].rate_hz), round(noise[0].rate_hz)
    counts = (each.samples.astype(np.float64) for each in noise)
    levels = [1.48 * np.median(abs(band_pass(each, band_hz, rate_hz))) for each in counts]
    powers = (band_pass(samples, band_hz, rate_hz) ** 2).mean(axis=0)
    size = math.sqrt(np.convolve(powers, np.ones(second) / second).max())
    return np.asarray(samples * np.median(levels) / size / math.sqrt(len(noise)))


def onsets_ns(noise: Blocks, every_s: int) -> range:
    first_ns, last_ns = noise[0].start_ns + 70 * SECOND_NS, noise[0].end_ns - 20 * SECOND_NS
    return range(first_ns, last_ns, every_s * SECOND_NS)


def event_for(wave: Wave, onset_ns: int, sensors: Sequence[Sensor]) -> ReportedEvent:
    """An event at the teleseismic distance whose P has the nearest slowness."""
    distances_deg = np.arange(25.0, 98.0)
    p = travel_times(AK135).predict(NUMBERS["P"], distances_deg, 10.0)
    at = abs(p.slowness_s_deg / KM_PER_DEG - wave.slowness_s_km).argmin()
    centre = Points.of_one(ReportingStation.of("", sensors).place)
    place = centre.moved(distances_deg[at], wave.backazimuth_deg).coordinates()
    origin = ReportedOrigin(onset_ns - seconds_to_ns(p.time_s[at]), *place, 10.0)
    return ReportedEvent(str(onset_ns), origin)


def tuned_on(
    noise: Blocks, sensors: Sequence[Sensor], waves: Sequence[Wave], count: int
) -> StationTuning:
    """The noise is repeated on following days, until it holds `count` events."""
    blocks, events = with_waves(noise, {}), list[ReportedEvent]()
    while len(events) < count:
        later = [replace(b, start_ns=b.start_ns + (1 + len(events)) * DAY_NS) for b in noise]
        times_ns = onsets_ns(later, _TUNING_EVERY_S)[: count - len(events)]
        own = {t: waves[(len(events) + n) % len(waves)] for n, t in enumerate(times_ns)}
        blocks += with_waves(later, {t: _TUNING_SNR * each.samples for t, each in own.items()})
        events += (event_for(wave, time_ns, sensors) for time_ns, wave in own.items())
    source, timeless = InMemory(blocks), [replace(s, end_ns=None) for s in sensors]
    stages = plan_detection(source.extents, timeless).stages
    return tune_station(source, stages, events, TuningOptions(_PER_DAY))


def detections_ns(noise: Blocks, sensors: Sequence[Sensor], recipe: Recipe | None) -> Floats:
    found = Detector(sensors, recipe).feed(noise, noise[0].end_ns)
    return np.array([each.time_ns for each in found], np.float64)


def like_noise(noise: Blocks, hours: int) -> Iterator[Blocks]:
    """Gaussian noise with the same cross-spectra: each frequency is turned alike at all sites."""
    random, length = np.random.default_rng(7), min(map(len, noise))
    samples = np.array([each.samples[:length] for each in noise], np.float64)
    samples -= np.linspace(samples[:, 0], samples[:, -1], length, axis=1)
    spectra, lasts_ns = np.fft.rfft(samples), noise[0].end_ns - noise[0].start_ns
    for number in range(math.ceil(hours * HOUR_NS / lasts_ns)):
        turned = np.fft.irfft(spectra * np.exp(2j * np.pi * random.random(spectra.shape[1])))
        yield [
            replace(b, start_ns=b.start_ns + number * DAY_NS, samples=np.rint(own).astype(np.int32))
            for b, own in zip(noise, turned, strict=True)
        ]


def scaled(recipe: Recipe, factor: float) -> Recipe:
    return Recipe(tuple(replace(b, threshold=b.threshold * factor) for b in recipe.beams))


def at_the_count(recipe: Recipe, sensors: Sequence[Sensor], noise: Blocks) -> Recipe:
    """The recipe scaled as low as the common number of detections in real noise allows."""
    most = round(_REAL_PER_DAY * (noise[0].end_ns - noise[0].start_ns) / DAY_NS)
    low, high = 0.7, 1.4
    for _ in range(7):
        middle = math.sqrt(low * high)
        is_low = len(detections_ns(noise, sensors, scaled(recipe, middle))) > most
        low, high = (middle, high) if is_low else (low, middle)
    return scaled(recipe, high)


def at_the_rate(recipe: Recipe, sensors: Sequence[Sensor], noise: Blocks) -> tuple[Recipe, float]:
    """The recipe scaled to the common rate of false alarms, and its own rate a day."""
    factor, rates = 1.0, []
    for _ in range(4):
        detector, count, days = Detector(sensors, scaled(recipe, factor)), 0, 0.0
        for blocks in like_noise(noise, _MATCHING_HOURS):
            count += len(detector.feed(blocks, blocks[0].end_ns))
            days += (blocks[0].end_ns - blocks[0].start_ns - 20 * SECOND_NS) / DAY_NS
        rates.append(count / days)
        factor *= (max(count, 1) / days / _PER_DAY) ** (1 / _STEEPNESS)
        if abs(rates[-1] / _PER_DAY - 1) < 0.25:
            break
    return scaled(recipe, factor), rates[0]


def least_sizes(
    recipe: Recipe, sensors: Sequence[Sensor], noise: Blocks, waves: Sequence[Wave]
) -> Floats:
    """For each place in the noise, the logarithm of the least size detected, by bisection."""
    times_ns = onsets_ns(noise, _SCORING_EVERY_S)
    low, high = np.full(len(times_ns), -0.2), np.full(len(times_ns), 1.4)
    for _ in range(7):
        middle = (low + high) / 2
        added = {t: waves[n % len(waves)].samples * 10 ** middle[n] for n, t in enumerate(times_ns)}
        late_ns = detections_ns(with_waves(noise, added), sensors, recipe) - np.c_[times_ns]
        is_found = (abs(late_ns - SECOND_NS) < 3 * SECOND_NS).any(axis=1)
        low, high = np.where(is_found, low, middle), np.where(is_found, middle, high)
    return np.asarray((low + high) / 2)


def with_error(values: Sequence[float] | Floats) -> str:
    error = np.std(values, ddof=1) / math.sqrt(len(values))
    return f"{np.mean(values):+.3f} ± {error:.3f} (of {len(values)})"


def matched(tuning: StationTuning, sensors: Sequence[Sensor], scoring: Blocks) -> Recipe:
    assert tuning.thresholds
    recipe, rate = at_the_rate(tuning.thresholds.recipe, sensors, scoring)
    bands = [each.choice.detection_band for each in tuning.ranges if each.choice]
    count = len(detections_ns(scoring, sensors, recipe))
    print(f"  tuned to {bands}: {rate:.0f} a day as set; scaled, {count} in the scoring noise")
    return recipe


def default_for(sensors: Sequence[Sensor], scoring: Blocks) -> Recipe:
    recipe, rate = at_the_rate(Detector(sensors).recipe, sensors, scoring)
    count = len(detections_ns(scoring, sensors, recipe))
    print(f"  the default: {rate:.0f} a day as it is; scaled, {count} in the scoring noise")
    return recipe


def real_array(name: str) -> list[list[float]]:
    """Each signal's gain, with the false alarms matched in Gaussian noise and in real noise."""
    blocks, sensors = real_verticals(name)
    tuning_noise, scoring = quiet_spans(name, blocks)
    waves = [
        Wave(scaled_wave(recorded_wave(blocks, each), tuning_noise, each.band_hz), *each[1:3])
        for each in REAL_SIGNALS[name]
    ]
    default, gains = default_for(sensors, scoring), []
    for number, wave in enumerate(waves):
        tuning = tuned_on(tuning_noise, sensors, waves[:number] + waves[number + 1 :], 8)
        recipes = default, matched(tuning, sensors, scoring)
        in_real = (at_the_count(each, sensors, scoring) for each in recipes)
        sizes = np.array([least_sizes(r, sensors, scoring, [wave]) for r in (*recipes, *in_real)])
        own = sizes[::2] - sizes[1::2]
        print(f"  {REAL_SIGNALS[name][number].onset}: gains of", *map(with_error, own))
        gains.append(own.mean(axis=1).tolist())
    return gains


def ring_array() -> list[Sensor]:
    """Nine sites in 3 km."""
    places_km = [
        0,
        *(0.6 * np.exp(2j * np.pi * np.arange(3) / 3)),
        *(1.5j * np.exp(0.4j * np.pi * np.arange(5))),
    ]
    return [
        Sensor(
            ChannelId("XX", f"R{n}", "", "SHZ"),
            z.imag / 111.2,
            z.real / 111.2,
            0,
            Fraction(_RATE_HZ),
        )
        for n, z in enumerate(np.array(places_km))
    ]


def simulated_noise(
    random: np.random.Generator, sensors: Sequence[Sensor], hours: float, has_line: bool
) -> Blocks:
    """It rises below 1.5 Hz. The line is 0.1 Hz wide, 20 dB high, and unrelated between sites."""
    hz = np.fft.rfftfreq(length := round(3600 * hours * _RATE_HZ), 1 / _RATE_HZ)
    shape = np.hypot(1, (1.5 / np.maximum(hz, 0.3)) ** 2)
    shape *= np.hypot(1, has_line * 10 * np.exp(-(((hz - _LINE_HZ) / 0.08) ** 2)))
    samples = np.fft.irfft(np.fft.rfft(random.standard_normal((len(sensors), length))) * shape)
    return [
        SampleBlock(sensor.channel, 0, sensor.rate_hz, np.rint(30 * own).astype(np.int32))
        for sensor, own in zip(sensors, samples, strict=True)
    ]


def simulated_wave(
    random: np.random.Generator,
    sensors: Sequence[Sensor],
    noise: Blocks,
    slownesses_s_km: tuple[float, float] = (0.045, 0.08),
    backazimuths_deg: tuple[float, float] = (0, 120),
    centre_hz: float = 2.5,
) -> Wave:
    """Two octaves wide, about a centre that scatters by a third of an octave."""
    direction = random.uniform(*slownesses_s_km), random.uniform(*backazimuths_deg)
    centre_hz *= 2 ** random.normal(0, 1 / 3)
    band_hz = centre_hz / 2, min(centre_hz * 2, 0.45 * _RATE_HZ)
    train = wave_train(
        random, band_hz, _RATE_HZ, np.exp(-np.arange(8 * _RATE_HZ) / (1.5 * _RATE_HZ))
    )
    samples = crossing(train, sensors, np.array(slowness_vector(*direction)), _RATE_HZ)
    short = [block.between(0, 300 * SECOND_NS) for block in noise]
    return Wave(scaled_wave(samples, short, band_hz), *direction)


def simulated_station(has_line: bool) -> None:
    random, sensors = np.random.default_rng(1), ring_array()
    tuning_noise, scoring = (simulated_noise(random, sensors, h, has_line) for h in (2, 1))
    known = [simulated_wave(random, sensors, tuning_noise) for _ in range(12)]
    tuning = tuned_on(tuning_noise, sensors, known, len(known))
    recipes = default_for(sensors, scoring), matched(tuning, sensors, scoring)
    kinds = {
        "P like the bulletin's": ((0.045, 0.08), (0, 120), 2.5),
        "P from other sides": ((0.045, 0.08), (120, 360), 2.5),
        "regional S at 6 Hz, which the bulletin lacks": ((0.21, 0.29), (0, 360), 6.0),
    }
    for label, kind in kinds.items():
        waves = [simulated_wave(random, sensors, scoring, *kind) for _ in range(78)]
        usual, tuned = (least_sizes(each, sensors, scoring, waves) for each in recipes)
        print(f"  {label}: a gain of {with_error(usual - tuned)}")


def storm(hours: int = 6) -> None:
    sensors = [each for each in spits_sensors() if each.is_vertical]
    known, other = (Weather(hours, seed) for seed in (1, 3))
    spans_ns = [(each * HOUR_NS, (each + 1) * HOUR_NS) for each in range(hours)]
    source = InMemory([block for span_ns in spans_ns for block in known.blocks(*span_ns)])
    stages = plan_detection(source.extents, sensors).stages
    thresholds = tune_station(source, stages, [], TuningOptions(_PER_DAY)).thresholds
    assert thresholds
    detector = Detector(sensors, thresholds.recipe)
    count = sum(len(detector.feed(other.blocks(*span_ns), span_ns[1])) for span_ns in spans_ns)
    print(f"  {24 * count / hours:.0f} a day as set")


def main(*cases: str) -> None:
    gains = []
    for case in cases or (*REAL_SIGNALS, "line", "plain", "storm"):
        print(case)
        if case in REAL_SIGNALS:
            gains += real_array(case)
        elif case == "storm":
            storm()
        else:
            simulated_station(case == "line")
    if gains:
        print("All recorded signals: gains of", *map(with_error, np.transpose(gains)))


if __name__ == "__main__":
    main(*sys.argv[1:])
