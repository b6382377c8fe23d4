"""Each line of the security model, against a real NDC process."""

import itertools
import socket
import time
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest

from ndc_link.receiver import MAX_CONNECTIONS_PER_STATION, MAX_NAMELESS_CONNECTIONS
from station.cd11.control import Acknack, Options
from station.cd11.frame import Frame, FrameSplitter, FrameType
from station.keys.certificates import generate_key
from station.keys.key_folder import KeyFolder
from station.keys.trust_folder import TrustFolder
from station.ranges import RangeSet
from tests.support.builders import altered, at, block, data_frame, make_keys
from tests.support.waiting import PATIENCE_S, until


class Caller:
    def __init__(self, station):
        self.line = connect(station)
        self._splitter, self._marks = FrameSplitter(), itertools.count(1)
        self._say(FrameType.OPTION_REQUEST, Options("XARR"))
        self._await(FrameType.OPTION_RESPONSE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.line.close()

    def _say(self, kind, message):
        self.line.sendall(Frame.build(kind, message.encode(), "XARR").raw)

    def _await(self, kind, is_wanted=lambda frame: True):
        deadline_s = time.monotonic() + PATIENCE_S
        while data := self.line.recv(65536):
            assert time.monotonic() < deadline_s, "only heartbeats came"
            for frame in self._splitter.feed(data):
                if frame.type == kind and is_wanted(frame):
                    return frame
        raise ConnectionError("the NDC hung up")

    def offer(self, *raws):
        """What is acknowledged once they are judged. An acknack echoes our name for the set."""
        self.line.sendall(b"".join(raws))
        mark = f"XARR:{next(self._marks)}"
        self._say(FrameType.ACKNACK, Acknack(mark, RangeSet([(0, 10**6)])))
        frame = self._await(FrameType.ACKNACK, lambda f: Acknack.decode(f.body).frame_set == mark)
        return Acknack.decode(frame.body).held


@pytest.fixture
def station(station):
    folder, trust = station.folder, station.folder / "trust"
    with station.ndc_config.open("a") as file:
        file.write('[[station]]\nname = "ELSE"\nnetwork = "XX"\n')
    generate_key("ELSE", "ELSE", folder / "other", trust)
    past = datetime(2010, 1, 1, tzinfo=UTC), datetime(2020, 1, 1, tzinfo=UTC)
    generate_key("XARR", "XARR", folder / "expired", trust, past)
    stolen = generate_key("XARR", "XARR", folder / "revoked", trust)
    TrustFolder(trust).revoke(stolen, at(0))
    station.start("ndc")
    return station


def connect(station):
    return socket.create_connection((station.address.host, station.address.port), PATIENCE_S)


def ring(station, folder):
    return KeyFolder(station.folder / folder, "ELSE" if folder == "other" else "XARR").ring()


def is_archived_as_sent(station, *numbers):
    held = [(t.stats.starttime.ns, list(t.data)) for t in station.archive().select(station="A0")]
    return held == [(at(10 * each), list(block(10 * each).samples)) for each in numbers]


FORGERIES = {
    "altered": (lambda s, n: altered(data_frame(s.keys, n).raw, 300), "bad_signature"),
    "another station's": (lambda s, n: data_frame(ring(s, "other"), n, salt=1).raw, "unknown_key"),
    "expired": (lambda s, n: data_frame(ring(s, "expired"), n, salt=1).raw, "unknown_key"),
    "revoked": (lambda s, n: data_frame(ring(s, "revoked"), n, salt=1).raw, "bad_signature"),
    "unsigned": (lambda s, n: data_frame(None, n, salt=1).raw, "unsigned"),
}


def test_a_forgery_is_counted_and_takes_neither_a_number_nor_a_place(station):
    numbers = range(1000, 6000, 1000)
    for number, (name, (forge, verdict)) in zip(numbers, FORGERIES.items(), strict=True):
        before = station.ndc_status()["frames"]
        with Caller(station) as caller:
            assert number not in caller.offer(forge(station, number)), name
            assert station.ndc_status()["frames"] == before | {verdict: before[verdict] + 1}, name
            assert number in caller.offer(data_frame(station.keys, number).raw), name
    assert is_archived_as_sent(station, *numbers)


def test_data_from_before_a_key_ended_still_verifies(station):
    with Caller(station) as caller:
        for number, folder in enumerate(["expired", "revoked"], 1000):
            frame = data_frame(ring(station, folder), number, -200_000_000)
            assert number in caller.offer(frame.raw), folder


def test_a_replay_is_archived_once_even_under_a_new_number(station):
    number = 1000
    frame = data_frame(station.keys, number)
    with Caller(station) as caller, Caller(station) as replayer:
        assert number in caller.offer(frame.raw)
        unsigned = Frame.build(FrameType.DATA, frame.body, "XARR", sequence=number + 2)
        held = replayer.offer(frame.raw, altered(frame.raw, 31), unsigned.raw)
    assert number + 1 not in held and number + 2 not in held
    assert station.ndc_status()["frames"]["verified"] == 1
    assert is_archived_as_sent(station, number)


def test_a_certificate_installed_later_releases_what_was_held_back(cli, station):
    number, keys = 1000, make_keys(station.folder / "later")[0]
    with Caller(station) as caller:
        assert number not in caller.offer(data_frame(keys, number).raw)
        cli("keys", "install", station.ndc_config, *(station.folder / "later" / "trust").iterdir())
        until(lambda: number in caller.offer())
    assert is_archived_as_sent(station, number)


def test_impostors_and_idle_callers_are_bounded_and_displace_no_verified_connection(station):
    def is_open(line):
        line.setblocking(False)
        try:
            return bool(line.recv(65536)) and is_open(line)
        except BlockingIOError:
            return True
        except ConnectionError:
            return False

    number = 1000
    with Caller(station) as real, ExitStack() as flood:
        real.offer(data_frame(station.keys, number).raw)
        impostors = []
        for _ in range(12):
            impostors.append(flood.enter_context(Caller(station)))
            impostors[-1].offer(
                data_frame(station.keys, number).raw, data_frame(None, number + 1).raw
            )
        idle = [flood.enter_context(connect(station)) for _ in range(MAX_NAMELESS_CONNECTIONS + 60)]
        until(lambda: sum(map(is_open, idle)) <= MAX_NAMELESS_CONNECTIONS)
        assert sum(is_open(each.line) for each in impostors) < MAX_CONNECTIONS_PER_STATION
        assert number + 1 in real.offer(data_frame(station.keys, number + 1).raw)
        with Caller(station) as reconnected:
            assert number + 2 in reconnected.offer(data_frame(station.keys, number + 2).raw)


def test_a_flood_of_unverifiable_frames_fills_only_the_quarantine(station):
    number, folder = 1000, station.folder / "frames" / "stations" / "XARR"
    junk = [data_frame(None, 500_000 + each).raw for each in range(2500)]
    with Caller(station) as real, Caller(station) as flooder:
        held = real.offer(data_frame(station.keys, number).raw)
        assert flooder.offer(*junk) == held
    kept_bytes = sum(path.stat().st_size for path in (folder / "quarantine").rglob("*.frames"))
    assert 0 < kept_bytes < sum(map(len, junk)) / 3
    assert is_archived_as_sent(station, number)
