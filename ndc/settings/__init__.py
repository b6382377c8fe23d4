"""An NDC's configuration file."""

from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from framestore.budget import DEFAULT_BUDGET_BYTES, BudgetBytes
from ndc.settings.alerts import AlertSettings
from ndc.settings.retention import RetentionSettings
from ndc.settings.review import ReviewSettings
from ndc.settings.sensors import SensorSettings
from ndc.settings.services import ServicesSettings
from ndc_link.peer import DEFAULT_SILENCE_S
from ndc_link.settings import DestinationSettings, SilenceSeconds, StationType
from seismology.settings import EventSettings, Region
from seismology.threshold.settings import ThresholdBands, ThresholdSettings
from station.cd11.verdicts import Verdict
from station.errors import InputError
from station.runtime.conversation import Socket
from station.runtime.logs import some_names
from station.runtime.settings import (
    Address,
    ConfigFolder,
    ConfigPath,
    Name,
    Settings,
    require_unique,
)


def _check_network(code: str) -> str:
    if not (len(code) <= 2 and code.isascii() and (code.isalnum() or not code)):
        raise ValueError(f"{code!r} is not a network code; use at most two letters or digits")
    return code


def _check_ipv4(address: Socket) -> Socket:
    try:
        IPv4Address(address.host)
    except ValueError:
        raise ValueError(f"CD-1.1 cannot pass on {address.host}; give an IPv4 address") from None
    return address


def _empty_table() -> Any:
    """Stand in for a table that is left out, so that its paths still count from the file."""
    return {}


Network = Annotated[str, AfterValidator(_check_network)]


class StationSettings(Settings):
    """A station from which the NDC receives."""

    name: Name
    """The name that the station calls itself in CD-1.1."""
    network: Network
    """The network code in the archive, since CD-1.1 carries none."""
    site_networks: dict[str, Network] = {}
    """The codes of any sites that belong to another network, as in `{ SITE = "XX" }`."""
    inventory: ConfigPath | None = None
    """The station's StationXML, which is read again whenever it changes.

    Without it the data is archived, but nothing is detected.
    """
    recipe: ConfigPath | None = None
    """The beams, as a CSV file or `"spits-1992"`. By default they are made to fit the array."""
    arrays: dict[Name, Annotated[list[str], Field(min_length=1)]] = {}
    """The sites of named arrays and subarrays, as in `{ NB2 = ["NB2*"] }`.

    Other sites are grouped by their geometry.
    """
    false_alarms_per_day: Annotated[float, Field(ge=1, le=2000)] | None = None
    """Lets the thresholds follow the noise, so that it causes about this many detections."""
    templates: ConfigFolder | None = None
    """A folder of known events, whose repeats are found by correlation."""
    watch: Region | None = None
    """For a lone three-component site, the region in which its P and S alone make an event."""
    threshold_band: ThresholdBands = []
    """The bands for threshold monitoring, where they are not the usual ones."""
    gather_p_snr: Annotated[float, Field(gt=0)] | None = None
    """This station's own value for `gather_p_snr` of `[alerts]`. NORSAR used 30 at SPITS."""
    accept: list[Literal["unsigned", "unknown_key"]] = []
    """Which data to take although it cannot be verified. It has quality R in the archive."""
    diagnosis: bool = False
    """Whether to ask the station why its lines are down, and for its problems and its log.

    Only an arraystation answers.
    """
    tls_peer: Name | None = None
    """The name in the TLS certificate that whoever sends this station's frames must show."""
    budget: BudgetBytes = DEFAULT_BUDGET_BYTES
    """The disk that this station's frames may use. Imported unsigned data may use as much again."""
    forward: list[DestinationSettings] = []
    """The data centres to which this station's frames are sent on, unchanged."""

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        require_unique("forward: the name", (each.name for each in self.forward))
        needy = "recipe", "false_alarms_per_day", "templates", "watch", "arrays", "threshold_band"
        for key in needy:
            if getattr(self, key) and self.inventory is None:
                raise ValueError(
                    f'{key} needs the sensors\' places; add inventory = "stations.xml"'
                )
        return self

    def network_of(self, site: str) -> str:
        """Return a site's network code."""
        return self.site_networks.get(site, self.network)

    def accepts(self, verdict: Verdict) -> bool:
        """Tell whether data with this verdict may reach the archive and the detectors."""
        return verdict is Verdict.VERIFIED or verdict.value in self.accept


