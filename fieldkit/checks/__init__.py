"""The checks that tell whether a sensor is right: channels, noise, polarity and orientation."""

from fieldkit.checks.channels import judge_channels
from fieldkit.checks.examination import Examination
from fieldkit.checks.noise import judge_noise
from fieldkit.checks.orientation import judge_orientation
from fieldkit.checks.polarity import judge_polarity

__all__ = ["Examination", "judge_channels", "judge_noise", "judge_orientation", "judge_polarity"]
