"""The onset of a signal, by Akaike's information criterion."""

import numpy as np

from ndc.detection.steering import Floats


def aic_onset(power: Floats, earliest: int, latest: int) -> int:
    """The index that best splits instantaneous power into a quiet part and a louder one."""
    length = len(power)
    energy = np.cumsum(power + 1e-12 * power.mean() + 1e-30)
    splits = np.arange(max(earliest, 1), min(latest, length - 1) + 1)
    before = energy[splits - 1] / splits
    after = (energy[-1] - energy[splits - 1]) / (length - splits)
    criterion = splits * np.log(before) + (length - splits) * np.log(after)
    return int(splits[np.where(after > before, criterion, np.inf).argmin()])
