"""Reaching digitizers by whatever the engineer has: a port, a host or a configuration."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from concentrator.settings import ConcentratorSettings
from drivers.guralp.base import calibration_streams
from drivers.settings import DigitizerSettings
from fieldkit.config_kinds import is_an_ndcs, is_file_name
from fieldkit.live.direct import DirectFeed
from fieldkit.live.feed import Feed
from fieldkit.live.station import StationFeed
from fieldkit.probing import probe_place
from station.errors import InputError
from station.runtime.settings import Settings, load_settings, read_toml, require_unique

Place = ConcentratorSettings | list[DigitizerSettings]
"""A running station, or digitizers on the laptop's own lines."""

_GIVE = "give a port, a host, the file that 'probe' prints, or a concentrator's file"


class _ProbeFile(Settings):
    """A configuration with only `[[digitizer]]` tables, as `probe` prints it."""

    digitizers: Annotated[list[DigitizerSettings], Field(alias="digitizer", min_length=1)]

    @field_validator("digitizers")
    @classmethod
    def _check_names(cls, tables: list[DigitizerSettings]) -> list[DigitizerSettings]:
        require_unique("the name", (table.name for table in tables))
        require_unique("the port", (table.port for table in tables if table.port))
        require_unique("the channel", (c for table in tables for c in table.streams.values()))
        return tables


def find_place(where: str, tell: Callable[[str], None]) -> Place:
    """Read `probe`'s file or a station's configuration, or else probe a port or a host."""
    if not is_file_name(where):
        return [DigitizerSettings.model_validate(probe_place(where, None, tell).table)]
    path = Path(where)
    if not path.is_file():
        raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}; {_GIVE}")
    table = read_toml(path)
    if "digitizer" not in table and not isinstance(table.get("station"), str):
        what = "is an NDC's file" if is_an_ndcs(table) else "has no [[digitizer]] table"
        raise InputError(f"{path}: {what}; {_GIVE}")
    if table.keys() - {"digitizer"}:
        return load_settings(path, ConcentratorSettings)
    return [_with_calibration_streams(each) for each in load_settings(path, _ProbeFile).digitizers]


def _with_calibration_streams(table: DigitizerSettings) -> DigitizerSettings:
    if not table.driver.startswith("guralp"):
        return table
    return table.model_copy(update={"streams": table.streams | calibration_streams(table.streams)})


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
