"""The one source from which every part of the NDC takes a station's metadata."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ndc.settings import NdcSettings, StationSettings
from seismology.responses import Responses
from station.errors import InputError
from station.metadata.doubts import Doubt, doubts_about
from station.metadata.geometry import Sensor
from station.metadata.inventory import parse_stationxml, read_sensors
from station.runtime.disk import Disk
from station.runtime.followed_file import FollowedFile
from station.runtime.logs import unheard


@dataclass(frozen=True)
class Metadata:
    """One version of a station's inventory."""

    document: Any
    """ObsPy's Inventory."""
    sensors: list[Sensor]
    other_network: str | None = None
    """The file's network code, if the configuration's has been put in its place."""

    @classmethod
    def read(cls, station: StationSettings, path: Path | None = None) -> "Metadata":
        """Read a station's inventory as it is now, or a copy of it. Raises InputError."""
        path = path or station.inventory
        assert path is not None
        with unheard():  # Each process would log the same doubts, for which there is an alarm.
            document, other_network = parse_stationxml(path), None
            codes = {network.code for network in document}
            # Otherwise the data and its metadata would be served under different codes.
            if len(codes) == 1 and codes.isdisjoint(
                [station.network, *station.site_networks.values()]
            ):
                (other_network,) = codes
                for network in document:
                    network.code = station.network
            try:
                return cls(document, read_sensors(document), other_network)
            except InputError as error:
                raise InputError(f"{path}: {str(error).removeprefix('the inventory: ')}") from None

    @cached_property
    def doubts(self) -> list[Doubt]:
        """What in the document contradicts itself or cannot be true."""
        return doubts_about(self.document)

    @cached_property
    def responses(self) -> Responses:
        """The shapes of the channels' responses."""
        return Responses(self.document)


def last_good_of(settings: NdcSettings, station: StationSettings) -> Path:
    """Return where the last good version of a station's inventory is kept."""
    return settings.store_of(station) / "last-good-inventory"


def follow_metadata(
    settings: NdcSettings, station: StationSettings, disk: Disk | None = None
) -> FollowedFile[Metadata]:
    """Return a station's metadata in force. Only the task that detects for it gives a `disk`."""
    assert station.inventory is not None
    last_good = last_good_of(settings, station)
    return FollowedFile(station.inventory, partial(Metadata.read, station), last_good, disk)
