"""A causal Butterworth filter for looking at one run of samples."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from seismology.numerics import Floats
from station.errors import InputError
from station.samples import SampleBlock

_ORDER = 4
_REGIONAL_DEG = 20
_SETTLED_SHARE = 0.001
_LEAD_CYCLES = 12


@dataclass(frozen=True, slots=True)
class Passband:
    """The frequencies to keep. Without one of its corners it is a low-pass or a high-pass.

    The filter is causal, so that nothing of an arrival shows before its onset.
    """

    low_hz: float | None
    high_hz: float | None

    def __str__(self) -> str:
        if self.low_hz and self.high_hz:
            return f"{self.low_hz:g} to {self.high_hz:g} Hz"
        return f"above {self.low_hz:g} Hz" if self.low_hz else f"below {self.high_hz:g} Hz"

    @property
    def lead_s(self) -> float:
        """About how much earlier data the filter needs, to have settled by a given time."""
        width_hz = (self.high_hz or math.inf) - (self.low_hz or 0)
        return _LEAD_CYCLES / min(width_hz, self.low_hz or math.inf)

    def apply(self, run: SampleBlock) -> tuple[Floats, int]:
        """Return a run's filtered samples, and how many of the first are the filter's own start.

        Raises InputError if the run's rate is too low for the band.
        """
        sections, unsettled = _design(self, float(run.rate_hz))
        # As if the first sample had always been there, or its offset would ring like an arrival.
        offset = float(run.samples[0])
        values = scipy.signal.sosfilt(sections, run.samples - offset)
        return values if self.low_hz else values + offset, min(unsettled, len(run))


def usual_band(distance_deg: float) -> Passband:
    """Return the band in which P from a distance most often shows best."""
    return Passband(2, 8) if distance_deg < _REGIONAL_DEG else Passband(0.8, 3)


@lru_cache(maxsize=64)
def _design(band: Passband, rate_hz: float) -> tuple[Floats, int]:
    corners_hz = [each for each in (band.low_hz, band.high_hz) if each]
    if corners_hz[-1] >= rate_hz / 2:
        raise InputError(
            f"at {rate_hz:g} samples a second, a filter's corners must be below {rate_hz / 2:g} Hz"
        )
    kind = "bandpass" if len(corners_hz) == 2 else "highpass" if band.low_hz else "lowpass"
    design = scipy.signal.butter(_ORDER, np.squeeze(corners_hz), kind, output="zpk", fs=rate_hz)
    unsettled = math.log(_SETTLED_SHARE) / math.log(np.abs(design[1]).max())
    return scipy.signal.zpk2sos(*design), math.ceil(unsettled)
