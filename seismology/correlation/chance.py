"""The chance that noise alone gives a coefficient, for a template's time-bandwidth product.

With n independent samples in the template, noise gives coefficients with a variance of 1/n, and
they rise through a height r about f (1 - r^2)^((n - 2) / 2) times a second at a frequency f.
Since r cannot pass 1, a short template's repeat may be far beyond noise and yet under 6 RMS.
"""

import math
from dataclasses import dataclass

import numpy as np

from seismology.beams.filters import Traces
from seismology.correlation.templates import Template

FALSE_ALARM_CHANCE = 0.01
LONGEST_TRIAL_S = 3600.0
"""The chance is for the data searched, or for each hour of more."""

# The template's own estimate counts as this many independent measured values.
_PRIOR_VALUES = 20.0


@dataclass(frozen=True, slots=True)
class NoiseOdds:
    """What is needed to judge one template's peaks against noise."""

    freedom: float
    """The independent samples to assume where there is too little data to measure them."""
    values_per_sample: float
    cycles: float
    """How many cycles of the band's centre the searched time holds."""

    @classmethod
    def of(cls, template: Template, searched_s: float) -> "NoiseOdds":
        """Work out the odds for a template that is tried on `searched_s` of data."""
        band, windows = template.band, template.windows
        per_sample = 2 * (band.high_hz - band.low_hz) / float(template.rate_hz)
        # Noise lies between filling the band evenly and being as narrow as the template itself.
        freedom = np.mean([math.sqrt(per_sample * len(w.samples) * w.freedom) for w in windows])
        centre_hz = (band.low_hz + band.high_hz) / 2
        return cls(float(freedom), per_sample, centre_hz * min(searched_s, LONGEST_TRIAL_S))

    def chance(self, height: float, earlier: Traces) -> float:
        """Return the chance that noise reaches `height` somewhere in the searched time.

        `earlier` holds the coefficients before the peak, and zero where nothing was measured.
        """
        values = np.count_nonzero(earlier) * self.values_per_sample
        squares = float(earlier @ earlier) * self.values_per_sample + _PRIOR_VALUES / self.freedom
        values += _PRIOR_VALUES
        depth = -math.log1p(-(min(height, 0.999) ** 2)) * max(values / squares - 2, 0)
        # The variance is only an estimate, so the tail is Student's and not the normal one.
        expected = max(self.cycles, 1) * (1 + depth / values) ** (-values / 2)
        return -math.expm1(-expected)
