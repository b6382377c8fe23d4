"""Which of an array's sensors suit a band."""

import numpy as np

from seismology.arrays.steering import spread_km
from seismology.numerics import Floats

_NOISE_CORRELATION_KM_HZ = 1.0
_WORTHWHILE_GAIN = 10 ** (0.5 / 10)
_FEWEST = 5
_LEAST_ROUNDNESS = 0.3


def independent_sensors(offsets_km: Floats, frequency_hz: float) -> float:
    """Return how many sensors with independent noise the array is worth at a frequency.

    Sensors within a fraction of a wavelength record the same noise, and count as one.
    """
    return float(len(offsets_km) ** 2 / _correlation(offsets_km, frequency_hz).sum())


def well_spaced(offsets_km: Floats, frequency_hz: float) -> list[int]:
    """Return the indices of the sensors that are left once crowded ones are dropped.

    A crowded sensor only repeats the noise of others. All are kept unless the beam gains 0.5 dB.
    """
    correlation = _correlation(offsets_km, frequency_hz)
    kept = everyone = list(range(len(offsets_km)))
    gain = first_gain = independent_sensors(offsets_km, frequency_hz)
    while len(kept) > max(_FEWEST, len(everyone) / 2):
        crowded = kept[int(correlation[np.ix_(kept, kept)].sum(axis=1).argmax())]
        fewer = [index for index in kept if index != crowded]
        if (better := independent_sensors(offsets_km[fewer], frequency_hz)) <= gain:
            break
        kept, gain = fewer, better
    return kept if gain >= _WORTHWHILE_GAIN * first_gain else everyone


def compact(offsets_km: Floats, widest_km: float) -> list[int]:
    """Return the indices of the largest cluster of sensors that spreads no wider than `widest_km`.

    A cluster is the sensors nearest to one of them. The list is empty if they are too few.
    """
    best: list[int] = []
    for nearest in _distances_km(offsets_km).argsort(axis=1, stable=True):
        for count in range(max(_FEWEST, len(best) + 1), len(nearest) + 1):
            narrow_km, wide_km = spread_km(offsets_km[nearest[:count]])
            if wide_km > widest_km:
                break
            if narrow_km > _LEAST_ROUNDNESS * wide_km:
                best = sorted(nearest[:count].tolist())
    return best


def _distances_km(offsets_km: Floats) -> Floats:
    return np.asarray(np.linalg.norm(offsets_km[:, None] - offsets_km, axis=2))


def _correlation(offsets_km: Floats, frequency_hz: float) -> Floats:
    return np.exp(-_distances_km(offsets_km) * frequency_hz / _NOISE_CORRELATION_KM_HZ)
