"""Each channel's epochs in plain figures, and what changed from one to the next."""

import math
from dataclasses import dataclass
from typing import Any

from station.channels import ChannelId
from station.errors import FormatError
from station.metadata.geometry import Sensor
from station.metadata.listing import channel_id, listings
from station.times import EARLIEST_NS, LATEST_NS, iso


@dataclass(frozen=True, slots=True)
class EpochSummary:
    """One channel during one epoch, as every part of arraystation understands it."""

    listed: Sensor
    depth_m: float
    sensor: str | None
    digitizer: str | None

    @property
    def start_ns(self) -> int:
        """The start, which is the year 1900 if there is none."""
        return EARLIEST_NS if self.listed.start_ns is None else self.listed.start_ns

    @property
    def end_ns(self) -> int:
        """The end, which is the year 2200 if there is none."""
        return LATEST_NS if self.listed.end_ns is None else min(self.listed.end_ns, LATEST_NS)

    def figures(self) -> dict[str, Any]:
        """Return all that may change between epochs. Angles are those of positive counts."""
        listed = self.listed
        return {
            "latitude": listed.latitude_deg,
            "longitude": listed.longitude_deg,
            "elevation_m": listed.elevation_m,
            "depth_m": self.depth_m,
            "azimuth_deg": listed.azimuth_deg,
            "dip_deg": listed.dip_deg + 0.0,
            "sample_rate_hz": float(listed.rate_hz),
            "sensor": self.sensor,
            "digitizer": self.digitizer,
            "nm_per_count": listed.nm_per_count and float(f"{listed.nm_per_count:.5g}"),
        }

    def as_json(self) -> dict[str, Any]:
        """Return the channel, the times and the figures."""
        start = None if self.listed.start_ns is None else iso(self.start_ns)
        end = None if self.end_ns == LATEST_NS else iso(self.end_ns)
        return {"id": str(self.listed.channel), "start": start, "end": end} | self.figures()

    def changes_since(self, earlier: "EpochSummary") -> list[str]:
        """Describe each figure that differs from another epoch's."""
        before = earlier.figures()
        return [
            f"{key} {as_text(before[key])} -> {as_text(value)}"
            for key, value in self.figures().items()
            if as_text(value) != as_text(before[key])
        ]


def history(document: Any) -> list[EpochSummary]:
    """List the epochs of ObsPy's Inventory, by channel and time."""
    entries = [c for n in document for site in n for c in site if _has_id(n, site, c)]
    epochs = [
        EpochSummary(each.sensor, float(entry.depth), _name(entry.sensor), _name(entry.data_logger))
        for each, entry in zip(listings(document), entries, strict=True)
    ]
    return sorted(epochs, key=lambda each: (each.listed.channel, each.start_ns))


def by_channel(epochs: list[EpochSummary]) -> dict[ChannelId, list[EpochSummary]]:
    """Group epochs by their channel."""
    groups: dict[ChannelId, list[EpochSummary]] = {}
    for each in epochs:
        groups.setdefault(each.listed.channel, []).append(each)
    return groups


def as_text(value: object) -> str:
    """Write a figure for people."""
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.9g}"
    return "-" if value is None else str(value)


def short_time(time_ns: int) -> str:
    """Write a time without the parts of it that are zero."""
    return iso(time_ns).replace(".000000", "").removesuffix("T00:00:00Z")


def _has_id(network: Any, site: Any, channel: Any) -> bool:
    try:
        return bool(channel_id(network, site, channel))
    except FormatError:
        return False


def _name(equipment: Any) -> str | None:
    if equipment is None:
        return None
    words = [equipment.model or equipment.description or equipment.type]
    words.append(equipment.serial_number and f"no. {equipment.serial_number}")
    return " ".join(filter(None, words)) or None
