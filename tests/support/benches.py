"""A simulated digitizer on a real line, which takes samples only when it is told to."""

import asyncio
import time
from contextlib import ExitStack

from sim import bench
from station.runtime.io_loop import IoLoop
from station.times import SECOND_NS
from tests.support.builders import block
from tests.support.waiting import background_loop

RATE_HZ = 40

# A unit holds few packets for resending, so reports must not push out its samples.
_REPORT_EVERY_S = 0.25


class Bench(ExitStack):
    """Serves the unit's lines from another thread. `table` is its `[[digitizer]]` table."""

    def __init__(self, unit, folder, start_s=0):
        super().__init__()
        self.unit, self.time_s = unit, start_s
        self._io_loop, self._sent_s = IoLoop(0.05), time.monotonic()
        unit.status_every_ns = 10 * SECOND_NS
        unit.enrol("XARR", folder)
        self._run = self.enter_context(background_loop())
        self._run(self._connect(folder))

    async def _connect(self, folder):
        (self.table,) = await bench.connect(self._io_loop, [self.unit], folder)
        self._serving = asyncio.create_task(self._io_loop.run(lambda now_ns: None))

    def _send(self, action):
        async def send():
            action()
            self._io_loop.serve_lines()
            self._io_loop.wake()

        self._run(send())
        self._sent_s = time.monotonic()

    def sample(self, seconds=10):
        """Digitize and send the next seconds of every channel."""

        def digitize():
            channels = map(str, self.unit.channels)
            self.unit.sample(block(self.time_s, seconds, each, RATE_HZ) for each in channels)
            self.unit.flush()

        self._send(digitize)
        self.time_s += seconds

    @property
    def is_sending(self):
        return bool(getattr(self.unit, "blocks_waiting", 0))

    def sample_if_idle(self):
        """For a serial DM24, which sends a block when the last is acknowledged or given up."""
        if not self.is_sending:
            self.sample()

    def prompt(self):
        """Call while samples are awaited: a driver misses a packet only when another follows."""
        if not self.is_sending and time.monotonic() > self._sent_s + _REPORT_EVERY_S:
            self._send(self.unit.report)
