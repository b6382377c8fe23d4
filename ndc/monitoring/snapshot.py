"""The NDC's state at one moment, taken once for all pages, scrapes and alarms."""

import shutil
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from ndc.archive.history.uptime import known_until_ns
from ndc.health import HealthFinding, HealthStatus, Level
from ndc.monitoring.condition import HealthChecker, StationCondition
from ndc.monitoring.disk_forecast import days_until_full, existing
from ndc.monitoring.sensor_checks import sensors_check
from ndc.settings import NdcSettings
from ndc.sources import Sources
from ndc.status import NdcStatus, StationStatus, ask_ndc
from ndc.threshold.limits import NdcLimits
from ndc.threshold.site_checks import NOT_CHECKED, SiteState, site_state
from station.runtime.problems import Problems
from station.runtime.retry import report_failure
from station.times import DAY_NS, EARLIEST_NS, MINUTE_NS, SECOND_NS, iso

_DISK_FAILURE_LASTS_NS = 3 * MINUTE_NS
_STATIONS_TO_MEASURE_AT_A_TIME = 4
_WATCHED_HOLDS_NS = 3 * MINUTE_NS
_FORECAST_EVERY_NS = 5 * MINUTE_NS

_problems = Problems("checks")


@dataclass(frozen=True)
class Snapshot:
    """The NDC's status, and the condition of its stations and its disk, at one moment."""

    time_ns: int
    status: NdcStatus
    conditions: list[StationCondition]
    """One for each station, the worst first."""
    day_percents: dict[str, float]
    """The IDC's availability over the last day, for each station that has ever been heard."""
    disk: HealthFinding
    free_bytes: dict[str, int]
    watched: dict[str, SiteState] = field(default_factory=dict)
    """The limit at each watched site."""

    def health(self) -> HealthStatus:
        """Return the findings as `status` gives them."""
        stations = {
            each.name: {check: finding.status() for check, finding in each.findings.items()}
            for each in self.conditions
        }
        thresholds = {name: each.finding.status() for name, each in self.watched.items()}
        return HealthStatus(
            time=iso(self.time_ns),
            disk=self.disk.status(),
            stations=stations,
            thresholds=thresholds,
        )


