"""Digitizers on the laptop's own ports, with no concentrator between."""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from concentrator.health.line_quality import LineQuality
from drivers.commands import Command, CommandJob
from drivers.driver import LINE_ERRORS, Driver
from drivers.guralp.base import GuralpDriver
from drivers.guralp.console import Console
from drivers.guralp.console_visit import ConsoleVisit
from drivers.line import LINE_ADVICE
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from fieldkit.aged_readings import AgedReadings
from fieldkit.listening import listen, samples_of
from fieldkit.live.feed import UNHEARD_AFTER_S, Feed, SiteHealth, UnitState, is_seismic
from fieldkit.port_locks import IN_USE, port_in_use
from station.channels import ChannelId
from station.errors import InputError
from station.health import HealthReading
from station.samples import SampleBlock

_MOST_BLOCKS = 20_000
_SILENT_AFTER_S = 15
_LOOK_BACK_S = 3
_LEAST_FLAT = 40
_SLOW_BANDS = "MLVURPTQ"
_CLOSED = "the line has been closed; nothing was done"


class DirectFeed(Feed):
    """Runs a driver for each `[[digitizer]]` table, in a thread of its own."""

    def __init__(self, tables: Sequence[DigitizerSettings]) -> None:
        """Open the lines, or raise InputError if another program has one of them."""
        self._drivers = {table.name: make_driver(table) for table in tables}
        self._ports = {table.name: table.port for table in tables if table.port}
        self._readings = {name: AgedReadings(driver) for name, driver in self._drivers.items()}
        for driver in self._drivers.values():
            driver.look_back(_LOOK_BACK_S)
        self._began_s = time.monotonic()
        self._lock = threading.Lock()
        self._blocks: deque[SampleBlock] = deque(maxlen=_MOST_BLOCKS)
        self._orders: list[tuple[Driver, ConsoleVisit]] = []
        self._lines = {name: LineQuality(each.problems) for name, each in self._drivers.items()}
        self._newest: dict[ChannelId, tuple[SampleBlock, float]] = {}
        self._channel_heard_s: dict[ChannelId, float] = {}
        self._units = [self._state(driver) for driver in self._drivers.values()]
        self._failure: BaseException | None = None
        self._is_closing = False
        self._has_begun = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        self._has_begun.wait()
        self._raise_failure()

    def units(self) -> list[UnitState]:
        """Return how each digitizer stands now."""
        self._raise_failure()
        return self._units

    def take_blocks(self) -> list[SampleBlock]:
        """Return the samples since the last call."""
        self._raise_failure()
        with self._lock:
            blocks = list(self._blocks)
            self._blocks.clear()
        return blocks

    def start(self, unit: str, command: Command) -> CommandJob:
        """Give a command, and return its job."""
        self.open_console(unit, Console(job := CommandJob(command)))
        return job

    def open_console(self, unit: str, visit: ConsoleVisit) -> None:
        """Hand a visit to a digitizer's console, or fail it."""
        if unit not in self._drivers:
            raise InputError(f"there is no digitizer {unit!r}, only {', '.join(self._drivers)}")
        with self._lock:
            if self._is_closing:
                visit.fail(_CLOSED)
            else:
                self._orders.append((self._drivers[unit], visit))

    def close(self) -> None:
        """Stop the drivers, and wait until their consoles are left and their ports are free."""
        self._is_closing = True
        self._thread.join()

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _run(self) -> None:
        try:
            asyncio.run(listen(list(self._drivers.values()), float("inf"), self._step))
        except Exception as error:  # It is raised again in the caller's thread.
            self._failure = error
        with self._lock:
            self._is_closing = True
            for _, visit in self._orders:
                visit.fail(_CLOSED)
        self._has_begun.set()

    def _step(self) -> bool:
        now_s, blocks = time.monotonic(), []
        for name, driver in self._drivers.items():
            blocks += (new := samples_of(driver))
            for block in new:
                # Older blocks are from the unit's memory, unless only those come for a long time,
                # as after its clock has stepped back.
                held, held_s = self._newest.get(block.channel, (block, now_s))
                if block.end_ns >= held.end_ns or now_s - held_s > UNHEARD_AFTER_S:
                    self._newest[block.channel] = block, now_s
                self._channel_heard_s[block.channel] = now_s
            self._lines[name].update(time.monotonic_ns())
            self._readings[name].update(now_s)
        self._units = [self._state(driver) for driver in self._drivers.values()]
        with self._lock:
            self._blocks.extend(blocks)
            if self._is_closing:
                return True
            orders, self._orders = self._orders, []
        for driver, visit in orders:
            if isinstance(driver, GuralpDriver):
                driver.open_console(visit)
            else:
                visit.fail(f"{driver.name} takes no commands: {driver.no_commands_because}")
        if not self._has_begun.is_set():
            self._check_ports()
        return False

    def _check_ports(self) -> None:
        """Note that the feed has begun, once each local port has been tried and none is taken."""
        local = {self._drivers[n]: port for n, port in self._ports.items() if "://" not in port}
        for driver, port in local.items():
            # Windows refuses access to a port that is open.
            if (driver.line_error or "").endswith((IN_USE, "Access is denied.', None, 5)")):
                raise port_in_use(port)
        if all(driver.is_connected or driver.problems.counts["line"] for driver in local):
            self._has_begun.set()

    def _state(self, driver: Driver) -> UnitState:
        now_s, heard = time.monotonic(), self._channel_heard_s
        heard_s = max((heard[c] for c in driver.streams.values() if c in heard), default=None)
        silent_s = None if heard_s is None else now_s - heard_s
        fault, sites = None, []
        for site in driver.health:
            readings, ages_s = self._readings[driver.name].at(site, now_s)
            values = {reading: float(value) for reading, value in readings.items()}
            values[HealthReading.LINE_ERRORS] = self._lines[driver.name].error_count
            sites.append(SiteHealth(site, values, ages_s, dict(driver.identities.get(site, {}))))
        if silent_s is None or silent_s > _SILENT_AFTER_S:
            fault = driver.problems.advice.get(LINE_ADVICE) or driver.line_error
        elif not driver.is_connected:
            fault = driver.line_error
        channels = tuple(
            each for each in driver.streams.values() if each not in driver.intermittent
        )
        unheard = [
            each for each in channels if now_s - heard.get(each, -math.inf) > UNHEARD_AFTER_S
        ]
        return UnitState(
            driver.name,
            driver.kind,
            channels,
            tuple(sites),
            silent_s,
            fault,
            sum(driver.problems.counts[kind] for kind in LINE_ERRORS),
            driver.no_commands_because,
            now_s - self._began_s,
            tuple(each for each in unheard if each.channel[0] not in _SLOW_BANDS),
            tuple(each for each in driver.problems.advice.values() if each != fault),
            driver.is_looking_back,
            _flat_channels([self._newest[c][0] for c in channels if c in self._newest]),
        )


def _flat_channels(newest: Sequence[SampleBlock]) -> tuple[ChannelId, ...]:
    """Return the seismometers' flat channels, but none whose only block is long out of date."""
    latest_ns = max((each.end_ns for each in newest), default=0)
    return tuple(
        each.channel
        for each in newest
        if is_seismic(each.channel) and len(each) >= _LEAST_FLAT and not np.ptp(each.samples)
        if latest_ns - each.end_ns <= 2 * (each.end_ns - each.start_ns)
    )
