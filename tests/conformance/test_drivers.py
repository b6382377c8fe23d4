"""What every driver must do, on real lines: against the simulator, or a real digitizer.

    pytest tests/conformance --digitizer concentrator.toml:SPA0

A real one is only read, unless --digitizer-writes is given. Stop the concentrator first.
"""

import asyncio
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from concentrator.settings import ConcentratorSettings
from drivers.commands import Action, Command, CommandJob
from drivers.driver import LINE_ERRORS
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from sim import bench
from sim.digitizers.kinds import SINGLE_KINDS
from sim.digitizers.nanometrics import DirectInstrument
from station.runtime.io_loop import IoLoop
from station.runtime.settings import load_settings
from station.samples import join
from station.status import Flag
from station.times import SECOND_NS, span_ns
from tests.support.builders import block
from tests.support.worlds import unit_of

RUN_S = 60
REAL_PATIENCE_S = 20 * 60


def pytest_generate_tests(metafunc):
    option = metafunc.config.getoption("--digitizer")
    if option is None:
        cases = [(kind, number) for kind in SINGLE_KINDS for number in (1, 2)]
        metafunc.parametrize("case", cases, ids=[f"{kind}-{number}" for kind, number in cases])
        return
    path, _, name = option.partition(":")
    settings = load_settings(Path(path), ConcentratorSettings)
    tables = [table for table in settings.digitizers if name in ("", table.name)]
    if not tables:
        raise pytest.UsageError(f"{path} has no digitizer {name}")
    metafunc.parametrize(
        "case", [(settings.station, t) for t in tables], ids=[t.name for t in tables]
    )


class Trial:
    """A digitizer, and drivers that are plugged into it one after the other."""

    def __init__(self, case, may_write, folder):
        self.is_real = isinstance(case[1], DigitizerSettings)
        self.may_write = may_write or not self.is_real
        self.station, self.table = case if self.is_real else ("XARR", None)
        self.unit = None if self.is_real else unit_of(case[0], components="ZN", number=case[1])
        self.blocks = []
        self._folder, self._seconds = folder, 0

    def run(self, work):
        async def main():
            self._site = IoLoop(0.005)
            if self.unit:
                self.unit.enrol(self.station, self._folder)
                self.unit.status_every_ns = 10 * SECOND_NS
                if isinstance(self.unit, DirectInstrument):
                    self.unit.resends = "by number"
                (table,) = await bench.connect(self._site, [self.unit], self._folder)
                self.table = DigitizerSettings.model_validate(table)
            if not self.may_write:
                self.table = self.table.model_copy(update={"resend_requests": False})
            site = asyncio.create_task(self._site.run(lambda now_ns: None))
            try:
                await work()
            finally:
                self._site.stop()
                await site

        asyncio.run(main())

    def plug_in(self, resume_point=None):
        self.driver = make_driver(self.table, self.station)
        if resume_point:
            self.driver.resume(resume_point)

    async def listen_until(self, is_done):
        io_loop, driver = IoLoop(0.005), self.driver
        for line in driver.lines:
            io_loop.add_caller(line)
        for address, answer in driver.listeners:
            await io_loop.listen(address, answer)
        due_s = 0

        def step(now_ns):
            nonlocal due_s
            self.blocks += driver.take_blocks()
            self.blocks += [
                each.to_block(channel.network) for channel, each in driver.take_signed()
            ]
            if self.may_write:  # A unit that signs may free what is acknowledged.
                driver.committed()
            if is_done():
                io_loop.stop()
            elif self.unit and self.unit.is_heard and time.monotonic() > due_s:
                due_s = time.monotonic() + 0.05
                if (driver.is_connected or driver.listeners) and driver_is_free(driver):
                    self._digitize(10)

        try:
            await asyncio.wait_for(io_loop.run(step), REAL_PATIENCE_S if self.is_real else 30)
        except TimeoutError:
            pytest.fail(f"it never came about; the driver says {driver.problems.summary()}")

    def _digitize(self, seconds):
        self.unit.sample(block(self._seconds, seconds, str(each)) for each in self.unit.channels)
        self._seconds += seconds

    async def stay_away(self, seconds):
        if self.unit:
            self._digitize(seconds)
        await asyncio.sleep(seconds if self.is_real else 0)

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


def driver_is_free(driver):
    return getattr(driver, "job", None) is None


@pytest.fixture
def trial(case, request, tmp_path):
    return Trial(case, request.config.getoption("--digitizer-writes"), tmp_path)


def test_every_stream_comes_unbroken_with_the_state_of_its_clock(trial):
    async def work():
        trial.plug_in()
        # NP's status packets are not understood. Its bands lie above NMXP's channels.
        keys = [key.rpartition("/")[2] for key in trial.table.streams]
        tells_health = not (trial.driver.kind == "nanometrics-udp" and int(keys[0]) > 7)
        healths = trial.driver.health.values()
        # A real unit's history must not pass for a minute of live data.
        until_s = time.monotonic() + RUN_S * trial.is_real
        await trial.listen_until(
            lambda: (
                time.monotonic() >= until_s
                and trial.has(RUN_S)
                and (not tells_health or all(h.is_locked is not None for h in healths))
            )
        )

    trial.run(work)
    assert not any(trial.driver.problems.counts[kind] for kind in LINE_ERRORS)
    for channel, runs in trial.runs().items():
        assert len({run.rate_hz for run in runs}) == 1
        assert all(a.end_ns < b.start_ns + span_ns(1, a.rate_hz) // 2 for a, b in pairwise(runs))
        if not trial.is_real:
            assert np.array_equal(
                runs[0].samples, block(0, len(runs[0]) / 20, str(channel)).samples
            )


def test_a_new_driver_fetches_what_was_sent_while_none_listened(trial):
    async def work():
        trial.plug_in()
        if trial.driver.kind == "cd11" and not trial.may_write:
            pytest.skip("needs --digitizer-writes")
        if not trial.driver.can_resend:
            pytest.skip("this digitizer is not asked to resend")
        await trial.listen_until(lambda: trial.has(20))
        before = {channel: runs[-1] for channel, runs in trial.runs().items()}
        trial.plug_in(trial.driver.resume_point())
        await trial.stay_away(30)

        def is_whole():
            return all(
                runs[-1].start_ns <= before[channel].start_ns
                and runs[-1].end_ns >= before[channel].end_ns + 40 * SECOND_NS
                for channel, runs in trial.runs().items()
            )

        await trial.listen_until(is_whole)
        assert is_whole()

    trial.run(work)


def test_a_calibration_is_carried_out_or_refused_in_words(trial):
    job = CommandJob(Command(action=Action.SINE, minutes=1, amplitude_percent=10))

    async def work():
        trial.plug_in()
        if trial.driver.no_commands_because:
            trial.driver.start(job)
            assert (job.state, "takes no commands: " in job.outcome) == ("failed", True)
            return
        if not trial.may_write:
            pytest.skip("needs --digitizer-writes")
        started = []

        def is_done():
            if trial.has(20) and not started:
                started.append(trial.driver.start(job))
            return job.state == "failed" or (job.state == "done" and trial.has(120))

        await trial.listen_until(is_done)
        assert job.state == "done", job
        assert any(Flag.CALIBRATING in each.status.flags for each in trial.blocks)

    trial.run(work)
