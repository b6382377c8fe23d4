"""The concentrator as a process: real lines, the real disk and the real clocks."""

import asyncio
import logging
import time
from random import SystemRandom
from typing import Any

from concentrator import control
from concentrator.core import Concentrator
from concentrator.metrics import Scrapes
from concentrator.process import on_stop_signal, sole_owner
from concentrator.settings import ConcentratorSettings
from drivers.commands import Command
from drivers.switchboard import Switchboard
from station.disk import Disk
from station.keys import KeyRing

_log = logging.getLogger("arraystation")


def run_concentrator(settings: ConcentratorSettings, disk: Disk) -> None:
    """Returns after SIGINT or SIGTERM."""
    keys = KeyRing.load(settings.keys, settings.station)
    with sole_owner(settings.store):
        core = Concentrator(settings, keys, disk, SystemRandom(), time.time_ns, time.monotonic_ns())
        asyncio.run(_serve(core))
        core.close(time.monotonic_ns())


async def _serve(core: Concentrator) -> None:
    board = Switchboard()
    on_stop_signal(board.stop)
    for line in core.lines:
        board.add_caller(line)

    for driver in core.drivers:
        for address, answer in driver.listeners:
            board.keep_trying_to_listen(address, answer, driver.problems)

    def start_job(digitizer: str, user: str, order: dict[str, Any]) -> dict[str, Any]:
        board.wake()
        return core.front_end.desk.job(
            core.front_end.desk.start(digitizer, Command.model_validate(order), str(user))
        )

    def flush() -> dict[str, Any]:
        core.step(time.monotonic_ns())
        core.close_frames(time.monotonic_ns(), everything=True)
        board.wake()
        return core.status()

    settings = core.settings
    if settings.metrics is not None:
        board.keep_trying_to_listen(settings.metrics, Scrapes(core.status).answer, core.problems)
    commands: control.Commands = {
        "status": core.status,
        "flush": flush,
        "start": start_job,
        "job": core.front_end.desk.job,
        "invert": core.front_end.invert,
    }
    async with control.serving(settings.store, commands, core.problems):
        held = core.store.held.size
        _log.info("%s: %d digitizers, %d frames held", settings.station, len(core.drivers), held)
        if not settings.destinations:
            _log.warning("there is no [[destination]], so frames are only kept here")
        await board.run(core.step)
