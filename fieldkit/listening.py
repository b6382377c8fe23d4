"""Running drivers on a laptop, with no store and no keys."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from drivers.driver import Driver
from fieldkit.port_locks import hold_port
from station.errors import FormatError, InputError
from station.runtime.conversation import SerialPort
from station.runtime.io_loop import IoLoop
from station.runtime.transports import describe
from station.samples import SampleBlock


async def listen(
    drivers: Sequence[Driver],
    seconds: float,
    is_done: Callable[[], object] = bool,
    tick_s: float = 0.2,
) -> None:
    """Run drivers for some seconds, or until `is_done` returns something true.

    A unit that signs is never acknowledged, and so keeps its frames for the station.
    """
    io_loop, deadline_s = IoLoop(tick_s), time.monotonic() + seconds
    for driver in drivers:
        driver.problems.is_logged = False
        for line in driver.lines:
            io_loop.add_caller(line)
        for address, answer in driver.listeners:
            try:
                await io_loop.listen(address, answer)
            except OSError as error:
                raise InputError(f"cannot listen on {address}: {describe(error)}") from None

    def step(now_ns: int) -> None:
        if is_done() or time.monotonic() > deadline_s:
            io_loop.stop()

    endpoints = (getattr(line, "endpoint", None) for driver in drivers for line in driver.lines)
    with ExitStack() as held:
        for port in {each.device for each in endpoints if isinstance(each, SerialPort)}:
            held.enter_context(hold_port(port))
        await io_loop.run(step)


def samples_of(driver: Driver) -> list[SampleBlock]:
    """Take all the samples that a driver holds, decoding the subframes that a unit has signed."""
    blocks = driver.take_blocks()
    for channel, subframe in driver.take_signed():
        try:
            blocks.append(subframe.to_block(channel.network))
        except FormatError as error:
            driver.problems.report("unreadable subframe", f"{channel}: {error}; skipped")
    return blocks
