"""The rough lag of one channel behind another sensor, however the two are turned."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from fieldkit.checks.huddle.windows import HuddleWindows, steady_windows
from seismology.sensors.survey import Motion
from seismology.sensors.traces import Trace

_LOWEST_HZ = 0.08
_STEPS_IN_SECOND = 100


def rough_lag_s(
    windows: HuddleWindows, own: Motion | Trace, frame: Sequence[Motion], near_s: float = 0.0
) -> float:
    """Return the lag at which some axis of a frame explains most of a motion, of either sign."""
    f = windows.frequencies_hz
    y, x = windows.of(own), np.array([windows.of(axis, -near_s) for axis in frame])
    rows = np.isfinite(y[:, 0] + x[..., 0].sum(axis=0))
    if rows.sum() < 3:
        return near_s
    y, x = y[rows], x[:, rows]
    rows = steady_windows(abs(y) ** 2, f) & steady_windows((abs(x) ** 2).sum(axis=0), f)
    y, x = y[rows], x[:, rows]
    cross = np.einsum("kwf,wf->kf", x.conj(), y)
    own_power, powers = (abs(y) ** 2).sum(axis=0) + 1e-300, (abs(x) ** 2).sum(axis=1) + 1e-300
    coherence = ndimage.uniform_filter1d((abs(cross) ** 2 / powers).max(axis=0) / own_power, 5)
    # Every octave has one say, or the many high bins of mere noise would drown the microseisms.
    weights = coherence**2 / np.maximum(f, 0.3) / np.sqrt(own_power) / np.sqrt(powers.sum(axis=0))
    weights[(f < _LOWEST_HZ) | ~y.any(axis=0) | ~x.any(axis=(0, 1))] = 0
    if not weights.any():
        return near_s
    weights /= weights.max()
    count = round(windows.length_s * _STEPS_IN_SECOND)
    correlations = fft.irfft(cross * weights, count)
    inverse = np.linalg.pinv(np.einsum("awf,bwf->ab", x.conj() * weights, x).real)
    step = int(np.argmax(np.einsum("at,ab,bt->t", correlations, inverse, correlations)))
    return near_s + ((step + count // 2) % count - count // 2) / _STEPS_IN_SECOND
