"""Child processes that cannot hold a test up for ever, or outlive it."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.waiting import PATIENCE_S, until

ARRAYSTATION = sys.executable, "-m", "arraystation"


def run(*words, status=0, text=True, **options):
    result = subprocess.run(
        words, capture_output=True, text=text, timeout=2 * PATIENCE_S, **options
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result


def run_python(script, *arguments):
    return run(sys.executable, "-c", script, *arguments)


@contextmanager
def started(*words, **options):
    """Gives the process, and stops it at the end. One that has to be killed fails the test."""
    with subprocess.Popen(words, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(PATIENCE_S)
            finally:
                process.kill()


@contextmanager
def paused(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        until(lambda: "(stopped)" in Path(f"/proc/{pid}/status").read_text())
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def worker_pid(ndc, name):
    """The id of an NDC's child of that name, such as "detector". None while it has none."""
    for listing in Path(f"/proc/{ndc.pid}/task").glob("*/children"):
        with suppress(OSError):  # A thread or a child may end while it is looked at.
            for child in listing.read_text().split():
                if Path(f"/proc/{child}/cmdline").read_text().endswith(f"\0{name}\0"):
                    return int(child)
    return None
