"""A concentrator's configuration file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from concentrator.schedule import ScheduledCalibration
from drivers.settings import DigitizerSettings
from framestore.budget import DEFAULT_BUDGET_BYTES, BudgetBytes
from ndc_link.remote.messages import Permission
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

_RELOADABLE = {
    "digitizers", "inventory", "channels", "inputs", "calibrations", "health_channels", "operators",
}  # fmt: skip


class ChannelSettings(Settings):
    """What is set by hand for one channel. It comes before what `inventory` gives."""

    sample_rate_hz: Annotated[float, Field(gt=0)] | None = None
    """The channel's rate. It sizes the buffer before there is data, and another rate is reported.
    """
    nm_per_count: Annotated[float, Field(gt=-1e30, lt=1e30)] | None = None
    """The ground displacement for one count at 1 Hz. It travels in each subframe."""
    sensor_type: Literal["seismic", "hydroacoustic", "infrasound", "weather"] | None = None
    """The kind of sensor, which is signed with the data. By default the channel's code tells."""


class InputSettings(Settings):
    """A switch or a meter that Linux shows as a file with one number in it.

    The file is read each second, so it should answer at once, as GPIO and hwmon files do.
    """

    file: ConfigPath
    """The file, such as `/sys/class/gpio/gpio17/value`."""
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
    """What the number tells. `battery_v` and `temperature_c` are meters, and the rest switches."""
    sites: Annotated[list[str], Field(min_length=1)] | None = None
    """The sites that the input speaks for. By default it speaks for all."""
    active_low: bool = False
    """For a switch, whether 0 means open, failed or running."""
    scale: float = 1
    """For a meter, what its number is multiplied by. `1e-6` turns microvolts into volts."""
    low_v: float | None = None
    """For the battery, the voltage below which the backup power is flagged as unstable."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        options = {"battery_v": {"scale", "low_v"}, "temperature_c": {"scale"}}
        allowed = {"file", "meaning", "sites", *options.get(self.meaning, {"active_low"})}
        if extra := sorted(self.model_fields_set - allowed):
            raise ValueError(f"{extra[0]} means nothing to a {self.meaning} input; remove it")
        return self


class OperatorSettings(Settings):
    """A person whose signed commands the station obeys when they come over a link."""

    certificate: ConfigPath
    """The certificate of that person's key, which `keys operator` makes."""
    commands: Annotated[list[Permission], Field(min_length=1)]
    """The commands that this key may give."""


class ConcentratorSettings(Settings):
    """The configuration of a station's service."""

    station: Name
    """The station's name in CD-1.1."""
    inventory: ConfigPath | None = None
    """The StationXML that gives each channel's rate and gain, by the data's time. It may be
    gzipped, and a change to it takes effect within seconds.
    """
    keys: ConfigFolder = Path("keys")
    """The folder of private keys. A site without a key of its own signs with the station's."""
    tls: ConfigFolder = Path("tls")
    """The folder of the key and the certificates for TLS, which `keys tls` makes."""
    token: TokenSettings | None = None
    """The hardware token that holds the keys, if they are not in files."""
    store: ConfigFolder = Path("buffer")
    """The folder of the frames, the journal and the control socket."""
    budget: BudgetBytes = DEFAULT_BUDGET_BYTES
    """The disk that frames may use. Too little for seven days is reported at the start."""
    frame_s: Annotated[int, Field(ge=1, le=60)] = 10
    """The length of a frame."""
    wait_s: Annotated[float, Field(gt=0, le=300)] = 15
    """How long a frame under 32 kB waits for a slow channel. Later samples go in a later frame."""
    digitizers: Annotated[list[DigitizerSettings], Field(alias="digitizer", min_length=1)]
    """The digitizers to read."""
    destinations: Annotated[list[DestinationSettings], Field(alias="destination")] = []
    """The data centres to send to. Without one, frames are only kept here."""
    inputs: Annotated[list[InputSettings], Field(alias="input")] = []
    """The switches and meters to read."""
    calibrations: Annotated[list[ScheduledCalibration], Field(alias="calibration")] = []
    """The calibrations that run by themselves."""
    operators: Annotated[list[OperatorSettings], Field(alias="operator")] = []
    """Who may command the station over a link. Without one, it obeys no such command."""
    health_channels: bool = True
    """Whether GPS, supply, temperature and mass readings are sent as slow channels."""
    metrics: Address | None = None
    """The address at which to serve `/metrics` and `/healthz`."""
    channels: dict[Channel, ChannelSettings] = {}
    """Rates and gains by hand, as in `"NO.SPA0..HHZ" = { sample_rate_hz = 80 }`."""

    @property
    def recorded(self) -> list[ChannelId]:
        """The channels of all digitizers, in the file's order."""
        return [channel for each in self.digitizers for channel in each.streams.values()]

    @property
    def holders(self) -> list[str]:
        """The holders of our keys: the station, and each site that does not sign for itself."""
        ours = (each for each in self.digitizers if each.driver != "cd11")
        sites = {channel.site for each in ours for channel in each.streams.values()}
        return [self.station, *sorted(sites - {self.station})]

    def needing_restart(self, new: Self) -> list[str]:
        """List the keys that differ in `new`, and that a running concentrator cannot take up."""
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
