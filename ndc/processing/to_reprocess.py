"""Which of a station's data has not been searched, or was searched with other metadata."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np

from framestore.records import encode_state, load_state
from ndc.archive.history.current import StationHistory
from ndc.archive.history.writer import channel_named
from ndc.metadata import Metadata
from ndc.settings import NdcSettings, StationSettings
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.times import DAY_NS, EARLIEST_NS, HOUR_NS, LATEST_NS, iso

REMEDY = "run 'arraystation ndc reprocess' on the NDC's configuration"

_MOST_SPANS = 2000
_SHAPE_AT_HZ = np.array([0.05, 0.3, 3, 10])

_Epochs = dict[str, RangeSet]
"""When each description of a channel holds, by `SITE.CHANNEL` and a checksum of the description."""


@dataclass
class _State:
    imported_ns: RangeSet
    epochs_ns: _Epochs
    """The metadata that the data of each time was, or will be, searched with."""


class ToReprocess:
    """One station's file of that, which the detector, `import` and `reprocess` all change."""

    def __init__(self, settings: NdcSettings, station: StationSettings, disk: Disk) -> None:
        self._disk, self._station, self._store = disk, station, settings.store_of(station)
        self._path = self._store / "to-reprocess" / "spans"
        self._described: tuple[Metadata, _Epochs] | None = None

    def _epochs_ns(self, metadata: Metadata) -> _Epochs:
        if self._described is None or self._described[0] is not metadata:
            self._described = metadata, _describe(metadata)
        return self._described[1]

    def _read(self) -> _State:
        state = load_state(self._disk, self._path)
        epochs_ns = {key: RangeSet(each) for key, each in state.get("epochs", {}).items()}
        return _State(RangeSet(state.get("imported", ())), epochs_ns)

    @contextmanager
    def _changing(self) -> Iterator[_State]:
        with self._disk.locked(self._path.parent):
            yield (state := self._read())
            if state != self._read():
                epochs = {key: list(each) for key, each in state.epochs_ns.items()}
                saved = {"imported": list(state.imported_ns), "epochs": epochs}
                self._disk.replace(self._path, encode_state(saved))

    def imported_ns(self) -> RangeSet:
        """Return the times of the imported data that has yet to be searched."""
        return self._read().imported_ns

    def outdated_ns(self, metadata: Metadata, is_noted: bool = True) -> RangeSet:
        """Return the times that were searched with other metadata than these.

        Unless they have been given to `note_metadata`, that takes reading the history.
        """
        searched_with, listed = self._read().epochs_ns, self._epochs_ns(metadata)
        searched_with = searched_with if is_noted else self._taking_up(searched_with, listed)
        changed_ns = _changed_ns(searched_with or listed, listed)
        return RangeSet(span for each in changed_ns.values() for span in each)

    def note_metadata(self, metadata: Metadata) -> None:
        """Note that all data which has yet to come will be searched with these metadata."""
        with self._changing() as state:
            state.epochs_ns = self._taking_up(state.epochs_ns, self._epochs_ns(metadata))

    def _taking_up(self, old: _Epochs, new: _Epochs) -> _Epochs:
        """Return the new epochs, but the old ones for the times at which a channel has data."""
        if not (old and (changed_ns := _changed_ns(old, new))):
            return new
        data = _DataTimes(StationHistory(self._disk, self._store, self._station).catch_up())
        kept_ns = {
            codes: RangeSet(filter(None, (data.within(codes, *span) for span in spans)))
            for codes, spans in changed_ns.items()
        }
        return _merged(new, old, lambda codes: kept_ns.get(codes, RangeSet()))

    def note_imported(self, times_ns: RangeSet) -> None:
        """Note data that is about to be archived. Of too many spans, near ones are joined."""
        with self._changing() as state:
            state.imported_ns |= times_ns
            if state.imported_ns.range_count > _MOST_SPANS:
                gaps = state.imported_ns.gaps()
                state.imported_ns |= RangeSet(gap for gap in gaps if gap[1] - gap[0] < HOUR_NS)

    def note_done(self, times_ns: RangeSet, metadata: Metadata) -> None:
        """Note that some spans have been searched, with metadata that may be old by now."""
        with self._changing() as state:
            used = self._epochs_ns(metadata)
            state.epochs_ns = _merged(state.epochs_ns or used, used, lambda _: times_ns)
            state.imported_ns -= times_ns


