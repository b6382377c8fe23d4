"""The check `sensors`, from what the task of that name last reported."""

from ndc.health import NOT_CHECKED, HealthFinding, Level, moment
from ndc.settings.sensors import ROUND_EVERY_NS
from ndc.workers.protocol import TaskStatus
from station.times import parse_time_ns

_HOLDS_NS = 3 * ROUND_EVERY_NS


def sensors_check(
    task: TaskStatus | None, station: str, now_ns: int, started_ns: int
) -> HealthFinding | None:
    """Return a station's finding, or None while the task starts. A stopped task is a warning."""
    if (check := ((task and task.sensor_checks) or {}).get(station)) is None:
        if now_ns - started_ns > _HOLDS_NS:
            return HealthFinding(Level.WARNING, NOT_CHECKED, ("the task has not reported",))
        return HealthFinding(Level.UNKNOWN, "not checked yet") if task else None
    finding = HealthFinding(Level[check.level.upper()], check.text, tuple(check.details))
    if now_ns - (checked_ns := parse_time_ns(check.time)) <= _HOLDS_NS:
        return finding
    stale = f"the task has not checked it since {moment(checked_ns)}"
    if finding.level is Level.FAULT:
        return finding._replace(details=(*finding.details, stale))
    return HealthFinding(Level.WARNING, NOT_CHECKED, (stale,))
