"""The share of a link's bytes that the diagnosis takes, in virtual time.

python -m benchmarks.diagnosis_bytes [HOURS]
"""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from random import Random
from unittest.mock import patch

from ndc_link.peer import Peer
from sim.digitizers.kinds import DigitizerKind, make_digitizer
from sim.noise import SeededNoise
from sim.soak.run import START_NS
from sim.virtual.world import World, WorldPlan
from station.cd11.frame import FrameType
from station.channels import ChannelId
from station.metadata.spits import spits_sensors

_COMMAND_FRAMES = FrameType.COMMAND_REQUEST, FrameType.COMMAND_RESPONSE


def _quiet(world: World, hours: float) -> None:
    world.run(hours * 3600)


def _flapping(world: World, hours: float) -> None:
    """One line is down every other minute, which is as bad as it gets for the diagnosis."""
    cable = world.cables[world.plan.digitizers[-1]]
    for _ in range(round(hours * 30)):
        cable.cut(silently=False)
        world.run(60)
        cable.restore()
        world.run(60)


def _measure(
    rates_hz: dict[ChannelId, Fraction], scenario: Callable[[World, float], None], hours: float
) -> str:
    sites: dict[str, list[ChannelId]] = {}
    for channel in rates_hz:
        sites.setdefault(channel.site, []).append(channel)
    units = [
        make_digitizer(DigitizerKind.GURALP_SCREAM, site, channels, number)
        for number, (site, channels) in enumerate(sites.items())
    ]
    ground = SeededNoise(rates_hz, 1, stormy=False).blocks
    plan = WorldPlan(units, ground, START_NS, step_s=5, at_the_ndc={"diagnosis": True})
    world, sizes, write = World(plan, Random(1)), Counter[bool](), Peer.write

    def counting(peer: Peer, raw: bytes) -> None:
        sizes[int.from_bytes(raw[:4]) in _COMMAND_FRAMES] += len(raw)
        write(peer, raw)

    with patch.object(Peer, "write", counting):
        world.start()
        scenario(world, hours)
    share = sizes[True] / sizes.total()
    return f"{share:.3%}: {sizes[True] / hours:,.0f} of {sizes.total() / hours:,.0f} bytes an hour"


def _site(codes: Sequence[str], rate_hz: int) -> dict[ChannelId, Fraction]:
    return {ChannelId("XX", "A0", "", code): Fraction(rate_hz) for code in codes}


def main(hours: float = 6) -> None:
    logging.disable()
    stations = {
        "SPITS": {sensor.channel: sensor.rate_hz for sensor in spits_sensors()},
        "one three-component site at 40 Hz": _site(["BHZ", "BHN", "BHE"], 40),
    }
    for name, rates_hz in stations.items():
        for words, scenario in {"all well": _quiet, "a line flapping": _flapping}.items():
            print(f"{name}, {words}: {_measure(rates_hz, scenario, hours)}", flush=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
