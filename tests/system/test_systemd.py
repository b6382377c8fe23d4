"""What the real services tell systemd."""

import socket

import pytest

from tests.support.services import RunningStation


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