class NdcSettings(Settings):
    """The configuration of a data centre's service."""

    name: Name = "NDC"
    """The data centre's name in CD-1.1, bulletins and alerts."""
    listen: Address = Socket("127.0.0.1", 8041)
    """The address that stations call. One port takes both connection requests and data."""
    advertise: Annotated[Address, AfterValidator(_check_ipv4)] | None = None
    """The IPv4 address that stations are told to send to, as behind NAT.

    By default it is the address that they called.
    """
    silence_timeout_s: SilenceSeconds = DEFAULT_SILENCE_S
    """When a silent connection counts as dead. Other software sends a heartbeat once a minute."""
    station_type: StationType = "IDC"
    """The type that the data centre states when it is called. GMS refuses `NDC`."""
    tls: ConfigFolder = Path("tls")
    """The folder of the key and the certificates for TLS, which `keys tls` makes."""
    trust: ConfigFolder = Path("trust")
    """The folder of certificates. It is read again whenever it changes."""
    store: ConfigFolder = Path("frames")
    """The folder of the frames and the control socket."""
    archive: ConfigFolder = Path("archive")
    """The root of the SDS archive."""
    catalogue: ConfigPath = Path("catalogue.sqlite")
    """The SQLite file of detections."""
    events: EventSettings = Field(default_factory=_empty_table)
    """How events are formed."""
    review: ReviewSettings = Field(default_factory=_empty_table)
    """Where the analysts' work is kept."""
    threshold: ThresholdSettings = Field(default_factory=_empty_table)
    """Threshold monitoring."""
    sensors: SensorSettings = SensorSettings()
    """The search for sensors that have been reversed, turned or otherwise changed."""
    alerts: AlertSettings = Field(default_factory=_empty_table)
    """When alerts are raised, and where they go."""
    services: ServicesSettings = ServicesSettings()
    """The web pages and the data services."""
    retention: RetentionSettings = RetentionSettings()
    """How long the archive and the catalogue keep things."""
    stations: Annotated[list[StationSettings], Field(alias="station", min_length=1)]
    """The stations to receive from."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        # Each name is a folder, and some file systems ignore case.
        require_unique("station: the name", (each.name.upper() for each in self.stations))
        files = self.catalogue, self.events.file, self.alerts.outbox
        for key, path in [("file", self.review.file), ("accounts", self.review.accounts)]:
            if path in files or self.review.file == self.review.accounts:
                raise ValueError(f"review.{key} is {path.name}, which another key names too")
        if self.threshold.file in (*files, self.review.file, self.review.accounts):
            raise ValueError(
                f"threshold.file is {self.threshold.file.name}, which another key names too"
            )
        if self.threshold.sites and not any(each.inventory for each in self.stations):
            raise ValueError("threshold.site needs a station with an inventory")
        # An alarm is known by the name of what it is about.
        taken = {self.name, *(each.name for each in self.stations)}
        if name := next((each.name for each in self.threshold.sites if each.name in taken), None):
            raise ValueError(f"threshold.site: {name} is the name of a station or of the NDC")
        others = (name for each in self.stations for name in each.arrays if name != each.name)
        require_unique("arrays: the name", [*(each.name for each in self.stations), *others])
        return self

    def station_named(self, name: str) -> StationSettings:
        """Return the station that a user has named, or raise InputError."""
        for each in self.stations:
            if each.name.upper() == name.upper():
                return each
        names = some_names([each.name for each in self.stations])
        raise InputError(f"this NDC has no station {name}, only {names}")

    def store_of(self, station: StationSettings) -> Path:
        """Return the folder of a station's frame store."""
        return self.store / "stations" / station.name

    def reviewed_templates_of(self, station: StationSettings) -> Path:
        """Return the folder of the templates that analysts have made from a station's data."""
        return self.review.templates / station.name

    @property
    def sensor_history(self) -> Path:
        """The SQLite file of what has been measured of the sensors."""
        return self.store / "sensors.sqlite"

    def worker_lock(self, task: str) -> Path:
        """Return the folder that a task's worker locks while it runs."""
        return self.store / "locks" / task