def describe_outdated(times_ns: RangeSet) -> str:
    """Say that the data of some times was searched with other metadata, and what to do."""
    when = f"from {iso(times_ns.lowest)[:19]} to {iso(times_ns.highest + 1)[:19]}"
    return f"the data {when} was searched with metadata that have changed since; {REMEDY}"


def describe_unsearched(times_ns: RangeSet) -> str:
    """Say that some imported data has not been searched, and what to do."""
    return (
        f"imported data from {iso(times_ns.lowest)[:19]} has yet to be searched; unless the "
        f"import is still running, {REMEDY}"
    )


def outdated_results(
    settings: NdcSettings, station: StationSettings, metadata: Metadata | None = None
) -> list[str]:
    """Describe a station's results that are missing or out of date. It changes nothing.

    The inventory is read, unless the caller has it already.
    """
    if station.inventory is None:
        return []
    own = ToReprocess(settings, station, Disk())
    texts = [describe_unsearched(waiting_ns)] if (waiting_ns := own.imported_ns()) else []
    try:
        outdated_ns = own.outdated_ns(metadata or Metadata.read(station), False)
    except InputError as error:
        return [*texts, f"{error}; so it is not known whether the results are up to date"]
    return texts + ([describe_outdated(outdated_ns)] if outdated_ns else [])


class _DataTimes:
    """Finds a channel's first and last data in a span, reading as few days as it can."""

    def __init__(self, history: StationHistory) -> None:
        self._history, self._days = history, history.day_numbers()
        self._of_day = cache(self._read)

    def _read(self, day: int) -> dict[str, RangeSet]:
        spans_ns: dict[str, RangeSet] = defaultdict(RangeSet)
        for key, spans in self._history.between(day * DAY_NS, (day + 1) * DAY_NS).spans.items():
            if key.rate_hz and spans:
                channel = channel_named(key.subject)
                spans_ns[f"{channel.site}.{channel.channel}"].add(spans.lowest, spans.highest + 1)
        return spans_ns

    def within(self, codes: str, start_ns: int, end_ns: int) -> tuple[int, int] | None:
        days = [day for day in self._days if start_ns // DAY_NS <= day <= (end_ns - 1) // DAY_NS]
        wanted_ns = RangeSet([(start_ns, end_ns)])
        first, last = (
            next(filter(None, (self._of_day(day)[codes] & wanted_ns for day in order)), None)
            for order in (days, reversed(days))
        )
        return (first.lowest, last.highest + 1) if first and last else None


def _codes(key: str) -> str:
    return key.partition(" ")[0]


def _merged(base: _Epochs, other: _Epochs, where_ns: Callable[[str], RangeSet]) -> _Epochs:
    """Return `base`, with the epochs of `other` in its place at some times of each channel."""
    merged = {}
    for key in base.keys() | other.keys():
        times_ns = where_ns(_codes(key))
        own_ns, other_ns = base.get(key, RangeSet()), other.get(key, RangeSet())
        if spans_ns := (own_ns - times_ns) | (other_ns & times_ns):
            merged[key] = spans_ns
    return merged


def _changed_ns(old: _Epochs, new: _Epochs) -> dict[str, RangeSet]:
    """Return the times at which the descriptions differ, by `SITE.CHANNEL`."""
    changed_ns: dict[str, RangeSet] = {}
    for key in old.keys() | new.keys():
        before_ns, after_ns = old.get(key, RangeSet()), new.get(key, RangeSet())
        if apart_ns := (before_ns - after_ns) | (after_ns - before_ns):
            changed_ns[_codes(key)] = changed_ns.get(_codes(key), RangeSet()) | apart_ns
    return changed_ns


def _describe(metadata: Metadata) -> _Epochs:
    epochs_ns: _Epochs = defaultdict(RangeSet)
    for sensor in metadata.sensors:
        shape, name = metadata.responses.of(sensor), sensor.channel
        values = shape and [f"{each:.5g}" for each in shape.at(_SHAPE_AT_HZ).tolist()]
        gain = sensor.nm_per_count and f"{sensor.nm_per_count:.6g}"
        place = sensor.latitude_deg, sensor.longitude_deg, sensor.elevation_m
        text = repr([str(name), place, sensor.azimuth_deg, sensor.dip_deg, gain, values])
        start_ns = EARLIEST_NS if sensor.start_ns is None else sensor.start_ns
        end_ns = LATEST_NS if sensor.end_ns is None else sensor.end_ns
        key = f"{name.site}.{name.channel} {zlib.crc32(text.encode()):08x}"
        epochs_ns[key].add(start_ns, end_ns)
    return {key: spans for key, spans in epochs_ns.items() if spans}
