"""A driver's readings with their true ages."""

from drivers.driver import Driver
from station.health import HealthReading
from station.times import SECOND_NS

Readings = dict[HealthReading, float]


class AgedReadings:
    """Follows one driver's health, and tells how old each reading is.

    A reading from the unit's memory is as old as the data's time says, however lately it came.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._kept: dict[str, dict[HealthReading, tuple[float, int | None, float]]] = {}
        """By site, each reading's value, its time by the unit's clock, and when it came."""
        self._clocks: dict[str, tuple[int, float]] = {}
        """By site, the end of the newest samples, and when they came."""

    def update(self, now_s: float) -> None:
        """Take the driver's new readings."""
        for site, health in self._driver.health.items():
            end_ns = self._driver.data_time_ns(site)
            if end_ns is not None and end_ns != self._clocks.get(site, (None, 0))[0]:
                self._clocks[site] = end_ns, now_s
            kept = self._kept.setdefault(site, {})
            if (dated := self._driver.dated_readings(site)) is None:
                kept |= {key: (value, None, now_s) for key, value in health.new_readings.items()}
            else:
                for key, (value, time_ns) in dated.items():
                    if key not in kept or kept[key][:2] != (value, time_ns):
                        kept[key] = value, time_ns, now_s
            health.new_readings.clear()

    def at(self, site: str, now_s: float) -> tuple[Readings, Readings]:
        """Return a site's readings, and their ages in seconds."""
        readings, ages_s = {}, {}
        for key, (value, time_ns, came_s) in self._kept.get(site, {}).items():
            readings[key], ages_s[key] = value, now_s - came_s
            if time_ns is not None and site in self._clocks:
                end_ns, heard_s = self._clocks[site]
                ages_s[key] = max(ages_s[key], (end_ns - time_ns) / SECOND_NS + now_s - heard_s)
        return readings, ages_s
