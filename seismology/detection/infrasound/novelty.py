"""Whether a coherent wave is new, or has been coming from the same place for the last minute."""

import math
from dataclasses import dataclass

import numpy as np

from seismology.arrays.array import Rows
from seismology.detection.infrasound.bands import ScanBand
from seismology.detection.infrasound.coherence import shared_power, whitening_gains
from seismology.detection.infrasound.history import PressureHistory
from seismology.numerics import Floats

BACKGROUND_S = 60.0

_RISE = 3.0
# Less than this many deviations of the noise may have been there unseen, as under a gust of wind.
_HIDDEN_DEVIATIONS = 1.5
# A wave that was plain to see before swells and fades by itself.
_PLAIN_DEVIATIONS = 3.0
_RISE_OVER_PEAK = 4.0
# A window with this much more noise than usual shares power by chance.
_GUST = 2.0
_LEAP = 16.0


@dataclass(frozen=True, slots=True)
class Novelty:
    """How a wave's power compares with that from its direction in the minute before."""

    is_new: bool
    is_leap: bool
    """Whether it is so much stronger as to be another signal, even within the last one's coda."""


def compare_with_past(
    history: PressureHistory, band: ScanBand, stop: int, rows: Rows, along_s_km: Floats
) -> Novelty:
    """Compare the window that ends at `stop` with earlier ones. Without any, nothing is new."""
    spectra = history.window(band, stop, rows, along_s_km).spectra
    gains = whitening_gains(spectra)
    now = shared_power(spectra * gains)
    length, powers, deviations = history.grid.samples(band.window_s), [], []
    for earlier in range(
        stop - length, stop - history.grid.samples(BACKGROUND_S) - 1, -length // 4
    ):
        is_whole = history.is_whole(band, earlier)[rows]
        if (count := int(is_whole.sum())) > len(rows) / 2:
            # The same gains for every window, so that their powers can be compared.
            past = history.window(band, earlier, rows[is_whole], along_s_km).spectra
            past = past * gains[:, is_whole]
            powers.append(shared_power(past))
            noise = float(np.median(np.mean(np.abs(past) ** 2, axis=0)))
            deviations.append(noise / math.sqrt(len(past) * count * (count - 1)))
    if not powers:
        return Novelty(is_new=False, is_leap=False)
    usual, deviation = float(np.median(powers)), float(np.median(deviations))
    # The median of few windows is itself uncertain.
    doubt = deviation * math.sqrt(4 / (len(powers) + 3))
    floor = max(usual + doubt, _HIDDEN_DEVIATIONS * deviation)
    peak = max(floor, *powers)
    was_plain = float(np.quantile(powers, 0.25)) > _PLAIN_DEVIATIONS * deviation
    # A steady wave in a corner of the band swings widely. Its peaks show in the older windows,
    # which an emergent signal has not yet reached.
    older = list(zip(powers, deviations, strict=True))[len(powers) // 2 :]
    swing = max((power for power, each in older if each < _GUST * deviation), default=0.0)
    least = _RISE_OVER_PEAK * peak if was_plain else _RISE * max(floor, swing)
    return Novelty(is_new=now > least, is_leap=now > _LEAP * peak)
