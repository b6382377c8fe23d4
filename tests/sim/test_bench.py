import socket

from sim.bench import free_address


def test_a_free_port_is_handed_out_once_and_a_server_can_take_it():
    """Among 500 ports drawn with no memory, Linux repeats about nine."""
    addresses = [free_address() for _ in range(500)]
    assert len(set(addresses)) == len(addresses)
    with socket.create_server((addresses[0].host, addresses[0].port)) as server:
        assert server.getsockname()[1] == addresses[0].port
