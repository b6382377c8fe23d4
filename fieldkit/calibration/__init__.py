"""A sensor's gain, natural period and damping, from its response to a known signal."""

from fieldkit.calibration.fitting import fit_calibration
from fieldkit.calibration.model import Drive, FlatTo, Nominal
from fieldkit.calibration.result import Calibration, Estimate

__all__ = ["Calibration", "Drive", "Estimate", "FlatTo", "Nominal", "fit_calibration"]
