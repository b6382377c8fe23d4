"""The spans of a station's data whose results are missing or out of date."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from framestore.records import encode_state, load_state
from ndc.metadata import Metadata
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.process import sole_owner
from station.times import EARLIEST_NS, HOUR_NS, LATEST_NS

_MOST_SPANS = 2000
_SHAPE_AT_HZ = np.array([0.05, 0.3, 3, 10])

ResultTimes = Callable[[int, int], tuple[int, int] | None]
"""Returns the times of a station's first and last result in a span, if it has any."""


@dataclass
class Spans:
    """What is to be worked through, and the metadata that the other results were made with."""

    outdated_ns: RangeSet
    imported_ns: RangeSet
    epochs_ns: dict[str, RangeSet]
    """When each description of a channel holds, by a checksum of that description."""


class ToReprocess:
    """The file of one station's spans, which the detector, `import` and `reprocess` all change."""

    def __init__(self, disk: Disk, store: Path) -> None:
        self._disk, self._path = disk, store / "to-reprocess" / "spans"

    def read(self) -> Spans:
        """Return the spans as they are now."""
        state = load_state(self._disk, self._path)
        epochs_ns = {key: RangeSet(each) for key, each in state.get("epochs", {}).items()}
        outdated_ns, imported_ns = (RangeSet(state.get(k, ())) for k in ("outdated", "imported"))
        return Spans(outdated_ns, imported_ns, epochs_ns)

    @contextmanager
    def _changing(self) -> Iterator[Spans]:
        folder = self._path.parent
        with sole_owner(folder, wait=True) if folder.is_dir() else nullcontext():
            yield (spans := self.read())
            if spans != self.read():
                state = {
                    "outdated": list(spans.outdated_ns),
                    "imported": list(spans.imported_ns),
                    "epochs": {key: list(each) for key, each in spans.epochs_ns.items()},
                }
                self._disk.replace(self._path, encode_state(state))

    def note_metadata(self, metadata: Metadata, result_times: ResultTimes) -> None:
        """Note the metadata in force, and the results that were made under other epochs."""
        with self._changing() as spans:
            new = _epochs_ns(metadata)
            for start_ns, end_ns in _changed_ns(spans.epochs_ns, new):
                # Later results will be made with the new metadata.
                if times_ns := result_times(start_ns, end_ns):
                    spans.outdated_ns.add(start_ns, times_ns[1] + 1)
            spans.epochs_ns = new

    def note_imported(self, times_ns: RangeSet) -> None:
        """Note data that is about to be archived. Of too many spans, near ones are joined."""
        with self._changing() as spans:
            spans.imported_ns |= times_ns
            if spans.imported_ns.range_count > _MOST_SPANS:
                gaps = spans.imported_ns.gaps()
                spans.imported_ns |= RangeSet(gap for gap in gaps if gap[1] - gap[0] < HOUR_NS)

    def note_done(self, times_ns: RangeSet, metadata: Metadata) -> None:
        """Note that some spans have been worked through, with metadata that may be old by now."""
        with self._changing() as spans:
            spans.outdated_ns -= times_ns
            spans.outdated_ns |= times_ns & _changed_ns(spans.epochs_ns, _epochs_ns(metadata))
            spans.imported_ns -= times_ns


def _changed_ns(old: dict[str, RangeSet], new: dict[str, RangeSet]) -> RangeSet:
    changed_ns = RangeSet()
    for key in old.keys() | new.keys() if old else ():
        before_ns, after_ns = old.get(key, RangeSet()), new.get(key, RangeSet())
        changed_ns |= (before_ns - after_ns) | (after_ns - before_ns)
    return changed_ns


def _epochs_ns(metadata: Metadata) -> dict[str, RangeSet]:
    epochs_ns: dict[str, RangeSet] = defaultdict(RangeSet)
    for sensor in metadata.sensors:
        shape = metadata.responses.of(sensor)
        values = shape and [f"{each:.5g}" for each in shape.at(_SHAPE_AT_HZ).tolist()]
        gain = sensor.nm_per_count and f"{sensor.nm_per_count:.6g}"
        place = sensor.latitude_deg, sensor.longitude_deg, sensor.elevation_m
        text = repr([str(sensor.channel), place, sensor.azimuth_deg, sensor.dip_deg, gain, values])
        start_ns = EARLIEST_NS if sensor.start_ns is None else sensor.start_ns
        end_ns = LATEST_NS if sensor.end_ns is None else sensor.end_ns
        epochs_ns[f"{zlib.crc32(text.encode()):08x}"].add(start_ns, end_ns)
    return dict(epochs_ns)
