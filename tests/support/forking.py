"""The command line in a process of its own, forked from one that has done the slow imports."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from arraystation.cli.main import main

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded", __name__])


def run_command(arguments, patience_s=240):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("out", "err")]
        process = _CONTEXT.Process(target=_run, args=(arguments, dict(os.environ), paths))
        process.start()
        process.join(patience_s)
        if process.exitcode is None:
            process.kill()
            process.join(patience_s)
        texts = (path.read_text() for path in paths)
        return subprocess.CompletedProcess(arguments, process.exitcode, *texts)


def _run(arguments, environment, paths):
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(paths, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    sys.argv = ["arraystation", *arguments]
    main()
