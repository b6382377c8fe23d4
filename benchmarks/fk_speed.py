"""Broadband f-k on 25 channels and a 101 by 101 grid, against ObsPy's `array_processing`.

python -m benchmarks.fk_speed

Both go from samples to the best slowness, with the same windows, taper, padding and frequencies.
"""

import sys

import numpy as np
import obspy
from obspy.core.util import AttribDict
from obspy.signal.array_analysis import array_processing
from obspy.signal.invsim import cosine_taper

from benchmarks.measuring import best_times_s
from seismology.arrays.fk import power_map
from seismology.numerics import Floats
from sim.ground import GroundMotion, SimulatedEvent
from station.metadata.arces import arces_sensors
from station.metadata.geometry import offsets_km
from station.times import SECOND_NS

_RATE_HZ, _WINDOW, _PADDED, _WINDOWS, _TARGET = 40, 120, 128, 20, 200
_BAND_HZ, _REACH_S_KM, _POINTS = (2.0, 8.0), 0.4, 101
_SENSORS = [sensor for sensor in arces_sensors() if sensor.is_vertical]
_OFFSETS_KM = offsets_km(_SENSORS)


def ours(counts: Floats) -> Floats:
    """Each window's relative power and slowness."""
    steps_s_km = np.linspace(-_REACH_S_KM, _REACH_S_KM, _POINTS)
    low, high = (round(each * _PADDED / _RATE_HZ) for each in _BAND_HZ)
    frequencies_hz = np.arange(low, high + 1, dtype=np.float64) * _RATE_HZ / _PADDED
    taper, results = cosine_taper(_WINDOW, p=0.22), []
    for number in range(_WINDOWS):
        window = counts[:, number * _WINDOW :][:, :_WINDOW]
        spectra = np.fft.rfft((window - window.mean(axis=1, keepdims=True)) * taper, _PADDED)
        power = power_map(spectra.T[low : high + 1], frequencies_hz, _OFFSETS_KM, steps_s_km)
        peak = np.unravel_index(power.argmax(), power.shape)
        results.append([power[peak], np.hypot(*steps_s_km[list(peak)])])
    return np.array(results)


def theirs(stream: obspy.Stream) -> Floats:
    start, step_s_km = stream[0].stats.starttime, 2 * _REACH_S_KM / (_POINTS - 1)
    limits = -_REACH_S_KM, _REACH_S_KM
    end = start + _WINDOWS * _WINDOW / _RATE_HZ
    results = array_processing(
        stream,
        _WINDOW / _RATE_HZ,
        1,
        *limits,
        *limits,
        step_s_km,
        -1e9,
        -1e9,
        *_BAND_HZ,
        start,
        end,
        0,
        coordsys="xy",
    )
    return np.asarray(results[:, [1, 4]])


def main() -> int:
    blocks = GroundMotion(_SENSORS, 1, [SimulatedEvent(SECOND_NS, 40, 200, 50)]).blocks(
        0, 70 * SECOND_NS
    )
    counts, stream = np.array([block.samples for block in blocks], np.float64), obspy.Stream()
    for samples, (east_km, north_km, _) in zip(counts, _OFFSETS_KM, strict=True):
        place = AttribDict(x=east_km, y=north_km, elevation=0)
        stream += obspy.Trace(samples, {"sampling_rate": _RATE_HZ, "coordinates": place})
    differences = np.abs(ours(counts) - theirs(stream)).max(axis=0)
    ours_s, theirs_s = best_times_s(lambda: ours(counts), lambda: theirs(stream))
    each_ms = 1000 / _WINDOWS
    ratio = theirs_s / ours_s
    print(
        f"{ours_s * each_ms:.2f} ms against {theirs_s * each_ms:.0f} ms, {ratio:.0f} times as fast"
    )
    print("largest differences: {:.1e} in relative power, {:.1e} s/km".format(*differences))
    return int(ratio < _TARGET or differences.max() > 1e-3)


if __name__ == "__main__":
    sys.exit(main())
