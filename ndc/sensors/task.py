"""The task that follows every station's sensors, one station at a time."""

from collections.abc import Callable
from typing import Any

from ndc.health import NOT_CHECKED, HealthFinding, Level, SensorCheckStatus
from ndc.sensors.station_watch import StationWatch
from ndc.sensors.store import LookStore
from ndc.settings import NdcSettings, StationSettings
from ndc.settings.sensors import ROUND_EVERY_NS
from station.runtime.conversation import Every
from station.runtime.problems import Problems
from station.runtime.retry import report_failure
from station.times import SECOND_NS, iso

_INVENTORIES_EVERY_NS = 5 * SECOND_NS


class SensorTask:
    """Goes round the stations every few hours, and to one at once when its inventory changes."""

    def __init__(
        self, settings: NdcSettings, wall_clock: Callable[[], int], problems: Problems
    ) -> None:
        self._settings, self._wall_clock, self._problems = settings, wall_clock, problems
        self._stations = [each for each in settings.stations if each.inventory]
        self._store = LookStore(settings.sensor_history)
        self._watches: dict[str, StationWatch] = {}
        self._checks: dict[str, SensorCheckStatus] = {}
        self._round_timer, self._inventory_timer = (
            Every(ROUND_EVERY_NS),
            Every(_INVENTORIES_EVERY_NS),
        )
        self._waiting: list[StationSettings] = []
        self._current: StationSettings | None = None
        self._has_flushed = False

    def advance(self, now_ns: int, flush: bool) -> bool:
        """Survey a station, measure one of its days, or judge it. Return whether there was work."""
        if self._round_timer.is_due(now_ns) or (flush and not self._has_flushed):
            self._waiting, self._has_flushed = self._stations.copy(), flush
        if self._inventory_timer.is_due(now_ns):
            for each in self._stations:
                if (watch := self._watches.get(each.name)) and watch.inventory.look():
                    self._waiting = [each, *(other for other in self._waiting if other is not each)]
        if self._current is None and not self._waiting:
            self._has_flushed = False
            return False
        is_new, station = self._current is None, self._current or self._waiting.pop(0)
        self._current = station
        try:
            if is_new:
                self._watch(station).survey(self._wall_clock())
            elif not self._watch(station).measure():
                self._finish(station, self._watch(station).judge(self._wall_clock()))
        except Exception as error:  # One station's trouble must not stop the others.
            cause = report_failure(self._problems, error, f"{station.name} is passed over", None)
            self._finish(station, HealthFinding(Level.WARNING, NOT_CHECKED, (cause,)))
        return True

    def _watch(self, station: StationSettings) -> StationWatch:
        if station.name not in self._watches:
            self._watches[station.name] = StationWatch(self._settings, station, self._store)
        return self._watches[station.name]

    def _finish(self, station: StationSettings, finding: HealthFinding) -> None:
        fields = dict(finding.status())
        self._checks[station.name] = SensorCheckStatus(**fields, time=iso(self._wall_clock()))
        self._current = None

    def close(self) -> None:
        """Close the file. All work is already in it."""
        self._store.close()

    def progress(self) -> dict[str, Any]:
        """Return each station's latest check."""
        return {"sensor_checks": self._checks}
