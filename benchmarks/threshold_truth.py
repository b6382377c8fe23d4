"""Whether the threshold is right: at real nuclear tests, and for known signals in real noise.

python -m benchmarks.threshold_truth
"""

import csv
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import fft, signal

from benchmarks.injection import crossing, real_verticals, with_waves
from benchmarks.measuring import reference_data
from seismology.arrays.selection import find_arrays
from seismology.detection.plan import plan_detection
from seismology.earth.layers import AK135
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import travel_times
from seismology.events import Onset
from seismology.magnitudes import AmplitudeMeter
from seismology.magnitudes.scales import MagnitudeWindow, mb_distance_term
from seismology.responses import Responses
from seismology.threshold.levels import station_levels, target_paths
from seismology.threshold.limit import StationChoices
from seismology.threshold.paths import MonitoredArray
from seismology.threshold.recorded import RecordedNetwork
from seismology.threshold.settings import Target
from seismology.threshold.traces import threshold_trace
from seismology.waveforms.recording import Recording
from station.metadata.inventory import read_sensors
from station.ranges import RangeSet
from station.runtime.logs import unheard
from station.times import SECOND_NS, parse_time_ns

TIMES = travel_times(AK135)
BEFORE_S = range(-30, -15)
_SPACING_S, _DISTANCE_DEG, _SCATTER = 70, 45, 0.3
# Each recording, and for how long it has no known event.
_NOISE_S = {"yka_2012_okhotsk": 2100, "psar_2013_noise_orientation": 3500}


def network_of(source, sensors, responses):
    plan = plan_detection(source.extents, sensors, responses)
    return RecordedNetwork.of(plan, source.between, TIMES, lambda a, _: MonitoredArray(a.name, a))


@dataclass(frozen=True)
class NuclearTest:
    name: str
    mb: float
    time_s: int
    target: Target
    folder: Path

    def network(self, wrong_sites=(), gain_factor=1.0):
        """The gains at `wrong_sites` are stated too high by the factor."""
        with unheard():
            inventory = self.folder / f"{self.name}.xml"
            sensors = [
                replace(each, nm_per_count=each.nm_per_count / gain_factor)
                if each.nm_per_count and each.channel.site in wrong_sites
                else each
                for each in read_sensors(inventory)
            ]
            recording = Recording.open([self.folder / f"{self.name}.mseed"])
            return network_of(recording, sensors, Responses(inventory))

    def limits(self, network, choices=StationChoices()):  # noqa: B008
        """The limit at the origin time, its median just before, and the stations in the first."""
        span = RangeSet([(self.time_s + BEFORE_S.start, self.time_s + 1)])
        with unheard():
            (trace,) = network.traces(span, self.target, choices)
        limits = trace.limit.magnitudes
        before = limits[: len(BEFORE_S)][np.isfinite(limits[: len(BEFORE_S)])]
        names = [n for n, own in zip(trace.names, trace.limit.counted, strict=True) if own[-1] > 0]
        return limits[-1], np.median(before) if len(before) else math.nan, names


def nuclear_tests(folder):
    with (folder / "origins.csv").open() as file:
        return [
            NuclearTest(
                row["name"],
                float(row["mb"]),
                parse_time_ns(row["time"]) // SECOND_NS,
                Target(latitude=float(row["latitude"]), longitude=float(row["longitude"])),
                folder,
            )
            for row in csv.DictReader(file)
            if row["mb"]
        ]


