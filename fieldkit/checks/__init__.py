"""The checks that tell whether a sensor is right: channels, noise, polarity and orientation."""

from fieldkit.checks.channels import judge_channels
from fieldkit.checks.examination import Examination
from fieldkit.checks.noise import judge_noise
from fieldkit.checks.orientation import check_orientation, judge_orientation
from fieldkit.checks.polarity import check_polarity, judge_polarity

__all__ = [
    "Examination",
    "check_orientation",
    "check_polarity",
    "judge_channels",
    "judge_noise",
    "judge_orientation",
    "judge_polarity",
]
