"""Whether a disk budget holds seven days."""

from collections.abc import Iterable

from concentrator.store import FrameStore
from station.times import DAY_NS, HOUR_NS, SECOND_NS

REQUIRED_DAYS = 7

# Real stations' quiet channels take 0.6 to 1.8 bytes a sample.
_BYTES_PER_SAMPLE = 1.5
_SUBFRAME_OVERHEAD_BYTES = 186
# For a channel whose rate is not configured: the least that an IMS station may have.
_USUAL_RATE_HZ = 40


def estimated_bytes_per_day(rates_hz: Iterable[float | None], frame_s: int) -> float:
    overhead = _SUBFRAME_OVERHEAD_BYTES / frame_s
    per_second = sum((rate or _USUAL_RATE_HZ) * _BYTES_PER_SAMPLE + overhead for rate in rates_hz)
    return per_second * DAY_NS / SECOND_NS


def report_small_budget(store: FrameStore, estimate_bytes_per_day: float) -> None:
    """Once the store holds an hour, its own data rate replaces the estimate."""
    held_ns = store.times_ns().size
    per_day = store.used_bytes * DAY_NS / held_ns if held_ns >= HOUR_NS else estimate_bytes_per_day
    if store.budget.limit_bytes < REQUIRED_DAYS * per_day:
        enough_mb = 1.1 * REQUIRED_DAYS * per_day / 1e6 + 1
        store.problems.report(
            "budget",
            f"the budget holds about {store.budget.limit_bytes / per_day:.2g} days, not "
            f'{REQUIRED_DAYS}; set budget = "{enough_mb:.0f} MB" or more',
        )
