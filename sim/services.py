"""The real concentrator and NDC, each in a process of its own."""

import asyncio
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from concentrator.status import ConcentratorStatus
from ndc.status import NdcStatus
from station.errors import InputError
from station.runtime import control

_Status = TypeVar("_Status", ConcentratorStatus, NdcStatus)

_LAUNCHER = sys.executable, "-P", "-m", "sim.exit_with_parent"
_ASK_EVERY_S = 0.02
_STOP_WITHIN_S = 40


class ServiceProcess(Generic[_Status]):
    """A concentrator or an NDC as a child process, which is asked through its control socket."""

    def __init__(self, kind: type[_Status], config: Path, store: Path) -> None:
        self._kind: type[_Status] = kind
        self.name = "ndc" if kind is NdcStatus else "concentrator"
        self.store = store
        self.log = config.with_suffix(".log")
        self.config = config
        self.module = "arraystation"
        self.has_own_group = False
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Start the service, with its output appended to the log. It ends with this process."""
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [*_LAUNCHER, self.module, self.name, str(self.config)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=self.has_own_group,
            )

    @property
    def has_ended(self) -> bool:
        """Whether the process has exited, or was never started."""
        return self.process is None or self.process.poll() is not None

    async def ask(self, command: str = "status") -> _Status | None:
        """Send a command and return the status, or None while it starts or after it has ended."""
        try:
            reply = await asyncio.to_thread(control.ask, self.store, command)
        except InputError:
            return None
        return self._kind.model_validate(reply)

    async def until(
        self, goal: str, is_reached: Callable[[_Status], object], patience_s: float = 120
    ) -> _Status:
        """Wait for a status that `is_reached` accepts, and return it.

        Raises InputError, with the end of the log, if the service ends or never gets there.
        """
        deadline_s = asyncio.get_running_loop().time() + patience_s
        while not ((status := await self.ask()) and is_reached(status)):
            if self.has_ended or asyncio.get_running_loop().time() > deadline_s:
                last_lines: list[str] = self.log.read_text(errors="replace").splitlines()[-5:]
                fault = "ended" if self.has_ended else f"took over {patience_s:g} s"
                message = f"the {self.name} {fault} while it was to {goal}; {self.log} ends:"
                raise InputError("\n".join([message, *last_lines]))
            await asyncio.sleep(_ASK_EVERY_S)
        return status

    async def stop(self) -> None:
        """Ask the service to stop, and kill it if it takes too long."""
        if self.process is not None:
            self.process.terminate()
            try:
                await asyncio.to_thread(self.process.wait, _STOP_WITHIN_S)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()
