"""The demo of a network: a regional earthquake and then a great one, with their alerts."""

import time
from collections.abc import Callable
from pathlib import Path

from ndc.alerts import Message
from seismology.events import Event
from sim.network.sources import SimulatedSource
from sim.network.world import NetworkWorld
from station.errors import InputError
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS, iso

_LENGTH_S = 600
_STEP_S = 5
_OUTAGE_AT_S = 90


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
        SimulatedSource(start_ns + 70 * SECOND_NS, 65.3, 22.5, 5, 3.6),
        SimulatedSource(start_ns - 310 * SECOND_NS, 3.3, 95.9, 30, 7.6),
    ]
    for source in sources:
        place = f"{source.latitude_deg}N {source.longitude_deg}E"
        tell(f"Simulated: {iso(source.time_ns)[:19]}Z, {place}, magnitude {source.magnitude}")
    with NetworkWorld(folder, start_ns, sources) as world:
        if outage_s:
            world.interrupt("FINES", _OUTAGE_AT_S, outage_s)
        told = 0
        for _ in range(0, _LENGTH_S, _STEP_S):
            world.run(_STEP_S)
            for alert in (alerts := world.alerts())[told:]:
                tell(f"{iso(alert.posted_ns)[11:19]}  {alert.id}/{alert.revision}  {alert.subject}")
            told = len(alerts)
        return world.events(), alerts
