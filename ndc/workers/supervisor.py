"""Keeping a worker process alive, and knowing how it is doing. Reception never waits for it."""

import asyncio
import json
import pickle
import sys
from contextlib import suppress
from typing import Any

from ndc.workers.process import FLUSH, STATUS, WorkerSpec
from station.errors import reason
from station.runtime.problems import Problems

_ASK_EVERY_S = 0.25
_RESTART_AFTER_S = 2
_LAST_WORDS_S = 20
_LONGEST_REPLY_BYTES = 16_000_000


class Supervisor:
    def __init__(
        self, spec: WorkerSpec, problems: Problems, after: "Supervisor | None" = None
    ) -> None:
        """A flush waits for that of the worker whose results this one reads."""
        self._after = after
        self.name = spec.name
        self._spec = spec
        self._problems = problems
        self._reply: dict[str, Any] = {"flushing": False, "stations": {}}
        self._owes_flush = False

    @property
    def is_flushing(self) -> bool:
        return self._owes_flush or bool(self._reply["flushing"])

    def flush(self) -> None:
        self._owes_flush = True

    def status_of(self, station: str) -> dict[str, Any] | None:
        status: dict[str, Any] | None = self._reply["stations"].get(station)
        return status

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            try:
                ending = f"ended with status {await self._run_once()}"
            except OSError as error:
                ending = f"cannot be started: {reason(error)}"
            self._owes_flush = self.is_flushing
            self._problems.report("worker", f"the {self.name} process {ending}; starting it again")
            await asyncio.sleep(_RESTART_AFTER_S)

    async def _run_once(self) -> int | None:
        pipe = asyncio.subprocess.PIPE
        command = sys.executable, "-P", "-m", "ndc.workers.process", self.name
        process = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, limit=_LONGEST_REPLY_BYTES
        )
        assert process.stdin is not None and process.stdout is not None
        try:
            process.stdin.write(pickle.dumps(self._spec))
            while (line := await process.stdout.readline()).endswith(b"\n"):
                self._reply = json.loads(line)
                await asyncio.sleep(_ASK_EVERY_S)
                if self._owes_flush and not (self._after and self._after.is_flushing):
                    process.stdin.write(FLUSH)
                    self._reply["flushing"], self._owes_flush = True, False
                else:
                    process.stdin.write(STATUS)
        finally:
            process.stdin.close()
            try:
                await asyncio.wait_for(
                    asyncio.gather(process.stdout.read(), process.wait()), _LAST_WORDS_S
                )
            except TimeoutError:
                with suppress(ProcessLookupError):
                    process.kill()
        return process.returncode
