"""The demo of a network: a regional earthquake and then a great one, with their alerts."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from random import Random

from ndc.alerts import Message
from seismology.events import Event
from sim.network.arrays import INTERRUPTED
from sim.network.sources import SimulatedSource
from sim.network.world import NetworkWorld
from station.errors import InputError
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS, iso

_LENGTH_S = 600
_STEP_S = 5
_OUTAGE_AT_S = 90

_REGIONAL = SimulatedSource(0, 65.3, 22.5, 5, 3.6)
_GREAT = SimulatedSource(0, 3.3, 95.9, 30, 7.6)
# No wave of either reaches an array sooner.
_REGIONAL_TRAVEL_NS, _GREAT_TRAVEL_NS = 40 * SECOND_NS, 11 * MINUTE_NS
_LIVE_EVERY_NS = 5 * MINUTE_NS
_GREAT_EVERY = 24


def source_words(source: SimulatedSource) -> str:
    """Describe a source, for comparison with the event that the NDC makes of it."""
    place = f"{source.latitude_deg}N {source.longitude_deg}E"
    return f"Simulated: {iso(source.time_ns)[:19]}Z, {place}, magnitude {source.magnitude}"


def live_sources(now_ns: int) -> Iterator[tuple[int, SimulatedSource]]:
    """Yield a source every five minutes for ever, each with a time shortly before its first waves.

    They lie in Fennoscandia, except the second and then one every two hours, which is a great one.
    """
    random, regional = Random(1), _REGIONAL
    for number in count():
        due_ns = now_ns // SECOND_NS * SECOND_NS + number * _LIVE_EVERY_NS
        if number % _GREAT_EVERY == 1:
            yield due_ns, replace(_GREAT, time_ns=due_ns - _GREAT_TRAVEL_NS)
            continue
        yield due_ns, replace(regional, time_ns=due_ns - _REGIONAL_TRAVEL_NS)
        ranges = (64.5, 66.0), (15.0, 24.0), (3.0, 3.8)
        latitude_deg, longitude_deg, magnitude = (round(random.uniform(*r), 1) for r in ranges)
        regional = SimulatedSource(0, latitude_deg, longitude_deg, 5, magnitude)


def run_network(
    folder: Path, outage_s: float, tell: Callable[[str], None]
) -> tuple[list[Event], list[Message]]:
    """Run four arrays and their NDC for ten virtual minutes, and return the events and alerts.

    `tell` is given a line for each source and each alert. FINES loses its link for `outage_s`.
    """
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder}: is not empty, and is left as it is; name another folder")
    start_ns = time.time_ns() // MINUTE_NS * MINUTE_NS - HOUR_NS
    sources = [
        replace(_REGIONAL, time_ns=start_ns + 70 * SECOND_NS),
        replace(_GREAT, time_ns=start_ns - 310 * SECOND_NS),
    ]
    for source in sources:
        tell(source_words(source))
    with NetworkWorld(folder, start_ns, sources) as world:
        if outage_s:
            world.interrupt(INTERRUPTED, _OUTAGE_AT_S, outage_s)
        told = 0
        for _ in range(0, _LENGTH_S, _STEP_S):
            world.run(_STEP_S)
            for alert in (alerts := world.alerts())[told:]:
                tell(f"{iso(alert.posted_ns)[11:19]}  {alert.id}/{alert.revision}  {alert.subject}")
            told = len(alerts)
        return world.events(), alerts
