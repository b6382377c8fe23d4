"""Time windows that reach back into the archive: whole, however they are resumed."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from ndc.serving.seedlink.ring_writer import RingWriter
from tests.support.builders import at, block
from tests.support.centres import CHANNELS, Centre
from tests.support.seedlink import OK, OUT_OF_ORDER, V4, Server, assert_holds, split, stream


def test_a_window_older_than_the_buffer_is_filled_from_the_archive(tmp_path, keys, trust):
    server = Server(Centre(tmp_path, keys, trust), buffer_bytes=12 * 640)
    lagging = server.connect()
    server.say(b"DATA\r", lagging)
    server.feed(*OUT_OF_ORDER, 90, 100, 110, 120)
    server.centre.archive()
    request = V4 + b"STATION XX_A0\rSELECT *Z\rDATA ALL 2023-11-14T22:13:25Z\rENDFETCH\r"
    packets, has_ended = server.packets(request)
    numbers = [number for number, _, _ in packets]
    assert has_ended and numbers == sorted(set(numbers))
    assert_holds(packets, 5, 130)
    assert len(server.packets(b"", lagging)[0]) == 12


LONG_WINDOW = V4 + b"STATION *\rDATA %s 2023-11-14T22:13:20Z 2023-11-14T22:16:40Z\rEND\r"


@pytest.fixture
def small_server(tmp_path, keys, trust):
    """It has 200 s in its archive, and only the last 40 s in its buffer."""
    server = Server(Centre(tmp_path, keys, trust), buffer_bytes=12 * 640)
    server.feed(*range(0, 200, 10))
    server.centre.archive()
    return server


def assert_whole(packets, end_s=200):
    """Every channel's samples are there, though some may have come twice."""
    traces = stream(packets).merge(-1)
    assert sorted(trace.id for trace in traces) == sorted(CHANNELS)
    for trace in traces:
        assert np.array_equal(trace.data, block(0, end_s).samples)


def test_a_v4_window_is_whole_wherever_it_is_resumed(small_server):
    everything, _ = small_server.packets(LONG_WINDOW % b"ALL")
    for count in range(1, len(everything) + 1):
        wanted = everything[count - 1][0] + 1
        rest, has_ended = small_server.packets(LONG_WINDOW % b"%d" % wanted)
        numbers = [wanted - 1] + [number for number, _, _ in rest]
        assert has_ended and numbers == sorted(set(numbers))
        assert_whole(everything[:count] + rest)
    assert rest == []


@pytest.mark.parametrize("offset", [-20, 10**6], ids=["expired", "never given out"])
def test_a_v4_window_is_whole_from_a_number_that_is_not_held(small_server, offset):
    number = small_server.ring.contents.stop + offset
    packets, has_ended = small_server.packets(LONG_WINDOW % b"%d" % number)
    assert has_ended
    assert_whole(packets)


@pytest.mark.parametrize("moves_at", range(1, 12))
def test_a_window_is_whole_though_the_buffer_moves_on_meanwhile(small_server, moves_at):
    session, answer = small_server.connect(), b""
    session.receive(LONG_WINDOW % b"ALL")
    while session.transfer is None:
        session.step(small_server.now_ns)
    for _ in range(moves_at):
        answer += session.step(small_server.now_ns)
    small_server.feed(200, 210)
    packets, has_ended = split(answer + small_server.say(b"", session))
    numbers = [number for number, _, _ in packets]
    assert has_ended and numbers == sorted(numbers)
    assert_whole(packets)
    assert sum(map(len, stream(packets))) == 3 * 200 * 20


@pytest.mark.parametrize("cause", ["lags", "cannot read"])
def test_a_window_is_whole_though_the_buffer_is_not_current(
    tmp_path, keys, trust, monkeypatch, cause
):
    server = Server(Centre(tmp_path, keys, trust).receive_at(0, 10))
    server.centre.receive_at(*range(20, 200, 10)).archive()
    server.now_ns, session = at(2000), server.connect()
    if cause == "cannot read":
        monkeypatch.setattr(RingWriter, "_read", Mock(side_effect=OSError(5, "I/O error")))
        server.feed()
    assert server.packets(LONG_WINDOW % b"ALL", session) == ([], False)
    server.now_ns = at(2006)
    packets, has_ended = server.packets(b"", session)
    assert has_ended and sum(map(len, stream(packets))) == 3 * 200 * 20
    assert_whole(packets)


@pytest.mark.parametrize("held", range(4, 12))
def test_no_sample_comes_twice_where_the_buffer_begins(tmp_path, keys, trust, held):
    """At 70 Hz the times in records are rounded, and so archive and buffer differ slightly."""
    server = Server(Centre(tmp_path, keys, trust), buffer_bytes=held * 640)
    for start_s in range(0, 200, 10):
        whole = block(start_s, rate=70)
        server.centre.receive([replace(whole, samples=whole.samples**2)])
    server.centre.archive()
    server.feed()
    packets, _ = server.packets(LONG_WINDOW % b"ALL")
    samples = np.concatenate([stream([each])[0].data for each in packets])
    assert np.array_equal(samples, block(0, 200, rate=70).samples ** 2)


def test_a_window_has_back_fill_that_is_not_archived_yet(tmp_path, keys, trust):
    server = Server(Centre(tmp_path, keys, trust), buffer_bytes=12 * 640)
    server.feed(0, *range(20, 200, 10))
    server.centre.archive()
    server.feed(10)
    assert_whole(server.packets(LONG_WINDOW % b"ALL")[0])


@pytest.mark.parametrize("action", [b"FETCH %06X", b"DATA 0x%x", b"FETCH %X 2023,11,14,22,13,20"])
def test_v3_refuses_to_resume_among_the_archives_packets(small_server, action):
    packets, _ = small_server.packets(b"TIME 2023,11,14,22,13,20 2023,11,14,22,16,39\r")
    assert_whole(packets)
    resume = b"STATION * XX\r" + action % (packets[0][0] + 1) + b"\r"
    assert b"ERROR\rthat packet came from" in small_server.say(b"CAPABILITIES EXTREPLY\r" + resume)
    assert small_server.say(b"BATCH\r" + resume + b"END\r") == OK + b"ERROR\r\n"
