"""`kill -9` and power cuts for the real services, at random instants, as data flows. Linux only."""

import asyncio
import os
import signal
import time
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from random import Random
from typing import Any

from concentrator.status import ConcentratorStatus
from fieldkit.scaffold import gcf_streams
from sim.demo.station import DemoArray
from sim.demo.testbed import Testbed
from sim.digitizers.digitizer import Digitizer
from sim.digitizers.dm24_scream import ScreamDm24
from sim.digitizers.dm24_serial import SerialDm24
from sim.noise import SeededNoise
from sim.services import ServiceProcess
from sim.soak.checker import SampleCounts, check_archive
from sim.soak.power_cuts import cut_power, write_log_of
from sim.soak.run import START_NS, Outcome
from station.metadata.spits import spits_sensors
from station.metadata.writing import stationxml_of
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS, parse_time_ns

_FIRST_NS = START_NS + 50 * MINUTE_NS
_STEP_NS = 5 * SECOND_NS
_STEP_EVERY_S = 0.1
# The digitizers wait rather than overwrite what the concentrator has yet to fetch.
_FURTHEST_AHEAD_NS = MINUTE_NS
_RECOVER_WITHIN_S = 120
_LONGEST_LIFE_S = {"concentrator": 2.0, "ndc": 7.0}


def run_kills(folder: Path, seed: int, count: int) -> Outcome:
    """Kill each service `count` times as data flows, and check the archive afterwards."""
    return asyncio.run(_Trial(folder, seed).run(count))


class _Trial:
    def __init__(self, folder: Path, seed: int) -> None:
        self._seed = seed
        self._random = Random(seed)
        self._kills: Counter[str] = Counter()
        self._groups: dict[ServiceProcess[Any], list[int]] = defaultdict(list)
        self._produced: list[tuple[SampleBlock, bool]] = []
        self._testbed = Testbed(folder, _small_array())
        self._noise = SeededNoise(
            {s.channel: s.rate_hz for s in self._testbed.array.sensors}, seed, stormy=True
        )
        self._time_ns = self._taken_ns = _FIRST_NS
        for unit in self._testbed.array.digitizers:
            unit.recorder = lambda packet, block: self._produced.append((block, False))

    async def run(self, count: int) -> Outcome:
        testbed = self._testbed
        for service in (testbed.concentrator, testbed.ndc):
            service.module, service.has_own_group = "sim.soak.power_cuts", True
        async with testbed.set_up():
            await testbed.start()
            feeding = asyncio.create_task(self._feed())
            await asyncio.gather(
                self._kill_often(testbed.concentrator, count), self._kill_often(testbed.ndc, count)
            )
            # However slow the host, each kill has a minute of data to put at risk.
            enough_ns = _FIRST_NS + count * MINUTE_NS
            await testbed.concentrator.until("take data", lambda _: self._time_ns >= enough_ns)
            feeding.cancel()
            testbed.flush_digitizers()
            await testbed.ndc.until("start", bool)
            await self._recover()
        totals = self._check_archive()
        for service in (testbed.concentrator, testbed.ndc):
            if "Traceback" in service.log.read_text():
                totals.violations.append(f"{service.log} has a traceback")
        return Outcome(self._seed, totals, dict(sorted(self._kills.items())))

    async def _feed(self) -> None:
        while True:
            if status := await self._testbed.concentrator.ask():
                self._taken_ns = _taken_until_ns(status) or self._taken_ns
                if _taken_until_ns(status) is None:
                    # It has heard nothing since its start, which only new samples can change.
                    self._taken_ns += _STEP_NS // 4
            if self._time_ns - self._taken_ns < _FURTHEST_AHEAD_NS:
                self._time_ns += _STEP_NS
                self._testbed.digitize(self._noise.blocks(self._time_ns - _STEP_NS, self._time_ns))
            elif status:
                self._testbed.send_status()
                await asyncio.sleep(5 * _STEP_EVERY_S)
            await asyncio.sleep(_STEP_EVERY_S)

    async def _kill_often(self, service: ServiceProcess[Any], count: int) -> None:
        for _ in range(count):
            # Start-up is a good time to be killed, but most kills should meet a service at work.
            if self._random.random() < 0.8:
                await service.until("start", bool)
            await asyncio.sleep(self._random.uniform(0, _LONGEST_LIFE_S[service.name]))
            assert service.process is not None
            is_power_cut = self._random.random() < 0.5
            group = service.process.pid
            if is_power_cut or self._random.random() < 0.5:
                os.killpg(group, signal.SIGKILL)
            else:
                service.process.kill()
            await asyncio.to_thread(service.process.wait, _RECOVER_WITHIN_S)
            self._groups[service].append(group)
            if is_power_cut:
                await _end_groups(self._groups.pop(service))
                cut_power(write_log_of(service.config), self._random)
            self._kills[f"{service.name}_{'power_cut' if is_power_cut else 'kill'}"] += 1
            service.start()

    async def _recover(self) -> None:
        """Wait until the archive holds every sample. What it lacks at the deadline is lost."""
        deadline_s = time.monotonic() + _RECOVER_WITHIN_S
        while True:
            self._testbed.send_status()
            await self._testbed.drain()
            if not self._check_archive().samples_lost or time.monotonic() > deadline_s:
                return

    def _check_archive(self) -> SampleCounts:
        day_files = sorted(self._testbed.folder.glob("archive/[0-9]*/*/*/*/[!.]*"))
        return check_archive(self._produced, ((path, path.read_bytes()) for path in day_files))


async def _end_groups(groups: list[int]) -> None:
    """Workers of an NDC that was killed earlier may still be at their last checkpoint."""
    for group in groups:
        if _is_at_work(group):
            with suppress(ProcessLookupError):
                os.killpg(group, signal.SIGKILL)
        async with asyncio.timeout(_RECOVER_WITHIN_S):
            while _is_at_work(group):
                await asyncio.sleep(0.01)


def _is_at_work(group: int) -> bool:
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, its_group = stat.read_text().rpartition(")")[2].split()[:3]
            if int(its_group) == group and state != "Z":
                return True
    return False


def _taken_until_ns(status: ConcentratorStatus) -> int | None:
    times = [c.latest_time for digitizer in status.digitizers for c in digitizer.channels]
    return parse_time_ns(min(filter(None, times))) if all(times) else None


def _small_array() -> DemoArray:
    sites = ["SPA0", "SPA1", "SPA2"]
    sensors = [replace(s, rate_hz=Fraction(40)) for s in spits_sensors() if s.channel.site in sites]
    streams = [
        gcf_streams(0, [s.channel for s in sensors if s.channel.site == site]) for site in sites
    ]
    digitizers: list[Digitizer] = [
        SerialDm24(sites[0], streams[0]),
        ScreamDm24(sites[1], streams[1], live="udp"),
        ScreamDm24(sites[2], streams[2], live="tcp"),
    ]
    return DemoArray("SPITS", sensors, stationxml_of(sensors), digitizers)
