"""One array of a demo: its simulated digitizers, its real concentrator and its link."""

import json
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path

from concentrator.status import ConcentratorStatus
from fieldkit.scaffold import CONCENTRATOR_FILE, Scaffold
from ndc_link.remote.messages import PERMISSIONS
from sim.bench import LOOPBACK, Cables
from sim.digitizers.digitizer import Digitizer
from sim.digitizers.dm24_serial import SerialDm24
from sim.emulator import LinkEmulator
from sim.links import LinkShape
from sim.services import ServiceProcess
from station.keys.operators import generate_operator
from station.metadata.geometry import Sensor
from station.runtime.conversation import Socket
from station.runtime.io_loop import IoLoop

INPUTS, OPERATOR = "inputs", "operator"


@dataclass(frozen=True)
class DemoArray:
    """An array to simulate: its sensors, their StationXML and their digitizers."""

    name: str
    sensors: Sequence[Sensor]
    inventory: bytes
    digitizers: Sequence[Digitizer]


class DemoStation:
    """An array whose files lie in a folder, as `init` would have written them."""

    def __init__(self, folder: Path, array: DemoArray, io_loop: IoLoop) -> None:
        self.folder, self.array = folder, array
        config = folder / CONCENTRATOR_FILE
        self.concentrator = ServiceProcess(ConcentratorStatus, config, folder / "buffer")
        self.cables = [Cables(io_loop, unit, folder / "ports") for unit in array.digitizers]
        self.link: LinkEmulator | None = None

    async def set_up(
        self,
        stack: AsyncExitStack,
        ndc: Socket,
        link: LinkShape | None,
        services: tuple[Socket, Socket] | None,
    ) -> None:
        """Wire the digitizers and the link, and write the files. `stack` undoes it.

        With `services`, the addresses of the pages and SeedLink, it also records its health and its
        coils, and obeys an operator whose key lies in its folder.
        """
        array, relay = self.array, None
        enrolled = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for cables in self.cables:
            if services and isinstance(cables.unit, SerialDm24):
                cables.unit.records_the_coil = True
            cables.unit.enrol(array.name, enrolled)
            await cables.plug_in()
        if link is not None:
            self.link = LinkEmulator(link, ndc)
            relay = await self.link.listen(Socket(LOOPBACK, 0))
            stack.callback(self.link.close)
        tables, inputs = [each.table for each in self.cables], self._inputs() if services else []
        scaffold = Scaffold(
            array.name, array.sensors, tables, ndc, relay, bool(services), inputs, *services or ()
        )
        scaffold.write(self.folder, array.inventory)
        if services:
            self._install_operator()
        for certificate in enrolled.iterdir():
            shutil.copy(certificate, self.folder / "trust")
        stack.push_async_callback(self.concentrator.stop)

    def _install_operator(self) -> None:
        certificate = generate_operator("demo", self.folder / OPERATOR)[1].relative_to(self.folder)
        table = f'certificate = "{certificate}"\ncommands = {json.dumps(PERMISSIONS)}'
        with self.concentrator.config.open("a", encoding="utf-8") as file:
            file.write(f"\n[[operator]]\n{table}\n")

    def _inputs(self) -> list[dict[str, object]]:
        """Make files that stand in for vault switches and a battery meter; return their tables."""
        tables: list[dict[str, object]] = [
            {"file": f"{INPUTS}/battery", "meaning": "battery_v", "low_v": 11.5}
        ]
        for site in dict.fromkeys(sensor.channel.site for sensor in self.array.sensors):
            file = f"{INPUTS}/{site}-vault"
            tables.append({"file": file, "meaning": "vault_open", "sites": [site]})
        (self.folder / INPUTS).mkdir(parents=True)
        for table in tables:
            (self.folder / str(table["file"])).write_text("12.8\n" if "low_v" in table else "0\n")
        return tables

    def is_wired(self, status: ConcentratorStatus) -> bool:
        """Tell whether the concentrator is connected to the NDC and to every digitizer.

        Nothing tells a sender of datagrams that it is heard, but the port is open by now.
        """
        units = zip(self.array.digitizers, status.digitizers, strict=True)
        return status.destinations[0].connected and all(
            unit.is_heard and (line.connected or unit.calls == "udp") for unit, line in units
        )
