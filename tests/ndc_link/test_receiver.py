"""What strangers can and cannot do to a receiver."""

import struct
from pathlib import Path
from random import Random

import pytest

from ndc.receiver.core import Ndc
from ndc.settings import NdcSettings
from sim.virtual.disk import VirtualDisk
from station.cd11.control import Acknack, Alert, ConnectionBody, Options
from station.cd11.frame import Frame, FrameType
from station.keys.ring import Signer
from station.ranges import RangeSet
from station.runtime.conversation import Socket
from tests.support.builders import data_frame

P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
HERE = Socket("127.0.0.1", 8041)


@pytest.fixture
def ndc(trust):
    table = {"station": [{"name": "XARR", "network": "XX"}]}
    settings = NdcSettings.model_validate(table, context={"folder": Path("/")})
    return Ndc(settings, trust, VirtualDisk(Random(1)), lambda: 0)


def connect(ndc, station="XARR"):
    connection = ndc.receiver.answer(Socket("127.0.0.1", 5), HERE)
    connection.opened(0)
    if station:
        connection.receive(
            Frame.build(FrameType.OPTION_REQUEST, Options(station).encode(), station).raw, 0
        )
    return connection


def last_sent(connection):
    connection.poll(0, True)
    return Frame.parse(connection.outbox[-1])


def test_a_connection_request_is_told_the_data_address(ndc):
    connection = connect(ndc, None)
    request = Frame.build(
        FrameType.CONNECTION_REQUEST, ConnectionBody("XARR", "IMS").encode(), "XARR"
    )
    connection.receive(request.raw, 0)
    assert ConnectionBody.decode(last_sent(connection).body) == ConnectionBody(
        "NDC", "NDC", "127.0.0.1", 8041
    )


def test_a_frame_is_acknowledged_only_after_the_sync(ndc, keys):
    connection = connect(ndc)
    connection.receive(data_frame(keys, 5).raw, 0)
    assert not Acknack.decode(last_sent(connection).body).held
    ndc.step(0)
    connection.receive(data_frame(keys, 6).raw, 0)
    assert Acknack.decode(last_sent(connection).body).held == RangeSet([(5, 6)])


@pytest.mark.parametrize(
    ("junk", "cause"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "is not a CD-1.1 frame type"),
        (struct.pack(">ii", 5, 2**30), "is outside the limit"),
        (Frame.build(FrameType.DATA, b"", "XARR").raw[:-1] + b"!", "CRC is wrong"),
    ],
)
def test_junk_closes_only_its_own_connection(ndc, keys, junk, cause):
    good, bad = connect(ndc), connect(ndc)
    bad.receive(data_frame(keys, 1).raw + junk, 0)
    assert cause in Alert.decode(Frame.parse(bad.outbox[-1]).body).message
    good.receive(data_frame(keys, 2).raw, 0)
    ndc.step(0)
    assert good.close_reason is None
    assert Acknack.decode(last_sent(good).body).held == RangeSet([(1, 3)])


def test_an_unknown_station_is_told_so(ndc):
    assert "'OTHER' is not in this NDC's configuration" in connect(ndc, "OTHER").close_reason


def test_impostors_cannot_displace_a_verified_connection(ndc, keys):
    real = connect(ndc)
    frame = data_frame(keys, 1)
    real.receive(frame.raw, 0)
    ndc.step(0)
    r, s = frame.signature[:32], int.from_bytes(frame.signature[32:])
    mirrored = Signer(frame.key_id, lambda signed: r + (P256_ORDER - s).to_bytes(32))
    twin = Frame.build(frame.type, frame.body, "XARR", sequence=1, signer=mirrored)
    for _ in range(20):
        connect(ndc).receive(frame.raw + twin.raw + data_frame(None, 2).raw, 10)
    assert ndc.intakes["XARR"].store.segments[0].frame_count == 1
    assert real.close_reason is None
    assert len(ndc.receiver.connections("XARR")) <= 4
