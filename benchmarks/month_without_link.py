"""A month is received over the link by one NDC, and imported from the station's store by another.

Their archives, reports and bulletins are then compared. The array is five verticals at 20 Hz, with
frames of a minute and an earthquake every six hours.

python -m benchmarks.month_without_link [DAYS]
"""

import asyncio
import hashlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path
from random import Random

import obspy

from benchmarks.sending import SendingStation
from framestore import FrameReader
from ndc.catalogue.events import EventStore
from ndc.monitoring.reports.figures import month_ns, report
from ndc.settings import NdcSettings
from ndc.sources import Sources
from ndc.status import NdcStatus
from ndc_link.settings import DestinationSettings
from sim.bench import free_address
from sim.ground import GroundMotion, SimulatedEvent
from sim.network.recorded import RecordedStation, write_store
from sim.services import ServiceProcess
from station.metadata.spits import spits_sensors
from station.runtime.disk import Disk
from station.runtime.io_loop import IoLoop
from station.runtime.settings import load_settings
from station.times import DAY_NS, HOUR_NS, SECOND_NS, iso

START_NS, END_NS = month_ns("2025-11")
SENSORS = [replace(s, rate_hz=Fraction(20)) for s in spits_sensors() if s.is_vertical][4:]
_FRAMES_AT_ONCE = 60


def archive_of(settings: NdcSettings) -> dict[str, list[object]]:
    """As ObsPy reads it. How the samples are packed into records depends on when they came."""
    return {
        path.name: [
            (t.stats.starttime.ns, t.stats.mseed.dataquality, hashlib.sha256(t.data).hexdigest())
            for t in obspy.read(path)
        ]
        for path in settings.archive.glob("2*/*/*/*/*")
    }


def report_of(settings: NdcSettings) -> dict[str, object]:
    """Without the two figures that tell how late the data came."""
    figures = report(Sources(settings), settings.stations, START_NS, END_NS, END_NS + DAY_NS)
    for station in figures["stations"]:
        del station["percent_within_s"], station["detections"]["back_filled"]
    return figures


def bulletin_of(settings: NdcSettings) -> list[object]:
    """To the precision that a bulletin is printed in, or better."""
    return [
        (
            event.id,
            round(event.origin.time_ns / SECOND_NS, 2),
            round(event.origin.latitude_deg, 4),
            round(event.origin.longitude_deg, 4),
            round(event.origin.ellipse.major_km, 1),
            [(each.kind, each.value) for each in event.magnitudes],
            [(each.phase, each.onset.time_ns // 10**6) for each in event.arrivals],
        )
        for event in EventStore(settings.events.file, read_only=True).events()
    ]


def record(folder: Path, spans_ns: Sequence[tuple[int, int]], every_ns: int) -> RecordedStation:
    """Leaves the station's store in `buffer`."""
    random = Random(1)
    events = [
        SimulatedEvent(time_ns, random.uniform(0, 360), random.uniform(60, 250), 30)
        for start_ns, end_ns in spans_ns
        for time_ns in range(start_ns + 200 * SECOND_NS, end_ns, every_ns)
    ]
    station = RecordedStation(folder, "SPITS", SENSORS, GroundMotion(SENSORS, 1, events).blocks)
    write_store((f for span in spans_ns for f in station.frames(*span, 60)), folder / "buffer")
    return station


async def receive(config: Path, station: RecordedStation, store: Path) -> NdcSettings:
    """Sends a store's frames to a real NDC over TCP, as fast as its detector takes them."""
    settings, io_loop = load_settings(config, NdcSettings), IoLoop()
    destination = DestinationSettings(name="NDC", routes=[settings.listen], backfill="oldest-first")
    sending = SendingStation(station.name, destination, station.keys)
    ndc = ServiceProcess(NdcStatus, config, settings.store)
    ndc.start()
    try:
        await ndc.until("start", lambda status: status.stations[0].detector)
        io_loop.add_caller(sending.sender)
        link = asyncio.create_task(io_loop.run(lambda now_ns: None))
        frames = iter(FrameReader(Disk(), store))
        while batch := list(islice(frames, _FRAMES_AT_ONCE)):
            for stored in batch:
                sending.send(stored.frame)
            io_loop.wake()
            end = iso(batch[-1].end_ns)
            await ndc.until("detect", lambda s, end=end: s.stations[0].detector.latest_time == end)
        await ndc.ask("flush")
        await ndc.until("finish", lambda status: not status.flushing)
        io_loop.stop()
        await link
    finally:
        await ndc.stop()
    return settings


def main(days: float = 30) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        station = record(folder, [(START_NS, START_NS + round(days * DAY_NS))], 6 * HOUR_NS)
        # The month is more than the budget, as it is for SPITS with the default.
        budget = f'budget = "{max(round(5 * days), 5)} MB"'
        config = station.write_ndc(folder / "carried", budget)
        command = sys.executable, "-m", "arraystation", "import", config, folder / "buffer"
        live = station.write_ndc(folder / "linked", budget)
        live.write_text(f'listen = "{free_address()}"\n{live.read_text()}')
        with subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE) as importing:
            linked = asyncio.run(receive(live, station, folder / "buffer"))
            print(json.load(importing.stdout))
        carried = load_settings(config, NdcSettings)
        for what in archive_of, report_of, bulletin_of:
            ours, theirs = what(carried), what(linked)
            print(f"{what.__name__}: {'equal' if ours == theirs else 'DIFFERENT'} ({len(ours)})")
            for each in [] if ours == theirs else [*ours, *theirs][:1000]:
                if isinstance(ours, dict) or (each in ours) != (each in theirs):
                    print(" ", each, *([ours[each], theirs[each]] if what is report_of else []))
        print(report_of(carried)["stations"][0]["detections"])


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
