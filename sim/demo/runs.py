"""Running the demo until it is stopped, and running it as fast as it goes."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from fieldkit import scaffold
from ndc.archive.headers import count_samples
from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from ndc.status import NdcStatus
from sim.demo.motion import earthquakes
from sim.demo.recording import slices
from sim.demo.testbed import Testbed
from sim.ground import GroundMotion
from sim.links import LinkShape
from station.metadata.presets import Preset
from station.runtime.process import on_stop_signal
from station.samples import SampleBlock
from station.times import MINUTE_NS

# The digitizers have been running this long before the demo, which warms the detector up.
HEAD_START_NS = MINUTE_NS
_SYNTHETIC_NS = 5 * MINUTE_NS

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class LinkPlan:
    """The demo's emulated link, if it has one, and the length of its one outage."""

    shape: LinkShape | None = None
    outage_s: float = 0


def synthetic_recording(testbed: Testbed) -> list[SampleBlock]:
    """Make ground motion for the last five minutes, with two earthquakes in it."""
    start_ns = time.time_ns() // MINUTE_NS * MINUTE_NS - _SYNTHETIC_NS
    events = earthquakes(start_ns + HEAD_START_NS)
    ground = GroundMotion(testbed.array.sensors, 1, [next(events), next(events)])
    return ground.blocks(start_ns, start_ns + _SYNTHETIC_NS)


def replay(
    testbed: Testbed,
    blocks: Sequence[SampleBlock],
    link: LinkPlan,
    progress: Callable[[float], None],
) -> dict[str, Any] | None:
    """Send a recording through both services at full speed, and return the result as JSON fields.

    Returns None if it was interrupted.
    """

    async def work() -> NdcStatus:
        await testbed.start()
        outage = asyncio.create_task(_outage(testbed, link.outage_s))
        for step, share_done in slices(blocks):
            testbed.digitize(step)
            await testbed.catch_up()
            progress(share_done)
        testbed.flush_digitizers()
        await testbed.catch_up()
        await outage
        return await testbed.drain()

    status = asyncio.run(until_stopped(testbed, link, work()))
    return None if status is None else _result(testbed, status)


async def until_stopped(
    testbed: Testbed,
    link: LinkPlan,
    work: Coroutine[Any, Any, _Result],
    with_health: bool = False,
) -> _Result | None:
    """Set up the testbed and do some work on it. Returns None after SIGINT or SIGTERM."""
    stopping = asyncio.Event()
    on_stop_signal(stopping.set)
    try:
        async with testbed.set_up(link.shape, with_health):
            _choose_model(testbed)
            tasks = asyncio.create_task(work), asyncio.create_task(stopping.wait())
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            return None if stopping.is_set() else tasks[0].result()
    finally:
        work.close()


def _choose_model(testbed: Testbed) -> None:
    """Set the NDC's Earth model to `barents` for a built-in array, whose crust is known."""
    if len(testbed.stations) == 1 and testbed.array.name in list(Preset):
        path = testbed.folder / scaffold.NDC_FILE
        text = path.read_text("utf-8").replace('# model = "ak135"', 'model = "barents"')
        path.write_text(text, "utf-8")


async def _outage(testbed: Testbed, outage_s: float) -> None:
    if testbed.link is not None and outage_s:
        testbed.link.cut()
        await asyncio.sleep(outage_s)
        testbed.link.restore()


def open_catalogue(testbed: Testbed) -> Catalogue:
    """Open the NDC's detections for reading."""
    return Catalogue(testbed.folder / "catalogue.sqlite", read_only=True)


def open_events(testbed: Testbed) -> EventStore:
    """Open the NDC's events for reading."""
    return EventStore(testbed.folder / "events.sqlite", read_only=True)


def _result(testbed: Testbed, ndc_status: NdcStatus) -> dict[str, Any]:
    archive = testbed.folder / "archive"
    with open_catalogue(testbed) as catalogue:
        detections = [entry.as_json() for entry in catalogue.detections()]
    with open_events(testbed) as store:
        events = [event.as_json() for event in store.events()]
    return {
        "archive": str(archive),
        "trust": str(testbed.folder / "trust"),
        "ndc_config": str(testbed.folder / scaffold.NDC_FILE),
        "concentrator_config": str(testbed.folder / scaffold.CONCENTRATOR_FILE),
        "samples_sent": testbed.samples_sent,
        "samples_archived": sum(
            count_samples(path.read_bytes()) for path in archive.glob("[0-9]*/**/*.D.*")
        ),
        "subframes": ndc_status.stations[0].subframes,
        "detections": detections,
        "events": events,
    }
