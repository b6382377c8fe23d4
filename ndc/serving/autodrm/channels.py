"""Which channels a product is about, and their metadata in the columns of IMS2.0."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ndc.archive.history.writer import channel_named
from ndc.archive.reading import Wanted
from ndc.serving.autodrm.request import Product
from ndc.settings import StationSettings
from ndc.sources import Sources
from seismology.epochs import by_epoch
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.samples import SampleBlock
from station.times import EARLIEST_NS, LATEST_NS, MILLISECOND_NS, to_datetime


@dataclass(frozen=True)
class Epoch:
    """A channel's metadata during one epoch, with the depth and model that IMS2.0 also lists."""

    sensor: Sensor
    depth_m: float
    instrument: str

    def place(self, is_gse20: bool = False) -> str:
        """Return the columns for latitude, longitude, datum and the surface's elevation in km."""
        sensor = self.sensor
        surface_km = (sensor.elevation_m + self.depth_m) / 1000
        rest = fixed(surface_km, 7, 3) if is_gse20 else f"{'WGS-84':12} {fixed(surface_km, 5, 3)}"
        return f"{sensor.latitude_deg:9.5f} {sensor.longitude_deg:10.5f} {rest}"

    def depth(self, is_gse20: bool = False) -> str:
        """Return the column for the sensor's depth in km."""
        return fixed(self.depth_m / 1000, 6 if is_gse20 else 5, 3)

    @property
    def angles_deg(self) -> tuple[float, float]:
        """The angle from north, which is -1 for a vertical, and the angle from straight up."""
        sensor = self.sensor
        return -1.0 if abs(sensor.dip_deg) == 90 else sensor.azimuth_deg, sensor.dip_deg + 90


@dataclass(frozen=True)
class ListedChannel:
    """A channel with its station and its epochs, of which it may have none."""

    station: StationSettings
    id: ChannelId
    epochs: list[Epoch]
    """In the order of their starts."""

    def by_epoch(self, run: SampleBlock) -> Iterator[SampleBlock]:
        """Cut a run of samples where its metadata change, since a header gives only one gain."""
        sensors = [each.sensor for each in self.epochs]
        return (part for parts in by_epoch(sensors, [run]) for part in parts)

    def epoch_at(self, time_ns: int) -> Epoch | None:
        """Return the epoch that is in force at a time, if any. Of two, the newer holds."""
        return next((e for e in reversed(self.epochs) if e.sensor.is_active(time_ns)), None)

    @property
    def codes(self) -> str:
        """The columns for site, channel and auxiliary code."""
        return f"{self.id.site:5} {self.id.channel:3} {self.id.location:4}"


def chosen(sources: Sources, product: Product, default_codes: str = "*") -> Iterator[ListedChannel]:
    """Yield the channels of the metadata or the history that a product asks for.

    An array's name stands for all its sites.
    """
    sites = product.codes("STA_LIST")
    others = product.codes("AUX_LIST"), product.codes("CHAN_LIST", default_codes)
    for station in sources.stations.values():
        site = (lambda _: True) if sites(station.name) else sites
        wanted = Wanted(product.codes("NET_LIST"), site, *others, EARLIEST_NS, LATEST_NS)
        epochs = _epochs(sources, station)
        heard = map(channel_named, sources.history(station).latest())
        for name in sorted(filter(wanted.has, {*epochs, *heard})):
            yield ListedChannel(station, name, epochs.get(name, []))


def _epochs(sources: Sources, station: StationSettings) -> dict[ChannelId, list[Epoch]]:
    epochs: dict[ChannelId, list[Epoch]] = {}
    if (metadata := sources.metadata(station)) is None:
        return epochs
    nodes: dict[tuple[str, int | None], Any] = {}
    for site in (site for network in metadata.document for site in network):
        for each in site:
            start_ns = each.start_date and each.start_date.ns
            nodes[f"{site.code}.{each.location_code}.{each.code}", start_ns] = each
    for sensor in sorted(metadata.sensors, key=lambda each: each.start_ns or EARLIEST_NS):
        node = nodes.get((str(sensor.channel).partition(".")[2], sensor.start_ns))
        network = station.network_of(sensor.channel.site)
        epoch = Epoch(sensor, sensor.depth_m, instrument_code(node))
        epochs.setdefault(replace(sensor.channel, network=network), []).append(epoch)
    return epochs


def instrument_code(entry: Any) -> str:
    """Return the six characters that name the sensor of ObsPy's Channel, or none for None."""
    model = entry and entry.sensor and (entry.sensor.model or entry.sensor.description)
    return re.sub(r"[^\w-]", "", model or "", flags=re.ASCII)[:6]


def fixed(value: float, width: int, decimals: int) -> str:
    """Format a number to a fixed width, giving up decimals to stay in its columns."""
    forms = [f"{value:{width}.{count}f}" for count in range(decimals, -1, -1)]
    return next((form for form in forms if len(form) == width), "9" * width)


def moment(time_ns: int) -> str:
    """Format a time as IMS2.0 does, to the nearest millisecond."""
    return f"{to_datetime(time_ns + MILLISECOND_NS // 2):%Y/%m/%d %H:%M:%S.%f}"[:-3]
