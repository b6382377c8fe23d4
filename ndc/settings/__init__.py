"""An NDC's configuration file."""

from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from framestore.budget import DEFAULT_BUDGET_BYTES, BudgetBytes
from ndc.settings.alerts import AlertSettings
from ndc.settings.services import ServicesSettings
from ndc_link.peer import DEFAULT_SILENCE_S
from ndc_link.settings import DestinationSettings, SilenceSeconds
from seismology.settings import EventSettings, Region
from station.cd11.verdicts import Verdict
from station.runtime.conversation import Socket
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
    """A table that is left out is still validated, so that its paths count from the file."""
    return {}


Network = Annotated[str, AfterValidator(_check_network)]


class StationSettings(Settings):
    name: Name
    network: Network
    site_networks: dict[str, Network] = {}
    inventory: ConfigPath | None = None
    recipe: ConfigPath | None = None
    false_alarms_per_day: Annotated[float, Field(ge=1, le=2000)] | None = None
    templates: ConfigFolder | None = None
    watch: Region | None = None
    gather_p_snr: Annotated[float, Field(gt=0)] | None = None
    accept: list[Literal["unsigned", "unknown_key"]] = []
    budget: BudgetBytes = DEFAULT_BUDGET_BYTES
    forward: list[DestinationSettings] = []

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        require_unique("forward: the name", (each.name for each in self.forward))
        for key in ("recipe", "false_alarms_per_day", "templates", "watch"):
            if getattr(self, key) is not None and self.inventory is None:
                raise ValueError(
                    f'{key} needs the sensors\' places; add inventory = "stations.xml"'
                )
        return self

    def network_of(self, site: str) -> str:
        return self.site_networks.get(site, self.network)

    def accepts(self, verdict: Verdict) -> bool:
        return verdict is Verdict.VERIFIED or verdict.value in self.accept


class NdcSettings(Settings):
    name: Name = "NDC"
    listen: Address = Socket("127.0.0.1", 8041)
    advertise: Annotated[Address, AfterValidator(_check_ipv4)] | None = None
    silence_timeout_s: SilenceSeconds = DEFAULT_SILENCE_S
    trust: ConfigFolder = Path("trust")
    store: ConfigFolder = Path("frames")
    archive: ConfigFolder = Path("archive")
    catalogue: ConfigPath = Path("catalogue.sqlite")
    events: EventSettings = Field(default_factory=_empty_table)
    alerts: AlertSettings = Field(default_factory=_empty_table)
    services: ServicesSettings = ServicesSettings()
    stations: Annotated[list[StationSettings], Field(alias="station", min_length=1)]

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        # Each name is a folder, and some file systems ignore case.
        require_unique("station: the name", (each.name.upper() for each in self.stations))
        return self

    def store_of(self, station: StationSettings) -> Path:
        return self.store / "stations" / station.name

    def worker_lock(self, task: str) -> Path:
        """Return the folder that a task's worker locks while it runs."""
        return self.store / "locks" / task
