import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from tests.support.services import RunningStation

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.mark.parametrize("service", ["concentrator", "ndc"])
def test_systemd_finds_no_fault_and_little_exposure(service, tmp_path, tool):
    analyze, name = tool("systemd-analyze"), f"arraystation-{service}.service"
    # The program that a unit names must exist.
    text = (
        (DEPLOY / name)
        .read_text()
        .replace("/opt/arraystation/current/bin/arraystation", shutil.which("true"))
    )
    (unit := tmp_path / name).write_text(text)
    result = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert result.returncode == 0 and name not in result.stderr, result.stderr
    result = subprocess.run(
        [analyze, "security", "--offline=true", unit], capture_output=True, text=True
    )
    assert float(re.search(r"exposure level .*: (\d+\.\d)", result.stdout)[1]) < 2.5


@pytest.mark.parametrize(("service", "prefix"), [("concentrator", ""), ("ndc", "@")])
def test_a_service_says_that_it_is_ready_alive_and_stopping(service, prefix, tmp_path):
    address = f"{prefix}{tmp_path}/notify"
    with (
        RunningStation(tmp_path) as station,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(address.replace("@", "\0"))
        systemd.settimeout(60)
        station.plug_in("A0")
        station.configure("A0")
        process = station.start(service, NOTIFY_SOCKET=address, WATCHDOG_USEC="1000000")
        assert [systemd.recv(99) for _ in range(4)] == [b"READY=1", *[b"WATCHDOG=1"] * 3]
        process.terminate()
        assert set(iter(lambda: systemd.recv(99), b"STOPPING=1")) <= {b"WATCHDOG=1"}
        assert process.wait(60) == 0
