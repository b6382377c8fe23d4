"""What in a document of metadata contradicts itself or cannot be true."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import obspy

from station.channels import ChannelId
from station.metadata.gains import is_seismometer
from station.metadata.geometry import EARTH_RADIUS_KM, Sensor
from station.metadata.listing import Listing, listings
from station.runtime.logs import some_names
from station.times import SECOND_NS, iso

_MOST_LINES = 8
_MOST_NAMES = 10
_PEERS_KM = 30.0
_FEWEST_PEERS = 3
_ODD_GAIN_RATIO = 200.0
"""More than a preamplifier or another model puts between the sites of one array."""
_FIGURE = re.compile(r"-?\d[\d,.:TZe+-]*")
_FOUND_IN_FILE = "_doubts_found_in_file"


@dataclass(frozen=True, slots=True)
class Doubt:
    """One fault in the metadata of one channel, during a time that may be open at either end."""

    channel: ChannelId
    start_ns: int | None
    end_ns: int | None
    kind: str
    """One of sensitivity, gain, sign, units, rate, place, elevation, depth, dip, epoch, number."""
    text: str
    """What is wrong and what is done about it, without the channel's name."""


def doubts_about(document: obspy.Inventory) -> list[Doubt]:
    """List all that contradicts itself or cannot be true, by channel.

    Impossible numbers are among them only if `parse_stationxml` read the document, because
    ObsPy drops them.
    """
    return doubts_among(document, list(listings(document)))


def doubts_among(document: obspy.Inventory, listed: Sequence[Listing]) -> list[Doubt]:
    """Do as `doubts_about`, for a caller that has the document's listings already."""
    doubts: list[Doubt] = list(getattr(document, _FOUND_IN_FILE, []))
    epochs: dict[ChannelId, list[Sensor]] = {}
    for each in listed:
        sensor = each.sensor
        epochs.setdefault(sensor.channel, []).append(sensor)
        doubts += [Doubt(sensor.channel, sensor.start_ns, sensor.end_ns, *f) for f in each.faults]
    for sensors in epochs.values():
        doubts += _about_epochs(sensors)
    kinds: dict[tuple[str, str], list[Sensor]] = {}
    for sensor in (each.sensor for each in listed):
        # A slower channel's gain at 1 Hz is that of its filters' stop band.
        if sensor.nm_per_count and sensor.rate_hz > 2 and is_seismometer(sensor.channel.channel):
            kinds.setdefault((sensor.channel.network, sensor.channel.channel), []).append(sensor)
    for sensors in kinds.values():
        doubts += _about_odd_gains(sensors)
    return sorted(dict.fromkeys(doubts), key=lambda doubt: doubt.channel)


def keep_with(document: obspy.Inventory, doubts: Iterable[Doubt]) -> None:
    """Keep the doubts about a file with what was read from it, for `doubts_about` to list."""
    if found := list(doubts):
        setattr(document, _FOUND_IN_FILE, found)


def summary(doubts: Iterable[Doubt]) -> list[str]:
    """Put doubts in a few lines, with one line for all that differ only in their figures."""
    groups: dict[str, list[Doubt]] = {}
    for doubt in doubts:
        groups.setdefault(_FIGURE.sub("", doubt.text), []).append(doubt)
    lines = []
    for first, *others in list(groups.values())[:_MOST_LINES]:
        names = list(dict.fromkeys(str(doubt.channel) for doubt in (first, *others)))
        differ = any(doubt.text != first.text for doubt in others)
        whose = " (the figures are those of the first)" if differ else ""
        lines.append(f"{some_names(names, _MOST_NAMES)}: {first.text}{whose}")
    if len(groups) > _MOST_LINES:
        more = len(groups) - _MOST_LINES
        lines.append(f"{more} more kinds of fault; `arraystation inventory check` lists them all")
    return lines


def _about_odd_gains(sensors: list[Sensor]) -> Iterator[Doubt]:
    """Doubt each gain that is far from most of those with its channel code at the sites around."""
    gains = np.array([each.nm_per_count for each in sensors], float)
    if gains.max() < _ODD_GAIN_RATIO * gains.min():
        return
    points_km = EARTH_RADIUS_KM * np.array([each.normal for each in sensors])
    starts_ns, ends_ns = np.array([each.span_ns for each in sensors], float).T
    sites = np.array([each.channel.site for each in sensors])
    for index, each in enumerate(sensors):
        is_peer = np.linalg.norm(points_km - points_km[index], axis=1) < _PEERS_KM
        is_peer &= (starts_ns < ends_ns[index]) & (starts_ns[index] < ends_ns)
        is_peer &= sites != each.channel.site
        if len(set(sites[is_peer])) < _FEWEST_PEERS:
            continue
        is_far = abs(np.log(gains[is_peer] / gains[index])) > np.log(_ODD_GAIN_RATIO)
        if is_far.mean() > 0.6:
            text = (
                f"a count is {gains[index]:.3g} nm, but {np.median(gains[is_peer]):.3g} nm at the "
                "sites around it; an array's amplitude leaves it out if its data disagrees too"
            )
            yield Doubt(each.channel, each.start_ns, each.end_ns, "gain", text)


def _about_epochs(sensors: list[Sensor]) -> Iterator[Doubt]:
    for each in sensors:
        if each.start_ns is not None and each.end_ns is not None and each.end_ns < each.start_ns:
            text = f"an epoch ends at {iso(each.end_ns)}, before it starts at {iso(each.start_ns)}"
            # Nothing tells which date is wrong, so data of any time may be missing this epoch.
            yield Doubt(each.channel, None, None, "epoch", f"{text}; it is never used")
    for earlier, later in combinations(sorted(sensors, key=lambda each: each.span_ns[0]), 2):
        first_to_end = min(earlier, later, key=lambda each: each.span_ns[1])
        is_same = replace(earlier, start_ns=later.start_ns, end_ns=later.end_ns) == later
        if first_to_end.span_ns[1] - later.span_ns[0] > SECOND_NS and not is_same:
            since = "" if later.start_ns is None else f" from {iso(later.start_ns)}"
            used = "is listed last" if earlier.start_ns == later.start_ns else "starts later"
            text = f"two epochs that differ overlap{since}; the one that {used} is used"
            yield Doubt(later.channel, later.start_ns, first_to_end.end_ns, "epoch", text)
