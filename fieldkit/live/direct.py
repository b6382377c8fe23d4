"""Digitizers on the laptop's own ports, with no concentrator between."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Sequence

from drivers.commands import Command, CommandJob
from drivers.driver import LINE_ERRORS, Driver
from drivers.line import LINE_ADVICE
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from fieldkit.aged_readings import AgedReadings
from fieldkit.listening import listen, samples_of
from fieldkit.live.feed import Feed, SiteHealth, UnitState
from fieldkit.port_locks import IN_USE, port_in_use
from station.errors import InputError
from station.samples import SampleBlock

_MOST_BLOCKS = 20_000
_SILENT_AFTER_S = 15
_LOOK_BACK_S = 3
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
        self._orders: list[tuple[Driver, CommandJob]] = []
        self._heard_s: dict[str, float] = {}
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
        if unit not in self._drivers:
            raise InputError(f"there is no digitizer {unit!r}, only {', '.join(self._drivers)}")
        job = CommandJob(command)
        with self._lock:
            if self._is_closing:
                job.fail(_CLOSED)
            else:
                self._orders.append((self._drivers[unit], job))
        return job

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
            for _, job in self._orders:
                job.fail(_CLOSED)
        self._has_begun.set()

    def _step(self) -> bool:
        now_s, blocks = time.monotonic(), []
        for name, driver in self._drivers.items():
            if new := samples_of(driver):
                blocks += new
                self._heard_s[name] = now_s
            self._readings[name].update(now_s)
        self._units = [self._state(driver) for driver in self._drivers.values()]
        with self._lock:
            self._blocks.extend(blocks)
            if self._is_closing:
                return True
            orders, self._orders = self._orders, []
        for driver, job in orders:
            driver.start(job)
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
        now_s, heard_s = time.monotonic(), self._heard_s.get(driver.name)
        silent_s = None if heard_s is None else now_s - heard_s
        fault, sites = None, []
        for site in driver.health:
            readings, ages_s = self._readings[driver.name].at(site, now_s)
            values = {reading: float(value) for reading, value in readings.items()}
            sites.append(SiteHealth(site, values, ages_s, driver.identities.get(site, {})))
        if silent_s is None or silent_s > _SILENT_AFTER_S:
            advice = driver.problems.advice
            fault = advice.get(LINE_ADVICE) or driver.line_error or driver.problems.latest
        elif not driver.is_connected:
            fault = driver.line_error
        return UnitState(
            driver.name,
            driver.kind,
            tuple(each for each in driver.streams.values() if each not in driver.intermittent),
            tuple(sites),
            silent_s,
            fault,
            sum(driver.problems.counts[kind] for kind in LINE_ERRORS),
            driver.no_commands_because,
            now_s - self._began_s,
        )
