"""Whether a disk budget holds seven days."""

from framestore.writer import FrameStore
from station.times import DAY_NS, HOUR_NS

REQUIRED_DAYS = 7


def report_small_budget(store: FrameStore, estimate_bytes_per_day: float) -> None:
    """Report a problem if the store's budget holds less than seven days.

    Once the store holds an hour, its own data rate replaces the estimate.
    """
    held_ns = store.times_ns().size
    per_day = store.used_bytes * DAY_NS / held_ns if held_ns >= HOUR_NS else estimate_bytes_per_day
    if store.budget.limit_bytes < REQUIRED_DAYS * per_day:
        enough_mb = 1.1 * REQUIRED_DAYS * per_day / 1e6 + 1
        store.problems.report(
            "budget",
            f"the budget holds about {store.budget.limit_bytes / per_day:.2g} days, not "
            f'{REQUIRED_DAYS}; set budget = "{enough_mb:.0f} MB" or more',
        )
