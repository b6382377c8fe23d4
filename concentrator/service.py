"""The concentrator as a process: real lines, the real disk and the real clocks."""

import asyncio
import logging
import time
from random import SystemRandom
from typing import Any

from concentrator import control
from concentrator.core import Concentrator
from concentrator.process import on_stop_signal, sole_owner
from concentrator.settings import ConcentratorSettings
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

    def flush() -> dict[str, Any]:
        core.close_frames(time.monotonic_ns(), everything=True)
        board.wake()
        return core.status()

    settings = core.settings
    async with control.serving(
        settings.store, {"status": core.status, "flush": flush}, core.problems
    ):
        held = core.store.held.size
        _log.info("%s: %d digitizers, %d frames held", settings.station, len(core.drivers), held)
        await board.run(core.step)
