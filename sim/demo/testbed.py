"""Simulated digitizers, the two real services and the link between them, set up in a folder."""

import asyncio
import itertools
import json
import shutil
import socket
import tempfile
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from concentrator.status import ConcentratorStatus
from fieldkit import scaffold
from fieldkit.scaffold import Scaffold
from ndc.status import NdcStatus
from sim import bench
from sim.digitizers.digitizer import Digitizer
from sim.digitizers.kinds import digitize
from sim.emulator import LinkEmulator
from sim.links import LinkShape
from sim.services import ServiceProcess
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.runtime.conversation import Socket
from station.runtime.disk import Disk
from station.runtime.io_loop import IoLoop
from station.runtime.process import sole_owner
from station.samples import SampleBlock

_MARKER = ".demo"
_DATABASES = "catalogue.sqlite", "events.sqlite", "outbox.sqlite"
_PRODUCTS = (
    *scaffold.FILES, "ports", "inputs", "buffer", "frames", "archive", "endpoints.json",
    *(name + suffix for name in _DATABASES for suffix in ("", "-wal", "-shm")),
    "concentrator.log", "ndc.log",
)  # fmt: skip
_STATUS_AFTER_S = 2.0


@dataclass(frozen=True)
class DemoArray:
    """An array to simulate: its sensors, their StationXML and their digitizers."""

    name: str
    sensors: Sequence[Sensor]
    inventory: bytes
    digitizers: Sequence[Digitizer]


class Testbed:
    """Runs a real concentrator and a real NDC on simulated digitizers, over loopback."""

    def __init__(self, folder: Path, array: DemoArray) -> None:
        self.folder = folder
        self.array = array
        self.concentrator = ServiceProcess(
            ConcentratorStatus, folder / scaffold.CONCENTRATOR_FILE, folder / "buffer"
        )
        self.ndc = ServiceProcess(NdcStatus, folder / scaffold.NDC_FILE, folder / "frames")
        self.link: LinkEmulator | None = None
        self.web: Socket | None = None
        self.seedlink: Socket | None = None
        self._io_loop = IoLoop(tick_s=0.05)

    @asynccontextmanager
    async def set_up(
        self, link: LinkShape | None = None, with_health: bool = False
    ) -> AsyncIterator[None]:
        """Wire the digitizers and configure the services, without starting them.

        They are stopped at the end. A run with health is one for people to look at, and so gets the
        web page and SeedLink too.
        """
        async with AsyncExitStack() as stack:
            stack.enter_context(sole_owner(self.folder))
            _clear(self.folder)
            lines = asyncio.create_task(self._io_loop.run(lambda now_ns: None))
            stack.push_async_callback(asyncio.wait_for, lines, None)
            stack.callback(self._io_loop.stop)
            array, relay = self.array, None
            enrolled = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for digitizer in array.digitizers:
                digitizer.enrol(array.name, enrolled)
            tables = await bench.connect(self._io_loop, array.digitizers, self.folder / "ports")
            listen = bench.free_address()
            if link is not None:
                self.link = LinkEmulator(link, listen)
                relay = await self.link.listen(Socket(bench.LOOPBACK, 0))
                stack.callback(self.link.close)
            inputs = _make_inputs(self.folder, array) if with_health else []
            if with_health:
                self.web, self.seedlink = bench.free_address(), bench.free_address()
            Scaffold(
                array.name, array.sensors, tables, listen, relay, with_health, inputs,
                self.web, self.seedlink,
            ).write(self.folder, array.inventory)  # fmt: skip
            for certificate in enrolled.iterdir():
                shutil.copy(certificate, self.folder / "trust")
            stack.push_async_callback(self.ndc.stop)
            stack.push_async_callback(self.concentrator.stop)
            yield

    async def start(self) -> None:
        """Start both services, and wait until everything is connected and listening."""
        self.ndc.start()
        await self.ndc.until("start", bool)
        self.concentrator.start()
        await self.concentrator.until("connect", self._is_wired)
        for address in filter(None, [self.web, self.seedlink]):
            await self.ndc.until(f"listen on {address}", partial(_is_listening, address))

    def _is_wired(self, status: ConcentratorStatus) -> bool:
        """Tell whether the concentrator is connected to the NDC and to every digitizer.

        Nothing tells a sender of datagrams that it is heard, but the port is open by now.
        """
        units = zip(self.array.digitizers, status.digitizers, strict=True)
        return status.destinations[0].connected and all(
            unit.is_heard and (line.connected or unit.calls == "udp") for unit, line in units
        )

    @property
    def samples_sent(self) -> int:
        """The number of samples that all digitizers have put into packets."""
        return sum(digitizer.samples_sent for digitizer in self.array.digitizers)

    def publish_endpoints(self) -> str:
        """Write the web and SeedLink addresses to `endpoints.json`, and return them in words."""
        endpoints = {"web": f"http://{self.web}", "seedlink": str(self.seedlink)}
        # Whoever waits for the file must not find half of it.
        Disk().replace(self.folder / "endpoints.json", json.dumps(endpoints).encode() + b"\n")
        return f"Web page and FDSN services: {endpoints['web']}\nSeedLink: {self.seedlink}"

    def digitize(self, blocks: Sequence[SampleBlock]) -> None:
        """Hand ground motion to the digitizers, which send what fills a packet."""
        digitize(self.array.digitizers, blocks)
        self._io_loop.wake()

    def flush_digitizers(self) -> None:
        """Have the digitizers send the samples that do not yet fill a packet."""
        for digitizer in self.array.digitizers:
            digitizer.flush()
        self._io_loop.wake()

    async def catch_up(self) -> None:
        """Wait until the concentrator has all that was sent. UDP has no flow control."""
        nudging = asyncio.create_task(self._keep_nudging())
        try:
            await self.concentrator.until(
                "take the samples", lambda status: status.samples_taken >= self.samples_sent
            )
        finally:
            if not nudging.cancel():
                nudging.result()

    async def _keep_nudging(self) -> None:
        while True:
            await asyncio.sleep(_STATUS_AFTER_S)
            self.send_status()

    def send_status(self) -> None:
        """Have each digitizer send its status, since a lost packet shows only by the next one."""
        for digitizer in self.array.digitizers:
            digitizer.report()

    async def drain(self) -> NdcStatus:
        """Wait until every sample taken is archived and examined, and return the NDC's status."""
        await self.concentrator.ask("flush")
        waiting = -1
        while waiting:
            has_moved = partial(_has_moved, waiting)
            status = await self.concentrator.until("send its frames", has_moved, 600)
            waiting = status.destinations[0].frames_waiting
        await self.ndc.ask("flush")
        return await self.ndc.until("finish", lambda status: not status.flushing, 3600)


