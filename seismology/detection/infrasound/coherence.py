"""How coherent some sensors' spectra are, and how seldom unrelated noise would be as coherent.

Noise that is white and equally loud at N sensors, with a time-bandwidth product of M, gives a beam
whose F statistic has 2M and 2M(N - 1) degrees of freedom. Whitening makes real noise like that.
"""

import math

import numpy as np
import scipy

from seismology.arrays.fk import Spectra
from seismology.numerics import Floats

_SMOOTHING_BINS = 7
# The taper makes neighbouring frequencies a little alike.
_INDEPENDENT_SHARE = 0.87
_ENVELOPE_CELLS = 2


def whitening_gains(spectra: Spectra, padding: int = 1) -> Floats:
    """Return the gains, by frequency and sensor, that give each sensor a flat power of 1."""
    power = np.abs(spectra) ** 2 + 1e-30
    smooth = scipy.ndimage.convolve1d(power, np.ones(_SMOOTHING_BINS * padding | 1), axis=0)
    return np.asarray(1 / np.sqrt(smooth * (power / smooth).mean(axis=0)))


def relative_power(steered: Spectra) -> float:
    """Return the share of the sensors' power that their beam holds."""
    beam = steered.sum(axis=1)
    total = steered.shape[1] * np.vdot(steered, steered).real
    return min(float(np.vdot(beam, beam).real / (total + 1e-30)), 1 - 1e-9)


def f_statistic(power: float, sensors: int) -> float:
    """Convert a relative power to the beam's power over what the residuals would put on it."""
    return (sensors - 1) * power / (1 - power)


def shared_power(steered: Spectra) -> float:
    """Return the mean product of two sensors: the power of a wave, to which noise adds nothing."""
    frequencies, sensors = steered.shape
    beam = steered.sum(axis=1)
    products = np.vdot(beam, beam).real - np.vdot(steered, steered).real
    return float(products / (frequencies * sensors * (sensors - 1)))


def time_bandwidth(steered: Spectra) -> float:
    """Return the number of independent complex values in whitened spectra.

    A tone or a pulse that the sensors have in common holds few, and matches by chance more easily.
    """
    envelopes = np.abs(np.fft.ifft(steered, 2 * len(steered), axis=0)) ** 2
    envelopes = scipy.ndimage.uniform_filter1d(envelopes, 2 * _ENVELOPE_CELLS, axis=0, mode="wrap")
    crowding = max(_overlap(envelopes), _overlap(np.abs(steered) ** 2), 1 / _INDEPENDENT_SHARE)
    return len(steered) / crowding


def surprise(power: float, sensors: int, product: float) -> float:
    """Return minus the logarithm of the chance that noise gives one beam this relative power.

    `product` is the time-bandwidth product.
    """
    chance = float(scipy.special.betainc(product * (sensors - 1), product, 1 - power))
    return -math.log(max(chance, 1e-300))


def _overlap(powers: Floats) -> float:
    """Return the mean product of two sensors' powers, over what even powers would give."""
    shares, sensors = powers / (powers.mean(axis=0) + 1e-30), powers.shape[1]
    products = shares.sum(axis=1) ** 2 - (shares**2).sum(axis=1)
    return float(products.mean() / (sensors * (sensors - 1)))
