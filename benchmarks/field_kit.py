"""Score the field kit on seeded SPITS stations with random faults.

python -m benchmarks.field_kit [STATIONS [FIRST_SEED]]
"""

import sys
from collections import Counter, defaultdict

import numpy as np

from fieldkit.calibration import FlatTo, Nominal, fit_calibration
from fieldkit.checks import (
    Examination,
    judge_channels,
    judge_noise,
    judge_orientation,
    judge_polarity,
)
from seismology.earth.sphere import wrap_deg
from sim.field_faults import calibration_run, field_station

# This is orientation's word for any fault of wiring, which polarity then names.
_NOT_A_NAME = {"miswired"}


class Score:
    def __init__(self) -> None:
        self.injected: Counter[str] = Counter()
        self.named: Counter[str] = Counter()
        self.healthy = self.accused = self.misnamed = self.unoriented = 0
        self.errors: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def add_station(self, seed: int) -> None:
        station = field_station(seed)
        exam = Examination(station.blocks, station.sensors)
        orientations, conditions = judge_orientation(exam), judge_channels(exam)
        findings = [each.finding for each in [*judge_polarity(exam), *orientations] if each.finding]
        findings += [f for each in [*conditions, *judge_noise(exam)[0]] for f in each.findings]
        said = {(c, f.kind) for f in findings for c in f.channels if f.kind not in _NOT_A_NAME}
        true = set()
        for fault in station.faults:
            own = {(channel, fault.kind.removeprefix("all north ")) for channel in fault.channels}
            true |= own
            self.injected[fault.kind] += 1
            self.named[fault.kind] += own <= said
            if not own <= said:
                print(f"seed {seed}: missed {fault.kind} {fault.value} on {fault.channels[0]}")
        sick = {channel for channel, _ in true}
        self.healthy += len(station.sensors) - len(sick)
        self.accused += len({channel for channel, _ in said} - sick)
        self.misnamed += sum(channel in sick for channel, _ in said - true)
        for channel, kind in sorted(said - true):
            print(f"seed {seed}: {channel} called {kind}")
        for each in orientations:
            if each.azimuth_deg is not None and each.uncertainty_deg is not None:
                error_deg = wrap_deg(each.azimuth_deg - station.azimuths_deg[each.instrument.site])
                self.errors["azimuth"].append((error_deg, each.uncertainty_deg))
            else:
                self.unoriented += 1
        values = {(f.kind, channel): f.value for f in station.faults for channel in f.channels}
        for each in conditions:
            channel = each.trace.channel
            if each.clock and each.trace.sensor.is_vertical:
                error_s = each.clock.offset_s - (values.get(("timing", channel)) or 0)
                self.errors["clock"].append((error_s, each.clock.uncertainty_s))
            if each.gain and (factor := values.get(("gain", channel))):
                self.errors["wrong gain"].append(
                    (each.gain.ratio / factor - 1, each.gain.uncertainty / factor)
                )

    def add_calibration(self, seed: int) -> None:
        """Steps and random signals in turn. A third have a wrong period or damping."""
        random = np.random.default_rng([seed, 6])
        truth = {"gain": 1.0, "period": 100.0, "damping": 0.707}
        wrong = [None, None, None, None, "period", "damping"][random.integers(6)]
        if wrong:
            truth[wrong] *= random.uniform(1.15, 1.6) ** random.choice([-1, 1])
        levels = random.choice([-1, 1], 600) if seed % 2 else np.repeat([0, 1, 0], [30, 285, 285])
        coil, answer = calibration_run(seed, 2e5 * np.repeat(levels, 80), *truth.values(), False)
        result = fit_calibration([coil], [answer], Nominal(1.0, 100.0, 0.707, FlatTo.ACCELERATION))
        if wrong:
            self.injected[wrong] += 1
            self.named[wrong] += result.wrong == (wrong,)
        else:
            self.healthy += 1
            self.accused += result.is_faulty
        for name, found in zip(truth, (result.gain, result.period_s, result.damping), strict=True):
            if found:
                pair = found.value / truth[name] - 1, found.uncertainty / truth[name]
                self.errors[f"calibrated {name}"].append(pair)

    def print(self) -> None:
        for kind, count in sorted(self.injected.items()):
            print(f"{kind:20} {self.named[kind]:3} of {count}")
        print(f"named correctly: {self.named.total()} of {self.injected.total()}")
        print(f"healthy channels accused: {self.accused} of {self.healthy}")
        print(f"further, wrong names on faulty channels: {self.misnamed}")
        within = sum(abs(error) <= 2 for error, _ in self.errors["azimuth"])
        print(f"azimuths within 2°: {within}; undetermined: {self.unoriented}")
        for name, pairs in self.errors.items():
            errors, claims = abs(np.array(pairs)).T
            print(
                f"{name}: {len(errors)} values, RMS error {np.sqrt(np.mean(errors**2)):.2g}, "
                f"worst {errors.max():.2g}, in the 95 % interval {np.mean(errors <= claims):.1%}"
            )


def main(stations: int = 100, first_seed: int = 0) -> None:
    score = Score()
    for seed in range(first_seed, first_seed + stations):
        score.add_station(seed)
        score.add_calibration(seed)
    score.print()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
