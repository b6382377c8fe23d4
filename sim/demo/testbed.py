"""Simulated digitizers, the real services and the links between them, set up in a folder."""

import asyncio
import itertools
import json
import secrets
import shutil
import socket
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path

from concentrator.status import ConcentratorStatus
from fieldkit import scaffold
from ndc.accounts import Accounts
from ndc.status import NdcStatus
from sim import bench
from sim.demo.station import INPUTS, OPERATOR, DemoArray, DemoStation
from sim.digitizers.digitizer import Digitizer
from sim.digitizers.kinds import digitize
from sim.emulator import LinkEmulator
from sim.links import LinkShape
from sim.network.arrays import network_toml
from sim.services import ServiceProcess
from station.errors import InputError
from station.runtime.conversation import Socket
from station.runtime.disk import Disk
from station.runtime.io_loop import IoLoop
from station.runtime.process import sole_owner
from station.samples import SampleBlock

_MARKER = ".demo"
_DATABASES = [f"{name}.sqlite" for name in ("catalogue", "events", "outbox", "reviews", "accounts")]
_PRODUCTS = (
    *scaffold.FILES, "ports", INPUTS, OPERATOR, "buffer", "frames", "archive", "endpoints.json",
    *(name + suffix for name in _DATABASES for suffix in ("", "-wal", "-shm")),
    "concentrator.log", "ndc.log", "reviewed-templates",
)  # fmt: skip
_STATUS_AFTER_S = 2.0
_ANALYST = "demo"


class Testbed:
    """Runs a real NDC, and a real concentrator for each simulated array, over loopback."""

    def __init__(self, folder: Path, array: DemoArray, *others: DemoArray) -> None:
        """Keep one array's files in `folder`, beside the NDC's. Of several, each gets a folder."""
        self.folder, self._io_loop = folder, IoLoop(tick_s=0.05)
        self.stations = [
            DemoStation(folder / each.name if others else folder, each, self._io_loop)
            for each in (array, *others)
        ]
        self.array, self.concentrator = array, self.stations[0].concentrator
        self.ndc = ServiceProcess(NdcStatus, folder / scaffold.NDC_FILE, folder / "frames")
        self.web: Socket | None = None
        self.seedlink: Socket | None = None

    @property
    def link(self) -> LinkEmulator | None:
        """The first array's emulated link, as `array` and `concentrator` are the first's."""
        return self.stations[0].link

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
            _clear(self.folder, [s.folder for s in self.stations if s.folder != self.folder])
            lines = asyncio.create_task(self._io_loop.run(lambda now_ns: None))
            stack.push_async_callback(asyncio.wait_for, lines, None)
            stack.callback(self._io_loop.stop)
            stack.push_async_callback(self.ndc.stop)
            listen, services = bench.free_address(), None
            if with_health:
                services = self.web, self.seedlink = bench.free_address(), bench.free_address()
            for station in self.stations:
                await station.set_up(stack, listen, link, services)
            if len(self.stations) > 1:
                self._share_one_ndc(listen)
            yield

    def _share_one_ndc(self, listen: Socket) -> None:
        """Put one NDC's files in place of those that each array was given."""
        for station in self.stations:
            shutil.copytree(station.folder / "trust", self.folder / "trust", dirs_exist_ok=True)
            shutil.rmtree(station.folder / "trust")
            (station.folder / scaffold.NDC_FILE).unlink()
            # Each has a link of its own, so the NDC has no one address to advertise.
            text = (config := station.concentrator.config).read_text("utf-8")
            text = text.replace("# follow_redirect = true", "follow_redirect = false")
            config.write_text(text, "utf-8")
        arrays = {each.array.name: each.array.sensors for each in self.stations}
        tables = network_toml(arrays, f"{{}}/{scaffold.INVENTORY_FILE}", "diagnosis = true\n")
        text = f'listen = "{listen}"\n\n{tables}'
        if self.web:
            text += f'\n[services]\nweb = "{self.web}"\nseedlink = "{self.seedlink}"\n'
        self.ndc.config.write_text(text, "utf-8")

    async def start(self) -> None:
        """Start the services, and wait until everything is connected and listening."""
        self.ndc.start()
        await self.ndc.until("start", bool)
        for station in self.stations:
            station.concentrator.start()
        for station in self.stations:
            await station.concentrator.until("connect", station.is_wired)
        for address in filter(None, [self.web, self.seedlink]):
            await self.ndc.until(f"listen on {address}", partial(_is_listening, address))

    def _digitizers(self) -> Iterator[Digitizer]:
        return (unit for station in self.stations for unit in station.array.digitizers)

    @property
    def samples_sent(self) -> int:
        """The number of samples that all digitizers have put into packets."""
        return sum(digitizer.samples_sent for digitizer in self._digitizers())

    def publish_endpoints(self) -> str:
        """Make an account, write it and the addresses to `endpoints.json`, and tell of them."""
        password = "-".join(secrets.token_hex(2) for _ in range(3))
        with Accounts(self.folder / "accounts.sqlite") as accounts:
            accounts.add(_ANALYST, password)
        endpoints = {"web": f"http://{self.web}", "seedlink": str(self.seedlink)}
        endpoints |= {"account": _ANALYST, "password": password}
        # Whoever waits for the file must not find half of it.
        Disk().replace(self.folder / "endpoints.json", json.dumps(endpoints).encode() + b"\n")
        return (
            f"Web page and FDSN services: {endpoints['web']}\nSeedLink: {self.seedlink}\n"
            f"Review: {endpoints['web']}/review/queue as {_ANALYST}, password {password}"
        )

    def digitize(self, blocks: Sequence[SampleBlock]) -> None:
        """Hand ground motion to the digitizers, which send what fills a packet."""
        digitize(self._digitizers(), blocks)
        self._io_loop.wake()

    def flush_digitizers(self) -> None:
        """Have the digitizers send the samples that do not yet fill a packet."""
        for digitizer in self._digitizers():
            digitizer.flush()
        self._io_loop.wake()

    async def catch_up(self) -> None:
        """Wait until the one concentrator has all that was sent. UDP has no flow control."""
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
        for digitizer in self._digitizers():
            digitizer.report()

    async def drain(self) -> NdcStatus:
        """Wait until the one array's samples are archived and examined; return the NDC's status."""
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


def _clear(folder: Path, subfolders: list[Path]) -> None:
    """Move an earlier demo's files to a folder of their own, and refuse to touch anyone else's."""
    taken = [each for each in [*map(folder.joinpath, _PRODUCTS), *subfolders] if each.exists()]
    if taken and not (folder / _MARKER).exists():
        raise InputError(f"{taken[0]}: exists already and is left as it is; name another folder")
    if taken:
        names = (folder / f"earlier-{number}" for number in itertools.count(1))
        earlier = next(name for name in names if not name.exists())
        earlier.mkdir()
        for path in taken:
            path.rename(earlier / path.name)
    (folder / _MARKER).touch()
