"""The floating threshold through a simulated day with a storm, against the fixed thresholds.

python -m benchmarks.false_alarms [PER_DAY [HOURS [SEED]]]

There are no earthquakes, so every detection is false. In the middle half of the time a storm
raises the microseisms tenfold and the site noise fourfold, in gusts that the sites share.
"""

import sys
from dataclasses import replace

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from seismology.detection.detector import Detector
from seismology.numerics import Floats
from sim.ground import GroundMotion
from station.metadata.spits import spits_sensors
from station.samples import SampleBlock
from station.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS

_SENSORS = [sensor for sensor in spits_sensors() if sensor.is_vertical]
_GUST_S, _GUST_SIGMA = 6, 0.3
_SWELL = signal.butter(4, 0.4, output="sos", fs=80)
_STEP_NS = 10 * MINUTE_NS


class Weather:
    def __init__(self, hours: int, seed: int) -> None:
        self._random, self._length_s = np.random.default_rng(seed), 3600 * hours
        knots_s = np.arange(0, self._length_s + 2 * _GUST_S, _GUST_S)
        self._gusts = CubicSpline(knots_s, self._random.standard_normal(len(knots_s)))
        self._calm, self._sea = GroundMotion(_SENSORS, seed), GroundMotion(_SENSORS, seed + 1)
        self._states = np.zeros((len(_SENSORS), len(_SWELL), 2))

    def storm(self, times_s: Floats) -> Floats:
        """From 0 to 1. It takes a twelfth of the time to come, and as long to go."""
        return np.asarray(np.clip(3.5 - 12 * np.abs(times_s / self._length_s - 0.5), 0, 1))

    def blocks(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        blocks = self._calm.blocks(start_ns, end_ns)
        times_s = start_ns / SECOND_NS + np.arange(len(blocks[0]), dtype=np.float64) / 80
        storm = self.storm(times_s)
        wind = 4 * storm * np.exp(_GUST_SIGMA * self._gusts(times_s))
        sea = self._sea.blocks(start_ns, end_ns)
        result = []
        for row, block in enumerate(blocks):
            swell, self._states[row] = signal.sosfilt(
                _SWELL, sea[row].samples, zi=self._states[row]
            )
            site_counts = np.diff(block.samples).std() / 2**0.5
            gusts = site_counts * wind * self._random.standard_normal(len(block))
            samples = np.rint(block.samples + 10 * storm * swell + gusts)
            result.append(replace(block, samples=samples.astype(np.int32)))
        return result


def daily_rates(per_day: int, hours: int, seed: int) -> dict[str, list[float]]:
    """Of each detector, in the calm half and in the storm."""
    weather = Weather(hours, seed)
    detectors = {"fixed": Detector(_SENSORS), "floating": Detector(_SENSORS, None, per_day)}
    times_ns: dict[str, list[int]] = {name: [] for name in detectors}
    for start_ns in range(0, hours * HOUR_NS, _STEP_NS):
        blocks = weather.blocks(start_ns, start_ns + _STEP_NS)
        for name, detector in detectors.items():
            times_ns[name] += [each.time_ns for each in detector.feed(blocks, start_ns + _STEP_NS)]
    rates = {}
    for name, found_ns in times_ns.items():
        in_storm = int((weather.storm(np.array(found_ns) / SECOND_NS) > 0.5).sum())
        rates[name] = [
            2 * count * DAY_NS / (hours * HOUR_NS) for count in (len(found_ns) - in_storm, in_storm)
        ]
    return rates


def main(per_day: int = 100, hours: int = 24, seed: int = 1) -> int:
    rates = daily_rates(per_day, hours, seed)
    for name, (calm, storm) in rates.items():
        print(f"{name}: {calm:.0f} a day in the calm half, {storm:.0f} in the storm")
    return int(not all(per_day / 2 <= rate <= 2 * per_day for rate in rates["floating"]))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
