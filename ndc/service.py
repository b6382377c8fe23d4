"""The NDC's first process, which only receives, and supervises the others."""

import asyncio
import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ndc.alerts import Outbox
from ndc.background import Background, check_web_certificate, prepare_workers
from ndc.receiver.core import Ndc
from ndc.receiver.imported_frames import FramesTaken, handed_over, take_imported
from ndc.receiver.intake import Intake
from ndc.settings import NdcSettings, StationSettings
from ndc.settings.changes import live_changes
from ndc.status import NdcStatus
from station.cd11.trust import Trust
from station.errors import InputError, describe_error
from station.keys.trust_folder import trust_files
from station.runtime import control
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.runtime.io_loop import IoLoop
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.runtime.process import on_stop_signal, sole_owner
from station.runtime.retry import report_failure
from station.runtime.settings import load_settings
from station.runtime.systemd import Watchdog
from station.times import SECOND_NS

_LOOK_FOR_CERTIFICATES_NS = 5 * SECOND_NS


def run_ndc(config: Path, disk: Disk) -> None:
    """Receive frames and supervise the workers, until SIGINT or SIGTERM."""
    settings = load_settings(config, NdcSettings)
    certificates = _Certificates(settings.trust)
    specs = prepare_workers(settings, disk)
    with sole_owner(settings.store), Outbox(settings.alerts) as outbox:
        core = Ndc(settings, certificates.trust, disk, time.time_ns)
        background = Background(outbox, core.problems)
        asyncio.run(_NdcService(config, disk, core, certificates, background, specs).run())
        core.close()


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

    def have_changed(self, now_ns: int, problems: Problems, at_once: bool = False) -> bool:
        is_due = self._timer.is_due(now_ns) or at_once
        if not is_due or (stamps := self._read_stamps()) == self._stamps:
            return False
        self._stamps = stamps
        try:
            self.trust = Trust.load(self._folder)
        except InputError as error:
            problems.report("certificate", f"{error}; going on with those read before")
            return False
        logger.info("%s: %d certificate files read", self._folder, len(stamps))
        return True


class _NdcService:
    """The running NDC's I/O loop, signals and control commands."""

    def __init__(
        self,
        config: Path,
        disk: Disk,
        core: Ndc,
        certificates: _Certificates,
        background: Background,
        specs: dict[str, bytes],
    ) -> None:
        self._config, self._disk, self._core = config, disk, core
        self._certificates, self._background, self._specs = certificates, background, specs
        self._io_loop, self._watchdog = IoLoop(), Watchdog()
        self._reloading = asyncio.Lock()
        self._signalled_reloads: set[asyncio.Task[None]] = set()

    async def run(self) -> None:
        core, io_loop, settings = self._core, self._io_loop, self._core.settings
        on_stop_signal(io_loop.stop)
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, self._on_hang_up)
        for line in core.lines:
            io_loop.add_caller(line)
        io_loop.keep_trying_to_listen(settings.listen, core.answer, core.problems)
        commands: control.Commands = {
            "status": self._status,
            "flush": self._flush,
            "import": self._take_import,
            "reload": self._reload,
            "give": self._give,
            "withdraw": self._withdraw,
            "note": self._note,
        }
        self._background.start(settings, self._specs)
        try:
            async with control.serving(settings.store, commands, core.problems):
                await io_loop.run(self._step)
        finally:
            self._watchdog.stop()
            async with self._reloading:  # A reload would start the workers again.
                await self._background.stop()

    def _step(self, now_ns: int) -> None:
        self._follow_certificates(now_ns)
        self._core.step(now_ns)
        self._watchdog.feed(now_ns)

    def _follow_certificates(self, now_ns: int, at_once: bool = False) -> None:
        if self._certificates.have_changed(now_ns, self._core.problems, at_once):
            self._core.renew_trust(self._certificates.trust)

    def _status(self, with_health: bool = True) -> NdcStatus:
        return self._background.add_to(self._core.status(), with_health)

    def _intake(self, station: str) -> Intake:
        if station not in self._core.intakes:
            raise InputError(f"the running NDC has no station {station}; reload it first")
        return self._core.intakes[station]

    def _give(self, station: str, frame: str, user: str, reference: str = "") -> dict[str, Any]:
        remote = self._intake(station).remote
        self._io_loop.wake()
        identity = remote.queue.give(frame, user, reference, time.time_ns())
        return {"id": identity, "link": remote.contact.state}

    def _withdraw(self, station: str, identity: str, user: str) -> dict[str, Any]:
        self._intake(station).remote.queue.withdraw(identity, user, time.time_ns())
        return {}

    def _note(self, station: str, text: str, user: str) -> dict[str, Any]:
        self._intake(station).remote.note(str(text), str(user))
        return {}

    def _flush(self) -> NdcStatus:
        self._background.flush()
        return self._status()

    def _take_import(self, station: str, lacking: list[int]) -> FramesTaken:
        frames = handed_over(self._core.settings.store)
        return take_imported(self._intake(station), frames, lacking)[0]

    async def _reload(self, user: str) -> dict[str, Any]:
        """Read the configuration again, and return which stations and tables changed.

        Reception goes on meanwhile. Whatever is wrong with the files, the settings stay as before.
        """
        async with self._reloading:
            try:
                settings = load_settings(self._config, NdcSettings)
                changes = live_changes(self._core.settings, settings)
                check_web_certificate(settings)
                specs = await asyncio.to_thread(prepare_workers, settings, self._disk)
                await self._apply(settings, specs)
            except (InputError, OSError) as error:
                message = f"{describe_error(error)}; going on as before"
                self._core.problems.report("reload", message)
                raise InputError(message) from None
        words = [f"; {what} {', '.join(names)}" for what, names in changes.items() if names]
        logger.info("%s: reloaded by %s%s", settings.name, user, "".join(words))
        return changes

    async def _apply(self, settings: NdcSettings, specs: dict[str, bytes]) -> None:
        core, background = self._core, self._background
        names = {each.name for each in settings.stations}
        staying = [each for each in core.settings.stations if each.name in names]
        is_stopped = False
        try:
            if staying != core.settings.stations:
                # What a station was told has arrived must be archived while it still has a task.
                self._receive_from(staying)
                await background.finish_archiving()
            # First, or a worker would skip the frames that only the new settings accept.
            await background.stop(settings)
            is_stopped = True
            self._follow_certificates(time.monotonic_ns(), at_once=True)
            self._receive_from(settings.stations)
            core.settings, self._specs = settings, specs
        except Exception:
            self._receive_from(core.settings.stations)
            raise
        finally:
            if is_stopped:
                background.start(core.settings, self._specs)

    def _receive_from(self, stations: Sequence[StationSettings]) -> None:
        core, before = self._core, set(self._core.lines)
        core.receive_from(stations, time.monotonic_ns())
        for line in before - set(core.lines):
            self._io_loop.remove_caller(line)
        for line in set(core.lines) - before:
            self._io_loop.add_caller(line)
        self._io_loop.wake()

    def _on_hang_up(self) -> None:
        self._signalled_reloads.add(task := asyncio.create_task(self._reload_on_signal()))
        task.add_done_callback(self._signalled_reloads.discard)

    async def _reload_on_signal(self) -> None:
        try:
            with suppress(InputError):  # It has been reported.
                await self._reload("SIGHUP")
        except Exception as error:
            report_failure(self._core.problems, error, "the reload failed", None)
