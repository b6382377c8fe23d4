"""From an onset at an array to the webhook, through digitizers, 10 s frames and VSAT links.

python -m benchmarks.alert_delay [RUNS]

The time is virtual, so it holds every wait but no computing. The processor time that the whole
simulation takes for each simulated second is printed beside it. Every setting is the default.
"""

import logging
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random
from typing import Any

from sim.network.sources import SimulatedSource
from sim.network.world import NetworkWorld
from sim.soak.run import START_NS
from station.times import SECOND_NS, parse_time_ns, seconds_to_ns
from tests.support.servers import web_server

_LENGTH_S = 330
# Near each array in turn; then two teleseisms, the last of them great.
_SOURCES = [
    (70, 68.0, 22.0, 5, 3.5),
    (70, 77.0, 19.0, 8, 4.2),
    (70, 62.5, 24.0, 5, 3.2),
    (70, 59.0, 11.0, 10, 3.8),
    (-480, 41.3, 129.1, 0, 6.0),
    (-620, 3.3, 95.9, 30, 8.5),
]


def delays_s(received: Sequence[tuple[int, dict[str, Any]]]) -> Iterator[tuple[str, str, float]]:
    """For each first alert and each revision that adds an onset: which, its array and the delay."""
    told: dict[str, set[tuple[str, str]]] = {}
    for time_ns, alert in received:
        arrivals = alert["event"]["arrivals"] if alert["event"] else []
        onsets = {(each["time"], each["station"]) for each in arrivals if "T" in each["defining"]}
        trigger = alert["trigger"]["time"], alert["trigger"]["station"]
        is_first = alert["id"] not in told
        for onset_time, station in [trigger] if is_first else sorted(onsets - told[alert["id"]]):
            delay_s = (time_ns - parse_time_ns(onset_time)) / SECOND_NS
            yield "first" if is_first else "revision", station, delay_s
        told.setdefault(alert["id"], {trigger}).update(onsets)


def _run(seed: int) -> list[tuple[str, str, float]]:
    after_s, *rest = _SOURCES[seed % len(_SOURCES)]
    source = SimulatedSource(START_NS + seconds_to_ns(after_s + Random(seed).uniform(0, 10)), *rest)
    received = []

    def answer(alert: dict[str, Any]) -> int:
        received.append((world.scheduler.now_ns, alert))
        return 200

    with tempfile.TemporaryDirectory() as folder, web_server(answer=answer) as web:
        table = f'[[alerts.webhook]]\nurl = "{web.url}"\n'
        with NetworkWorld(Path(folder), START_NS, [source], None, seed, table) as world:
            world.run(_LENGTH_S)
    return list(delays_s(received))


def main(runs: int = 12) -> None:
    logging.disable(logging.INFO)
    found = []
    for seed in range(runs):
        found += (delays := _run(seed))
        print(
            f"seed {seed}:", ", ".join(f"{k} {name} {s:.1f}" for k, name, s in delays), flush=True
        )
    for kind in ("first", "revision"):
        values = [delay_s for each, _, delay_s in found if each == kind]
        median_s, late = statistics.median(values), sum(each > 30 for each in values)
        most = f"most {max(values):.1f} s, {late} of {len(values)} over 30 s"
        print(f"{kind}: median {median_s:.1f} s, {most}")
    cost_s = time.process_time() / runs / _LENGTH_S
    print(f"{cost_s:.3f} s of processor time for each second")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
