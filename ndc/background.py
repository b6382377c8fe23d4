"""What runs beside the receiver: the workers, the services' process and the senders of alerts."""

import asyncio
import pickle
import subprocess
import sys
from contextlib import ExitStack

from ndc.alerts import Outbox
from ndc.alerts.sender import AlertSender, delivering
from ndc.alerts.transports import read_secret
from ndc.serving.web.tls import server_context
from ndc.settings import NdcSettings
from ndc.status import NdcStatus
from ndc.workers.protocol import NETWORK, TaskStatus
from ndc.workers.supervisor import Supervisor
from ndc.workers.tasks import ARCHIVE, EVENTS, SENSORS, TASKS, THRESHOLD
from station.errors import InputError
from station.runtime.disk import Disk
from station.runtime.problems import Problems

_SERVICES = "services"
_ARCHIVE_WITHIN_S, _LOOK_EVERY_S = 60, 0.1


def prepare_workers(settings: NdcSettings, disk: Disk) -> dict[str, bytes]:
    """Check the files that a configuration names, and return each worker's pickled spec.

    A mistake in any of them raises InputError.
    """
    command = sys.executable, "-P", "-m", "ndc.worker_setup"
    done = subprocess.run(command, input=pickle.dumps((settings, disk)), stdout=subprocess.PIPE)
    if done.returncode:
        raise InputError(f"the workers cannot be set up: that ended with status {done.returncode}")
    if isinstance(result := pickle.loads(done.stdout), Exception):
        raise result
    for destination in settings.alerts.destinations:
        read_secret(destination)
    return dict(result)


def check_web_certificate(settings: NdcSettings) -> None:
    """Raise InputError if the pages could not be served with the certificate that is named."""
    services = settings.services
    if services.web_certificate_file and services.web_key_file:
        server_context(services.web_certificate_file, services.web_key_file)


class Background:
    """Runs the NDC's other processes and threads, and replaces them when the settings change."""

    def __init__(self, outbox: Outbox, problems: Problems) -> None:
        self._outbox, self._problems = outbox, problems
        self._settings: NdcSettings | None = None
        self._workers: dict[str, Supervisor] = {}
        self._services: Supervisor | None = None
        self._running: dict[str, asyncio.Task[None]] = {}
        self._senders: list[AlertSender] = []
        self._delivery = ExitStack()

    def start(self, settings: NdcSettings, specs: dict[str, bytes]) -> None:
        """Start whatever these settings need and `stop` has not left running."""
        self._settings, self._outbox.settings = settings, settings.alerts
        was_flushing, self._workers = self._is_flushing, {}
        for task in (each for each in TASKS if each.name in specs):
            name, after = task.name, self._workers.get(task.after or "")
            worker = Supervisor(name, "ndc.workers.process", specs[name], self._problems, after)
            self._workers[name], self._running[name] = worker, asyncio.create_task(worker.run())
        if was_flushing:
            self.flush()
        if _SERVICES not in self._running:  # Even with nothing to serve, it checks the stations.
            pickled = pickle.dumps(settings)
            self._services = Supervisor(_SERVICES, "ndc.serving.main", pickled, self._problems)
            self._running[_SERVICES] = asyncio.create_task(self._services.run())
        if not self._senders:
            destinations = settings.alerts.destinations
            self._senders = [AlertSender(self._outbox, to, settings.name) for to in destinations]
            self._delivery.enter_context(delivering(self._senders))

    async def stop(self, coming: NdcSettings | None = None) -> None:
        """Stop everything, except what would be the same under the `coming` settings.

        The workers always stop, since they hold the recipes and the templates.
        """
        names = [name for name in self._running if name != _SERVICES or coming != self._settings]
        ending = [self._running.pop(name) for name in names]
        for each in ending:
            each.cancel()
        await asyncio.gather(*ending, return_exceptions=True)
        if coming is None or coming.alerts.destinations != self._outbox.settings.destinations:
            self._senders = []
            await asyncio.to_thread(self._delivery.close)

    @property
    def _is_flushing(self) -> bool:
        return any(worker.is_flushing for worker in self._workers.values())

    def flush(self) -> None:
        """Have every worker finish all that it can, without waiting for more data."""
        for worker in self._workers.values():
            worker.flush()

    async def finish_archiving(self) -> None:
        """Wait until the archiver has read all stored frames. Raises InputError after a minute."""
        (archiver := self._workers[ARCHIVE.name]).flush()
        try:
            async with asyncio.timeout(_ARCHIVE_WITHIN_S):
                while archiver.is_flushing:
                    await asyncio.sleep(_LOOK_EVERY_S)
        except TimeoutError:
            raise InputError(
                "the archive has not caught up with the frames, so no station can be removed yet; "
                "try again later"
            ) from None

    def add_to(self, own: NdcStatus, with_health: bool) -> NdcStatus:
        """Return the status of reception, with that of the workers, alerts and checks added."""
        more = {
            "stations": [each.model_copy(update=self._tasks(each.name)) for each in own.stations],
            "events": self._tasks(NETWORK).get(EVENTS.name),
            "threshold": self._tasks(NETWORK).get(THRESHOLD.name),
            "sensors": self._tasks(NETWORK).get(SENSORS.name),
            "alerts": [sender.status() for sender in self._senders],
            "flushing": self._is_flushing,
            "health": self._services.health if self._services and with_health else None,
        }
        return own.model_copy(update=more)

    def _tasks(self, station: str) -> dict[str, TaskStatus | None]:
        return {name: each.report.stations.get(station) for name, each in self._workers.items()}
