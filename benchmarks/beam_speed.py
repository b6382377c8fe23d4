"""Filter, beam and STA/LTA for 25 channels and 250 beams, against SciPy, NumPy and ObsPy.

python -m benchmarks.beam_speed

Both go from counts to the highest STA/LTA, and ours does its quality control on the way. In frames
the baseline carries its filters' state, and the past that the LTA needs. The two LTAs differ, since
ours lags and holds, so agreement is shown by the arrivals that each finds.
"""

import sys
from collections.abc import Sequence
from itertools import islice

import numpy as np
from obspy.signal.trigger import classic_sta_lta
from scipy import signal

from benchmarks.measuring import best_times_s
from seismology.arrays.selection import find_arrays
from seismology.beams.alignment import BlockAligner
from seismology.beams.beam_set import BeamSet
from seismology.beams.grid import TICKS_PER_STA
from seismology.beams.recipe import Band, Beam, Recipe
from seismology.detection.pipeline import BeamPipeline
from seismology.numerics import Floats
from sim.demo.motion import earthquakes
from sim.ground import GroundMotion
from station.metadata.arces import arces_sensors
from station.samples import SampleBlock
from station.times import HOUR_NS, SECOND_NS

_RATE_HZ, _THRESHOLD, _TARGET = 40, 4.5, 5
_STA, _LTA = _RATE_HZ, 30 * _RATE_HZ
_STRETCH_TICKS, _DEPTH_TICKS = 60 * TICKS_PER_STA, 24 * TICKS_PER_STA  # as in the detector
_BANDS = [Band(1, 2), Band(1.5, 3), Band(2, 4), Band(3, 6), Band(4, 8)]
_DIRECTIONS = [(0.0, 0.0)] + [
    (slowness_s_km, 360 * step / count)
    for slowness_s_km, count in [(0.08, 7), (0.15, 17), (0.26, 25)]
    for step in range(count)
]
_RECIPE = Recipe(
    tuple(
        Beam(f"{band.low_hz}/{number}", *direction, band, _THRESHOLD)
        for band in _BANDS
        for number, direction in enumerate(_DIRECTIONS)
    )
)
_SENSORS = [sensor for sensor in arces_sensors() if sensor.is_vertical]

Frames = Sequence[Sequence[SampleBlock]]


def ours(frames: Frames) -> Floats:
    """The highest STA/LTA at each tick."""
    array = find_arrays(_SENSORS).arrays[0]
    beams, timeline = BeamSet(_RECIPE, array), BlockAligner(array)
    pipeline, done, highest = BeamPipeline(beams, 0, _DEPTH_TICKS), 0, []
    for frame in frames:
        for block in frame:
            timeline.add(block)
        stop = (frame[0].end_ns // SECOND_NS - 1) * TICKS_PER_STA
        while done < stop:
            pipeline.advance(timeline, ticks := min(stop - done, _STRETCH_TICKS))
            done, ratios = done + ticks, pipeline.bank.ratios
            highest.append(ratios.between(ratios.stop - ticks, ratios.stop).max(axis=0))
    return np.concatenate(highest, dtype=np.float64)[done - ratios.stop :]


def baseline(frames: Frames) -> Floats:
    """The highest STA/LTA at each sample, late by the greatest delay."""
    beams = BeamSet(_RECIPE, find_arrays(_SENSORS).arrays[0])
    reach = int(np.abs(beams.shifts).max())
    starts = (beams.shifts + reach).tolist()
    designs = [
        signal.butter(3, [b.low_hz, b.high_hz], "bandpass", output="sos", fs=_RATE_HZ)
        for b in _BANDS
    ]
    states = [np.zeros((3, len(_SENSORS), 2)) for _ in _BANDS]
    tails = [np.zeros((len(_SENSORS), 2 * reach)) for _ in _BANDS]
    pasts, highest = [np.ones(_LTA)] * len(starts), []
    for frame in frames:
        counts = np.array([block.samples for block in frame], np.float64)
        length = counts.shape[1]
        highest.append(np.zeros(length))
        for row, design in enumerate(designs):
            filtered, states[row] = signal.sosfilt(design, counts, zi=states[row])
            traces = np.hstack([tails[row], filtered])
            tails[row] = traces[:, length:]
            for beam in np.flatnonzero(beams.band_rows == row):
                total = np.zeros(length)
                for trace, start in zip(traces, starts[beam], strict=True):
                    total += trace[start : start + length]
                # ObsPy squares its input, and the mean absolute value is wanted.
                roots = np.concatenate([pasts[beam], np.sqrt(np.abs(total))])
                pasts[beam] = roots[-_LTA:]
                np.maximum(highest[-1], classic_sta_lta(roots, _STA, _LTA)[_LTA:], out=highest[-1])
    return np.concatenate(highest)[reach:]


def triggers_s(ratios: Floats, rate_hz: int) -> Floats:
    """The times, after the first minute, of peaks that are three times what was 2 s before."""
    peaks = signal.find_peaks(ratios, _THRESHOLD, distance=8 * rate_hz)[0]
    peaks = peaks[ratios[peaks] > 3 * ratios[peaks - 2 * rate_hz]]
    return np.asarray(peaks[peaks > 60 * rate_hz] / rate_hz)


def main() -> int:
    events = list(islice(earthquakes(100 * SECOND_NS), 0, 35, 7))
    hour = GroundMotion(_SENSORS, 1, events).blocks(0, HOUR_NS)
    in_frames = list(zip(*(block.split(10 * SECOND_NS) for block in hour), strict=True))
    ratios = []
    for name, frames in [("a whole hour", [hour]), ("10 s frames", in_frames)]:
        ours_s, theirs_s = best_times_s(lambda: ours(frames), lambda: baseline(frames))  # noqa: B023
        ratios.append(theirs_s / ours_s)
        our_peaks_s, their_peaks_s = (
            triggers_s(ours(frames), TICKS_PER_STA),
            triggers_s(baseline(frames), _RATE_HZ),
        )
        both = (np.abs(our_peaks_s[:, None] - their_peaks_s) < 1).any(axis=0).sum()
        print(f"{name}: {ours_s:.3f} s against {theirs_s:.3f} s, {ratios[-1]:.1f} times as fast")
        print(f"  peaks: {len(our_peaks_s)} against {len(their_peaks_s)}, {both} within a second")
    return int(min(ratios) < _TARGET)


if __name__ == "__main__":
    sys.exit(main())
