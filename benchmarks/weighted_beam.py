"""The weighted beam against the detector's, for recorded signals that are added to real noise.

python -m benchmarks.weighted_beam

Both beams are steered alike, and made of traces that are filtered and scaled to their noise as the
detector's are. The weights are fitted to 3 s from the onset that is picked on the detector's beam.
The SNR is that of the known signal over all the noise, so weights cannot flatter it. Onsets and
amplitudes are compared with those of the signal as it was recorded.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.injection import (
    REAL_SIGNALS,
    RealSignal,
    band_pass,
    quiet_spans,
    real_verticals,
    recorded_wave,
)
from benchmarks.tuning import with_error
from seismology.arrays.steering import delays_s, slowness_vector
from seismology.beams.recipe import Band, Beam
from seismology.beams.weighted import weighted_beam
from seismology.detection.onset import aic_onset, filter_delay_s
from seismology.numerics import Floats
from station.metadata.geometry import Sensor, offsets_km

_RATE_HZ, _NOISE_S, _SNRS = 20, 40, (4, 8, 30)
_ONSET, _LENGTH = (_NOISE_S + 5) * _RATE_HZ, (_NOISE_S + 12) * _RATE_HZ
_NOISE, _SIGNAL = slice(0, _NOISE_S * _RATE_HZ), slice(_ONSET - 10, _ONSET + 50)


def aligned(samples: Floats, sensors: Sequence[Sensor], real: RealSignal) -> Floats:
    along = np.array(slowness_vector(real.slowness_s_km, real.backazimuth_deg))
    shifts = np.rint(delays_s(offsets_km(sensors), along) * _RATE_HZ).astype(int)
    filtered = band_pass(samples, real.band_hz, _RATE_HZ)
    return np.array([np.roll(own, -shift) for own, shift in zip(filtered, shifts, strict=True)])


def windows(noise: Floats, step_s: int) -> Iterator[Floats]:
    for first in range(10 * _RATE_HZ, noise.shape[1] - _LENGTH - _RATE_HZ, step_s * _RATE_HZ):
        yield noise[:, first : first + _LENGTH]


def sta(beam: Floats) -> float:
    return float(np.convolve(abs(beam[_SIGNAL]), np.ones(_RATE_HZ) / _RATE_HZ, "valid").max())


def onset_error_s(beam: Floats) -> float:
    power = beam[_ONSET - 7 * _RATE_HZ : _SIGNAL.stop] ** 2
    return aic_onset(power, 3 * _RATE_HZ, len(power) - _RATE_HZ // 2) / _RATE_HZ - 7


def both_beams(traces: Floats, late_s: float = 0) -> tuple[Floats, Floats, Floats]:
    late = round(late_s * _RATE_HZ)
    weighted = weighted_beam(traces, _NOISE, slice(_SIGNAL.start + late, _SIGNAL.stop + late))
    assert weighted
    return traces.mean(axis=0), weighted.trace, weighted.weights


def with_signal(noise: Floats, wave: Floats, snr: float, band: Band) -> dict[str, float]:
    """The mean figures of one signal at one size."""
    clean = np.pad(wave, [(0, 0), (_NOISE.stop, 0)])
    clean *= snr * abs(noise.mean(axis=0)).mean() / sta(clean.mean(axis=0))
    covariance, truth, rows = np.cov(noise), clean.mean(axis=0), []
    delay_s = filter_delay_s(snr, Beam("", 0, 0, band, snr))
    for window in windows(noise, 30):
        late_s = onset_error_s((window + clean).mean(axis=0)) - delay_s
        plain, weighted, weights = both_beams(window + clean, late_s)
        powers = [
            ((each @ clean)[_SIGNAL] ** 2).sum() / (each @ covariance @ each)
            for each in (weights, np.ones(len(weights)))
        ]
        errors_s = [abs(onset_error_s(each) - delay_s) for each in (plain, weighted)]
        sizes = [np.ptp(each[_SIGNAL]) / np.ptp(truth[_SIGNAL]) for each in (plain, weighted)]
        rows.append([10 * np.log10(powers[0] / powers[1]), *errors_s, *np.log10(sizes)])
    gain_db, plain_s, weighted_s, plain_size, weighted_size = np.mean(rows, axis=0)
    return {
        "SNR gain in dB": gain_db,
        "onset error in s, the detector's beam": plain_s,
        "onset error in s, what the weights add": weighted_s - plain_s,
        "log amplitude bias, the detector's beam": plain_size,
        "log amplitude bias, what the weights add": weighted_size - plain_size,
    }


def in_noise(noise: Floats) -> Floats:
    """Each beam's STA/LTA in each window, over the level that the detector's passes in 1 %."""
    ratios = np.array(
        [
            [sta(beam) / abs(beam[_NOISE]).mean() for beam in both_beams(window)[:2]]
            for window in windows(noise, 3)
        ]
    )
    return np.asarray(ratios / np.quantile(ratios[:, 0], 0.99))


def main() -> None:
    figures, ratios = defaultdict(list), []
    for name, signals in REAL_SIGNALS.items():
        blocks, sensors = real_verticals(name)
        quiet = quiet_spans(name, blocks)[1]
        samples = np.array([each.samples[: min(map(len, quiet))] for each in quiet], np.float64)
        for real in signals:
            noise, wave = (
                aligned(s, sensors, real) for s in (samples, recorded_wave(blocks, real))
            )
            band = Band(*real.band_hz)
            levels = abs(noise).mean(axis=1, keepdims=True)
            ratios.append(in_noise(noise / levels))
            for snr in _SNRS:
                for label, value in with_signal(noise / levels, wave / levels, snr, band).items():
                    figures[snr, label].append(value)
    for (snr, label), values in figures.items():
        print(f"At an SNR of {snr}, {label}: {with_error(values)}")
    plain, weighted = (np.concatenate(ratios) > 1).sum(axis=0)
    rises_db = [20 * np.log10(np.quantile(each[:, 1], 0.99)) for each in ratios]
    print(f"In noise, {weighted} weighted beams pass the level that {plain} of the detector's do.")
    print(f"The threshold would have to rise by {with_error(rises_db)} dB.")


if __name__ == "__main__":
    main()
