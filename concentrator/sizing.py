"""How many bytes of frames a station makes."""

from collections.abc import Iterable

from station.times import DAY_NS, SECOND_NS

# Real stations' quiet channels take 0.6 to 1.8 bytes a sample.
_BYTES_PER_SAMPLE = 1.5
_SUBFRAME_OVERHEAD_BYTES = 186
# For a channel whose rate is not configured: the least that an IMS station may have.
_USUAL_RATE_HZ = 40


def estimated_bytes_per_day(rates_hz: Iterable[float | None], frame_s: int) -> float:
    """Estimate a day's bytes of frames from the channels' rates; an unknown one counts as 40 Hz."""
    overhead = _SUBFRAME_OVERHEAD_BYTES / frame_s
    per_second = sum((rate or _USUAL_RATE_HZ) * _BYTES_PER_SAMPLE + overhead for rate in rates_hz)
    return per_second * DAY_NS / SECOND_NS
