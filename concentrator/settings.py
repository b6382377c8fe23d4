"""A concentrator's configuration file."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from concentrator.health.inputs import InputSettings
from concentrator.schedule import ScheduledCalibration
from concentrator.store.budget import MIN_BUDGET_BYTES
from drivers.settings import DigitizerSettings
from ndc_link.settings import DestinationSettings
from station.channels import ChannelId, cd11_codes
from station.pki.token import TokenSettings
from station.settings import (
    Address,
    Channel,
    ConfigFolder,
    Name,
    Settings,
    SizeInBytes,
    require_unique,
)


def _check_budget(size_bytes: int) -> int:
    if size_bytes < MIN_BUDGET_BYTES:
        raise ValueError(
            f"is too small to hold frames; give at least {MIN_BUDGET_BYTES // 1000} kB"
        )
    return size_bytes


BudgetBytes = Annotated[SizeInBytes, AfterValidator(_check_budget)]
DEFAULT_BUDGET_BYTES = 4 * 10**9

_RELOADABLE = {"digitizers", "channels", "inputs", "calibrations", "health_channels"}


class ChannelSettings(Settings):
    sample_rate_hz: Annotated[float, Field(gt=0)] | None = None
    nm_per_count: Annotated[float, Field(gt=-1e30, lt=1e30)] | None = None


class ConcentratorSettings(Settings):
    station: Name
    keys: ConfigFolder = Path("keys")
    token: TokenSettings | None = None
    store: ConfigFolder = Path("buffer")
    budget: BudgetBytes = DEFAULT_BUDGET_BYTES
    frame_s: Annotated[int, Field(ge=1, le=60)] = 10
    wait_s: Annotated[float, Field(gt=0, le=300)] = 15
    digitizers: Annotated[list[DigitizerSettings], Field(alias="digitizer", min_length=1)]
    destinations: Annotated[list[DestinationSettings], Field(alias="destination")] = []
    inputs: Annotated[list[InputSettings], Field(alias="input")] = []
    calibrations: Annotated[list[ScheduledCalibration], Field(alias="calibration")] = []
    health_channels: bool = True
    metrics: Address | None = None
    channels: dict[Channel, ChannelSettings] = {}

    @property
    def recorded(self) -> list[ChannelId]:
        return [channel for each in self.digitizers for channel in each.streams.values()]

    @property
    def holders(self) -> list[str]:
        """Those who sign with our keys: the station, and each site that does not sign itself."""
        ours = (each for each in self.digitizers if each.driver != "cd11")
        sites = {channel.site for each in ours for channel in each.streams.values()}
        return [self.station, *sorted(sites - {self.station})]

    @property
    def rates_hz(self) -> list[float | None]:
        return [self.channels.get(c, ChannelSettings()).sample_rate_hz for c in self.recorded]

    @property
    def nm_per_count(self) -> dict[ChannelId, float]:
        return {c: each.nm_per_count for c, each in self.channels.items() if each.nm_per_count}

    def needing_restart(self, new: Self) -> list[str]:
        """The keys that differ, and that a running concentrator cannot take up."""
        return [
            field.alias or name
            for name, field in type(self).model_fields.items()
            if name not in _RELOADABLE and getattr(self, name) != getattr(new, name)
        ]

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        digitizers, recorded = self.digitizers, self.recorded
        require_unique("digitizer: the name", (each.name for each in digitizers))
        require_unique("digitizer: the port", (each.port for each in digitizers if each.port))
        require_unique("digitizer: listen", (each.listen for each in digitizers if each.listen))
        require_unique("digitizer: capture", (each.capture for each in digitizers if each.capture))
        sites = {channel.site for channel in recorded}
        if unknown := [
            site for each in self.inputs for site in each.sites or () if site not in sites
        ]:
            raise ValueError(
                f"input.sites: no stream is of site {unknown[0]}; use {', '.join(sorted(sites))}"
            )
        able = [each.name for each in digitizers if each.driver == "guralp-serial"]
        if unable := [each.digitizer for each in self.calibrations if each.digitizer not in able]:
            raise ValueError(
                f"calibration.digitizer: {unable[0]} is not the name of a guralp-serial digitizer"
            )
        require_unique("destination: the name", (each.name for each in self.destinations))
        codes = (".".join(cd11_codes(channel)) for channel in recorded)
        require_unique("digitizer.streams: the channel", codes)
        return self
