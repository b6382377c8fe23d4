"""The table `[sensors]` of an NDC's configuration."""

from datetime import date

from station.runtime.settings import Settings
from station.times import HOUR_NS

ROUND_EVERY_NS = 2 * HOUR_NS


class SensorSettings(Settings):
    """How the NDC follows the sensors of each station that has an inventory."""

    follow: bool = True
    """Whether to compare the sensors every two hours, and raise an alarm when one has changed."""
    accepted: dict[str, date] = {}
    """For a site, the last day whose changes raise no alarm, as in `{ SPB3 = 2026-03-12 }`.

    It is for changes of timing and noise, which an inventory cannot record.
    """
