"""The demo in real time, of one array or of the network."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import ExitStack

from ndc.alerts import Outbox
from ndc.settings import NdcSettings
from sim.demo.faults import StationFaults
from sim.demo.keyboard import reading_keys
from sim.demo.motion import EndlessGround, Shaking, earthquakes, generate_motion, one_by_one
from sim.demo.network import live_sources, source_words
from sim.demo.runs import HEAD_START_NS, LinkPlan, open_catalogue, open_events, until_stopped
from sim.demo.station import DemoArray
from sim.demo.testbed import Testbed
from sim.demo.view import DemoState, View
from sim.network.arrays import INTERRUPTED
from sim.network.sources import trains
from station.runtime.settings import load_settings
from station.times import SECOND_NS

_OUTAGE_AFTER_S = 45
_LOOK_AT_SWITCHES_S = 0.2
_ALERTS = 10


def run_live(testbed: Testbed, link: LinkPlan) -> None:
    """Run the services on synthetic ground motion in real time, until the user stops them."""
    for station in testbed.stations:
        for digitizer in station.array.digitizers:
            digitizer.status_every_ns = 5 * SECOND_NS
    with View(testbed) as view:
        asyncio.run(until_stopped(testbed, link, _run(testbed, link, view), with_health=True))


async def _run(testbed: Testbed, link: LinkPlan, view: View) -> None:
    await testbed.start()
    faults = [StationFaults(station, view.tell) for station in testbed.stations]
    view.begin(faults, testbed.publish_endpoints())
    now_ns, is_network = time.time_ns(), len(testbed.stations) > 1
    with ExitStack() as stack:
        if view.takes_keys:
            stack.enter_context(reading_keys(view.press))
        async with asyncio.TaskGroup() as tasks:
            for seed, station in enumerate(testbed.stations, 1):
                array = station.array
                ground = EndlessGround(array.sensors, seed, _shaking(array, now_ns, is_network))
                motion = generate_motion(ground, testbed.digitize, now_ns - HEAD_START_NS)
                tasks.create_task(motion)
            if is_network:
                tasks.create_task(_tell_of_sources(now_ns, view))
            if link.outage_s:
                cut = next((f for f in faults if f.station.array.name == INTERRUPTED), faults[0])
                tasks.create_task(_outage(cut, link.outage_s))
            tasks.create_task(_follow(faults))
            tasks.create_task(_watch(testbed, view))


def _shaking(array: DemoArray, now_ns: int, is_network: bool) -> Iterator[Shaking]:
    if is_network:
        return ((due_ns, trains(each, array.sensors)) for due_ns, each in live_sources(now_ns))
    return one_by_one(earthquakes(now_ns + 5 * SECOND_NS))


async def _tell_of_sources(now_ns: int, view: View) -> None:
    for due_ns, source in live_sources(now_ns):
        await asyncio.sleep((due_ns - time.time_ns()) / SECOND_NS)
        view.tell(source_words(source))


async def _outage(faults: StationFaults, outage_s: float) -> None:
    await asyncio.sleep(_OUTAGE_AFTER_S)
    faults.link.set(True)
    await asyncio.sleep(outage_s)
    faults.link.set(False)


async def _follow(faults: list[StationFaults]) -> None:
    while True:
        for each in faults:
            await each.follow()
        await asyncio.sleep(_LOOK_AT_SWITCHES_S)


async def _watch(testbed: Testbed, view: View) -> None:
    alerts = load_settings(testbed.ndc.config, NdcSettings).alerts
    with (
        open_catalogue(testbed) as catalogue,
        open_events(testbed) as events,
        Outbox(alerts, read_only=True) as outbox,
    ):
        while True:
            stations = [await each.concentrator.ask() for each in testbed.stations]
            state = DemoState(
                stations,
                await testbed.ndc.ask(),
                catalogue.detections(newest=view.DETECTIONS),
                events.events(newest=view.EVENTS),
                outbox.messages(newest=_ALERTS),
            )
            view.show(state)
            await asyncio.sleep(1)