class Snapshots:
    """Takes snapshots, and hands out the latest while it is fresh. Threads may share it."""

    def __init__(self, sources: Sources, started_ns: int) -> None:
        self._sources = sources
        limits = sources.settings.services
        self._checkers = {
            name: HealthChecker(station, limits, started_ns)
            for name, station in sources.stations.items()
        }
        self._failures: dict[str, str] = {}
        self._lock = threading.Lock()
        self._latest: Snapshot | None = None
        self._day_percents: dict[str, float] = {}  # the longest ago measured first
        self._disk_failure_count, self._disk_failed_ns = 0, EARLIEST_NS
        self._forecast_ns = EARLIEST_NS
        self._days_left: int | None = None
        self.limits, self._started_ns = NdcLimits(sources), started_ns
        self._watched: dict[str, tuple[int, SiteState]] = {}

    def check_watched_sites(self, now_ns: int) -> None:
        """Judge the limit at each watched site. It is too slow to be done for each snapshot."""
        for site in self._sources.settings.threshold.sites:
            state = site_state(self.limits, site, now_ns, self._started_ns)
            self._watched[site.name] = now_ns, state

    def _watched_site(self, name: str, now_ns: int) -> SiteState:
        checked_ns, state = self._watched.get(name, (now_ns, NOT_CHECKED))
        return state if abs(now_ns - checked_ns) < _WATCHED_HOLDS_NS else NOT_CHECKED

    def recent(self, within_ns: int = 5 * SECOND_NS) -> Snapshot:
        """Return a snapshot no older than `within_ns`, and take one if need be.

        Raises InputError if one is needed and the receiver does not answer.
        """
        if snapshot := self._taken(within_ns):
            return snapshot
        with self._lock:
            if not (snapshot := self._taken(within_ns)):
                status = ask_ndc(self._sources.settings.store)
                snapshot = self._latest = self.assess(status, time.time_ns())
            return snapshot

    def _taken(self, within_ns: int) -> Snapshot | None:
        latest = self._latest
        return latest if latest and abs(time.time_ns() - latest.time_ns) <= within_ns else None

    def assess(self, status: NdcStatus, now_ns: int) -> Snapshot:
        """Make a snapshot from the receiver's status, the histories and the free disk space."""
        sources, conditions = self._sources, []
        for each in status.stations:
            if (station := sources.stations.get(each.name)) is None:
                continue  # A reload has added it, and is about to replace this process.
            try:
                history, sensors = sources.history(station), sources.sensors(station)
                conditions.append(self._checkers[each.name].assess(each, history, sensors, now_ns))
            except Exception as error:  # One station's trouble must not stop the others' checks.
                if self._failures.get(each.name) != repr(error):  # Not every second.
                    self._failures[each.name] = repr(error)
                    report_failure(_problems, error, f"{each.name} cannot be checked", None)
                conditions.append(StationCondition.unchecked(each.name))
            if station.inventory and sources.settings.sensors.follow:
                finding = sensors_check(status.sensors, each.name, now_ns, self._started_ns)
                conditions[-1] = conditions[-1].with_sensors(finding)
        conditions.sort(key=lambda each: each.rank)
        self._measure_some([c.name for c in conditions if c.silent_s is not None], now_ns)
        free_bytes = _free_bytes(sources.settings)
        if abs(now_ns - self._forecast_ns) > _FORECAST_EVERY_NS:
            self._forecast_ns = now_ns
            self._days_left = days_until_full(sources, status.stations, free_bytes)
        disk = self._disk(_disk_failures(status.stations), free_bytes, now_ns)
        names = [site.name for site in sources.settings.threshold.sites]
        watched = {name: self._watched_site(name, now_ns) for name in names}
        percents = dict(self._day_percents)
        return Snapshot(now_ns, status, conditions, percents, disk, free_bytes, watched)

    def _measure_some(self, heard: list[str], now_ns: int) -> None:
        """Update the last day's availability for a few stations in turn, and for any new one."""
        percents = self._day_percents
        newcomers = [name for name in heard if name not in percents]
        for name in [*percents][:_STATIONS_TO_MEASURE_AT_A_TIME] + newcomers:
            history = self._sources.history(station := self._sources.stations[name])
            end_ns = known_until_ns(history, now_ns)
            uptime = self._sources.uptime(station, history.first_data_ns(end_ns - DAY_NS), end_ns)
            percents.pop(name, None)
            if uptime.expected:
                percents[name] = uptime.idc_percent

    def _disk(self, failure_count: int, free_bytes: dict[str, int], now_ns: int) -> HealthFinding:
        # A worker that is started again counts from nothing.
        if failure_count > self._disk_failure_count:
            self._disk_failed_ns = now_ns
        self._disk_failure_count = failure_count
        if abs(now_ns - self._disk_failed_ns) < _DISK_FAILURE_LASTS_NS:
            return HealthFinding(Level.FAULT, "writes to the disk fail")
        least_bytes, limits = min(free_bytes.values()), self._sources.settings.services
        text = f"{least_bytes / 1e9:,.1f} GB free on the disk"
        if (days := self._days_left) is not None:
            text += f", which will be full within {days} day{'s' * (days > 1)}"
        is_low = days is not None or least_bytes < limits.min_free_disk
        return HealthFinding(Level.WARNING if is_low else Level.GOOD, text)


def _free_bytes(settings: NdcSettings) -> dict[str, int]:
    folders = {"store": settings.store, "archive": settings.archive}
    return {name: shutil.disk_usage(existing(path)).free for name, path in folders.items()}


def _disk_failures(stations: Iterable[StationStatus]) -> int:
    parts = (part for each in stations for part in (each, *each.tasks.values()))
    return sum(part.problems.get("disk", 0) for part in parts)
