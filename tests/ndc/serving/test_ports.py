"""The web and SeedLink ports on loopback, among idle clients and when their own code fails."""

import asyncio
import select
import socket
from contextlib import ExitStack
from unittest.mock import Mock

import pytest

from ndc.monitoring.snapshot import Snapshots
from ndc.serving.seedlink import server as seedlink
from ndc.serving.seedlink.ring import Ring
from ndc.serving.seedlink.session import Session
from ndc.serving.web import server as web
from ndc.serving.web.rendering import PageRenderer
from sim.bench import free_address
from tests.support.centres import Centre
from tests.support.waiting import PATIENCE_S, background_loop

HEALTH = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"
# There is no receiver here, so this is the health check's own answer.
ANSWER = b"HTTP/1.1 503"
LIVE = b"STATION A0 XX\rDATA\rEND\rINFO ID\r"


class Port(ExitStack):
    def __init__(self):
        super().__init__()
        self.address, self.run = free_address(), self.enter_context(background_loop())

    def connect(self, request=b""):
        line = socket.create_connection((self.address.host, self.address.port), PATIENCE_S)
        self.enter_context(line).sendall(request)
        return line


def read(line, count):
    with line.makefile("rb") as file:
        return file.read(count)


@pytest.fixture
def web_port(tmp_path, keys, trust):
    sources = Centre(tmp_path, keys, trust).sources
    with Port() as port:
        server = web.WebServer(sources, Snapshots(sources, 0))
        port.run(server.listen(port.address.host, port.address.port))
        yield port


@pytest.fixture
def seedlink_port(tmp_path):
    """It takes two clients."""
    with Ring(tmp_path / "ring", 10**6, lambda: 0) as ring, Port() as port:
        port.server = seedlink.SeedLinkServer(ring, lambda _: [], "NDC", 2)
        port.run(asyncio.start_server(port.server.serve, port.address.host, port.address.port))
        yield port


def test_requests_that_never_send_their_body_give_way_to_the_health_check(web_port):
    head = b"POST /autodrm HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n"
    stalled = [web_port.connect(head) for _ in range(web._MAX_CONNECTIONS)]
    assert {read(line, 25) for line in stalled} == {b"HTTP/1.1 100 Continue\r\n\r\n"}
    check, lines = web_port.connect(), select.poll()
    for line in (check, *stalled):
        lines.register(line, select.POLLIN)
    assert [number for number, _ in lines.poll(1000 * PATIENCE_S)] == [stalled[0].fileno()]
    check.sendall(HEALTH)
    assert read(check, 12) == ANSWER


def test_a_crowd_of_idle_clients_does_not_push_out_a_request_that_is_unread(web_port):
    async def while_the_server_is_busy():
        return [web_port.connect(HEALTH), *(web_port.connect() for _ in range(400))]

    check, first_idle, *_ = web_port.run(while_the_server_is_busy())
    assert read(check, 12) == ANSWER and first_idle.recv(1) == b""


def test_the_web_port_holds_a_bounded_number_of_new_connections(web_port, monkeypatch):
    monkeypatch.setattr(web, "_MAX_WITH_NEW", 5)
    first, *_ = (web_port.connect() for _ in range(7))
    assert read(web_port.connect(HEALTH), 12) == ANSWER and first.recv(1) == b""


def test_idle_connections_take_no_seedlink_clients_place(seedlink_port, monkeypatch):
    monkeypatch.setattr(seedlink, "_MAX_NOT_TRANSFERRING", 4, raising=False)
    early = seedlink_port.connect(LIVE)
    assert read(early, 528)[:14] == b"OK\r\nOK\r\nSLINFO"
    idle = [seedlink_port.connect() for _ in range(10)]
    assert read(seedlink_port.connect(LIVE), 14) == b"OK\r\nOK\r\nSLINFO"
    assert idle[0].recv(1) == b""
    early.sendall(b"INFO ID\r")
    assert read(early, 6) == b"SLINFO"


def test_the_limit_of_seedlink_clients_holds(seedlink_port):
    waiting = seedlink_port.connect(b"STATION A0 XX\r")
    assert read(waiting, 4) == b"OK\r\n"
    clients = [seedlink_port.connect(LIVE) for _ in range(2)]
    assert [read(line, 14) for line in clients] == [b"OK\r\nOK\r\nSLINFO"] * 2
    waiting.sendall(b"END\r")
    for line in (waiting, seedlink_port.connect()):
        assert read(line, 100) == b"ERROR LIMIT this server takes 2 clients\r\n"
    assert seedlink_port.server.counts["refused_total"] == 2


@pytest.mark.parametrize(
    ("error", "words"), [(OSError(5, "I/O error"), "I/O error"), (KeyError("bug"), "KeyError")]
)
def test_a_seedlink_sessions_failure_is_logged(seedlink_port, monkeypatch, caplog, error, words):
    monkeypatch.setattr(Session, "step", Mock(side_effect=error))
    assert seedlink_port.connect().recv(1) == b""
    assert words in caplog.text


def test_a_failure_outside_a_handler_is_logged_but_no_broken_request(web_port, monkeypatch, caplog):
    assert b" 400 " in read(web_port.connect(b"\xff\xff\r\n\r\n"), 13)
    assert not caplog.text
    monkeypatch.setattr(PageRenderer, "error", Mock(side_effect=KeyError("bug")))
    assert b" 500 " in read(web_port.connect(b"GET /none HTTP/1.1\r\nHost: x\r\n\r\n"), 13)
    assert "KeyError" in caplog.text
