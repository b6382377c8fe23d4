"""Which station imported data belongs to, and under which id it is archived."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from ndc.metadata import Metadata
from ndc.settings import StationSettings
from station.cd11.frame import Frame
from station.cd11.trust import Trust
from station.channels import ChannelId, cd11_codes
from station.metadata.geometry import Sensor
from station.recordings.rates import LARGEST_DRIFT
from station.samples import SampleBlock

# What formats without a network code are given.
_NO_NETWORK = ("", "XX")


class UnplacedError(Exception):
    """Some data has no place at this NDC. The message says why, and what to do."""


class Naming:
    """Finds the station of frames and of channels."""

    def __init__(
        self,
        stations: list[StationSettings],
        chosen: StationSettings | None,
        metadata: Mapping[str, Metadata],
        takes_unlisted: bool,
    ) -> None:
        self._stations = {each.name: each for each in stations}
        self._chosen, self._takes_unlisted = chosen, takes_unlisted
        self._listed = {name: {s.channel for s in each.sensors} for name, each in metadata.items()}
        self._metadata = metadata
        self.of_channel, self._epochs = cache(self._of_channel), cache(self._find_epochs)

    def _find_epochs(self, station: str, channel: ChannelId) -> list[Sensor]:
        sensors = self._metadata[station].sensors if station in self._metadata else []
        return [each for each in sensors if cd11_codes(each.channel) == cd11_codes(channel)]

    def check_rate(self, station: StationSettings, block: SampleBlock) -> None:
        """Raise UnplacedError for another rate than the listed one, which suggests a wrong id."""
        during = (
            s for s in self._epochs(station.name, block.channel) if s.is_active(block.start_ns)
        )
        for sensor in () if self._takes_unlisted else during:
            if sensor.rate_hz and abs(block.rate_hz / sensor.rate_hz - 1) > 2 * LARGEST_DRIFT:
                raise UnplacedError(
                    f"they come at {float(block.rate_hz):g} Hz, and the inventory has "
                    f"{float(sensor.rate_hz):g}; correct it or their id, or give --unlisted"
                )

    def of_frame(self, frame: Frame, trust: Trust) -> StationSettings:
        """Return the station that made a frame, or else the chosen one. Raises UnplacedError."""
        station = self._stations.get(name := trust.station_of(frame)) or self._chosen
        if station is None:
            raise UnplacedError(f"they are from {name!r}, which is no station of this NDC")
        if self._chosen not in (None, station):
            raise UnplacedError(f"they are from {name}, and --station names another")
        return station

    def _of_channel(
        self, channel: ChannelId, station: str | None = None
    ) -> tuple[StationSettings, ChannelId]:
        """Return the station of unsigned data, and its id there. Raises UnplacedError."""
        known = self._stations[station] if station else self._chosen
        stations = [known] if known else list(self._stations.values())
        fitting = [
            s for s in stations if channel.network in (*_NO_NETWORK, s.network_of(channel.site))
        ]
        if not fitting:
            codes = " or ".join(sorted({repr(each.network_of(channel.site)) for each in stations}))
            raise UnplacedError(f"the network code is not {codes}; give --rename OLD_ID=NEW_ID")
        places = [(each, name) for each in fitting if (name := self._listed_as(channel, each))]
        if not places:
            open_to_any = [s for s in fitting if self._takes_unlisted or s.name not in self._listed]
            if not open_to_any:
                # Nothing leaves the archive again, so a digitizer's own names must not get in.
                example = min(self._listed[fitting[0].name])
                raise UnplacedError(
                    f"the inventory has no such channel, but ids like {example}; give --rename "
                    "OLD_ID=NEW_ID, or --unlisted to archive them as they are named"
                )
            if len(stations) > 1:
                raise UnplacedError("no inventory lists them, so give --station")
            places = [(fitting[0], replace(channel, network=fitting[0].network_of(channel.site)))]
        if len(places) > 1:
            names = " and ".join(each.name for each, _ in places[:2])
            raise UnplacedError(f"both {names} list them, so give --station")
        return places[0]

    def _listed_as(self, channel: ChannelId, station: StationSettings) -> ChannelId | None:
        """Return a channel's id if the inventory lists it. A blank location fits a single other."""
        locations = {
            each.location
            for each in self._listed.get(station.name, ())
            if (each.site, each.channel) == (channel.site, channel.channel)
        }
        location = channel.location
        if not location and len(locations) == 1:
            (location,) = locations
        if location not in locations:
            return None
        return replace(channel, network=station.network_of(channel.site), location=location)
