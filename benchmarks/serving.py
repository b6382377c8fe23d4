"""A real NDC with its services on, and SPITS-sized stations that send when they are told to."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.request import urlopen

from benchmarks.many_stations import configure
from benchmarks.sending import SendingStation
from ndc.status import NdcStatus
from ndc_link.settings import DestinationSettings
from sim.bench import free_address
from sim.demo.motion import earthquakes
from sim.ground import GroundMotion
from sim.services import ServiceProcess
from station.cd11.data import build_data_frame
from station.cd11.subframe import Subframe
from station.metadata.spits import spits_sensors
from station.runtime.io_loop import IoLoop
from station.times import SECOND_NS

FRAME_NS = 10 * SECOND_NS


class ServedNdc:
    def __init__(self, folder: Path, station_count: int, frames_ago: int) -> None:
        self.folder, self.web, self.seedlink = folder, free_address(), free_address()
        self.names = [f"{number:02}" for number in range(station_count)]
        self._keys = configure(folder, self.names, address := free_address())
        with (folder / "ndc.toml").open("a") as config:
            config.write(f'\n[services]\nweb = "{self.web}"\nseedlink = "{self.seedlink}"\n')
        self.service = ServiceProcess(NdcStatus, folder / "ndc.toml", folder / "frames")
        self.next_ns = (time.time_ns() // FRAME_NS - frames_ago) * FRAME_NS
        events = earthquakes(self.next_ns + 50 * SECOND_NS)
        self.ground = GroundMotion(spits_sensors(), 1, [next(events) for _ in range(20)])
        destination = DestinationSettings(name="NDC", routes=[address])
        self._stations = [SendingStation(name, destination, self._keys) for name in self.names]
        self._io_loop = IoLoop()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self.service.start()
        try:
            await self.service.until("start", lambda status: status.stations[-1].detector)
            await self.service.until("serve", self._is_serving)
            for station in self._stations:
                self._io_loop.add_caller(station.sender)
            lines = asyncio.create_task(self._io_loop.run(lambda now_ns: None))
            yield
            self._io_loop.stop()
            await lines
        finally:
            await self.service.stop()

    def _is_serving(self, _: object) -> bool:
        try:
            return bool(self.get("/healthz"))
        except OSError:
            return False

    def get(self, path: str) -> bytes:
        with urlopen(f"http://{self.web}{path}", timeout=60) as response:
            return response.read()

    def send_frames(self) -> None:
        start_ns, number, key = self.next_ns, self.next_ns // FRAME_NS, self._keys.station_key
        self.next_ns += FRAME_NS
        subframes = [Subframe.build(b, key) for b in self.ground.blocks(start_ns, self.next_ns)]
        for name, station in zip(self.names, self._stations, strict=True):
            station.send(build_data_frame(name, number, start_ns, FRAME_NS, subframes, key))
        self._io_loop.wake()
