"""Running the services beside reception, in a process of their own that it never waits for."""

import asyncio
import pickle
import sys
from contextlib import suppress

from ndc.settings import NdcSettings
from station.errors import reason
from station.runtime.problems import Problems

_RESTART_AFTER_S = 2
_LAST_WORDS_S = 5


async def keep_serving(settings: NdcSettings, problems: Problems) -> None:
    """Until cancelled."""
    while settings.services.web or settings.services.seedlink or settings.alerts.destinations:
        try:
            ending = f"ended with status {await _run_once(settings, problems)}"
        except OSError as error:
            ending = f"cannot be started: {reason(error)}"
        problems.report("worker", f"the services process {ending}; starting it again")
        await asyncio.sleep(_RESTART_AFTER_S)


async def _run_once(settings: NdcSettings, problems: Problems) -> int | None:
    pipe = asyncio.subprocess.PIPE
    command = sys.executable, "-P", "-m", "ndc.serving.main"
    process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
    assert process.stdin is not None and process.stdout is not None
    try:
        process.stdin.write(pickle.dumps(settings))
        while line := await process.stdout.readline():
            kind, _, message = line.decode(errors="replace").rstrip().partition("\t")
            problems.report(kind, message)
    finally:
        process.stdin.close()
        try:
            await asyncio.wait_for(process.wait(), _LAST_WORDS_S)
        except TimeoutError:
            with suppress(ProcessLookupError):
                process.kill()
    return process.returncode
