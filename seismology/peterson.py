"""The new low and high noise models of Peterson (1993), as ObsPy tabulates them."""

from functools import cache
from importlib.resources import files

import numpy as np

from seismology.numerics import Floats


def noise_models_db(frequencies_hz: Floats) -> tuple[Floats, Floats]:
    """Return the low and the high model in dB of (m/s²)²/Hz; NaN above 10 Hz, where they end."""
    periods_s, low_db, high_db = _table()
    wanted = -np.log(frequencies_hz)
    low, high = (np.interp(wanted, np.log(periods_s), db, np.nan) for db in (low_db, high_db))
    return low, high


@cache
def _table() -> tuple[Floats, Floats, Floats]:
    # Read from the file, because the module that serves it loads all of Matplotlib.
    with (files("obspy") / "signal/data/noise_models.npz").open("rb") as file:
        table = np.load(file)
        order = np.argsort(table["model_periods"])
        return table["model_periods"][order], table["low_noise"][order], table["high_noise"][order]
