"""The process that runs the services. `ndc.serving.process` starts it.

It reads its settings from standard input and ends when the input does, so it cannot outlive the
NDC. Each line of its output is a problem for the NDC to count: the kind, a tab and the message.
"""

import asyncio
import gc
import logging
import os
import pickle
import resource
import signal
import sys
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial

from ndc.monitoring.alarms import AlarmOutbox, StationAlarms
from ndc.monitoring.snapshot import Snapshots
from ndc.serving.seedlink.feeder import RingWriter
from ndc.serving.seedlink.ring import Ring
from ndc.serving.seedlink.server import SeedLinkServer
from ndc.serving.web.server import WebServer
from ndc.settings import NdcSettings
from ndc.sources import Sources
from station.errors import InputError, reason
from station.runtime.conversation import Socket
from station.runtime.logs import log_to_stderr

_log = logging.getLogger("arraystation")

_NICENESS = 5
_OPEN_FILES = 4096
_THREAD_TURN_S = 0.001
_FOLLOW_EVERY_S = 0.1
_LOOK_EVERY_S = 1
_RETRY_AFTER_S = 5


def _tell(kind: str, message: str) -> None:
    with suppress(OSError):
        os.write(1, f"{kind}\t{' '.join(message.split())[:1000]}\n".encode(errors="replace"))


async def _repeat(
    what: str, step: Callable[[], object], pause_s: float, then: Callable[[], None] = lambda: None
) -> None:
    """`step` runs in a thread of its own, and again at once for as long as it returns true."""
    worker, loop = ThreadPoolExecutor(1, what), asyncio.get_running_loop()
    while True:
        try:
            is_busy = await loop.run_in_executor(worker, step)
            then()
            await asyncio.sleep(0 if is_busy else pause_s)
            continue
        except OSError as error:
            cause = f"{error.filename or 'the disk'}: {reason(error)}"
        except InputError as error:
            cause = str(error)
        except Exception:
            _log.exception("internal error")
            cause = "internal error"
        _tell("services", f"{what}: {cause}; trying again")
        await asyncio.sleep(_RETRY_AFTER_S)


async def _listen(
    what: str, address: Socket, start: Callable[[str, int], Awaitable[object]]
) -> None:
    while True:
        try:
            await start(address.host, address.port)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else reason(error)
            _tell("listen", f"{what} cannot listen on {address}: {cause}; trying again")
            await asyncio.sleep(_RETRY_AFTER_S)
        else:
            _log.info("%s on %s", what, address)
            return


async def _serve_seedlink(sources: Sources, address: Socket, web: WebServer) -> None:
    settings = sources.settings
    while True:
        try:
            path = settings.store / "seedlink.sqlite"
            ring = Ring(path, settings.services.seedlink_buffer, time.time_ns)
            break
        except InputError as error:
            _tell("services", f"{error}; SeedLink waits")
            await asyncio.sleep(_RETRY_AFTER_S)
    server = SeedLinkServer(
        ring, sources.find, settings.name, settings.services.max_seedlink_clients
    )
    web.seedlink_counts = server.counts
    await asyncio.gather(
        _listen("SeedLink", address, partial(asyncio.start_server, server.serve, backlog=512)),
        _repeat(
            "SeedLink",
            RingWriter(settings, ring, time.time_ns).step,
            _FOLLOW_EVERY_S,
            server.announce,
        ),
    )


async def _serve(settings: NdcSettings) -> None:
    sources, services = Sources(settings), settings.services
    snapshots = Snapshots(sources, time.time_ns())
    web = WebServer(sources, snapshots)
    alarms = cache(lambda: StationAlarms(AlarmOutbox(settings.alerts)))

    def look() -> None:
        snapshots.recent(within_ns=0)
        if services.web is not None:
            web.prepare_overview()

    work = [
        _repeat("history", sources.follow, 2 * _FOLLOW_EVERY_S),
        _repeat("status", look, _LOOK_EVERY_S),
        _repeat("alarms", lambda: alarms().review(snapshots.recent()), _LOOK_EVERY_S),
    ]
    if services.web is not None:
        work.append(_listen("The web page", services.web, web.listen))
    if services.seedlink is not None:
        work.append(_serve_seedlink(sources, services.seedlink, web))
    # Nothing here has anything to finish, and a thread may be deep in a long request.
    asyncio.get_running_loop().add_reader(0, os._exit, 0)
    await asyncio.gather(*work)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    log_to_stderr()
    try:
        settings = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return
    os.nice(_NICENESS)
    # A page waits for the other threads at each call that blocks, and for each collection.
    sys.setswitchinterval(_THREAD_TURN_S)
    gc.freeze()
    with suppress(ValueError, OSError):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(_OPEN_FILES, most), most))
    asyncio.run(_serve(settings))


if __name__ == "__main__":
    main()
