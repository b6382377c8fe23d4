"""The NDC as processes: one receives, one archives, one detects and one forms events."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from ndc.alerts import Outbox
from ndc.alerts.sender import AlertSender, delivering
from ndc.alerts.transports import read_secret
from ndc.archive.archiver import Archiver
from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from ndc.processing.array_detection import ArrayDetectionTask
from ndc.processing.event_task import RestartingEventBuilder
from ndc.processing.stored_array import ArrayPlan
from ndc.processing.three_component import ThreeComponentTask
from ndc.receiver.core import Ndc
from ndc.serving.process import keep_serving
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.consumer import StoreConsumer
from ndc.workers.process import NETWORK, WorkerSpec
from ndc.workers.supervisor import Supervisor
from seismology.earth.layers import find_model
from station.cd11.trust import Trust
from station.errors import InputError
from station.keys.trust_folder import trust_files
from station.runtime import control
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.runtime.io_loop import IoLoop
from station.runtime.problems import Problems
from station.runtime.process import on_stop_signal, sole_owner
from station.runtime.systemd import Watchdog
from station.times import SECOND_NS

_log = logging.getLogger("arraystation")

_LOOK_FOR_CERTIFICATES_NS = 5 * SECOND_NS

Makers = dict[str, Callable[[Problems], StoreConsumer]]


def run_ndc(settings: NdcSettings, disk: Disk) -> None:
    """Returns after SIGINT or SIGTERM."""
    certificates = _Certificates(settings.trust)
    specs = worker_specs(settings, disk)
    for destination in settings.alerts.destinations:
        read_secret(destination)
    with sole_owner(settings.store), Outbox(settings.alerts) as outbox:
        senders = [
            AlertSender(outbox, each, settings.name) for each in settings.alerts.destinations
        ]
        core = Ndc(settings, certificates.trust, disk, time.time_ns)
        with delivering(senders):
            asyncio.run(_serve(core, certificates, specs, senders))
        core.close()


def worker_lock(settings: NdcSettings, name: str) -> Path:
    return settings.store / "locks" / name


def worker_specs(
    settings: NdcSettings, disk: Disk, wall_clock: Callable[[], int] = time.time_ns
) -> list[WorkerSpec]:
    """Reads all of the operator's files, so that a mistake in one shows at the start."""
    archivers: Makers = {s.name: partial(Archiver, settings, s, disk) for s in settings.stations}
    watches: Makers = {
        station.name: partial(_make_detection_task, settings, station, plan, disk)
        for station in settings.stations
        if (plan := ArrayPlan.read(station)) is not None and station.watch is None
    }
    specs = [
        WorkerSpec(name, worker_lock(settings, name), consumers)
        for name, consumers in [("archive", archivers), ("detector", watches)]
        if consumers
    ]
    if any(station.inventory for station in settings.stations):
        find_model(settings.events.model)
        Catalogue(settings.catalogue).close()
        EventStore(settings.events.file).close()
        pair_finders: Makers = {
            s.name: partial(ThreeComponentTask, settings, s, disk)
            for s in settings.stations
            if s.watch
        }
        builder = partial(RestartingEventBuilder, settings, disk, wall_clock)
        specs.append(WorkerSpec("events", worker_lock(settings, "events"), pair_finders, builder))
    return specs


_shared_catalogue = cache(Catalogue)


def _make_detection_task(
    settings: NdcSettings, station: StationSettings, plan: ArrayPlan, disk: Disk, problems: Problems
) -> ArrayDetectionTask:
    return ArrayDetectionTask(
        settings, station, plan, _shared_catalogue(settings.catalogue), disk, problems
    )


class _Certificates:
    """The trust folder, read again whenever it changes."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stamps = self._read_stamps()
        self._timer = Every(_LOOK_FOR_CERTIFICATES_NS)
        self.trust = Trust.load(folder)

    def _read_stamps(self) -> list[tuple[Path, int]]:
        stamps = []
        for path in trust_files(self._folder):
            with suppress(OSError):
                stamps.append((path, path.stat().st_ctime_ns))
        return stamps

    def have_changed(self, now_ns: int, problems: Problems) -> bool:
        if not self._timer.is_due(now_ns) or (stamps := self._read_stamps()) == self._stamps:
            return False
        self._stamps = stamps
        try:
            self.trust = Trust.load(self._folder)
        except InputError as error:
            problems.report("certificate", f"{error}; going on with those read before")
            return False
        _log.info("%s: %d certificate files read", self._folder, len(stamps))
        return True


async def _serve(
    core: Ndc, certificates: _Certificates, specs: list[WorkerSpec], senders: list[AlertSender]
) -> None:
    io_loop, watchdog = IoLoop(), Watchdog()
    on_stop_signal(io_loop.stop)
    for line in core.lines:
        io_loop.add_caller(line)
    io_loop.keep_trying_to_listen(core.settings.listen, core.receiver.answer, core.problems)
    named: dict[str, Supervisor] = {}
    for each in specs:
        after = named.get("detector") if each.name == "events" else None
        named[each.name] = Supervisor(each, core.problems, after)
    supervisors = list(named.values())

    def step(now_ns: int) -> None:
        if certificates.have_changed(now_ns, core.problems):
            core.renew_trust(certificates.trust)
        core.step(now_ns)
        watchdog.feed(now_ns)

    def status() -> dict[str, Any]:
        report = core.status()
        for station in report["stations"]:
            station |= {each.name: each.status_of(station["name"]) for each in supervisors}
        report["events"] = named["events"].status_of(NETWORK) if "events" in named else None
        report["alerts"] = [sender.status() for sender in senders]
        return report | {"flushing": any(each.is_flushing for each in supervisors)}

    def flush() -> dict[str, Any]:
        for supervisor in supervisors:
            supervisor.flush()
        return status()

    workers = [asyncio.create_task(supervisor.run()) for supervisor in supervisors]
    workers.append(asyncio.create_task(keep_serving(core.settings, core.problems)))
    try:
        commands = {"status": status, "flush": flush}
        async with control.serving(core.settings.store, commands, core.problems):
            await io_loop.run(step)
    finally:
        watchdog.stop()
        for worker in workers:
            worker.cancel()
        await asyncio.gather(*workers, return_exceptions=True)
