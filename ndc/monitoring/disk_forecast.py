"""When the archive and the frame stores will have filled their disks, at the present rates."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ndc.archive.history.writer import channel_named
from ndc.archive.sds import day_file_path
from ndc.sources import Sources
from ndc.status import StationStatus
from station.runtime.disk import Disk
from station.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS

# With less, a rate says more about the last record than about the data.
_LEAST_SPAN_NS = 10 * MINUTE_NS


def existing(path: Path) -> Path:
    """Return a path, or the nearest folder above it that exists."""
    return next(each for each in (path, *path.parents) if each.exists())


def days_until_full(
    sources: Sources, stations: Sequence[StationStatus], free_bytes: Mapping[str, int]
) -> int | None:
    """Return within how many days a disk fills, or None unless that is in `disk_warning_days`."""
    settings = sources.settings
    folders = {"store": settings.store, "archive": settings.archive}
    devices = {name: existing(path).stat().st_dev for name, path in folders.items()}
    growths = [each for status in stations for each in _growths(sources, status)]
    for days in range(1, math.ceil(settings.services.disk_warning_days) + 1):
        needed_bytes: Counter[int] = Counter()
        for name, bytes_per_day, most_bytes in growths:
            needed_bytes[devices[name]] += round(min(days * bytes_per_day, most_bytes))
        if any(needed_bytes[devices[name]] > free_bytes[name] for name in folders):
            return days
    return None


def _growths(sources: Sources, status: StationStatus) -> Iterator[tuple[str, float, float]]:
    """Yield each folder that a station fills, with the bytes a day and the most that may come."""
    store, held_ns = status.store, status.store.seconds_held * SECOND_NS
    if held_ns >= HOUR_NS:
        yield "store", store.bytes * DAY_NS / held_ns, max(store.budget_bytes - store.bytes, 0)
    history = sources.history(sources.stations[status.name])
    if not (ends_ns := [each.end_ns for each in history.latest().values()]):
        return
    last, bytes_per_day = (max(ends_ns) - 1) // DAY_NS, 0.0
    held = Counter[str]()
    for key, spans in history.between((last - 1) * DAY_NS, (last + 1) * DAY_NS).spans.items():
        held[key.subject] += spans.size if key.rate_hz else 0
    for name, span_ns in held.items():
        if span_ns >= _LEAST_SPAN_NS:
            paths = (
                day_file_path(sources.settings.archive, channel_named(name), day)
                for day in (last - 1, last)
            )
            bytes_per_day += sum(map(Disk().size, paths)) * DAY_NS / span_ns
    most_days = math.inf
    if (kept_days := sources.settings.retention.archive_days) is not None:
        most_days = (
            kept_days + 1 - sum(last - kept_days <= day < last for day in history.day_numbers())
        )
    yield "archive", bytes_per_day, bytes_per_day * most_days if bytes_per_day else 0
