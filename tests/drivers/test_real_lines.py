"""The switchboard on a pseudo-terminal, a terminal server and loopback sockets."""

import asyncio
import itertools
import os
import socket
from types import SimpleNamespace

import pytest

from concentrator.equipment import make_driver
from drivers.settings import DigitizerSettings
from drivers.switchboard import Switchboard
from drivers.transports import open_line
from sim import bench
from station.conversation import SerialPort, Socket
from station.problems import Problems
from tests.builders import block
from tests.worlds import LINES, dm24


async def run_until(board, is_done):
    def step(now_ns):
        if is_done():
            board.stop()

    await asyncio.wait_for(board.run(step), 30)


def plug_in(board, table):
    driver = make_driver(DigitizerSettings.model_validate(table))
    for line in driver.lines:
        board.add_caller(line)
    return driver


@pytest.mark.parametrize("line", [*LINES, "terminal server"])
def test_blocks_arrive_with_those_from_before_the_line_opened(line, tmp_path):
    unit = dm24(line if line in LINES else "serial")
    unit.sample([block(0, 60)])

    async def main():
        board = Switchboard(0.02)
        if line in LINES:
            (table,) = await bench.connect(board, [unit], tmp_path)
        else:
            address = await bench.listen_anywhere(board, unit.services()["port"])
            table = unit.settings({"port": f"socket://{address}"})
        driver = plug_in(board, table)

        def is_done():
            unit.report()
            return sum(map(len, driver.blocks)) >= 1200

        await run_until(board, is_done)
        return driver

    driver = asyncio.run(main())
    assert sorted(each.start_ns for each in driver.blocks) == [
        block(s).start_ns for s in range(0, 60, 5)
    ]


def test_a_missing_device_is_named_and_retried_until_it_appears(tmp_path):
    unit = dm24()

    async def main():
        board = Switchboard(0.02)
        driver = plug_in(board, unit.settings({"port": str(tmp_path / "A0")}))
        running = asyncio.create_task(run_until(board, lambda: driver.is_connected))
        while driver.problems.latest is None:
            await asyncio.sleep(0.01)
        await bench.connect(board, [unit], tmp_path)
        await running
        return driver.problems.latest

    assert asyncio.run(main()) == f"{tmp_path}/A0: No such file or directory; trying again"


def test_a_serial_port_in_use_is_named(tmp_path):
    async def main():
        board = Switchboard(0.02)
        (table,) = await bench.connect(board, [dm24()], tmp_path)
        drivers = plug_in(board, table), plug_in(board, table)
        await run_until(board, lambda: any(driver.problems.latest for driver in drivers))
        return drivers[0].problems.latest or drivers[1].problems.latest

    assert "A0: in use by another program; trying again" in asyncio.run(main())


def test_a_busy_network_port_is_named_and_taken_once_it_is_free():
    problems, callers = Problems("NDC"), []

    async def main():
        board = Switchboard(0.02)
        with socket.create_server(("127.0.0.1", 0)) as rival:
            address = Socket(*rival.getsockname())
            board.keep_trying_to_listen(address, lambda peer, local: callers.append(peer), problems)
            while problems.latest is None:
                await asyncio.sleep(0.01)
        plug_in(board, dm24("tcp").settings({"address": str(address)}))
        await run_until(board, lambda: callers)
        return address

    assert f"cannot listen on {asyncio.run(main())}: Address already in use" in problems.latest


def test_a_wrong_baud_rate_is_found_and_named(tmp_path):
    unit, seconds = dm24(), itertools.count(0, 60)
    unit.baud = 38400

    async def main():
        board = Switchboard(0.02)
        (table,) = await bench.connect(board, [unit], tmp_path)
        driver = plug_in(board, table | {"baud": 19200})

        def is_done():
            if unit.oldest_held == 0:
                unit.sample([block(next(seconds), 5, rate=100)])
            return driver.blocks

        await run_until(board, is_done)
        return driver

    (advice,) = asyncio.run(main()).problems.advice.values()
    assert advice.endswith("set baud = 38400")


def test_a_closed_serial_port_can_be_opened_again_at_once():
    losses = []
    party = SimpleNamespace(line_opened=(lines := []).append, line_lost=losses.append)

    async def reopen(device):
        for _ in range(3):
            await open_line(SerialPort(device, 9600), party)
            await asyncio.sleep(0.02)
            lines[-1].close()

    ends = os.openpty()
    try:
        asyncio.run(reopen(os.ttyname(ends[1])))
    finally:
        for end in ends:
            os.close(end)
    assert (len(lines), losses) == (3, [])
