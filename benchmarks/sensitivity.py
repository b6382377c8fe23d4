"""The size at which half of a source's repeats are found, by one sensor, beams and correlation.

python -m benchmarks.sensitivity

The noise is real: an hour at Pilbara, and the quietest hour at ILAR. The sources are at 2-6 Hz: a
distant one with a short P, and a regional one with P and a longer S. Each phase is the same at
every site, and its coda differs from site to site, as real codas do.

Every detector runs with its default threshold, and a size is the P wave's RMS over that
of a site's noise in the band. Correlation has the source's true waveforms as its template.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.injection import band_pass, crossing, real_verticals, wave_train, with_waves
from seismology.arrays.steering import slowness_vector
from seismology.beams.recipe import Band, Beam, Recipe
from seismology.correlation.search import Search
from seismology.correlation.templates import make_template
from seismology.detection.detector import Detector
from seismology.numerics import Floats
from seismology.waveforms.recording import InMemory
from station.metadata.geometry import Sensor
from station.samples import SampleBlock
from station.times import SECOND_NS

_BAND_HZ, _LENGTH_S, _EVERY_S = (2.0, 6.0), 35, 100
_BACKAZIMUTH_DEG = 40.0
# Each phase's onset in s, slowness in s/km, size and time of decay in s.
_SOURCES = {"distant": [(0, 0.08, 1, 1.5)], "regional": [(0, 0.14, 1, 1.5), (12, 0.24, 1, 6)]}
_SAME_THRESHOLD = 4.0
_RECORDINGS = {"psar_2013_noise_orientation": (0, 3600), "ilar_2017_dprk": (3600, 7200)}

Phases = Sequence[tuple[float, float, float, float]]
Finder = Callable[[Sequence[SampleBlock]], list[int]]


def source(sensors: Sequence[Sensor], rate_hz: float, phases: Phases) -> Floats:
    random, times_s = np.random.default_rng(1), np.arange(round(_LENGTH_S * rate_hz)) / rate_hz
    waves = 0.0
    for onset_s, slowness_s_km, size, decay_s in phases:
        since_s = times_s - onset_s
        vector = np.array(slowness_vector(slowness_s_km, _BACKAZIMUTH_DEG))
        direct = (since_s >= 0) * np.exp(-since_s.clip(0) / decay_s)
        scattered = -np.expm1(-since_s.clip(0) / 2) * np.exp(-since_s.clip(0) / 12)
        train = wave_train(random, _BAND_HZ, rate_hz, direct)
        waves = waves + size * crossing(train, sensors, vector, rate_hz)
        for row in range(len(sensors)):
            coda = wave_train(random, _BAND_HZ, rate_hz, scattered)
            waves[row] += 0.5 * size * crossing(coda, sensors, vector, rate_hz)[row]
    return waves


def half_size(find: Finder, noise: list[SampleBlock], waves: Floats, phases: Phases) -> float:
    """Its logarithm, by bisection. A repeat is found if any of its phases is."""
    lags_ns = np.array([[round(phase[0] * SECOND_NS)] for phase in phases])
    onsets_ns = range(
        noise[0].start_ns + 60 * SECOND_NS, noise[0].end_ns - 60 * SECOND_NS, _EVERY_S * SECOND_NS
    )
    low, high = -2.0, 1.5
    for _ in range(8):
        middle = (low + high) / 2
        found_ns = np.array(
            [0, *find(with_waves(noise, dict.fromkeys(onsets_ns, waves * 10**middle)))]
        )
        share = np.mean(
            [np.abs(found_ns - each - lags_ns).min() < 2 * SECOND_NS for each in onsets_ns]
        )
        low, high = (low, middle) if share >= 0.5 else (middle, high)
    return (low + high) / 2


def beams(sensors: Sequence[Sensor], recipe: Recipe | None = None) -> Finder:
    return lambda blocks: [
        each.time_ns for each in Detector(sensors, recipe).feed(blocks, blocks[0].end_ns)
    ]


def measure(name: str, span_s: tuple[int, int], kind: str) -> None:
    noise, sensors = real_verticals(name)
    zero_ns, rate_hz = noise[0].start_ns, float(noise[0].rate_hz)
    noise = [block.between(*(zero_ns + each * SECOND_NS for each in span_s)) for block in noise]
    levels = [
        1.48 * np.median(np.abs(band_pass(b.samples * 1.0, _BAND_HZ, rate_hz))) for b in noise
    ]
    # The same size over the noise at every site, so that 10 log N is what a beam can gain.
    waves = source(sensors, rate_hz, phases := _SOURCES[kind]) * np.array(levels)[:, None]
    cuts = [
        replace(b, samples=np.rint(1000 * wave).astype(np.int32))
        for b, wave in zip(noise, waves, strict=True)
    ]
    search = Search([make_template("source", cuts, Band(*_BAND_HZ))], sensors)

    def correlation(blocks: Sequence[SampleBlock]) -> list[int]:
        repeats = search.repeats(InMemory(blocks).between, blocks[0].start_ns, blocks[0].end_ns)
        return [each.time_ns + 5 * SECOND_NS for each in repeats if not each.rejected_for]

    steered = Recipe((Beam("P", phases[0][1], _BACKAZIMUTH_DEG, Band(*_BAND_HZ), _SAME_THRESHOLD),))
    central = np.argsort(np.abs(waves).argmax(axis=1))[len(sensors) // 2 - 1 :][:3]
    one = np.mean(
        [half_size(beams([sensors[row]], steered), noise, waves, phases) for row in central]
    )
    finders = {
        "one steered beam": beams(sensors, steered),
        "the default recipe": beams(sensors),
        "correlation": correlation,
    }
    sizes = {label: half_size(find, noise, waves, phases) for label, find in finders.items()}
    print(f"{name}, {kind}: 10 log {len(sensors)} is {10 * np.log10(len(sensors)):.1f} dB")
    print(f"  one sensor, at the steered beam's threshold: {10**one:.2f}")
    for label, size in sizes.items():
        print(f"  {label}: {10**size:.2f}, a gain of {20 * (one - size):.1f} dB")
    units = sizes["the default recipe"] - sizes["correlation"]
    print(f"  correlation over the default recipe: {units:.2f} magnitude units")


if __name__ == "__main__":
    for each in _RECORDINGS.items():
        for kind in _SOURCES:
            measure(*each, kind)
