"""A simulated digitizer on a real line, which takes samples only when it is told to."""

import asyncio
import threading
import time
from contextlib import ExitStack

from sim import bench
from station.formats.toml_text import digitizer_toml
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
        channels = map(str, self.unit.channels)
        self.digitize([block(self.time_s, seconds, each, RATE_HZ) for each in channels])
        self.time_s += seconds

    def digitize(self, blocks):
        def sample_and_flush():
            self.unit.sample(blocks)
            self.unit.flush()

        self._send(sample_and_flush)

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


class RunningBench(Bench):
    """A bench that goes on sampling by itself, as fast as its line takes the blocks.

    Its unit is a DM24, and tells its whole status before each `step_s` of samples.
    """

    def __init__(self, unit, folder):
        super().__init__(unit, folder)
        self.step_s, unit.status_every_ns = 1, SECOND_NS
        self._is_ending = threading.Event()
        (sampler := threading.Thread(target=self._go_on)).start()
        self.callback(sampler.join)
        self.callback(self._is_ending.set)
        self.file = folder / "laptop.toml"
        """Its table alone, as `probe` prints it."""
        self.file.write_text(digitizer_toml(self.table))

    def _go_on(self):
        while not self._is_ending.wait(0.1):
            if not self.is_sending and getattr(self.unit, "console", None) is None:
                self.unit.tell_masses_next()
                self.sample(self.step_s)
