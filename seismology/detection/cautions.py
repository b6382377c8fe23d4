"""Where the metadata of an array's channels fall short of what their data needs."""

import math
from collections.abc import Collection, Iterator, Sequence

from seismology.arrays.array import Array
from seismology.responses import Knowledge, Response
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.runtime.logs import some_names

# A gain is stated where the sensor is flat, so a higher frequency hints at a corner in the band.
_HIGHEST_FLAT_HZ = 2.0


def cautions(
    arrays: Sequence[Array], listed: Sequence[Sensor], explained: Collection[ChannelId] = ()
) -> list[str]:
    """Return a line for each shortfall. The `explained` channels are known to have no gain."""
    channels: dict[str, list[str]] = {}
    for array, sensor in ((a, s) for a in arrays if not a.is_infrasound for s in a.sensors):
        texts = list(_shortfalls(sensor, array.shapes.get(sensor.channel), listed))
        if not sensor.nm_per_count and sensor.channel not in explained:
            texts.append("no usable gain in the inventory, so no part in the amplitude in nm")
        for text in texts:
            channels.setdefault(text, []).append(str(sensor.channel))
    return [f"{some_names(names)}: {text}" for text, names in channels.items()]


def _shortfalls(sensor: Sensor, shape: Response | None, listed: Sequence[Sensor]) -> Iterator[str]:
    is_gain_only = shape and shape.knowledge < Knowledge.FULL and shape.derivatives == 1
    if shape and is_gain_only and shape.stated_hz > _HIGHEST_FLAT_HZ:
        yield (
            f"the gain is stated at {shape.stated_hz:g} Hz without poles and zeros, so an "
            "amplitude at a lower frequency may be far too small; give the full response"
        )
    own, rate_hz = sensor.channel, float(sensor.rate_hz)
    rates_hz = [
        float(each.rate_hz)
        for each in listed
        if (each.channel.site, each.channel.channel) == (own.site, own.channel)
        and each.start_ns == sensor.start_ns
        and each.rate_hz
    ]
    if rates_hz and not any(math.isclose(each, rate_hz, rel_tol=0.01) for each in rates_hz):
        yield (
            f"the data has {rate_hz:g} Hz but the inventory lists {rates_hz[0]:g} Hz; the data's "
            "rate is used, and the response may be that of another setting"
        )
