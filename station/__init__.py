"""The vocabulary that every other package speaks: time, channels, samples, frames and keys."""

from station.channels import ChannelId
from station.errors import FormatError, InputError
from station.samples import SampleBlock

__all__ = ["ChannelId", "FormatError", "InputError", "SampleBlock"]
