"""Digitizers on the laptop's own ports, with no concentrator between."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Sequence

from drivers.commands import Command, CommandJob
from drivers.driver import LINE_ERRORS, Driver
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from fieldkit.listening import listen, samples_of
from fieldkit.live.feed import Feed, SiteHealth, UnitState
from station.errors import InputError
from station.health import HealthReading
from station.samples import SampleBlock

_MOST_BLOCKS = 20_000
_SILENT_AFTER_S = 15


class DirectFeed(Feed):
    """Runs a driver for each `[[digitizer]]` table, in a thread of its own."""

    def __init__(self, tables: Sequence[DigitizerSettings]) -> None:
        self._drivers = {table.name: make_driver(table) for table in tables}
        self._lock = threading.Lock()
        self._blocks: deque[SampleBlock] = deque(maxlen=_MOST_BLOCKS)
        self._orders: list[tuple[Driver, CommandJob]] = []
        self._readings: dict[tuple[str, str], dict[HealthReading, tuple[float, float]]] = {}
        self._heard_s: dict[str, float] = {}
        self._units = [self._state(driver) for driver in self._drivers.values()]
        self._failure: BaseException | None = None
        self._is_closing = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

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
            self._orders.append((self._drivers[unit], job))
        return job

    def close(self) -> None:
        """Stop the drivers, and wait until their ports are free."""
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

    def _step(self) -> bool:
        now_s = time.monotonic()
        with self._lock:
            orders, self._orders = self._orders, []
            for driver in self._drivers.values():
                if blocks := samples_of(driver):
                    self._blocks.extend(blocks)
                    self._heard_s[driver.name] = now_s
                for site, health in driver.health.items():
                    kept = self._readings.setdefault((driver.name, site), {})
                    kept.update({key: (value, now_s) for key, value in health.new_readings.items()})
                    health.new_readings.clear()
        for driver, job in orders:
            driver.start(job)
        self._units = [self._state(driver) for driver in self._drivers.values()]
        return self._is_closing

    def _state(self, driver: Driver) -> UnitState:
        now_s, sites = time.monotonic(), []
        for site in driver.health:
            kept = self._readings.get((driver.name, site), {})
            readings = {key: float(value) for key, (value, _) in kept.items()}
            sites.append(SiteHealth(site, readings, {k: now_s - at for k, (_, at) in kept.items()}))
        heard_s = self._heard_s.get(driver.name)
        silent_s = None if heard_s is None else now_s - heard_s
        is_silent = silent_s is None or silent_s > _SILENT_AFTER_S
        return UnitState(
            driver.name,
            driver.kind,
            tuple(each for each in driver.streams.values() if each not in driver.intermittent),
            tuple(sites),
            silent_s,
            driver.line_error or (driver.problems.latest if is_silent else None),
            sum(driver.problems.counts[kind] for kind in LINE_ERRORS),
            driver.no_commands_because,
        )
