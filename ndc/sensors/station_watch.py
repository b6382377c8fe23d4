"""Keeping one station's looks in step with its archive, and judging them.

There is no cursor. A day is measured again when its files have changed, so live data, back-fill,
an import and a restore are all the same to it.
"""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path

from ndc.archive.history.day import Day
from ndc.archive.samples import ArchivedSamples, as_received
from ndc.health import HealthFinding
from ndc.metadata import Metadata, last_good_of
from ndc.sensors.day_files import station_holdings
from ndc.sensors.findings import RECENT_DAYS, days_to_keep, sensors_finding
from ndc.sensors.store import LookStore
from ndc.settings import NdcSettings, StationSettings
from seismology.responses import AnalogueResponses
from seismology.sensor_history.history import sensor_history
from seismology.sensor_history.looks import hourly_spans
from seismology.sensor_history.measuring import followed_channels, measure_look, seismometer_of
from seismology.waveforms.timing import on_round_rates
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.followed_file import FollowedFile
from station.times import DAY_NS

_USUAL_RATE_HZ = 20.0


@dataclass(frozen=True)
class _Listing:
    """What is needed of an inventory. The whole documents of 100 stations would fill the memory."""

    sensors: list[Sensor]
    shapes: AnalogueResponses

    @classmethod
    def read(cls, station: StationSettings, path: Path) -> "_Listing":
        metadata = Metadata.read(station, path)
        return cls(metadata.sensors, metadata.responses.analogue)

    def during(self, start_ns: int, end_ns: int) -> list[Sensor]:
        return [s for s in self.sensors if s.span_ns[0] < end_ns and start_ns < s.span_ns[1]]

    def digest(self, day: int) -> str:
        """Digest all that a day's looks depend on, which no gain and no azimuth is."""
        described = {
            repr((s.channel, s.normal, s.is_vertical, self.shapes.get((s.channel, s.start_ns))))
            for s in self.during(day * DAY_NS, (day + 1) * DAY_NS)
        }
        return _digest(sorted(described))


@dataclass(frozen=True)
class _DueDay:
    day: int
    channels: set[ChannelId]
    basis: str


class StationWatch:
    """One station's part of the task: `survey`, then `measure` until it is done, then `judge`."""

    def __init__(self, settings: NdcSettings, station: StationSettings, store: LookStore) -> None:
        assert station.inventory is not None
        self._settings, self._station, self._store = settings, station, store
        read = partial(_Listing.read, station)
        self.inventory = FollowedFile(station.inventory, read, last_good_of(settings, station))
        self._due: list[_DueDay] = []
        self._first_recent_day = 0

    def survey(self, now_ns: int) -> None:
        """Find the recent days, and the kept ones, that are not measured as they now are."""
        listing, bases = self.inventory.value, self._store.bases(self._station.name)
        today = now_ns // DAY_NS
        self._first_recent_day = today - RECENT_DAYS
        span_ns = min([self._first_recent_day, *bases]) * DAY_NS, (today + 1) * DAY_NS
        listed = (each.channel for each in listing.sensors)
        holdings = station_holdings(self._settings, self._station, listed, span_ns)
        rates_hz = {(s.channel.site, s.channel.channel): float(s.rate_hz) for s in listing.sensors}
        self._due = []
        for day in sorted({*bases, *range(self._first_recent_day, today + 1)}):
            sizes = {}
            for holding in (each for each in holdings if day in each.files):
                with suppress(FileNotFoundError):  # It has just expired.
                    sizes[holding.channel] = holding.files[day].stat().st_size
            channels = followed_channels(
                (each, rates_hz[each.site, each.channel] or _USUAL_RATE_HZ) for each in sizes
            )
            basis = _digest([listing.digest(day), *sorted((c, sizes[c]) for c in channels)])
            # Looks outlive the samples that the archive has let go.
            if channels and basis != bases.get(day):
                self._due.append(_DueDay(day, channels, basis))

    def measure(self) -> bool:
        """Measure what is new in one day, and return whether there was one."""
        if not self._due:
            return False
        due, listing, name = self._due.pop(), self.inventory.value, self._station.name
        day_ns = due.day * DAY_NS, (due.day + 1) * DAY_NS
        archive = ArchivedSamples(self._settings.archive)
        covered_ns = {each: archive.covered(each, *day_ns) for each in sorted(due.channels)}
        history = Day.between(Disk(), self._settings.store_of(self._station), *day_ns)
        known, looks, digest = self._store.day(name, due.day), {}, listing.digest(due.day)
        for span_ns in hourly_spans(reduce(RangeSet.__or__, covered_ns.values()), due.day):
            held = [(c, (own & RangeSet([span_ns])).size) for c, own in covered_ns.items()]
            basis = _digest([digest, span_ns, [each for each in held if each[1]]])
            if (look := known.get(basis)) is None:
                archived = (b for each in covered_ns for b in archive.blocks(each, *span_ns))
                blocks = on_round_rates(list(as_received(archived, history)), *span_ns)
                look = measure_look(blocks, span_ns, listing.sensors, listing.shapes, due.channels)
            looks[basis] = look
        self._store.replace(name, due.day, due.basis, looks)
        return True

    def judge(self, now_ns: int) -> HealthFinding:
        """Find the changes in all the looks, and let go of the old days that prove nothing."""
        name, listing = self._station.name, self.inventory.value
        history = sensor_history(looks := self._store.looks(name), listing.sensors)
        old = {day for day in self._store.bases(name) if day < self._first_recent_day}
        self._store.remove(name, old - days_to_keep(history, looks))
        # Of a sensor's streams, one that has been measured comes before any that has not.
        active = listing.during(now_ns, now_ns + 1)
        heard = {seismometer_of(c): c.channel[:-1] for c in history.channels}
        listed = followed_channels(
            (s.channel, float(s.rate_hz) or _USUAL_RATE_HZ)
            for s in active
            if s.channel.channel.startswith(heard.get(seismometer_of(s.channel), ""))
        )
        return sensors_finding(history, sorted(listed), self._settings.sensors.accepted, now_ns)


def _digest(described: object) -> str:
    return hashlib.sha256(repr(described).encode()).hexdigest()[:20]
