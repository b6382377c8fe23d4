"""What the real services tell systemd."""

import signal
import socket
from contextlib import suppress

import pytest

from tests.support.processes import paused
from tests.support.waiting import PATIENCE_S


@pytest.mark.parametrize(("service", "prefix"), [("concentrator", ""), ("ndc", "@")])
def test_a_service_says_that_it_is_ready_alive_and_stopping(station, service, prefix):
    address = f"{prefix}{station.folder}/notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address.replace("@", "\0"))
        systemd.settimeout(PATIENCE_S)
        process = station.start(service, NOTIFY_SOCKET=address, WATCHDOG_USEC="1000000")
        assert [systemd.recv(99) for _ in range(4)] == [b"READY=1", *[b"WATCHDOG=1"] * 3]
        # A message that finds the queue full is dropped, so room is made for the last.
        with paused(process.pid):
            systemd.setblocking(False)
            with suppress(BlockingIOError):
                while True:
                    assert systemd.recv(99) == b"WATCHDOG=1"
            process.send_signal(signal.SIGTERM)
        systemd.settimeout(PATIENCE_S)
        assert set(iter(lambda: systemd.recv(99), b"STOPPING=1")) <= {b"WATCHDOG=1"}
        assert process.wait(PATIENCE_S) == 0
