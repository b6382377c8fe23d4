"""Third-order autoregressive models of the noise, the P wave and its coda.

The model is X(t) - a1 X(t-1) - a2 X(t-2) - a3 X(t-3) = Z(t), with Z white, as in NORSAR's report
5-74/75. The coefficients depend on the instrument and on the sampling rate, so every station is
first turned into the same short-period seismometer, at ten samples a second.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from seismology.events import Onset
from seismology.magnitudes import AmplitudeMeter, MagnitudeWindow, NoDataError
from seismology.magnitudes.amplitudes import SHORT_PERIOD
from seismology.numerics import Floats
from seismology.source import UndeterminedError
from station.times import seconds_to_ns

RATE_HZ = 10
WINDOWS_S = {"noise": (-25.0, -5.0), "signal": (0.0, 6.5), "coda": (6.5, 26.5)}
"""From the onset of P."""

_ORDER = 3
# In a weaker P, the noise would set the coefficients.
_LEAST_SNR = 3.0


@dataclass(frozen=True, slots=True)
class Autoregression:
    """The coefficients of one window, and the standard error of the first."""

    coefficients: tuple[float, ...]
    a1_error: float

    @property
    def a1(self) -> float:
        """The first coefficient, which is the larger the lower the frequencies are."""
        return self.coefficients[0]


@dataclass(frozen=True)
class StationModels:
    """One station's three models, and the trace that they were fitted to."""

    station: str
    noise: Autoregression
    signal: Autoregression
    coda: Autoregression
    trace: Floats = field(repr=False)
    """From the start of the noise to the end of the coda."""

    def as_json(self) -> dict[str, object]:
        """Return the coefficients of each window as a JSON object."""
        return {"station": self.station} | {n: getattr(self, n).coefficients for n in WINDOWS_S}


def fit_autoregression(values: Floats) -> Autoregression:
    """Fit the model to evenly spaced values, by least squares."""
    lagged = np.lib.stride_tricks.sliding_window_view(values - values.mean(), _ORDER + 1)
    present, past = lagged[:, -1], lagged[:, -2::-1]
    inverse = np.linalg.pinv(past.T @ past)
    coefficients = inverse @ past.T @ present
    variance = ((present - past @ coefficients) ** 2).sum() / (len(present) - _ORDER - 1)
    return Autoregression(
        tuple(coefficients.round(3).tolist()), math.sqrt(variance * inverse[0, 0])
    )


def station_models(meter: AmplitudeMeter, onset: Onset) -> StationModels:
    """Fit the three windows around a P onset, on an array's beam. Raises UndeterminedError."""
    if lack := meter.lacks(SHORT_PERIOD):
        raise UndeterminedError(lack)
    first_s, last_s = WINDOWS_S["noise"][0], WINDOWS_S["coda"][1]
    span = (onset.time_ns + seconds_to_ns(each_s) for each_s in (first_s, last_s))
    try:
        trace, clipped = meter.beam(MagnitudeWindow(SHORT_PERIOD, onset, *span), RATE_HZ)
    except NoDataError:
        raise UndeterminedError(
            f"no channel with a known response has 16 samples a second or more, unbroken, from "
            f"{-first_s:g} s before P to {last_s:g} s after it"
        ) from None
    if clipped:
        raise UndeterminedError("it is clipped, which changes the spectrum")
    noise, signal, coda = (
        trace[round((start_s - first_s) * RATE_HZ) : round((end_s - first_s) * RATE_HZ)]
        for start_s, end_s in WINDOWS_S.values()
    )
    if not signal.std() > _LEAST_SNR * noise.std():
        raise UndeterminedError(f"P is less than {_LEAST_SNR:g} times the noise")
    noise_model, signal_model, coda_model = map(fit_autoregression, (noise, signal, coda))
    return StationModels(onset.station.name, noise_model, signal_model, coda_model, trace)
