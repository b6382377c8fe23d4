from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from concentrator.metrics import Scrapes
from station.runtime.metrics import Metrics
from station.times import MINUTE_NS


def test_a_label_stays_text():
    metrics, name = Metrics({"up": "Up."}), 'a"} 1\nforged{b="\\'
    metrics.add("up", True, name=name)
    (family,) = text_string_to_metric_families(metrics.text())
    assert [(each.labels, each.value) for each in family.samples] == [({"name": name}, 1)]


@pytest.mark.parametrize(
    ("request_", "answer"),
    [
        (b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n", b"503 Service Unavailable"),
        (b"GET /../keys HTTP/1.0\n\n", b"404"),
        (b"POST /metrics HTTP/1.1\r\n\r\n", b"405"),
        (b"\xff\r\n\r\n", b"400"),
        (b"G" * 9000, b"431"),
    ],
    ids=lambda value: str(value[:12]),
)
def test_requests_a_byte_at_a_time(request_, answer):
    scrape = Scrapes(lambda: SimpleNamespace(frames_in_memory=3)).answer(None, None)
    for byte in request_:
        scrape.receive(bytes([byte]), 0)
    (reply,) = scrape.outbox
    assert reply.startswith(b"HTTP/1.1 " + answer) and scrape.close_reason


def test_idle_connections_give_way_to_the_health_check():
    scrapes = Scrapes(lambda: SimpleNamespace(frames_in_memory=0))
    idle = [scrapes.answer(None, None) for _ in range(1000)]
    check = scrapes.answer(None, None)
    idle += [scrapes.answer(None, None) for _ in range(100)]
    check.receive(b"GET /healthz HTTP/1.1\r\n\r\n", 0)
    assert check.outbox[0].startswith(b"HTTP/1.1 200")
    assert sum(each.close_reason is None for each in idle) <= 128


def test_an_idle_connection_does_not_last():
    idle = Scrapes(dict).answer(None, None)
    idle.poll(MINUTE_NS, True)
    assert idle.close_reason
