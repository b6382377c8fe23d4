"""A concentrator's configuration file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from concentrator.schedule import ScheduledCalibration
from drivers.settings import DigitizerSettings
from framestore.budget import DEFAULT_BUDGET_BYTES, BudgetBytes
from ndc_link.settings import DestinationSettings
from station.channels import ChannelId, cd11_codes
from station.keys.token import TokenSettings
from station.runtime.settings import (
    Address,
    Channel,
    ConfigFolder,
    ConfigPath,
    Name,
    Settings,
    require_unique,
)

_RELOADABLE = {"digitizers", "channels", "inputs", "calibrations", "health_channels"}


class ChannelSettings(Settings):
    sample_rate_hz: Annotated[float, Field(gt=0)] | None = None
    nm_per_count: Annotated[float, Field(gt=-1e30, lt=1e30)] | None = None


class InputSettings(Settings):
    file: ConfigPath
    meaning: Literal[
        "vault_open",
        "housing_open",
        "digitizer_open",
        "seal_broken",
        "equipment_moved",
        "main_power_failure",
        "generator",
        "battery_v",
        "temperature_c",
    ]
    sites: Annotated[list[str], Field(min_length=1)] | None = None
    active_low: bool = False
    scale: float = 1
    low_v: float | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        options = {"battery_v": {"scale", "low_v"}, "temperature_c": {"scale"}}
        allowed = {"file", "meaning", "sites", *options.get(self.meaning, {"active_low"})}
        if extra := sorted(self.model_fields_set - allowed):
            raise ValueError(f"{extra[0]} means nothing to a {self.meaning} input; remove it")
        return self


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
