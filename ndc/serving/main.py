"""The process that serves the pages, the data services and SeedLink, and raises the alarms."""

import asyncio
import gc
import os
import resource
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial

from ndc.health import HealthStatus
from ndc.monitoring.alarms import AlarmOutbox, StationAlarms
from ndc.monitoring.snapshot import Snapshots
from ndc.monitoring.station_timeline import TimelineWriter
from ndc.serving.seedlink.ring import Ring
from ndc.serving.seedlink.ring_writer import RingWriter
from ndc.serving.seedlink.server import SeedLinkServer
from ndc.serving.web.server import WebServer
from ndc.settings import NdcSettings
from ndc.sources import Sources
from ndc.workers.protocol import WorkerReport, begin
from seismology.numerics import load_scipy
from station.errors import InputError
from station.runtime.conversation import Socket
from station.runtime.io_loop import listen_when_free
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.runtime.retry import Retrier
from station.times import SECOND_NS

_NICENESS = 5
_OPEN_FILES = 4096
_THREAD_SWITCH_S = 0.001
_FOLLOW_EVERY_S = 0.1
_REFRESH_EVERY_S = 1
_WATCHED_EVERY_S = 30
_RETRY_AFTER_NS = 5 * SECOND_NS

_unreported: deque[tuple[str, str]] = deque(maxlen=100)
_unreported_health: deque[HealthStatus] = deque(maxlen=1)


class _ForwardedProblems(Problems):
    """Problems that go to the NDC's first process, which counts and logs them."""

    def report(self, kind: str, message: str) -> None:
        """Keep a problem for the next report to the supervisor."""
        _unreported.append((kind, f"{self.where}: {' '.join(message.split())[:1000]}"))


@contextmanager
def _ending_on_failure() -> Iterator[None]:
    """Log an exception and end the process, which the supervisor reports and starts again."""
    try:
        yield
    except Exception:
        logger.exception("internal error; the services' process ends")
        os._exit(1)  # An ordinary exit would wait for every thread, even one that is stuck.


@_ending_on_failure()
def _answer_supervisor() -> None:
    if not os.read(0, 1):
        # Nothing here has anything to finish, and a thread may be deep in a long request.
        os._exit(0)
    problems = [_unreported.popleft() for _ in range(len(_unreported))]
    health = _unreported_health.pop() if _unreported_health else None
    WorkerReport(new_problems=problems, health=health).send()


async def _repeat(
    what: str, step: Callable[[], object], pause_s: float, then: Callable[[], None] = lambda: None
) -> None:
    """Run `step` in a thread of its own, and again at once for as long as it returns true."""
    thread, loop = ThreadPoolExecutor(1, what), asyncio.get_running_loop()
    retrier = Retrier(_ForwardedProblems(what), kind="services", longest_pause_ns=_RETRY_AFTER_NS)
    while True:
        attempt = partial(retrier.attempt, lambda: bool(step()), time.monotonic_ns())
        is_busy = await loop.run_in_executor(thread, attempt)
        then()
        await asyncio.sleep(0 if is_busy else pause_s)


async def _serve_seedlink(sources: Sources, address: Socket, web: WebServer) -> None:
    settings, problems = sources.settings, _ForwardedProblems("SeedLink")
    while True:
        try:
            path = settings.store / "seedlink.sqlite"
            ring = Ring(path, settings.services.seedlink_buffer, time.time_ns)
            break
        except InputError as error:
            problems.report("services", f"{error}; trying again")
            await asyncio.sleep(_RETRY_AFTER_NS / SECOND_NS)
    max_clients = settings.services.max_seedlink_clients
    server = SeedLinkServer(ring, sources.find, settings.name, max_clients)
    web.seedlink_counts = server.counts
    start_server = partial(asyncio.start_server, server.serve, backlog=512)
    writer = RingWriter(settings, ring, time.time_ns)
    await asyncio.gather(
        listen_when_free(address, start_server, problems),
        _repeat("SeedLink", writer.step, _FOLLOW_EVERY_S, server.announce),
    )


async def _serve(settings: NdcSettings) -> None:
    sources, services = Sources(settings), settings.services
    snapshots = Snapshots(sources, time.time_ns())
    web = WebServer(sources, snapshots)
    timelines = TimelineWriter(sources, _ForwardedProblems("timeline"))
    alarms = cache(lambda: StationAlarms(AlarmOutbox(settings.alerts), timelines.record))

    def refresh() -> None:
        _unreported_health.append(snapshots.recent(within_ns=0).health())
        if services.web is not None:
            web.prepare_overview()

    def check_watched_sites() -> None:
        snapshots.check_watched_sites(time.time_ns())

    work = [
        _repeat("history", sources.follow, 2 * _FOLLOW_EVERY_S),
        _repeat("status", refresh, _REFRESH_EVERY_S),
        _repeat("alarms", lambda: alarms().review(snapshots.recent()), _REFRESH_EVERY_S),
        _repeat("timeline", timelines.note_metadata, 2 * _REFRESH_EVERY_S),
    ]
    if settings.threshold.sites:
        work.append(_repeat("threshold", check_watched_sites, _WATCHED_EVERY_S))
    if services.web is not None:
        work.append(listen_when_free(services.web, web.listen, _ForwardedProblems("The web page")))
    if services.seedlink is not None:
        work.append(_serve_seedlink(sources, services.seedlink, web))
    asyncio.get_running_loop().add_reader(0, _answer_supervisor)
    WorkerReport().send()
    with _ending_on_failure():
        await asyncio.gather(*work)


if __name__ == "__main__":
    ndc_settings: NdcSettings = begin()
    os.nice(_NICENESS)
    # A page waits for the other threads at each call that blocks, and for each collection.
    sys.setswitchinterval(_THREAD_SWITCH_S)
    if ndc_settings.services.web is not None or ndc_settings.threshold.sites:
        load_scipy()
    gc.freeze()
    with suppress(ValueError, OSError):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(_OPEN_FILES, most), most))
    asyncio.run(_serve(ndc_settings))
