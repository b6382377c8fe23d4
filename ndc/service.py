"""The NDC's first process, which only receives, and supervises the others."""

import asyncio
import pickle
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from ndc.alerts import Outbox
from ndc.alerts.sender import AlertSender, delivering
from ndc.alerts.transports import read_secret
from ndc.receiver.core import Ndc
from ndc.receiver.imported_frames import FramesTaken, handed_over, take_imported
from ndc.settings import NdcSettings
from ndc.status import NdcStatus
from ndc.workers.protocol import NETWORK, TaskStatus
from ndc.workers.supervisor import Supervisor
from ndc.workers.tasks import EVENTS, TASKS
from station.cd11.trust import Trust
from station.errors import InputError
from station.keys.trust_folder import trust_files
from station.runtime import control
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.runtime.io_loop import IoLoop
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.runtime.process import on_stop_signal, sole_owner
from station.runtime.systemd import Watchdog
from station.times import SECOND_NS

_LOOK_FOR_CERTIFICATES_NS = 5 * SECOND_NS


def run_ndc(settings: NdcSettings, disk: Disk) -> None:
    """Receive frames and supervise the workers, until SIGINT or SIGTERM."""
    certificates = _Certificates(settings.trust)
    specs = _pickled_worker_specs(settings, disk)
    destinations = settings.alerts.destinations
    for destination in destinations:
        read_secret(destination)
    with sole_owner(settings.store), Outbox(settings.alerts) as outbox:
        senders = [AlertSender(outbox, each, settings.name) for each in destinations]
        core = Ndc(settings, certificates.trust, disk, time.time_ns)
        with delivering(senders):
            asyncio.run(_serve(core, certificates, specs, senders))
        core.close()


def _pickled_worker_specs(settings: NdcSettings, disk: Disk) -> dict[str, bytes]:
    command = sys.executable, "-P", "-m", "ndc.worker_setup"
    done = subprocess.run(command, input=pickle.dumps((settings, disk)), stdout=subprocess.PIPE)
    if done.returncode:
        raise InputError(f"the workers cannot be set up: that ended with status {done.returncode}")
    if isinstance(result := pickle.loads(done.stdout), Exception):
        raise result
    return dict(result)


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
        logger.info("%s: %d certificate files read", self._folder, len(stamps))
        return True


async def _serve(
    core: Ndc, certificates: _Certificates, specs: dict[str, bytes], senders: list[AlertSender]
) -> None:
    io_loop, watchdog, settings = IoLoop(), Watchdog(), core.settings
    on_stop_signal(io_loop.stop)
    for line in core.lines:
        io_loop.add_caller(line)
    io_loop.keep_trying_to_listen(settings.listen, core.answer, core.problems)
    workers: dict[str, Supervisor] = {}
    for task in (each for each in TASKS if each.name in specs):
        name, after = task.name, workers.get(task.after or "")
        workers[name] = Supervisor(name, "ndc.workers.process", specs[name], core.problems, after)
    supervisors = list(workers.values())
    if settings.services.web or settings.services.seedlink or settings.alerts.destinations:
        pickled = pickle.dumps(settings)
        supervisors.append(Supervisor("services", "ndc.serving.main", pickled, core.problems))

    def step(now_ns: int) -> None:
        if certificates.have_changed(now_ns, core.problems):
            core.renew_trust(certificates.trust)
        core.step(now_ns)
        watchdog.feed(now_ns)

    def tasks_of(station: str) -> dict[str, TaskStatus | None]:
        return {name: worker.report.stations.get(station) for name, worker in workers.items()}

    def status() -> NdcStatus:
        own = core.status()
        more = {
            "stations": [each.model_copy(update=tasks_of(each.name)) for each in own.stations],
            "events": tasks_of(NETWORK).get(EVENTS.name),
            "alerts": [sender.status() for sender in senders],
            "flushing": any(worker.is_flushing for worker in workers.values()),
        }
        return own.model_copy(update=more)

    def flush() -> NdcStatus:
        for worker in workers.values():
            worker.flush()
        return status()

    def take_import(station: str, lacking: list[int]) -> FramesTaken:
        if station not in core.intakes:
            raise InputError(f"the running NDC has no station {station}; restart it first")
        return take_imported(core.intakes[station], handed_over(settings.store), lacking)[0]

    running = [asyncio.create_task(supervisor.run()) for supervisor in supervisors]
    try:
        commands: control.Commands = {"status": status, "flush": flush, "import": take_import}
        async with control.serving(settings.store, commands, core.problems):
            await io_loop.run(step)
    finally:
        watchdog.stop()
        for each in running:
            each.cancel()
        await asyncio.gather(*running, return_exceptions=True)
