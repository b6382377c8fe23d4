"""Simulated digitizers on the lines of a real configuration, to rehearse a station."""

import asyncio
import ipaddress
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from concentrator.settings import ConcentratorSettings
from drivers.guralp.base import is_calibration_stream
from drivers.settings import DigitizerSettings
from sim import bench
from sim.digitizers.digitizer import Digitizer
from sim.digitizers.dm24 import Dm24
from sim.digitizers.dm24_scream import ScreamDm24
from sim.digitizers.dm24_serial import SerialDm24
from sim.digitizers.kinds import DigitizerKind, digitize, make_digitizer
from sim.digitizers.nanometrics import DirectInstrument, Model
from sim.known_arrivals import KnownArrivals
from station.channels import ChannelId
from station.errors import InputError
from station.runtime.conversation import Socket
from station.runtime.io_loop import IoLoop
from station.runtime.process import on_stop_signal
from station.runtime.settings import parse_address
from station.runtime.transports import describe
from station.times import MINUTE_NS, SECOND_NS

_DAP_PORT = 28002


def sensing(settings: ConcentratorSettings) -> list[ChannelId]:
    """List the channels that record the ground, which a calibration coil's does not."""
    return [
        channel
        for table in settings.digitizers
        for stream, channel in table.streams.items()
        if not _is_coil(table, stream)
    ]


def _is_coil(table: DigitizerSettings, stream: str) -> bool:
    return table.driver.startswith("guralp") and is_calibration_stream(stream)


def rehearse(
    settings: ConcentratorSettings, ground: KnownArrivals, trust: Path, ready: Callable[[], None]
) -> None:
    """Be all of a station's digitizers in real time, until SIGINT or SIGTERM."""
    units = [(table, _unit(table, ground)) for table in settings.digitizers]

    async def run() -> None:
        io_loop = IoLoop(tick_s=0.05)
        on_stop_signal(io_loop.stop)
        for table, unit in units:
            await _wire(io_loop, table, unit)
            unit.enrol(settings.station, trust)
        ready()
        done_ns = time.time_ns() // SECOND_NS * SECOND_NS

        def step(now_ns: int) -> None:
            nonlocal done_ns
            ground.follow(now_ns)
            if (wall_ns := time.time_ns() // SECOND_NS * SECOND_NS) > done_ns:
                blocks = ground.blocks(max(done_ns, wall_ns - MINUTE_NS), wall_ns)
                digitize([unit for _, unit in units], blocks)
                done_ns = wall_ns

        await io_loop.run(step)

    asyncio.run(run())


def _unit(table: DigitizerSettings, ground: KnownArrivals) -> Digitizer:
    """Make the digitizer that sends the streams which a table reads."""
    kind, streams = DigitizerKind(table.driver), table.streams
    unit = make_digitizer(kind, table.name, list(streams.values()))
    if isinstance(unit, Dm24):
        named = {key.split("/")[-1]: each for key, each in streams.items()}
        coils = {key: named.pop(key) for key in list(named) if _is_coil(table, key)}
        if not named:
            raise InputError(f"digitizer {table.name}: it has no stream but its coil's")
        if kind is DigitizerKind.GURALP_SERIAL:
            unit = SerialDm24(table.name, named)
        else:
            unit = ScreamDm24(table.name, named, live=table.transport)
        for stream, coil in coils.items():
            unit.record_the_coil(stream, coil)
    elif isinstance(unit, DirectInstrument):
        serial = int(next(iter(streams)).rpartition("/")[0] or 100)
        in_order = [streams[key] for key in sorted(streams)]
        unit = DirectInstrument(
            table.name, in_order, serial % 2048, next(iter(Model)), bool(unit.calls)
        )
    sent = unit.settings({})["streams"]
    for stream, channel in streams.items():
        if not any(stream in (k, k.split("/")[-1]) and c == str(channel) for k, c in sent.items()):
            raise InputError(
                f"digitizer {table.name}: the simulated unit cannot send the stream {stream}; "
                f"it would send {', '.join(sent)}"
            )
        if channel in unit.channels and not kind.carries(rate_hz := ground.rate_hz(channel)):
            raise InputError(f"{channel}: {table.driver} cannot carry {float(rate_hz):g} Hz")
    unit.baud, unit.status_every_ns = table.baud, 10 * SECOND_NS
    return unit


async def _wire(io_loop: IoLoop, table: DigitizerSettings, unit: Digitizer) -> None:
    address = table.listen or table.address
    if table.port and table.port.startswith("socket://"):
        address = parse_address(table.port.removeprefix("socket://").partition("?")[0])
    address = _on_loopback(table, address)
    if unit.calls:
        io_loop.add_caller(unit.caller(address))
    for key, service in unit.services().items():
        if key == "dap":
            address = _on_loopback(table, table.dap or replace(address, port=_DAP_PORT))
        try:
            await bench.listen(io_loop, service, address)
        except OSError as error:
            raise InputError(f"cannot listen on {address}: {describe(error)}") from None


def _on_loopback(table: DigitizerSettings, address: Socket | None) -> Socket:
    """Return an address of this host's own, so that no made-up data can reach a real station."""
    with suppress(ValueError):
        if address and (
            address.host == "localhost" or ipaddress.ip_address(address.host).is_loopback
        ):
            return address
    raise InputError(
        f"digitizer {table.name}: {table.port or address} is not on loopback; rehearse in a "
        "folder of its own, from 'arraystation init --simulated'"
    )
