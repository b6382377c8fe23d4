"""Reaching digitizers by whatever the engineer has: a port, a host or a configuration."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated

from pydantic import Field

from concentrator.settings import ConcentratorSettings
from drivers.settings import DigitizerSettings
from fieldkit.live.direct import DirectFeed
from fieldkit.live.feed import Feed
from fieldkit.live.station import StationFeed
from fieldkit.probing import probe_host, probe_line
from station.runtime.settings import Settings, load_settings, read_toml

Place = ConcentratorSettings | list[DigitizerSettings]
"""A running station, or digitizers on the laptop's own lines."""


class _ProbeFile(Settings):
    """A configuration with only `[[digitizer]]` tables, as `probe` prints it."""

    digitizers: Annotated[list[DigitizerSettings], Field(alias="digitizer", min_length=1)]


def find_place(where: str, tell: Callable[[str], None]) -> Place:
    """Read `probe`'s file or a station's configuration, or else probe a port or a host."""
    if (path := Path(where)).is_file() or path.suffix.lower() == ".toml":
        if "station" in read_toml(path):
            return load_settings(path, ConcentratorSettings)
        return load_settings(path, _ProbeFile).digitizers
    found = probe_line(where, 15, tell) if "/" in where else probe_host(where, None, 15, tell)
    return [DigitizerSettings.model_validate(found.table)]


@contextmanager
def open_feed(place: Place, user: str = "unknown") -> Iterator[Feed]:
    """Connect to the digitizers at a place, for the length of a `with` block.

    A station logs commands under the name `user`.
    """
    if isinstance(place, ConcentratorSettings):
        with closing(StationFeed(place, user)) as station:
            yield station
        return
    with closing(DirectFeed(place)) as feed:
        yield feed
