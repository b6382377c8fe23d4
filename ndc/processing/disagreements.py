"""Comparing what a station signs with what its metadata say."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ndc.archive.history.writer import is_waveform
from ndc.metadata import Metadata
from ndc.settings import StationSettings
from seismology.responses import Knowledge
from station.cd11.subframe import NOT_A_SENSOR, Subframe
from station.channels import ChannelId, cd11_codes
from station.errors import FormatError
from station.metadata.geometry import Sensor
from station.runtime.logs import some_names

# Stations and data centres round their factors, and work them out in different ways.
_GAIN_TOLERANCE = 0.05
_RATE_TOLERANCE = 0.001
_CHANNELS_TO_NAME = 3


def disagreements(
    station: StationSettings, metadata: Metadata, subframes: Iterable[Subframe]
) -> list[str]:
    """Describe each kind of disagreement once, with the channels that it is found in."""
    listed: dict[tuple[str, str, str], list[Sensor]] = defaultdict(list)
    for sensor in metadata.sensors:
        listed[cd11_codes(sensor.channel)].append(sensor)
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for each in subframes:
        if each.sensor_type < NOT_A_SENSOR and each.sample_count and is_waveform(each.channel):
            try:
                channel = ChannelId(station.network_of(each.site), *each.codes)
                for kind, text in _compare(each, channel, listed[each.codes], metadata):
                    found[kind].setdefault(str(channel), text)
            except FormatError:
                continue  # The archiver reports it.
    texts = []
    for first, *others in (sorted(each.items()) for each in found.values()):
        likewise = f"; likewise {some_names([n for n, _ in others], _CHANNELS_TO_NAME)}"
        texts.append(" ".join(first) + likewise * bool(others))
    return texts


def _compare(
    subframe: Subframe, channel: ChannelId, namesakes: list[Sensor], metadata: Metadata
) -> Iterator[tuple[str, str]]:
    own = [each for each in namesakes if each.channel == channel]
    during = [each for each in own if each.is_active(subframe.start_ns)]
    if not namesakes:
        yield "channel", "is not in the inventory"
    elif not own:
        yield "network", f"is in the inventory under network {namesakes[0].channel.network!r}"
    elif not during:
        yield "epoch", "has no epoch in the inventory at the time of its data"
    if not during:
        return
    sensor = max(during, key=lambda each: (each.start_ns is not None, each.start_ns))
    count, listed_hz = subframe.sample_count, float(sensor.rate_hz)
    # The duration is rounded to a millisecond.
    slack = _RATE_TOLERANCE * count + listed_hz / 1000
    if listed_hz and abs(count - listed_hz * subframe.duration_ms / 1000) > slack:
        rate_hz = 1000 * count / max(subframe.duration_ms, 1)
        yield "rate", f"comes at {rate_hz:.6g} Hz, and the inventory has {listed_hz:.6g}"
    signed_nm = abs(subframe.nm_per_count) if subframe.has_calibration else 0
    listed_nm = signed_nm and _gain(sensor, subframe.calibration_period_s, metadata)
    if listed_nm and not math.isclose(signed_nm, listed_nm, rel_tol=_GAIN_TOLERANCE):
        factors = f"{signed_nm:.4g} nm per count, and the inventory has {listed_nm:.4g}"
        yield "gain", f"is signed with {factors}"


def _gain(sensor: Sensor, period_s: float, metadata: Metadata) -> float | None:
    """Return the listed nanometres per count at a period, if the metadata give them."""
    if not sensor.nm_per_count or math.isclose(period_s, 1, rel_tol=0.01):
        return sensor.nm_per_count
    shape = metadata.responses.of(sensor)
    if shape is None or shape.knowledge <= Knowledge.ONE_FREQUENCY or not 0 < period_s < math.inf:
        return None
    return sensor.nm_per_count / float(abs(shape.at(np.array([1 / period_s]))[0]))
