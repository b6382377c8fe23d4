"""Running drivers on a laptop, with no store and no keys."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from drivers.driver import Driver
from station.errors import FormatError, InputError
from station.runtime.io_loop import IoLoop
from station.runtime.transports import describe
from station.samples import SampleBlock


async def listen(
    drivers: Sequence[Driver], seconds: float, is_done: Callable[[], object] = bool
) -> None:
    """Run drivers for some seconds, or until `is_done` returns something true.

    A unit that signs is never acknowledged, and so keeps its frames for the station.
    """
    io_loop, deadline_s = IoLoop(), time.monotonic() + seconds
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

    await io_loop.run(step)


def record(
    drivers: Sequence[Driver], seconds: float, progress: Callable[[float], None]
) -> list[SampleBlock]:
    """Record from drivers for some seconds, and return their samples.

    Ctrl-C ends it early, with what has come. `progress` is called with the seconds gone.
    """
    began_s = time.monotonic()
    with suppress(KeyboardInterrupt):
        asyncio.run(listen(drivers, seconds, lambda: progress(time.monotonic() - began_s)))
    return [block for driver in drivers for block in samples_of(driver)]


def samples_of(driver: Driver) -> list[SampleBlock]:
    """Take all the samples that a driver holds, decoding the subframes that a unit has signed."""
    blocks = driver.take_blocks()
    for channel, subframe in driver.take_signed():
        try:
            blocks.append(subframe.to_block(channel.network))
        except FormatError as error:
            driver.problems.report("unreadable subframe", f"{channel}: {error}; skipped")
    return blocks
