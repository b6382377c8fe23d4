"""Which part of a period counts towards a station's availability, and why the rest does not."""

from dataclasses import dataclass
from typing import NamedTuple

from ndc.archive.history.uptime import Uptime, union
from ndc.archive.history.writer import is_waveform
from ndc.settings import StationSettings
from ndc.sources import Sources
from station.ranges import RangeSet
from station.times import EARLIEST_NS, LATEST_NS

BEFORE_FIRST_DATA = "before the station's first data"
OUTSIDE_EPOCHS = "outside the epochs of the station's metadata"


class NotCounted(NamedTuple):
    """A span that is neither up nor an outage."""

    start_ns: int
    end_ns: int
    reason: str


@dataclass(frozen=True)
class CountedPeriod:
    """A station's uptime during the part of a period in which it was in service."""

    uptime: Uptime | None
    """None if it was not in service at all."""
    left_out: list[NotCounted]


def counted_period(
    sources: Sources, station: StationSettings, start_ns: int, end_ns: int
) -> CountedPeriod:
    """Work out a station's uptime from its first data ever, and within its metadata's epochs.

    Data that came always counts, since it shows that the station was in service.
    """
    if end_ns <= start_ns:
        return CountedPeriod(None, [])
    uptime, whole = sources.uptime(station, start_ns, end_ns), RangeSet([(start_ns, end_ns)])
    received = union(uptime.received.values())
    if (first_ns := sources.history(station).first_data_ns(EARLIEST_NS)) == EARLIEST_NS:
        first_ns = LATEST_NS
    begun = whole & RangeSet([(min(first_ns, received.lowest) if received else first_ns, end_ns)])
    epochs = RangeSet()
    for sensor in (each for each in sources.sensors(station) if is_waveform(each.channel.channel)):
        opens_ns, closes_ns = sensor.span_ns
        epochs.add(int(max(opens_ns, EARLIEST_NS)), int(min(closes_ns, LATEST_NS)))
    if in_service := (begun & epochs) | received if epochs else begun:
        if (bounds_ns := (in_service.lowest, in_service.highest + 1)) != (start_ns, end_ns):
            uptime = sources.uptime(station, *bounds_ns)
        in_service = uptime.period
    left_out = [NotCounted(*span, BEFORE_FIRST_DATA) for span in whole - begun]
    left_out += [NotCounted(*span, OUTSIDE_EPOCHS) for span in begun - in_service]
    return CountedPeriod(uptime if in_service else None, left_out)
