"""The first files of a station and its NDC: two commented configurations, keys and metadata."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from itertools import groupby
from pathlib import Path
from statistics import mode
from string import Template

from concentrator.sizing import estimated_bytes_per_day
from framestore.budget import DEFAULT_BUDGET_BYTES
from station.channels import ChannelId
from station.errors import InputError
from station.formats.toml_text import Table, digitizer_toml, key_lines
from station.keys.certificates import generate_key
from station.metadata.geometry import Sensor
from station.runtime.conversation import Socket

CONCENTRATOR_FILE, NDC_FILE, INVENTORY_FILE = "concentrator.toml", "ndc.toml", "stations.xml"
FILES = (CONCENTRATOR_FILE, NDC_FILE, INVENTORY_FILE, "keys", "trust")
STATION_FILES = CONCENTRATOR_FILE, INVENTORY_FILE, "keys"
NDC_FILES = NDC_FILE, INVENTORY_FILE, "trust"

_SERVICES_PART = "services.toml"
_DAYS_OF_BUFFER = 14
_TAPS = "2468ACEGIKMOQSUWY013579BDFHJLNPRTVXZ"


@dataclass(frozen=True)
class Scaffold:
    """The description of a new station, from which its first files are written."""

    station: str
    sensors: Sequence[Sensor]
    """One for each channel to record."""
    digitizers: Sequence[Table]
    """Each `[[digitizer]]` table, with its `streams`."""
    listen: Socket = field(default_factory=lambda: Socket("127.0.0.1", 8041))
    relay: Socket | None = None
    """Where the station reaches the NDC, if that is not where the NDC listens."""
    health_channels: bool = True
    inputs: Sequence[Table] = ()
    web: Socket | None = None
    seedlink: Socket | None = None

    def write(self, folder: Path, inventory: bytes) -> None:
        """Write the configurations, keys and inventory into a folder, overwriting nothing."""
        if taken := [name for name in FILES if (folder / name).exists()]:
            raise InputError(
                f"{folder / taken[0]}: exists already and is left as it is; name another folder"
            )
        folder.mkdir(parents=True, exist_ok=True)
        (folder / INVENTORY_FILE).write_bytes(inventory)
        for holder in sorted({self.station, *(sensor.channel.site for sensor in self.sensors)}):
            generate_key(self.station, holder, folder / "keys", folder / "trust")
        templates = files("fieldkit") / "templates"
        for name, values in [(CONCENTRATOR_FILE, self._station()), (NDC_FILE, self._ndc())]:
            parts = [name, _SERVICES_PART] if name == NDC_FILE else [name]
            text = "\n".join((templates / part).read_text("utf-8") for part in parts)
            (folder / name).write_text(Template(text).substitute(values), "utf-8")

    def _station(self) -> dict[str, str]:
        rates_hz = [float(sensor.rate_hz) for sensor in self.sensors]
        needed_bytes = _DAYS_OF_BUFFER * estimated_bytes_per_day(rates_hz, frame_s=10)
        inputs = [f"[[input]]\n{key_lines(each)}" for each in self.inputs]
        return {
            "station": self.station,
            "budget": f"{max(DEFAULT_BUDGET_BYTES, needed_bytes) / 1e9:.0f} GB",
            "route": str(self.relay or self.listen),
            "health_channels": "# health_channels = true"
            if self.health_channels
            else "health_channels = false",
            "digitizers": "\n\n".join([*map(digitizer_toml, self.digitizers), *inputs]),
        }

    def _ndc(self) -> dict[str, str]:
        network = mode(sensor.channel.network for sensor in self.sensors)
        others = {s.channel.site: s.channel.network for s in self.sensors}
        others = {site: code for site, code in others.items() if code != network}
        return {
            "station": self.station,
            "budget": self._station()["budget"],
            "listen": str(self.listen),
            "advertise": _address_line("advertise", self.relay, "192.0.2.1:8041"),
            "web": _address_line("web", self.web, "127.0.0.1:8080"),
            "seedlink": _address_line("seedlink", self.seedlink, "127.0.0.1:18000"),
            "network": network,
            "site_networks": key_lines({"site_networks": others})
            if others
            else '# site_networks = { A0 = "XX" }',
        }


def _address_line(key: str, address: Socket | None, example: str) -> str:
    """Return the TOML line that sets an address, or without one a commented-out example."""
    return f'{key} = "{address}"' if address else f'# {key} = "{example}"'


def by_site(channels: Sequence[ChannelId]) -> dict[str, list[ChannelId]]:
    """Group channels by site, with each instrument's components in the order Z, N, E."""
    in_order = sorted(
        channels,
        key=lambda c: (c.site, c.location, c.channel[:-1], "ZN1E2".find(c.channel[-1]) % 6, c),
    )
    return {site: list(members) for site, members in groupby(in_order, lambda c: c.site)}


def gcf_streams(number: int, channels: Sequence[ChannelId]) -> dict[str, ChannelId]:
    """Make stream ids as a DM24 at the `number`th site might have them: SPA0Z2, SPA0N2, SPA0E2."""
    site = channels[0].site.upper()
    unit = site if re.fullmatch(r"[1-9A-Y][0-9A-Z]{0,3}", site) else f"D{number % 1000:03}"
    streams: dict[str, ChannelId] = {}
    for channel in channels:
        component = {"Z": "Z", "N": "N", "1": "N", "E": "E", "2": "E"}.get(channel.channel[-1], "X")
        names = (f"{unit}{letter}{tap}" for letter in component + "XYW" for tap in _TAPS)
        streams[next(name for name in names if name not in streams)] = channel
    return streams


def station_name(channels: Sequence[ChannelId]) -> str:
    """Name a station by what its site codes have in common, or else by the network's code."""
    sites = sorted({channel.site for channel in channels})
    shared = next(sites[0][:n] for n in range(5, -1, -1) if sites[-1].startswith(sites[0][:n]))
    name = re.sub(r"[^A-Za-z0-9]", "", shared if len(sites) == 1 else shared.rstrip("0123456789"))
    return name if len(name) >= 2 else re.sub(r"\W|_", "", channels[0].network) + "ARRAY"
