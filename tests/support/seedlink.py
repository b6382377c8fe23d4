"""A SeedLink server without sockets, whose answers are unpacked apart from our own code."""

import io
import struct

import numpy as np
import obspy

from ndc.serving.seedlink.info import Info
from ndc.serving.seedlink.ring import Ring
from ndc.serving.seedlink.ring_writer import RingWriter
from ndc.serving.seedlink.session import Session
from tests.support.builders import at, block

OK = b"OK\r\n"
V4 = b"HELLO\r\nSLPROTO 4.0\r\nUSERAGENT slinktool/5.0.0 libslink/4.3.0\r\n"
OUT_OF_ORDER = 0, 10, 20, 60, 70, 80, 30, 40, 50


class Server:
    def __init__(self, centre, buffer_bytes=10**6, now_ns=None):
        self.centre, self.now_ns = centre, now_ns or at(1000)
        self.path = centre.settings.store / "seedlink.sqlite"
        self.ring = Ring(self.path, buffer_bytes, lambda: self.now_ns)
        self.writer = RingWriter(centre.settings, self.ring, lambda: self.now_ns)
        self.feed()

    def feed(self, *starts_s):
        self.centre.receive_at(*starts_s)
        while self.writer.step():
            pass

    def connect(self):
        info = Info("NDC", 0, lambda: self.ring.contents)
        return Session(self.ring, self.centre.sources.find, info)

    def say(self, text, session=None):
        session = session or self.connect()
        session.receive(text)
        answer = session.step(self.now_ns)
        while session.is_busy and not session.is_over:
            answer += session.step(self.now_ns)
        return answer

    def packets(self, text, session=None):
        return split(self.say(text, session))


def split(data):
    """Each packet's number, station and payload, and whether END followed."""
    packets, data = [], data.split(b"\r\nNDC\r\n")[-1]
    while data.startswith(OK):
        data = data[4:]
    while data not in (b"", b"END"):
        if data[:2] == b"SL":
            packets.append((int(data[2:8], 16), None, data[8:520]))
            data = data[520:]
        else:
            mark, size, number, length = struct.unpack("<4sIQB", data[:17])
            assert mark in (b"SE2D", b"SEJI", b"SEJE")
            start = 17 + length
            packets.append((number, data[17:start].decode(), data[start : start + size]))
            data = data[start + size :]
    return packets, data == b"END"


def stream(packets):
    return obspy.read(io.BytesIO(b"".join(p[2] for p in packets))) if packets else obspy.Stream()


def assert_holds(packets, start_s, end_s):
    traces = stream(packets).sort()
    assert traces[0].stats.starttime.ns <= at(start_s)
    first_s = (traces[0].stats.starttime.ns - at(0)) / 1e9
    samples = np.concatenate([trace.data for trace in traces])
    assert first_s + len(samples) / 20 >= end_s
    assert np.array_equal(samples, block(first_s, len(samples) / 20).samples)
