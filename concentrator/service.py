"""The concentrator as a process: real lines, the real disk and the real clocks."""

import asyncio
import secrets
import signal
import time
from pathlib import Path
from random import SystemRandom
from typing import Any

from concentrator.core import Concentrator
from concentrator.key_changes import KeyChanges, taken_until_ns
from concentrator.metrics import Scrapes
from concentrator.remote.key_orders import KeyStep, carry_out_step
from concentrator.remote.orders import OrderOrigin, OrderResult
from concentrator.settings import ConcentratorSettings
from concentrator.signing import Signing
from concentrator.status import ConcentratorStatus
from drivers.commands import Command
from drivers.driver import Driver
from station.errors import InputError
from station.runtime import control
from station.runtime.disk import Disk
from station.runtime.io_loop import IoLoop
from station.runtime.logs import logger
from station.runtime.problems import PartStatus
from station.runtime.process import on_stop_signal, sole_owner
from station.runtime.settings import load_settings
from station.runtime.systemd import Watchdog


def run_concentrator(config: Path, disk: Disk) -> None:
    """Run the concentrator that a configuration file describes, until SIGINT or SIGTERM."""
    settings = load_settings(config, ConcentratorSettings)
    signing = Signing(settings, time.monotonic_ns)
    with sole_owner(settings.store):
        clocks = time.time_ns, time.monotonic_ns()
        core = Concentrator(settings, signing.ring, disk, SystemRandom(), *clocks)
        asyncio.run(_Service(config, core, signing).run())
        core.close(time.monotonic_ns())


class _Service:
    """The running concentrator's I/O loop, signals and control commands."""

    def __init__(self, config: Path, core: Concentrator, signing: Signing) -> None:
        self._config, self._core, self._signing = config, core, signing
        self._commands = core.acquisition.commands
        self._io_loop, self._watchdog = IoLoop(), Watchdog()
        self._run_id = secrets.token_hex(8)
        core.remote.report_with(self._status)
        core.remote.orders.handlers |= {"keys": self._change_keys, "reload": self._reload_by_order}
        core.remote.diagnostician.parts.append(signing.problems)

    async def run(self) -> None:
        core, io_loop, settings = self._core, self._io_loop, self._core.settings
        on_stop_signal(io_loop.stop)
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, self._reload_on_signal)
        for driver in core.drivers:
            self._connect(driver)
        for line in core.destinations.lines:
            io_loop.add_caller(line)
        if settings.metrics is not None:
            answer = Scrapes(self._status).answer
            io_loop.keep_trying_to_listen(settings.metrics, answer, core.problems)
        commands: control.Commands = {
            "status": self._status,
            "live": self._live,
            "readings": self._readings,
            "flush": self._flush,
            "start": self._start_job,
            "job": self._commands.job,
            "invert": core.acquisition.invert,
            "keys": self._read_keys,
            "reload": self._reload,
        }
        async with control.serving(settings.store, commands, core.problems):
            counts = len(core.drivers), core.store.held.size
            logger.info("%s: %d digitizers, %d frames held", settings.station, *counts)
            if not settings.destinations:
                logger.warning("there is no [[destination]], so frames are only kept here")
            await io_loop.run(self._step)
            self._watchdog.stop()

    def _step(self, now_ns: int) -> None:
        self._core.step(now_ns)
        self._watchdog.feed(now_ns)

    def _connect(self, driver: Driver) -> None:
        for line in driver.lines:
            self._io_loop.add_caller(line)
        for address, answer in driver.listeners:
            self._io_loop.keep_trying_to_listen(address, answer, driver.problems)

    def _disconnect(self, driver: Driver) -> None:
        for line in driver.lines:
            self._io_loop.remove_caller(line)
        for _, answer in driver.listeners:
            self._io_loop.stop_listening(answer)

    def _status(self) -> ConcentratorStatus:
        keys = PartStatus(**self._signing.problems.summary())
        return self._core.status().model_copy(update={"keys": keys})

    def _live(self, run: str | None, after: int) -> dict[str, Any]:
        """Hand over live samples. A number from before a restart, which `run` tells, is void."""
        known = after if run == self._run_id and isinstance(after, int) else None
        return {"run": self._run_id, **self._core.live.since(known, time.monotonic_ns())}

    def _readings(self) -> dict[str, Any]:
        """Return what `status` leaves out of each digitizer's health, for the laptop's tools."""
        sites, now_ns = self._core.acquisition.health.sites, time.monotonic_ns()
        return {
            "digitizers": {
                driver.name: {
                    "no_commands_because": driver.no_commands_because,
                    "ages_s": {code: sites[driver, code].ages_s(now_ns) for code in driver.health},
                }
                for driver in self._core.drivers
            }
        }

    def _start_job(self, digitizer: str, user: str, order: dict[str, Any]) -> dict[str, Any]:
        self._io_loop.wake()
        number = self._commands.start(digitizer, Command.model_validate(order), str(user))
        return self._commands.job(number)

    def _flush(self) -> ConcentratorStatus:
        self._core.step(time.monotonic_ns())
        self._core.close_frames(time.monotonic_ns(), everything=True)
        self._io_loop.wake()
        return self._status()

    def _read_keys(self, user: str, change: str) -> dict[str, Any]:
        self._signing.ring.terms = self._signing.read().terms
        self._commands.record(str(user), "change", str(change))
        return {}

    def _change_keys(
        self,
        origin: OrderOrigin,
        step: KeyStep,
        names: list[str] | None = None,
        from_ns: int | None = None,
        trusted_ns: dict[str, list[tuple[int, int]]] | None = None,
        chains: dict[str, str] | None = None,
    ) -> OrderResult:
        changes = KeyChanges(self._core.settings, taken_until_ns(self._status()), time.time_ns())
        done = carry_out_step(changes, step, names or [], from_ns, trusted_ns or {}, chains or {})
        if step in ("rotate", "discard"):
            self._read_keys(origin.user, done.outcome)
        return done

    def _reload_by_order(self, origin: OrderOrigin) -> OrderResult:
        return OrderResult("reloaded", self._reload(origin.user))

    def _reload(self, user: str) -> dict[str, Any]:
        """Read the configuration and the keys again, and return which digitizers changed.

        Whatever is wrong with the files, the service goes on as it was.
        """
        settings, keys = load_settings(self._config, ConcentratorSettings), self._signing.read()
        before = self._core.drivers
        self._core.reconfigure(settings, time.monotonic_ns())
        self._signing.ring.terms = keys.terms
        gone = {driver.name: driver for driver in before if driver not in self._core.drivers}
        new = {driver.name: driver for driver in self._core.drivers if driver not in before}
        for driver in gone.values():
            self._disconnect(driver)
        for driver in new.values():
            self._connect(driver)
        changes = {
            "added": sorted(new.keys() - gone.keys()),
            "removed": sorted(gone.keys() - new.keys()),
            "changed": sorted(new.keys() & gone.keys()),
        }
        words = [f"; {what} {', '.join(names)}" for what, names in changes.items() if names]
        self._commands.record(str(user), "change", "reloaded" + "".join(words))
        return changes

    def _reload_on_signal(self) -> None:
        try:
            self._reload("SIGHUP")
        except InputError as error:
            self._core.problems.report("reload", f"{error}; going on as before")
