"""The weighted beam: each trace by its least-squares amplitude on the beam, over its variance.

Weights that are fitted to an arrival flatter it, since they also follow the noise in its window.
So they are drawn towards the detector's as far as noise explains their scatter, and what flattery
is left is measured, by adding more noise, and taken off the gain.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seismology.arrays.array import FEWEST_SENSORS
from seismology.numerics import Floats

_FEWEST_NOISE_WINDOWS = 4
# Below this ratio of powers on the beam, the gain is a ratio of two noises.
_LEAST_POWER_RATIO = 4.0


class BeamGain(NamedTuple):
    """By how much one beam's SNR is above another's, with its standard error."""

    db: float
    error_db: float


@dataclass(frozen=True, slots=True, eq=False)
class WeightedBeam:
    """An arrival's weighted beam, and what it gains."""

    trace: Floats
    """The beam, in which the arrival is as large as in the mean of the traces."""
    weights: Floats
    """For the traces as they were given. Their sizes have a mean of 1."""
    weight_errors: Floats
    amplitudes: Floats
    """The arrival's size in each trace over that trace's noise, with a mean of 1."""
    over_plain: BeamGain | None
    """The gain over the mean of the traces; None if the arrival is too weak to tell."""
    over_scaled: BeamGain | None
    """The gain over the detector's beam, in which each trace is divided by its noise's RMS."""


class _Weighting(NamedTuple):
    """Weights for traces in units of their noise, and the power of that noise which they undo."""

    weights: Floats
    exponent: float

    def noise_powers(self, noises: Floats) -> Floats:
        """Return the beam's power in each window of noise, with the levels of the other windows."""
        others = (len(noises) - (noises**2).mean(axis=2)) / (len(noises) - 1)
        weights = self.weights / np.maximum(others, 1e-6) ** (self.exponent / 2)
        return np.asarray((np.einsum("wt,wts->ws", weights, noises) ** 2).mean(axis=1))


def weighted_beam(traces: Floats, noise: slice, signal: slice) -> WeightedBeam | None:
    """Weight aligned traces for the arrival in `signal`, with their variances from `noise`.

    The result is None for fewer than three traces, for one without noise, or for a window of noise
    that is not four times as long as the signal's.
    """
    length = traces[:, signal].shape[1]
    count = traces[:, noise].shape[1] // max(length, 1)
    if len(traces) < FEWEST_SENSORS or count < _FEWEST_NOISE_WINDOWS or not length:
        return None
    quiet = traces[:, noise][:, -count * length :]
    levels = np.sqrt((quiet**2).mean(axis=1))
    if not (levels > 0).all():
        return None
    arrival = traces[:, signal] / levels[:, None]
    noises = (quiet / levels[:, None]).reshape(len(traces), count, length).swapaxes(0, 1)
    amplitudes, error, trust = _amplitudes(arrival, noises)
    weights = amplitudes / levels
    sizes = amplitudes * levels
    size = np.abs(weights).mean()
    fitted = _Weighting(amplitudes, 1 + trust)
    variance_error = math.sqrt((noises**2).mean(axis=2).var(axis=0, ddof=1).mean() / count)
    return WeightedBeam(
        weights @ traces * sizes.mean() / (weights @ sizes),
        weights / size,
        np.hypot(error / levels, weights * variance_error) / size,
        amplitudes,
        _gain(arrival, noises, fitted, _Weighting(levels, 0)),
        _gain(arrival, noises, fitted, _Weighting(np.ones(len(traces)), 1)),
    )


def _amplitudes(arrival: Floats, noises: Floats) -> tuple[Floats, float, float]:
    """Return the traces' amplitudes, their standard error, and the share of their scatter kept."""
    beam, noise_beams = arrival.mean(axis=0), noises.mean(axis=1)
    # A trace's noise is in the beam too, and would count as signal.
    products = arrival @ beam - np.einsum("wts,ws->t", noises, noise_beams) / len(noises)
    if (energy := products.mean()) <= 0:
        return np.ones(len(arrival)), 1.0, 0.0
    fitted = products / energy
    error = math.sqrt((((noises - noise_beams[:, None]) @ beam) ** 2).mean()) / energy
    trust = max(0.0, 1 - error**2 / (fitted.var() + 1e-30))
    return 1 + trust * (fitted - 1), error, trust


def _gain(arrival: Floats, noises: Floats, own: _Weighting, other: _Weighting) -> BeamGain | None:
    """Compare the SNR under two weightings, of which the first was fitted to the arrival."""

    def power_ratio(weights: Floats, window: Floats) -> float:
        return float(((weights @ window) ** 2).mean() / (((weights @ noises) ** 2).mean() + 1e-30))

    def gain_db(weights: Floats, window: Floats, noise_count: int) -> float:
        ratios = [power_ratio(each, window) - noise_count for each in (weights, other.weights)]
        return 10 * math.log10(max(ratios[0], 0.1) / max(ratios[1], 0.1))

    if min(power_ratio(each.weights, arrival) for each in (own, other)) < _LEAST_POWER_RATIO:
        return None
    noisier, flattery_db = [], []
    for added in (*noises, *-noises):
        refitted = _amplitudes(arrival + added, noises * math.sqrt(2))[0]
        noisier.append(gain_db(refitted, arrival + added, 2))
        flattery_db.append(noisier[-1] - gain_db(refitted, arrival, 1))
    unseen, others_unseen = (
        each.noise_powers(noises) / ((each.weights @ noises) ** 2).mean() for each in (own, other)
    )
    bias_db = np.mean(flattery_db) + 10 * math.log10(unseen.mean() / others_unseen.mean())
    apart = unseen / unseen.mean() - others_unseen / others_unseen.mean()
    noise_error_db = 10 / math.log(10) * apart.std(ddof=1) / math.sqrt(len(noises))
    error_db = math.hypot(np.std(noisier, ddof=1), noise_error_db)
    return BeamGain(gain_db(own.weights, arrival, 1) - float(bias_db), error_db)
