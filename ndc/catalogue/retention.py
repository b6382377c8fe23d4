"""Removing detections and events once they are older than the operator wants to keep."""

from collections.abc import Callable

from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from ndc.settings import NdcSettings
from ndc.settings.retention import A_DAY_EVERY_NS, first_day_to_keep
from station.runtime.conversation import Every
from station.times import DAY_NS, EARLIEST_NS


class CatalogueRetention:
    """Removes the oldest day of results now and then, while that is too old."""

    def __init__(self, settings: NdcSettings, wall_clock: Callable[[], int]) -> None:
        self._settings, self._wall_clock = settings, wall_clock
        self._timer = Every(A_DAY_EVERY_NS)

    def step(self, now_ns: int) -> None:
        """Remove one day, if it is time for that and a day is too old."""
        settings = self._settings
        if (days := settings.retention.catalogue_days) is None or not self._timer.is_due(now_ns):
            return
        with Catalogue(settings.catalogue) as catalogue, EventStore(settings.events.file) as events:
            times_ns = [
                time_ns
                for station in settings.stations
                for read in (catalogue.times_ns, events.pair_times_ns)
                for time_ns in read(station.name) or ()
            ]
            if not times_ns:
                return
            oldest = min(times_ns) // DAY_NS
            if oldest < first_day_to_keep(days, self._wall_clock(), max(times_ns)):
                events.remove_before((oldest + 1) * DAY_NS)
                catalogue.remove_before((oldest + 1) * DAY_NS)


def removed_before_ns(settings: NdcSettings, now_ns: int) -> int:
    """Return the time before which retention leaves no detections, or else EARLIEST_NS."""
    if (days := settings.retention.catalogue_days) is None:
        return EARLIEST_NS
    with Catalogue(settings.catalogue, read_only=True) as catalogue:
        times_ns = [t for each in settings.stations for t in catalogue.times_ns(each.name) or ()]
    if not times_ns:
        return EARLIEST_NS
    return min(min(times_ns) // DAY_NS, first_day_to_keep(days, now_ns, max(times_ns))) * DAY_NS
