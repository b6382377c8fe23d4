import asyncio
import gc
import os
import select
import signal
from pathlib import Path

from ndc.workers.supervisor import Supervisor
from station.runtime.problems import Problems

WORKER = """
import os, pathlib, time
pathlib.Path(__file__).with_name("pid").write_text(str(os.getpid()))
print("{}", flush=True)
time.sleep(60)
"""


class KillsTheWorker:
    """Stands for the task before, which the supervisor asks just before it writes."""

    def __init__(self, pid_file: Path):
        self._pid_file = pid_file

    @property
    def is_flushing(self):
        worker = os.pidfd_open(int(self._pid_file.read_text()))
        signal.pidfd_send_signal(worker, signal.SIGKILL)
        select.select([worker], [], [])
        os.close(worker)
        return False


def test_a_worker_that_dies_as_it_is_asked_leaves_no_traceback(tmp_path, monkeypatch, caplog):
    """Debian 12's Python logs an error in the pipe that nobody has taken."""
    (tmp_path / "worker.py").write_text(WORKER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    supervisor = Supervisor("x", "worker", b"", Problems("test"), KillsTheWorker(tmp_path / "pid"))
    supervisor.flush()
    assert asyncio.run(supervisor._run_once()) == -signal.SIGKILL
    gc.collect()
    assert "never retrieved" not in caplog.text
