"""A bug in a process's background work ends the process, with its traceback."""

import pickle
import subprocess
import sys

import pytest

from sim.bench import free_address
from tests.support.centres import Centre
from tests.support.processes import run, started
from tests.support.waiting import PATIENCE_S

PREAMBLE = "import runpy, threading\nfrom unittest.mock import Mock\nbug = KeyError('planted')\n"
SERVICES = {
    "answering the supervisor": """
from ndc.workers.protocol import WorkerReport
def send_once(report, send=WorkerReport.send):
    WorkerReport.send = Mock(side_effect=bug)
    send(report)
WorkerReport.send = send_once
""",
    "while a thread is stuck": """
from ndc.serving.web.server import WebServer
from ndc.sources import Sources
Sources.follow = lambda _: threading.Event().wait()
WebServer.listen = Mock(side_effect=bug)
""",
}


@pytest.mark.parametrize("when", SERVICES)
def test_the_services_process_ends_so_that_it_is_started_again(tmp_path, keys, trust, when):
    centre = Centre(tmp_path, keys, trust, f'[services]\nweb = "{free_address()}"')
    script = f"{PREAMBLE}{SERVICES[when]}runpy.run_module('ndc.serving.main', run_name='__main__')"
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with (
        (tmp_path / "log").open("wb") as log,
        started(sys.executable, "-c", script, stderr=log, bufsize=0, **pipes) as process,
    ):
        process.stdin.write(pickle.dumps(centre.settings))
        assert process.stdout.readline()
        if when == "answering the supervisor":
            process.stdin.write(b"?")
        assert process.wait(PATIENCE_S) == 1
    assert "KeyError: 'planted'" in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("sim.emulator.LinkEmulator.restore", "link {} {} --up-s 1 --outage-s 0.1"),
        ("sim.ground.GroundMotion.blocks", "serve --digitizer seedlink --address {}"),
    ],
)
def test_a_simulator_ends_when_its_background_work_fails(method, words):
    script = f"{PREAMBLE}from unittest.mock import patch\nfrom arraystation.cli.main import main\n"
    script += f"with patch('{method}', side_effect=bug): main()"
    arguments = words.format(free_address(), free_address()).split()
    result = run(sys.executable, "-c", script, "sim", *arguments, status=1)
    assert "KeyError: 'planted'" in result.stderr
