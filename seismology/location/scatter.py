"""Picks that scatter more than their errors say, as those of old or mixed bulletins do.

If that went unnoticed, the few near picks that happen to agree would set the place and a small
ellipse, and the others would be set aside as wild.
"""

import numpy as np

from seismology.earth.phases import NAMES, is_p
from seismology.location.misfit import Fit
from seismology.numerics import Floats

# Local, regional and teleseismic times of P and of S each have a scatter of their own.
_RANGES_DEG = (4, 20)
_FEWEST_TIMES = 6
_MEDIAN_DEVIATION = 0.72
# Beyond this many assumed errors, picks are wrong and not just poor.
_MOST_ERRORS = 5.0


def extra_errors_s(fit: Fit, earlier_s: Floats) -> Floats:
    """Estimate the error to add to each time's, from a fit that had `earlier_s` added."""
    is_p_wave = np.array([is_p(NAMES[number]) for number in fit.phases])
    ranges = np.searchsorted(_RANGES_DEG, fit.distances_deg)
    # What a time's neighbours leave open of its error.
    own_s = fit.errors[0] / (fit.shared.whitening.diagonal() if fit.shared else 1)
    extra_s = np.zeros(len(ranges))
    for is_in_range in (ranges == each for each in set(ranges.tolist())):
        least_s = 0.0
        for members in (is_in_range & is_p_wave, is_in_range & ~is_p_wave):
            if (used := members & (fit.weights[0] > 0)).sum() >= _FEWEST_TIMES:
                scale = np.median(abs(fit.deviations[0, used])) / _MEDIAN_DEVIATION
                variance_s2 = np.median(earlier_s[used] ** 2 + (scale**2 - 1) * own_s[used] ** 2)
                # An S is picked no better than the P of its range.
                least_s = max(least_s, float(np.sqrt(max(variance_s2, 0))))
            extra_s[members] = least_s
    assumed_s = np.sqrt(fit.errors[0] ** 2 - earlier_s**2)
    return np.asarray(np.minimum(extra_s, _MOST_ERRORS * assumed_s))