def real_p_waves(tests):
    """The spectrum of the ground's displacement in 25 s of each strong, unclipped P."""
    for test in tests:
        network = test.network()
        for station, blocks in network.for_map(test.time_s):
            sensor = station.array.verticals[0]
            if isinstance(paths := target_paths(station, test.target, TIMES), str):
                continue
            first_ns = (test.time_s + int(paths.lead_s[0]) - 8) * SECOND_NS
            own = (each for each in blocks if each.channel == sensor.channel)
            block = max(
                (each.between(first_ns, first_ns + 25 * SECOND_NS) for each in own), key=len
            )
            rate_hz = float(block.rate_hz)
            if len(block) < 24.9 * rate_hz or not (shape := station.array.shapes[sensor.channel]):
                continue
            counts = signal.detrend(block.samples.astype(float))
            noise = counts[: round(6 * rate_hz)]
            if abs(counts).max() < 40 * noise.std() or 2030 < abs(block.samples).max() < 2050:
                continue
            onset = int(np.argmax(abs(counts) > 6 * noise.std()))
            counts = counts[max(onset - round(rate_hz / 2), 0) :][: round(12 * rate_hz)]
            counts *= signal.windows.tukey(len(counts), 0.06)
            frequencies_hz = np.arange(8 * 32) / 32
            spectrum = fft.rfft(counts, round(32 * rate_hz))[: len(frequencies_hz)]
            # Below its passband, the old sensor recorded only microseisms.
            low_cut = signal.freqs(*signal.butter(4, 0.4, "high", analog=True), frequencies_hz)[1]
            yield spectrum * low_cut / shape.at(frequencies_hz)


class NoisyStation:
    """Real noise at an array or at one of its sites, into which P waves of known mb are put."""

    def __init__(self, folder, site=None):
        blocks, sensors = real_verticals(folder)
        chosen = slice(None) if site is None else slice(site, site + 1)
        first_ns = max(each.start_ns for each in blocks)
        span_ns = first_ns, first_ns + _NOISE_S[folder] * SECOND_NS
        self.blocks, self.sensors = [b.between(*span_ns) for b in blocks[chosen]], sensors[chosen]
        self.responses = Responses(reference_data() / "arrays" / folder / "stations.xml")
        # `with_waves` makes the counts finer.
        finer = [replace(each, nm_per_count=each.nm_per_count / 64) for each in self.sensors]
        array = find_arrays(finer, {"all": ["*"]}).arrays[0].with_responses(self.responses)
        self.station = MonitoredArray("", array)
        place = Points.of_one(self.station.place).moved(_DISTANCE_DEG, 300).coordinates()
        self.target = Target(latitude=place[0], longitude=place[1])
        self.paths = target_paths(self.station, self.target, TIMES)
        self.travel_s = float(TIMES.predict(NUMBERS["P"], _DISTANCE_DEG, 0).time_s)

    def _of_mb_0(self, spectrum):
        """A P wave in each sensor's counts, at a size that the product's own meter calls mb 0."""
        sensor, rate_hz = self.sensors[0], float(self.blocks[0].rate_hz)
        shaped = spectrum * self.responses.of(sensor).at(np.arange(len(spectrum)) / 32)
        counts = fft.irfft(shaped, round(32 * rate_hz))[: round(14 * rate_hz)]
        counts *= 1e6 / abs(counts).max()
        alone = np.r_[np.zeros(round(20 * rate_hz)), counts].astype(np.int32)
        block = replace(self.blocks[0], samples=alone)
        onset_ns = block.start_ns + 20 * SECOND_NS
        onset = Onset(self.station.place, onset_ns, "P", 1)
        meter = AmplitudeMeter([sensor], self.responses, lambda *_: [block])
        reading = meter.read(MagnitudeWindow("mb", onset, onset_ns, onset_ns + 5 * SECOND_NS))
        mb = math.log10(reading.amplitude_nm / reading.period_s) + mb_distance_term(
            _DISTANCE_DEG, 0
        )
        gains = np.array([[sensor.nm_per_count / each.nm_per_count] for each in self.sensors])
        return gains * crossing(counts, self.sensors, self.paths.slowness_s_km[0], rate_hz) / 10**mb

    def levels(self, name, magnitudes, waves, random):
        """Readings in which an event of each mb has its origin at a multiple of the spacing."""
        start_s = self.blocks[0].start_ns // SECOND_NS + 1
        spare_s = len(self.blocks[0]) / self.blocks[0].rate_hz - (len(magnitudes) + 1) * _SPACING_S
        first_s = start_s + _SPACING_S + int(random.uniform(0, spare_s))
        added = {
            (first_s + number * _SPACING_S) * SECOND_NS
            + round(random.normal(self.travel_s % 1, 1.2) * 1e9): self._of_mb_0(
                waves[random.integers(len(waves))]
            )
            * 10 ** random.normal(mb, _SCATTER)
            for number, mb in enumerate(magnitudes)
        }
        seconds = range(first_s - 50, first_s + len(magnitudes) * _SPACING_S)
        blocks = with_waves(self.blocks, added)
        (levels,) = station_levels(self.station, blocks, seconds, [self.target], TIMES)
        return replace(levels, name=name, first_s=levels.first_s - first_s + int(self.travel_s))


