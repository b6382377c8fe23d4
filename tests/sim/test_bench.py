import socket
from pathlib import Path

import pytest

from sim import bench


def test_a_reserved_port_is_not_handed_out_again_even_after_its_servers_have_ended(monkeypatch):
    address = bench.free_address()
    monkeypatch.setattr(bench, "_PORTS", [address.port] * 100)
    for _ in range(2):
        with pytest.raises(OSError, match="no loopback port is free"):
            bench.free_address()
        with (
            socket.create_server((address.host, address.port)),
            socket.socket(type=socket.SOCK_DGRAM) as udp,
        ):
            udp.bind((address.host, address.port))


def test_a_port_that_is_in_use_for_udp_alone_is_passed_over(monkeypatch):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind((bench.LOOPBACK, 0))
        monkeypatch.setattr(bench, "_PORTS", [udp.getsockname()[1]] * 100)
        with pytest.raises(OSError, match="no loopback port is free"):
            bench.free_address()


def test_linux_gives_no_reserved_port_to_a_socket_that_names_none():
    lowest, highest = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    if lowest < 32768:
        pytest.skip("this machine gives out more ports than Linux does by default")
    assert not lowest <= bench.free_address().port <= highest
