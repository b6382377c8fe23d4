"""The table `[retention]` of an NDC's configuration."""

from typing import Annotated

from pydantic import Field

from station.runtime.settings import Settings
from station.times import DAY_NS, MINUTE_NS

A_DAY_EVERY_NS = 10 * MINUTE_NS
"""How fast old days go, which leaves time to correct a typing error."""

_Days = Annotated[int, Field(ge=1, le=100_000)]


class RetentionSettings(Settings):
    """How long data and results are kept. By default they are kept for ever."""

    archive_days: _Days | None = None
    """How many whole days the archive keeps before the current one. Older files are deleted."""
    catalogue_days: _Days | None = None
    """How many whole days of detections, repeats and events are kept before the current one."""


def first_day_to_keep(days: int, wall_ns: int, newest_data_ns: int) -> int:
    """Return the oldest day that is kept, counted from 1970.

    Both the host's clock and the data's must have moved on, so that no single wrong clock deletes.
    """
    return min(wall_ns, newest_data_ns) // DAY_NS - days
