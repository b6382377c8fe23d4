"""One real NDC fed in real time by 10 and by 100 SPITS-sized stations, with detection on.

python -m benchmarks.many_stations [SECONDS]
"""

import asyncio
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.measuring import cpu_s, memory_mb, with_children
from benchmarks.sending import SendingStation
from ndc.status import NdcStatus
from ndc_link.settings import DestinationSettings
from sim.bench import free_address
from sim.demo.motion import earthquakes
from sim.ground import GroundMotion
from sim.services import ServiceProcess
from station.cd11.data import build_data_frame
from station.cd11.subframe import Subframe
from station.keys.certificates import generate_key
from station.keys.key_folder import KeyFolder
from station.keys.ring import KeyRing
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from station.runtime.conversation import Socket
from station.runtime.io_loop import IoLoop
from station.times import SECOND_NS, iso

_FRAME_NS = 10 * SECOND_NS
_WARM_UP_FRAMES = 4


def configure(folder: Path, names: list[str], address: Socket) -> KeyRing:
    """The stations share one key, and differ in their network code."""
    key = generate_key("ALL", "ALL", folder, folder / "trust")
    certificate = (folder / "trust" / f"{key}.pem").read_bytes()
    lines = [f'listen = "{address}"']
    for name in names:
        (folder / "trust" / f"{name}.{name}.{key.key_id}.pem").write_bytes(certificate)
        sensors = [replace(s, channel=replace(s.channel, network=name)) for s in spits_sensors()]
        write_sensors(sensors, folder / f"{name}.xml")
        lines += [
            "[[station]]",
            f'name = "{name}"',
            f'network = "{name}"',
            f'inventory = "{name}.xml"',
        ]
    (folder / "ndc.toml").write_text("\n".join(lines))
    return KeyFolder(folder, "ALL").ring()


async def _measure(folder: Path, count: int, seconds: int) -> float:
    address, names = free_address(), [f"{number:02}" for number in range(count)]
    keys = configure(folder, names, address)
    destination = DestinationSettings(name="NDC", routes=[address])
    stations = [SendingStation(name, destination, keys) for name in names]
    ndc, io_loop = ServiceProcess(NdcStatus, folder / "ndc.toml", folder / "frames"), IoLoop()
    ndc.start()
    try:
        await ndc.until("start", lambda status: status.stations[-1].detector)
        for station in stations:
            io_loop.add_caller(station.sender)
        lines = asyncio.create_task(io_loop.run(lambda now_ns: None))
        start_ns = time.time_ns() // _FRAME_NS * _FRAME_NS - _FRAME_NS
        events = earthquakes(start_ns + 50 * SECOND_NS)
        ground = GroundMotion(spits_sensors(), 1, [next(events) for _ in range(20)])
        pids = with_children(ndc.process.pid)
        for number in range(_WARM_UP_FRAMES + seconds // 10):
            if number == _WARM_UP_FRAMES:
                before_s, began_s = sum(map(cpu_s, pids)), time.monotonic()
            blocks = ground.blocks(start_ns, start_ns + _FRAME_NS)
            subframes = [Subframe.build(block, keys.station_key) for block in blocks]
            # As real stations do, all close their frames at the same moment.
            for name, station in zip(names, stations, strict=True):
                frame = build_data_frame(
                    name, number, start_ns, _FRAME_NS, subframes, keys.station_key
                )
                station.send(frame)
            sent_s, start_ns = time.monotonic(), start_ns + _FRAME_NS
            io_loop.wake()
            await asyncio.sleep(10 - (time.monotonic() - sent_s) - 0.5)
            status = await ndc.until("answer", bool)
            behind = sum(
                each.archive.samples_archived < (number + 1) * 21 * 800
                or each.detector.latest_time != iso(start_ns)
                for each in status.stations
            )
            if behind and number >= _WARM_UP_FRAMES:
                print(f"  {behind} stations were not done when their next frame was due")
            await asyncio.sleep(10 - (time.monotonic() - sent_s))
        cores = (sum(map(cpu_s, pids)) - before_s) / (time.monotonic() - began_s)
        detections = sum(each.detector.detections for each in status.stations)
        memory = sum(map(memory_mb, pids))
        print(
            f"{count} stations: {cores:.1%} of one core, {memory:.0f} MB, {detections} detections"
        )
        io_loop.stop()
        await lines
    finally:
        await ndc.stop()
    return cores


def main(seconds: int = 120) -> None:
    costs = []
    for count in (10, 100):
        with tempfile.TemporaryDirectory() as folder:
            costs.append(asyncio.run(_measure(Path(folder), count, seconds)))
    print(f"ten times the stations cost {costs[1] / costs[0]:.1f} times the CPU")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