def _is_listening(address: Socket, _: NdcStatus) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((address.host, address.port)) == 0


def _has_moved(waiting: int, status: ConcentratorStatus) -> bool:
    return status.destinations[0].frames_waiting != waiting


def _make_inputs(folder: Path, array: DemoArray) -> list[dict[str, object]]:
    """Make files that stand in for vault switches and a battery meter, and return their tables."""
    tables: list[dict[str, object]] = [
        {"file": "inputs/battery", "meaning": "battery_v", "low_v": 11.5}
    ]
    for site in dict.fromkeys(sensor.channel.site for sensor in array.sensors):
        tables.append({"file": f"inputs/{site}-vault", "meaning": "vault_open", "sites": [site]})
    (folder / "inputs").mkdir()
    for table in tables:
        (folder / str(table["file"])).write_text("12.8\n" if "low_v" in table else "0\n")
    return tables


def _clear(folder: Path) -> None:
    """Move an earlier demo's files to a folder of their own, and refuse to touch anyone else's."""
    taken = [folder / name for name in _PRODUCTS if (folder / name).exists()]
    if taken and not (folder / _MARKER).exists():
        raise InputError(f"{taken[0]}: exists already and is left as it is; name another folder")
    if taken:
        names = (folder / f"earlier-{number}" for number in itertools.count(1))
        earlier = next(name for name in names if not name.exists())
        earlier.mkdir()
        for path in taken:
            path.rename(earlier / path.name)
    (folder / _MARKER).touch()
