"""Keeping a worker process alive, and knowing how it is doing. Reception never waits for it."""

import asyncio
import json
import sys
from contextlib import suppress

from ndc.health import HealthStatus
from ndc.workers.protocol import FLUSH, STATUS, WorkerReport
from station.errors import reason
from station.runtime.logs import logger
from station.runtime.problems import Problems

_ASK_EVERY_S = 0.25
_RESTART_AFTER_S = 2
_STOP_WITHIN_S = 20
_LONGEST_REPLY_BYTES = 16_000_000


class Supervisor:
    """Runs `python -m module name` on a pickle, and starts it again whenever it ends."""

    def __init__(
        self,
        name: str,
        module: str,
        pickled: bytes,
        problems: Problems,
        after: "Supervisor | None" = None,
    ) -> None:
        """Make each flush wait for that of the worker `after`, whose results this one reads."""
        self.report = WorkerReport()
        self.health: HealthStatus | None = None
        self._name, self._module, self._pickled = name, module, pickled
        self._problems, self._after = problems, after
        self._owes_flush = self._is_flushing = False

    @property
    def is_flushing(self) -> bool:
        """Whether a flush has been asked for and is not finished."""
        return self._owes_flush or self._is_flushing

    def flush(self) -> None:
        """Have the worker finish all that it can, without waiting for more data."""
        self._owes_flush = True

    async def run(self) -> None:
        """Keep the worker running, until this is cancelled."""
        while True:
            try:
                ending = f"ended with status {await self._run_once()}"
            except OSError as error:
                ending = f"cannot be started: {reason(error)}"
            except Exception as error:
                logger.error("internal error", exc_info=error)
                ending = "gave an answer that cannot be read"
            self._owes_flush = self.is_flushing
            self._problems.report("worker", f"the {self._name} process {ending}; starting it again")
            await asyncio.sleep(_RESTART_AFTER_S)

    async def _run_once(self) -> int | None:
        pipe = asyncio.subprocess.PIPE
        command = sys.executable, "-P", "-m", self._module, self._name
        process = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, limit=_LONGEST_REPLY_BYTES
        )
        assert process.stdin is not None and process.stdout is not None
        try:
            process.stdin.write(self._pickled)
            while (line := await process.stdout.readline()).endswith(b"\n"):
                self.report = WorkerReport.model_validate(json.loads(line))
                self._is_flushing = self.report.flushing
                self.health = self.report.health or self.health
                for kind, message in self.report.new_problems:
                    self._problems.report(kind, message)
                await asyncio.sleep(_ASK_EVERY_S)
                if self._owes_flush and not (self._after and self._after.is_flushing):
                    process.stdin.write(FLUSH)
                    self._is_flushing, self._owes_flush = True, False
                else:
                    process.stdin.write(STATUS)
        finally:
            process.stdin.close()
            # A worker that died as we wrote leaves an error in its pipe, which must be taken.
            ends = process.stdin.wait_closed(), process.stdout.read(), process.wait()
            try:
                await asyncio.wait_for(
                    asyncio.gather(*ends, return_exceptions=True), _STOP_WITHIN_S
                )
            except TimeoutError:
                with suppress(ProcessLookupError):
                    process.kill()
        return process.returncode
