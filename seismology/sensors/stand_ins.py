"""Matching data with its metadata where a format such as SAC has lost or changed a code."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from seismology.arrays.selection import sensors_for
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.samples import SampleBlock

_NO_NETWORK = "XX"  # What `probe` and `decode` write, since a digitizer names no network.


def stand_ins(
    blocks: Sequence[SampleBlock], sensors: Sequence[Sensor]
) -> dict[ChannelId, ChannelId]:
    """Return the listed channel that the detector would take for each one that is not listed.

    The network XX matches any. None stands in for two channels, or for one beside its own data.
    """
    listed, recorded = {s.channel for s in sensors}, {block.channel for block in blocks}
    found = {}
    for channel in sorted(recorded - listed):
        own = [block for block in blocks if block.channel == channel]
        among = sensors
        if channel.network == _NO_NETWORK and not sensors_for(sensors, own):
            own = [replace(block, channel=replace(channel, network="")) for block in own]
            exact = [s for s in sensors if replace(s.channel, network=_NO_NETWORK) == channel]
            among = exact or sensors
        if sensors_for(among, own):
            found[channel] = next(s.channel for s in among if sensors_for([s], own))
    claims = Counter([*found.values(), *recorded])
    return {channel: stand_in for channel, stand_in in found.items() if claims[stand_in] == 1}
