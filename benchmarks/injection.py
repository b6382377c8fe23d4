"""Synthetic and recorded waves added to real noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from benchmarks.measuring import reference_data
from seismology.arrays.steering import delays_s
from seismology.numerics import Floats
from seismology.waveforms.files import read_waveforms
from station.metadata.geometry import Sensor, offsets_km
from station.metadata.inventory import read_sensors
from station.samples import SampleBlock
from station.times import SECOND_NS, parse_time_ns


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


class RealSignal(NamedTuple):
    """A recorded P wave, with the direction and band in which `detect` finds it."""

    onset: str
    slowness_s_km: float
    backazimuth_deg: float
    band_hz: tuple[float, float]


REAL_SIGNALS = {
    "ilar_2017_dprk": [
        RealSignal("2017-09-03T03:32:28.86", 0.048, 145, (0.75, 1.5)),
        RealSignal("2017-09-03T03:39:05.46", 0.070, 286, (1, 2)),
        RealSignal("2017-09-03T04:13:57.70", 0.054, 217, (1, 2)),
    ],
    "yka_2012_okhotsk": [
        RealSignal("2012-08-14T02:33:13.90", 0.021, 128, (1, 2)),
        RealSignal("2012-08-14T02:51:23.66", 0.048, 352, (3, 6)),
        RealSignal("2012-08-14T03:07:50.99", 0.061, 306, (3, 6)),
    ],
}
"""The teleseisms that stand clear of the noise and of other signals. They are model-labelled."""
QUIET_SPANS = {
    "ilar_2017_dprk": [("03:52:00", "04:35:00"), ("04:52:00", "05:30:00")],
    "yka_2012_okhotsk": [("02:34:30", "02:51:15"), ("02:53:00", "03:07:40")],
}
"""Two spans of each recording without a strong signal."""


def quiet_spans(name: str, blocks: Sequence[SampleBlock]) -> list[list[SampleBlock]]:
    day = REAL_SIGNALS[name][0].onset[:11]
    spans_ns = [[parse_time_ns(day + each) for each in span] for span in QUIET_SPANS[name]]
    return [[block.between(*span_ns) for block in blocks] for span_ns in spans_ns]


def recorded_wave(blocks: Sequence[SampleBlock], real: RealSignal) -> Floats:
    """The first 7 s of a signal at each sensor and the 5 s before, without microseisms."""
    rate_hz, onset_ns = float(blocks[0].rate_hz), parse_time_ns(real.onset)
    cuts = [b.between(onset_ns - 25 * SECOND_NS, onset_ns + 8 * SECOND_NS) for b in blocks]
    samples = np.array([each.samples[: round(32 * rate_hz)] for each in cuts], np.float64)
    wave = band_pass(samples, (0.5, 0.48 * rate_hz), rate_hz)[:, round(20 * rate_hz) :]
    return np.asarray(wave * signal.windows.tukey(wave.shape[1], 0.4))
