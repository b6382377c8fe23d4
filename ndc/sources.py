"""Everything that the services read: the archive, the histories, the metadata and the catalogue."""

import threading
import time
from collections.abc import Sequence

from ndc.archive.history.current import StationHistory
from ndc.archive.history.uptime import Uptime
from ndc.archive.reading import Holding, Wanted, find
from ndc.catalogue.bulletin import StoredBulletin
from ndc.catalogue.detections import Catalogue, CatalogueEntry
from ndc.errors import Refusal
from ndc.metadata import Metadata, follow_metadata
from ndc.settings import NdcSettings, StationSettings
from seismology.events import Onset
from station.metadata.geometry import Sensor
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.runtime.followed_file import FollowedFile
from station.times import SECOND_NS

MAX_EVENTS = 5000
"""The most events in one answer."""


class Sources:
    """Read-only access to the NDC's data. It may be shared between threads."""

    def __init__(self, settings: NdcSettings) -> None:
        self.settings = settings
        self.stations = {station.name: station for station in settings.stations}
        self._histories: dict[str, StationHistory] = {}
        self._inventories: dict[str, FollowedFile[Metadata]] = {}
        self._history_lock = threading.Lock()
        self._refusals_timer = Every(30 * SECOND_NS)
        self._imports_timer = Every(2 * SECOND_NS)
        self._metadata_lock = threading.Lock()

    def history(self, station: StationSettings) -> StationHistory:
        """Return a station's history. It stays as first read, unless `follow` is called."""
        if station.name not in self._histories:
            with self._history_lock:
                if station.name not in self._histories:
                    self._read_history(station)
        return self._histories[station.name]

    def _read_history(self, station: StationSettings) -> None:
        store = self.settings.store_of(station)
        self._histories[station.name] = StationHistory(Disk(), store, station).catch_up()

    def follow(self) -> bool:
        """Take in some new frames of every station, and return whether there were any."""
        histories = list(map(self.history, self.stations.values()))
        if self._refusals_timer.is_due(time.monotonic_ns()):
            for history in histories:
                history.follow_refused()
            # What a history has followed stays in memory until it is read from the files again.
            fullest = max(histories, key=lambda each: each.changed_day_count)
            if fullest.changed_day_count > 2:
                self._read_history(fullest.station)
        if self._imports_timer.is_due(time.monotonic_ns()):
            for history in filter(StationHistory.lacks_an_import, histories):
                self._read_history(history.station)
        return any([history.follow() for history in histories])  # noqa: C419

    def inventory(self, station: StationSettings) -> FollowedFile[Metadata] | None:
        """Return a station's inventory as it is now, or its last good version. None without one."""
        if station.inventory is None:
            return None
        with self._metadata_lock:
            if (file := self._inventories.get(station.name)) is None:
                file = self._inventories[station.name] = follow_metadata(self.settings, station)
            file.look()
            return file

    def metadata(self, station: StationSettings) -> Metadata | None:
        """Return a station's metadata in force, or None if it has no inventory."""
        return file.value if (file := self.inventory(station)) else None

    def sensors(self, station: StationSettings) -> list[Sensor]:
        """Return the channel epochs in a station's inventory, if it has one."""
        return metadata.sensors if (metadata := self.metadata(station)) else []

    def uptime(self, station: StationSettings, start_ns: int, end_ns: int) -> Uptime:
        """Work out a station's availability and outages during a period."""
        return Uptime(self.history(station), self.sensors(station), start_ns, end_ns)

    def detections(
        self,
        station: str | None = None,
        start_ns: int | None = None,
        end_ns: int | None = None,
        newest: int | None = None,
    ) -> list[CatalogueEntry]:
        """Return the catalogue's entries from `start_ns` up to `end_ns`, in time order."""
        with Catalogue(self.settings.catalogue, read_only=True) as catalogue:
            return catalogue.detections(station, start_ns, end_ns, newest)

    def first_detection(self, name: str, start_ns: int, end_ns: int) -> CatalogueEntry | None:
        """Return a span's first detection at the array or site that events know by a name."""
        with Catalogue(self.settings.catalogue, read_only=True) as catalogue:
            return catalogue.first_at(name, start_ns, end_ns)

    def station_of(self, onset: Onset) -> StationSettings | None:
        """Return the station whose data an onset was found in, if it is one of this NDC's."""
        if onset.station.name in self.stations:
            return self.stations[onset.station.name]
        entry = self.first_detection(*onset.key, onset.time_ns + 1)
        return self.stations.get(entry.station) if entry else None

    def bulletin(self) -> StoredBulletin:
        """Open the events and the reviews for reading. The caller closes them."""
        return StoredBulletin(self.settings.events.file, self.settings.review.file)

    def find(self, requests: Sequence[Wanted]) -> list[Holding]:
        """Find the archive's day files for some requests."""
        return find(self.settings.archive, requests)

    def check_size(self, size_bytes: int) -> None:
        """Raise a Refusal if a request asks for more of the archive than the settings allow."""
        if size_bytes > (limit_bytes := self.settings.services.max_request):
            raise Refusal(
                f"this asks for about {size_bytes:,} bytes of the archive, and the limit is "
                f"{limit_bytes:,}; ask for less time or fewer channels",
                413,
            )
