"""Calling an NDC's receiver frame by frame, without sockets."""

from pathlib import Path
from random import Random

from framestore import FrameReader
from ndc.receiver.core import Ndc
from ndc.settings import NdcSettings
from sim.virtual.disk import VirtualDisk
from station.cd11.control import Acknack, Options
from station.cd11.frame import Frame, FrameType
from station.ranges import RangeSet
from station.runtime.conversation import Socket
from tests.support.builders import T0_NS

HERE = Socket("127.0.0.1", 8041)


def open_ndc(trust, disk=None, top=(), **keys):
    table = {"station": [{"name": "XARR", "network": "XX", **keys}], **dict(top)}
    settings = NdcSettings.model_validate(table, context={"folder": Path("/")})
    return Ndc(settings, trust, disk or VirtualDisk(Random(1)), lambda: T0_NS)


def stored_frames(ndc):
    layout = ndc.intakes["XARR"].store.layout
    return [each.frame for each in FrameReader(layout.disk, layout.folder)]


def control(kind, message, signer=None):
    return Frame.build(kind, message.encode(), "XARR", signer=signer)


def connect(ndc, station="XARR", host="127.0.0.1", signer=None):
    connection = ndc.answer(Socket(host, 5), HERE)
    connection.opened(0)
    if station:
        hello = Frame.build(
            FrameType.OPTION_REQUEST, Options(station).encode(), station, signer=signer
        )
        connection.receive(hello.raw, 0)
    return connection


def last_sent(connection):
    connection.poll(0, True)
    return Frame.parse(connection.outbox[-1])


def send(ndc, connection, *frames, offering=None):
    """The acknack that follows the frames. `offering` is the provider's lowest and highest."""
    if offering:
        held = RangeSet([(offering[0], offering[1] + 1)])
        frames = control(FrameType.ACKNACK, Acknack("XARR:0", held)), *frames
    for frame in frames:
        connection.receive(frame.raw, 0)
    ndc.step(0)
    assert connection.close_reason is None
    return Acknack.decode(last_sent(connection).body)


def numbers(*pairs):
    """The numbers from each lowest to each highest."""
    return RangeSet((lowest, highest + 1) for lowest, highest in pairs)