def shares_held(stations, waves, rounds, random, choices=None):
    """How often the limit is at or over the true mb, for sizes below, near and above the noise.

    The sizes count from the limit in noise. Each station's signal scatters by 0.3 about that.
    """
    seconds, held = range(24 * _SPACING_S), []
    choices = choices or StationChoices()

    def limits(magnitudes):
        levels = [s.levels(f"S{n}", magnitudes, waves, random) for n, s in enumerate(stations)]
        return threshold_trace(levels, seconds, choices).limit.magnitudes[::_SPACING_S]

    in_noise = np.median(limits(np.full(24, -5.0)))
    for _ in range(rounds):
        above = np.tile([-0.5, 0, 0.5, 1.5], 6) + random.uniform(-0.25, 0.25, 24)
        held.append(limits(in_noise + above) >= in_noise + above)
    return in_noise, np.reshape(held, (-1, 4)).mean(axis=0)


def networks():
    sites = [(folder, site) for site in (0, 3, 6, 9) for folder in _NOISE_S]
    yield from ((folder.split("_")[0].upper(), [(folder, None)]) for folder in _NOISE_S)
    yield "one site", sites[:1]
    yield "both arrays", [(folder, None) for folder in _NOISE_S]
    yield "eight sites", sites


def main() -> None:
    tests = nuclear_tests(reference_data() / "arrays" / "nnsn_nuclear_tests")
    rows, drags = [], {10: [], 100: []}
    for test in tests:
        at, before, names = test.limits(network := test.network())
        sites = {s.name: {v.channel.site for v in s.array.verticals} for s, _ in network.stations}
        print(
            f"{test.name}: mb {test.mb}, limit {at:.2f}, before {before:.2f}, {len(names)} stations"
        )
        if names:
            rows.append((at - test.mb, at - before))
        for factor, name in ((f, n) for f in drags for n in names if len(names) > 1):
            wrong = test.limits(misled := test.network(sites[name], factor))
            unguarded = test.limits(misled, StationChoices.of(names, (), None))
            drags[factor].append((wrong[0] - test.mb, before - wrong[1], before - unguarded[1]))
    off, lower = np.transpose(rows)
    print(
        f"{(abs(off) <= 0.6).sum()} of {len(off)} within 0.6 (median {np.median(off):+.2f}); just "
        f"before, {(lower >= 0.8).sum()} of {np.isfinite(lower).sum()} are lower by 0.8 or more "
        f"(median {np.nanmedian(lower):.2f})"
    )
    for factor, each in drags.items():
        off, drag, trusted = np.transpose(each)
        print(
            f"Each station in turn with {factor} times its gain: {(abs(off) <= 0.6).sum()} of "
            f"{len(off)} within 0.6. The limit in noise falls by a median of "
            f"{np.nanmedian(drag):.2f} and at most {np.nanmax(drag):.2f}; if the station is "
            f"trusted, by {np.nanmedian(trusted):.2f} and {np.nanmax(trusted):.2f}"
        )
    waves, random = list(real_p_waves(tests)), np.random.default_rng(1)
    print(
        f"{len(waves)} real P waves; the limit holds at -0.5, 0, +0.5 and +1.5 from its own level"
    )
    for name, members in networks():
        with unheard():
            stations = [NoisyStation(*each) for each in members]
        in_noise, shares = shares_held(stations, waves, 25, random)
        held = ", ".join(f"{100 * each:.0f}" for each in shares)
        print(f"{name}: mb {in_noise:.2f} in noise; holds {held} %, or {shares.mean():.1%} in all")


if __name__ == "__main__":
    main()
