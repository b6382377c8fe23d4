"""The I/O loop on a pseudo-terminal, a terminal server and loopback sockets."""

import asyncio
import contextlib
import itertools
import os
import random
import socket
import time
from types import SimpleNamespace

import pytest
from serial.serialutil import Timeout

from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from sim import bench
from station.runtime import transports
from station.runtime.conversation import SerialPort
from station.runtime.io_loop import IoLoop
from station.runtime.problems import Problems
from station.runtime.transports import open_line
from tests.support.builders import block
from tests.support.waiting import PATIENCE_S, until_async
from tests.support.worlds import LINES, dm24


async def run_until(io_loop, is_done):
    def step(now_ns):
        if is_done():
            io_loop.stop()

    await asyncio.wait_for(io_loop.run(step), PATIENCE_S)


def plug_in(io_loop, table):
    driver = make_driver(DigitizerSettings.model_validate(table))
    for line in driver.lines:
        io_loop.add_caller(line)
    return driver


@pytest.mark.parametrize("line", [*LINES, "terminal server"])
def test_blocks_arrive_with_those_from_before_the_line_opened(line, tmp_path):
    unit = dm24(line if line in LINES else "serial")
    unit.sample([block(0, 60)])

    async def main():
        io_loop = IoLoop(0.02)
        if line in LINES:
            (table,) = await bench.connect(io_loop, [unit], tmp_path)
        else:
            await bench.listen(io_loop, unit.services()["port"], address := bench.free_address())
            table = unit.settings({"port": f"socket://{address}"})
        driver = plug_in(io_loop, table)

        def is_done():
            if unit.is_heard and not getattr(unit, "blocks_waiting", 0):
                unit.report()
            return sum(map(len, driver.blocks)) >= 1200

        await run_until(io_loop, is_done)
        return driver

    driver = asyncio.run(main())
    assert sorted(each.start_ns for each in driver.blocks) == [
        block(s).start_ns for s in range(0, 60, 5)
    ]


def test_a_missing_device_is_named_and_retried_until_it_appears(tmp_path):
    unit = dm24()

    async def main():
        io_loop = IoLoop(0.02)
        driver = plug_in(io_loop, unit.settings({"port": str(tmp_path / "A0")}))
        running = asyncio.create_task(run_until(io_loop, lambda: driver.is_connected))
        await until_async(lambda: driver.problems.latest)
        await bench.connect(io_loop, [unit], tmp_path)
        await running
        return driver.problems.latest

    assert asyncio.run(main()) == f"{tmp_path}/A0: No such file or directory; trying again"


def test_a_serial_port_in_use_is_named(tmp_path):
    async def main():
        io_loop = IoLoop(0.02)
        (table,) = await bench.connect(io_loop, [dm24()], tmp_path)
        drivers = plug_in(io_loop, table), plug_in(io_loop, table)
        await run_until(io_loop, lambda: any(driver.problems.latest for driver in drivers))
        return drivers[0].problems.latest or drivers[1].problems.latest

    assert "A0: in use by another program; trying again" in asyncio.run(main())


def test_a_busy_network_port_is_named_and_taken_once_it_is_free():
    problems, callers = Problems("NDC"), []

    async def main():
        io_loop = IoLoop(0.02)
        address = bench.free_address()
        with socket.create_server((address.host, address.port)):
            io_loop.keep_trying_to_listen(
                address, lambda peer, local: callers.append(peer), problems
            )
            await until_async(lambda: problems.latest)
        plug_in(io_loop, dm24("tcp").settings({"address": str(address)}))
        await run_until(io_loop, lambda: callers)
        return address

    assert f"cannot listen on {asyncio.run(main())}: Address already in use" in problems.latest


def test_a_wrong_baud_rate_is_found_and_named(tmp_path):
    unit, seconds = dm24(), itertools.count(0, 60)
    unit.baud = 38400

    async def main():
        io_loop = IoLoop(0.02)
        (table,) = await bench.connect(io_loop, [unit], tmp_path)
        driver = plug_in(io_loop, table | {"baud": 19200})

        def is_done():
            if not unit.blocks_waiting:
                unit.sample([block(next(seconds), 5, rate=100)])
            return driver.blocks

        await run_until(io_loop, is_done)
        return driver

    (advice,) = asyncio.run(main()).problems.advice.values()
    assert advice.endswith("set baud = 38400")


@pytest.fixture
def cable():
    """A serial port, the far end of its cable, and an observer that notes what it is told."""
    far, near = os.openpty()
    os.set_blocking(far, False)
    lines, heard, losses = [], [], []
    observer = SimpleNamespace(
        line_opened=lines.append, line_received=heard.append, line_lost=losses.append
    )
    port = SerialPort(os.ttyname(near), 9600)

    async def connect():
        await open_line(port, observer)
        return lines[-1]

    async def receive(count):
        data = bytearray()

        def is_done():
            with contextlib.suppress(BlockingIOError):
                data.extend(os.read(far, count))
            return len(data) >= count or losses

        await until_async(is_done)
        return data

    async def send(data):
        os.write(far, data)
        await until_async(lambda: heard or losses)
        heard.clear()

    yield SimpleNamespace(connect=connect, receive=receive, send=send, lines=lines, losses=losses)
    os.close(far)
    os.close(near)


def test_a_closed_serial_port_can_be_opened_again_at_once(cable):
    async def reopen():
        for _ in range(3):
            line = await cable.connect()
            await cable.send(b"x")  # Its reader is at work now.
            line.close()

    asyncio.run(reopen())
    assert (len(cable.lines), cable.losses) == (3, [])


def test_a_host_that_stalls_while_it_writes_keeps_its_serial_line(cable, monkeypatch):
    write, stalls_s = os.write, []
    monkeypatch.setattr(Timeout, "TIME", staticmethod(lambda: time.monotonic() + sum(stalls_s)))

    def stall_and_write(descriptor, data):
        stalls_s.append(3600)
        return write(descriptor, data)

    async def main():
        with contextlib.closing(await cable.connect()) as line:
            with monkeypatch.context() as patch:
                patch.setattr(os, "write", stall_and_write)
                line.write(b"ack")
            return await cable.receive(3)

    assert (asyncio.run(main()), cable.losses) == (b"ack", [])


def test_what_a_serial_port_cannot_take_at_once_follows_in_order(cable):
    sent = random.Random(0).randbytes(100_000)

    async def main():
        with contextlib.closing(await cable.connect()) as line:
            line.write(sent[:90_000])
            line.write(sent[90_000:])
            was_idle = line.is_idle()
            return was_idle, await cable.receive(len(sent)), line.is_idle()

    assert (*asyncio.run(main()), cable.losses) == (False, sent, True, [])


def test_a_serial_port_that_takes_nothing_is_named(cable, monkeypatch):
    monkeypatch.setattr(transports, "_SERIAL_RETRY_S", 0.001)

    async def main():
        with contextlib.closing(await cable.connect()) as line:
            line.write(bytes(100_000))
            await until_async(lambda: cable.losses)

    asyncio.run(main())
    assert cable.losses == ["the port takes no more bytes"]
