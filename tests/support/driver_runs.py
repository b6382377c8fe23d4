"""A digitizer, and drivers that are connected to it one after the other, with no concentrator."""

import asyncio
import time
from abc import ABC, abstractmethod

import pytest

from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from sim.digitizers.nanometrics import DirectInstrument
from sim.virtual.network import Host
from station.runtime.io_loop import IoLoop
from station.samples import join
from station.times import SECOND_NS
from tests.support.builders import T0_NS, block
from tests.support.waiting import PATIENCE_S, until
from tests.support.worlds import TestWorld, unit_of


class DriverRun(ABC):
    """Its subclasses own the lines and the clock."""

    patience_s = 20 * 60
    is_simulated = True

    def __init__(self, table, station="XARR", may_write=True):
        self.table = table if may_write else table.model_copy(update={"resend_requests": False})
        self.station, self.may_write = station, may_write
        self.blocks = []
        self.new_driver()

    @abstractmethod
    def now_s(self):
        """The time that has passed for the digitizer."""

    @abstractmethod
    def stay_away(self, seconds):
        """Let the digitizer run on, with no driver connected."""

    @abstractmethod
    def _serve_lines(self, step):
        """Connect the driver, and call `step` after any activity until it returns true."""

    def new_driver(self, resume_point=None):
        self.driver = make_driver(self.table, self.station)
        if resume_point:
            self.driver.resume(resume_point)

    def listen_until(self, is_done):
        driver, deadline_s, has_finished = self.driver, self.now_s() + self.patience_s, False

        def step():
            nonlocal has_finished
            self.blocks += driver.take_blocks()
            self.blocks += [each.to_block(c.network) for c, each in driver.take_signed()]
            if self.may_write:  # A unit that signs may free what is acknowledged.
                driver.committed()
            has_finished = has_finished or is_done()
            return has_finished or self.now_s() > deadline_s

        self._serve_lines(step)
        if not has_finished:
            pytest.fail(f"it never came about; the driver says {driver.problems.summary()}")

    def runs(self):
        """By channel, without the blocks that came twice."""
        distinct = {(each.channel, each.fingerprint()): each for each in self.blocks}
        runs = join(distinct.values())
        channels = set(self.table.streams.values()) - self.driver.intermittent
        return {c: [run for run in runs if run.channel == c] for c in channels}

    def has(self, seconds):
        """Of every channel, unbroken up to its newest sample."""
        lasts = [runs[-1] if runs else None for runs in self.runs().values()]
        return all(run and run.end_ns - run.start_ns >= seconds * SECOND_NS for run in lasts)


class VirtualRun(DriverRun):
    """A simulated digitizer on virtual lines, in virtual time."""

    def __init__(self, unit):
        unit.status_every_ns = 10 * SECOND_NS
        self._world = world_of_known_samples(unit)
        super().__init__(self._world.station.settings.digitizers[0])

    def now_s(self):
        return self._world.scheduler.now_ns / SECOND_NS

    def stay_away(self, seconds):
        self._world.run(seconds)

    def _serve_lines(self, step):
        host = Host(self._world.network, lambda now_ns: None)
        for line in self.driver.lines:
            host.add_caller(line)
        for address, answer in self.driver.listeners:
            host.listen(address, self._world.cable, answer)
        while not step():
            self._world.run(1)
        disconnect(host)


class RealRun(DriverRun):
    """A real digitizer on real lines, in real time."""

    is_simulated = False

    def now_s(self):
        return time.monotonic()

    def stay_away(self, seconds):
        time.sleep(seconds)

    def _serve_lines(self, step):
        async def main():
            io_loop = IoLoop(0.02)
            for line in self.driver.lines:
                io_loop.add_caller(line)
            for address, answer in self.driver.listeners:
                await io_loop.listen(address, answer)
            await io_loop.run(lambda now_ns: step() and io_loop.stop())

        asyncio.run(main())


class BenchRun(RealRun):
    """A simulated digitizer on real lines, whose time moves on when the driver has caught up."""

    is_simulated = True

    def __init__(self, bench):
        self._bench = bench
        super().__init__(DigitizerSettings.model_validate(bench.table))

    def now_s(self):
        return self._bench.time_s

    def stay_away(self, seconds):
        bench = self._bench
        if "port" not in bench.table and bench.unit.calls != "udp":
            until(lambda: not bench.unit.is_heard)
        bench.sample(seconds)
        until(lambda: not bench.is_sending)

    def _serve_lines(self, step):
        bench, driver = self._bench, self.driver
        deadline_s, due_s = time.monotonic() + PATIENCE_S, bench.time_s

        def step_and_sample():
            if step() or time.monotonic() > deadline_s:
                return True
            is_connected = driver.is_connected or bench.unit.calls == "udp"
            if is_connected and bench.unit.is_heard and getattr(driver, "job", None) is None:
                # Some drivers ask for what they missed only once live samples show the break.
                if bench.time_s == due_s or self._has_all():
                    bench.sample()
                else:
                    bench.prompt()
            return False

        super()._serve_lines(step_and_sample)

    def _has_all(self):
        return self.has(self._bench.time_s)


def conforming_unit(kind, number=0):
    """With two components, and resending if its kind can."""
    unit = unit_of(kind, components="ZN", number=number)
    if isinstance(unit, DirectInstrument):
        unit.resends = "by number"
    return unit


def world_of_known_samples(unit, rate=20):
    """A unit on its cable, with nothing at the other end. Its samples are those of `block`."""

    def ground(start_ns, end_ns):
        span_s = (start_ns - T0_NS) / SECOND_NS, (end_ns - start_ns) / SECOND_NS
        return [block(*span_s, str(each), rate) for each in unit.channels]

    return TestWorld(unit, ground=ground, start_ns=T0_NS, started=False)


def disconnect(host):
    for connection in host.connections:
        connection.leave()
    host.stop(silently=False)
