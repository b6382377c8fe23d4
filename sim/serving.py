"""One simulated site in real time, on a real port or address, for a real concentrator to read."""

import asyncio
import hashlib
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sim import bench
from sim.demo.motion import EndlessGround, earthquakes_by_the_clock, generate_motion, one_by_one
from sim.digitizers.digitizer import Digitizer
from sim.tapping import SimulatedTap
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.runtime import control
from station.runtime.conversation import SerialPort, Socket
from station.runtime.io_loop import IoLoop
from station.runtime.problems import Problems
from station.runtime.process import on_stop_signal
from station.runtime.transports import describe, open_line
from station.samples import SampleBlock
from station.times import SECOND_NS

_DAP_AFTER_STREAM = 2
_BETWEEN_TAPS_NS = 2 * SECOND_NS
_TAP_COUNTS = 6_000_000


@dataclass(frozen=True)
class LineChoice:
    """Where to serve: a serial port, a new pseudo-terminal or an address. Only one is set."""

    port: str | None = None
    terminal: Path | None = None
    address: Socket | None = None

    @property
    def control_folder(self) -> Path:
        """Where the unit that is served here can be reached, to tap its sensor."""
        line = self.address or Path(self.terminal or self.port or "").absolute()
        name = hashlib.sha256(f"{Path.home()} {line}".encode(errors="replace")).hexdigest()[:16]
        return Path(tempfile.gettempdir(), f"arraystation-sim-{name}")


def tap_served(place: LineChoice, towards: Sequence[float], times: int, contact_s: float) -> None:
    """Tap the sensor of a unit that another process serves, and wait for the last tap."""
    if not control.is_running(place.control_folder):
        raise InputError("no 'sim serve' runs there; give the same path or address as it was given")
    for number in range(times):
        time.sleep(_BETWEEN_TAPS_NS / SECOND_NS * bool(number))
        control.ask(place.control_folder, "tap", towards=towards, contact_s=contact_s)


def shared_ground(array: Sequence[Sensor], since_ns: int) -> EndlessGround:
    """Return the ground motion that is the same in each process that serves an array's site."""
    return EndlessGround(array, 1, one_by_one(earthquakes_by_the_clock(since_ns)))


def serve(
    unit: Digitizer,
    array: Sequence[Sensor],
    place: LineChoice,
    ready: Callable[[dict[str, Any]], None],
) -> None:
    """Run a digitizer on live ground motion until SIGINT or SIGTERM.

    `ready` is given the `[[digitizer]]` table that reads the unit.
    """

    async def run() -> None:
        io_loop = IoLoop(tick_s=0.02)
        on_stop_signal(io_loop.stop)
        table = unit.settings(await _wire(io_loop, unit, place))
        connection = io_loop.connections[0] if place.port else None

        def digitize(blocks: Sequence[SampleBlock]) -> None:
            unit.sample(block for block in blocks if block.channel in unit.channels)

        def step(now_ns: int) -> None:
            if motion.done():
                motion.result()  # It ends only by failing.
            if connection is not None and connection.is_over:
                raise InputError(f"{place.port}: the port has failed")

        ground = shared_ground(array, now_ns := time.time_ns())
        motion = asyncio.create_task(generate_motion(ground, digitize, now_ns))
        async with control.serving(place.control_folder, {"tap": tap}, Problems(unit.name)):
            ready(table)
            await io_loop.run(step)
        motion.cancel()

    def tap(towards: Sequence[float], contact_s: float) -> dict[str, Any]:
        north, east, up = towards
        # The digitizer's filter rings before the tap, in samples that must not have gone yet.
        time_ns = time.time_ns() + SECOND_NS // 2
        unit.sensor.taps.append(SimulatedTap(time_ns, (north, east, up), _TAP_COUNTS, contact_s))
        return {}

    place.control_folder.mkdir(0o700, exist_ok=True)
    try:
        asyncio.run(run())
    finally:
        with suppress(OSError):
            place.control_folder.rmdir()


async def _wire(io_loop: IoLoop, unit: Digitizer, place: LineChoice) -> dict[str, str]:
    serial = unit.services().get("port")
    if place.address is None:
        if serial is None:
            raise InputError("this kind of digitizer has no serial port; give --address HOST:PORT")
        if place.terminal is not None:
            if place.terminal.exists() and not place.terminal.is_symlink():
                raise InputError(f"{place.terminal}: exists already and is left as it is")
            bench.Terminal(place.terminal, io_loop, serial["serial"](), unit)
            return {"port": str(place.terminal.absolute())}
        connection = io_loop.attach(serial["serial"]())
        await open_line(SerialPort(place.port or "", unit.baud), connection)
        if connection.is_over:
            raise InputError(f"{place.port}: {connection.end_reason}")
        return {"port": "/dev/ttyUSB0"}
    if unit.calls:
        io_loop.add_caller(unit.caller(place.address))
        return {"listen": str(place.address)}
    lines = {}
    for key, service in unit.services().items():
        port = place.address.port + _DAP_AFTER_STREAM * (key == "dap")
        address = replace(place.address, port=port)
        try:
            await bench.listen(io_loop, service, address)
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on {address}: {describe(error)}") from None
        lines[key] = f"socket://{address}" if key == "port" else str(address)
    return lines
