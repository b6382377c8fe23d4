"""Synthetic waves added to real noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, signal

from benchmarks.measuring import reference_data
from seismology.arrays.steering import delays_s
from seismology.numerics import Floats
from seismology.waveforms.files import read_waveforms
from station.metadata.geometry import Sensor, offsets_km
from station.metadata.inventory import read_sensors
from station.samples import SampleBlock
from station.times import SECOND_NS


def real_verticals(name: str, sites: str = "") -> tuple[list[SampleBlock], list[Sensor]]:
    """One block for each sensor of a reference recording whose site begins with one of `sites`."""
    folder = reference_data() / "arrays" / name
    sensors = {s.channel: s for s in read_sensors(folder / "stations.xml") if s.is_vertical}
    blocks = [
        block
        for block in read_waveforms([folder])
        if block.channel in sensors and block.channel.site.startswith(tuple(sites.split() or [""]))
    ]
    return blocks, [sensors[block.channel] for block in blocks]


def band_pass(samples: Floats, band_hz: tuple[float, float], rate_hz: float) -> Floats:
    sections = signal.butter(3, band_hz, "bandpass", output="sos", fs=rate_hz)
    return np.asarray(signal.sosfilt(sections, samples - samples[..., :1]))


def wave_train(
    random: np.random.Generator, band_hz: tuple[float, float], rate_hz: float, envelope: Floats
) -> Floats:
    """Scaled so that its loudest second has an RMS of one."""
    train = band_pass(
        np.r_[0, random.standard_normal(len(envelope) - 1)] * envelope, band_hz, rate_hz
    )
    second = round(rate_hz)
    return np.asarray(train / np.sqrt(np.convolve(train**2, np.ones(second) / second).max()))


def crossing(
    train: Floats, sensors: Sequence[Sensor], slowness_s_km: Floats, rate_hz: float
) -> Floats:
    """The train at each sensor, with 5 s before it passes the centre."""
    length = len(train) + round(10 * rate_hz)
    late_s = 5 + delays_s(offsets_km(sensors), slowness_s_km)
    phase_shifts = np.exp(-2j * np.pi * np.outer(late_s, fft.rfftfreq(length, 1 / rate_hz)))
    return np.asarray(fft.irfft(fft.rfft(train, length) * phase_shifts, length))


def with_waves(blocks: Sequence[SampleBlock], waves: dict[int, Floats]) -> list[SampleBlock]:
    """Each wave is by its time at the centre. Counts are made finer, so that weak ones survive."""
    result = []
    for row, block in enumerate(blocks):
        samples = block.samples - block.samples.mean()
        for time_ns, wave in waves.items():
            first = block.index_from(time_ns - 5 * SECOND_NS)
            samples[first : first + wave.shape[1]] += wave[row]
        result.append(replace(block, samples=np.rint(64 * samples).astype(np.int32)))
    return result
