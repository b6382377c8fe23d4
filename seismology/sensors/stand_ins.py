"""Matching data with its metadata where a format such as SAC has lost or changed a code."""

from collections import Counter
from collections.abc import Sequence

from seismology.arrays.selection import sensors_for
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.samples import SampleBlock


def stand_ins(
    blocks: Sequence[SampleBlock], sensors: Sequence[Sensor]
) -> dict[ChannelId, ChannelId]:
    """Return the listed channel that the detector would take for each one that is not listed.

    None stands in for two channels, or for one beside its own data.
    """
    listed, recorded = {s.channel for s in sensors}, {block.channel for block in blocks}
    found = {}
    for channel in sorted(recorded - listed):
        own = [block for block in blocks if block.channel == channel]
        if sensors_for(sensors, own):
            found[channel] = next(s.channel for s in sensors if sensors_for([s], own))
    claims = Counter([*found.values(), *recorded])
    return {channel: stand_in for channel, stand_in in found.items() if claims[stand_in] == 1}
