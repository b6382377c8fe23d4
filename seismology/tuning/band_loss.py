"""How much lower a P wave reads in some bands than in threshold monitoring's usual one."""

import math
from collections.abc import Sequence

import numpy as np

from seismology.arrays.array import Array
from seismology.arrays.steering import radius_km
from seismology.beams.recipe import Band
from seismology.numerics import Floats
from seismology.threshold.paths import SCATTER, SIGNAL_S, TELESEISMIC_BAND_HZ, MonitoredArray
from seismology.threshold.velocity import ArraySamples
from seismology.tuning.estimates import SampleMean
from seismology.waveforms.recording import SampleSource
from station.times import SECOND_NS

_BEFORE_S, _SLOWEST_P_S_KM = 30, 0.17


def band_losses_db(
    source: SampleSource, array: Array, onset_ns: int, bands: Sequence[Band]
) -> Floats:
    """Compare the middle sensor's largest swing of velocity. All are NaN without a known gain.

    Noise is taken out of each band's swing but left in the usual band's, so that it can only
    make a loss larger, and the limit higher.
    """
    moveout_s = math.ceil(radius_km(array.offsets_km) * _SLOWEST_P_S_KM)
    first_s, length_s = onset_ns // SECOND_NS - moveout_s, SIGNAL_S + 1 + 2 * moveout_s
    seconds = range(first_s - length_s - _BEFORE_S, first_s + length_s + 3)
    blocks = source.between(seconds.start * SECOND_NS, seconds.stop * SECOND_NS)
    samples, first = ArraySamples(array, blocks, seconds), first_s - seconds.start

    def swings(band_hz: tuple[float, float]) -> Floats:
        """Return the swing in the window before P, and in that of P."""
        velocity = samples.velocity(band_hz)
        is_whole = velocity.is_usable[:, first - length_s - 1 : first + length_s].all(axis=1)
        if not is_whole.any():
            return np.full(2, np.nan)
        traces = velocity.traces_nm_s[is_whole].reshape(is_whole.sum(), len(seconds), -1)
        windows = (traces[:, start : start + length_s] for start in (first - length_s - 1, first))
        return np.array([np.median(np.ptp(each, axis=(1, 2))) for each in windows])

    usual = swings(MonitoredArray("", array).fitted(TELESEISMIC_BAND_HZ) or TELESEISMIC_BAND_HZ)[1]
    noise, signal = np.transpose([swings((each.low_hz, each.high_hz)) for each in bands])
    return np.asarray(10 * np.log10(usual**2 / np.maximum(signal**2 - noise**2, signal**2 / 10)))


def safe_band_loss_db(losses_db: SampleMean) -> float:
    """Return the mean loss and what its scatter adds to a 90 % limit, but never a gain."""
    usual_db = 20 * SCATTER
    margin_db = 1.28 * (math.hypot(usual_db, losses_db.scatter or 0) - usual_db)
    return max(losses_db.mean + margin_db, 0.0)
