"""A simulated digitizer on a real line, running fast in a thread of its own."""

import asyncio
import threading
import time
from contextlib import contextmanager

from sim import bench
from station.runtime.io_loop import IoLoop
from station.times import SECOND_NS
from tests.support.builders import block


@contextmanager
def running(unit, folder, speed=100):
    """Gives its `[[digitizer]]` table."""
    ready, stopping, tables = threading.Event(), threading.Event(), []
    unit.status_every_ns = 5 * SECOND_NS
    unit.enrol("XARR", folder)

    async def main():
        io_loop, began_s, done_s = IoLoop(0.01), time.monotonic(), 0
        tables.extend(await bench.connect(io_loop, [unit], folder))
        ready.set()

        def step(now_ns):
            nonlocal done_s
            if stopping.is_set():
                io_loop.stop()
            elif done_s < speed * (time.monotonic() - began_s):
                unit.sample(block(done_s, 10, str(each), rate=40) for each in unit.channels)
                done_s += 10

        await io_loop.run(step)

    thread = threading.Thread(target=lambda: asyncio.run(main()))
    thread.start()
    try:
        assert ready.wait(30)
        yield tables[0]
    finally:
        stopping.set()
        thread.join()
