"""What strangers can and cannot do to a receiver."""

import struct

import pytest

from ndc_link.receiver import MAX_CONNECTIONS_PER_STATION, MAX_NAMELESS_CONNECTIONS
from station.cd11 import trust as trust_module
from station.cd11.control import Acknack, Alert, ConnectionBody
from station.cd11.data import build_data_frame
from station.cd11.frame import Frame, FrameType
from station.cd11.subframe import Subframe
from station.cd11.trust import Trust
from station.keys.certificates import generate_key
from station.keys.key_folder import KeyFolder
from station.keys.ring import Signer
from station.keys.trust_folder import TrustFolder
from station.ranges import RangeSet
from station.times import SECOND_NS
from tests.support.builders import FRAME_NS, at, block, data_frame, make_keys
from tests.support.wires import connect, last_sent, numbers, open_ndc, send, stored_frames

P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


@pytest.fixture
def ndc(trust):
    return open_ndc(trust)


def twin_of(frame):
    """The same signed bytes under the second valid signature, which anyone can work out."""
    r, s = frame.signature[:32], int.from_bytes(frame.signature[32:])
    mirrored = Signer(frame.key_id, lambda signed: r + (P256_ORDER - s).to_bytes(32))
    return Frame.build(frame.type, frame.body, "XARR", sequence=frame.sequence, signer=mirrored)


def test_a_connection_request_is_told_the_data_address(ndc):
    connection = connect(ndc, None)
    request = Frame.build(
        FrameType.CONNECTION_REQUEST, ConnectionBody("XARR", "IMS").encode(), "XARR"
    )
    connection.receive(request.raw, 0)
    assert ConnectionBody.decode(last_sent(connection).body) == ConnectionBody(
        "NDC", "IDC", "127.0.0.1", 8041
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
        (Frame.build(FrameType.ACKNACK, bytes(300_000), "XARR").raw, "bytes are too many"),
    ],
    ids=["http", "too long", "crc", "long acknack"],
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
    for _ in range(50):
        connect(ndc).receive(frame.raw + twin_of(frame).raw + data_frame(None, 2).raw, 10)
    assert ndc.intakes["XARR"].store.segments[0].frame_count == 1
    assert real.close_reason is None
    assert len(ndc.receiver.connections("XARR")) <= MAX_CONNECTIONS_PER_STATION


@pytest.fixture
def stolen(tmp_path):
    """The station's keys, a key of it that is revoked from second 0 on, and the certificates."""
    keys, _ = make_keys(tmp_path)
    name = generate_key("XARR", "XARR", tmp_path / "stolen", tmp_path / "trust")
    TrustFolder(tmp_path / "trust").revoke(name, at(0))
    return keys, KeyFolder(tmp_path / "stolen", "XARR").ring(), Trust.load(tmp_path / "trust")


@pytest.mark.parametrize("restart", [False, True, "without its list of strangers' frames"])
@pytest.mark.parametrize("forger", ["unsigned", "back-dated"])
def test_a_stranger_takes_none_of_the_stations_numbers(stolen, forger, restart):
    keys, revoked, trust = stolen
    accept = ["unsigned"] if forger == "unsigned" else []
    ndc, key = open_ndc(trust, accept=accept), revoked.station_key if not accept else None
    send(ndc, connect(ndc), data_frame(keys, 1))
    forged = [build_data_frame("XARR", n, at(-100), FRAME_NS, [], key) for n in range(2, 20)]
    send(ndc, connect(ndc), *forged)
    layout = ndc.intakes["XARR"].store.layout
    if isinstance(restart, str):
        layout.disk.remove(layout.folder / "numbers")
    if restart:
        ndc = open_ndc(trust, layout.disk, accept=accept)
    real = connect(ndc)
    assert send(ndc, real, offering=(1, 10)).listed_gaps == numbers((2, 10))
    assert send(ndc, real, data_frame(keys, 10)).held == numbers((1, 1), (10, 10))
    assert send(ndc, connect(ndc), offering=(1, 12)).held == numbers((1, 1), (10, 10))


def test_unsigned_frames_count_once_their_connection_has_brought_a_signed_one(keys, trust):
    ndc = open_ndc(trust, accept=["unsigned"])
    send(ndc, connect(ndc), data_frame(keys, 1))
    token_fails = connect(ndc)
    assert send(ndc, token_fails, data_frame(None, 2)).held == numbers((1, 2))
    assert send(ndc, connect(ndc), offering=(1, 2)).held == numbers((1, 1))
    send(ndc, token_fails, data_frame(keys, 3), data_frame(None, 4))
    assert send(ndc, connect(ndc), offering=(1, 4)).held == numbers((1, 4))


@pytest.mark.parametrize(("start_s", "length_s", "passes"), [(-10, 10, True), (-1, 600, False)])
def test_a_revoked_key_signs_for_no_sample_after_its_revocation(stolen, start_s, length_s, passes):
    _, revoked, trust = stolen
    ndc = open_ndc(trust)
    subframe = Subframe.build(block(start_s, length_s), revoked.station_key)
    frame = build_data_frame("XARR", 1, at(-10), FRAME_NS, [subframe], revoked.station_key)
    send(ndc, connect(ndc), frame)
    assert ndc.status().stations[0].subframes["verified"] == passes


@pytest.fixture
def signature_checks(monkeypatch):
    """Grows by one for each signature that is judged."""
    checks, judge = [], trust_module.Trust._judge
    monkeypatch.setattr(Trust, "_judge", lambda *given: checks.append(1) or judge(*given))
    return checks


def wrongly_signed(keys, number, count, frame_key):
    wrong = Signer(keys.signer("A0").key_id, lambda signed: b"\1" * 64)
    subframes = [Subframe.build(block(0, 0.05), wrong)] * count
    return build_data_frame("XARR", number, at(0), FRAME_NS, subframes, frame_key)


@pytest.mark.parametrize("count", [900, 20_000])
@pytest.mark.parametrize("frame_key", ["none", "wrong", "revoked"])
def test_a_frame_of_wrong_signatures_costs_few_checks(stolen, signature_checks, frame_key, count):
    keys, revoked, trust = stolen
    key = {"wrong": Signer(keys.station_key.key_id, lambda signed: b"\1" * 64), "none": None}
    frame = wrongly_signed(keys, 1, count, key.get(frame_key, revoked.station_key))
    ndc = open_ndc(trust)
    assert not send(ndc, connect(ndc), frame).held
    restarted = open_ndc(trust, ndc.intakes["XARR"].store.layout.disk)
    restarted.step(0)
    assert restarted.status().stations[0].frames_held_back == 1
    assert 2 <= len(signature_checks) < 200


def test_a_flood_of_wrong_signatures_waits_and_the_station_does_not(ndc, keys, signature_checks):
    flood = wrongly_signed(keys, 1, 50, None).raw * 400
    flooder = connect(ndc)
    flooder.receive(flood, 0)
    assert len(signature_checks) < 2000
    assert 7 in send(ndc, connect(ndc), data_frame(keys, 7)).held
    for second in range(1, 100):
        flooder.poll(second * SECOND_NS, True)
    assert len(signature_checks) > 400 * 50


@pytest.mark.parametrize("sign", ["its greeting", "its address", "nothing"])
def test_keyless_callers_cannot_push_out_a_station_that_has_yet_to_deliver(ndc, keys, sign):
    """They come back whenever they are closed, and are never silent, as the station is."""
    signer = keys.station_key if sign == "its greeting" else None
    count = 4 if sign == "nothing" else 100
    callers = [connect(ndc) for _ in range(count)]
    real = connect(ndc, host="192.0.2.9" if sign == "its address" else "127.0.0.1", signer=signer)
    for _ in range(20):
        callers = [connect(ndc) if each.close_reason else each for each in callers]
        for each in callers:
            each.heard_ns = SECOND_NS
    assert 1 in send(ndc, real, data_frame(keys, 1)).held


@pytest.mark.parametrize("since", ["nothing", "a restart", "an upgrade"])
def test_a_replay_of_expired_frames_stores_nothing(keys, trust, since):
    ndc, frames = open_ndc(trust, budget=100_000), [data_frame(keys, n) for n in range(200)]
    store = ndc.intakes["XARR"].store
    store.is_needed = lambda segment: False
    for frame in frames:
        send(ndc, connect(ndc), frame)
    kept = stored_frames(ndc)
    assert kept[0].sequence > 80
    disk = store.layout.disk
    if since == "an upgrade":
        disk.restore(
            {path: data for path, data in disk.image().items() if "expired" not in path.parts}
        )
    if since != "nothing":
        ndc = open_ndc(trust, disk, budget=100_000)
        ndc.intakes["XARR"].store.is_needed = lambda segment: False
    send(ndc, connect(ndc), *frames[20:50], *map(twin_of, frames[50:80]))
    assert stored_frames(ndc) == kept
    other = data_frame(keys, 1, start_s=5000)
    send(ndc, connect(ndc), other)
    assert stored_frames(ndc)[-1] == other


def test_two_concentrators_under_one_name_are_reported_and_both_are_served(ndc, keys):
    first, second = connect(ndc), connect(ndc, host="192.0.2.9")
    for n in range(1, 6):
        assert n in send(ndc, first, data_frame(keys, n)).held
        assert 900 + n in send(ndc, second, data_frame(keys, 900 + n, 10 * n, salt=1)).held
    (advice,) = ndc.status().stations[0].advice
    assert "127.0.0.1" in advice and "192.0.2.9" in advice
    second.closed("closed by the other end", 0)
    assert not ndc.status().stations[0].advice


def test_idle_connections_are_closed_oldest_first_and_after_30_s(ndc):
    idle = [connect(ndc, None) for _ in range(MAX_NAMELESS_CONNECTIONS + 5)]
    for time_s, closed_count in (29, 5), (31, len(idle)):
        for each in idle:
            each.poll(time_s * SECOND_NS, True)
        assert [each for each in idle if each.close_reason] == idle[:closed_count]


def test_right_signatures_in_a_strangers_frame_are_checked_only_up_to_a_bound(
    ndc, keys, signature_checks
):
    subframes = [Subframe.build(block(0, 0.05), keys.signer("A0"))] * 3000
    frame = build_data_frame("XARR", 1, at(0), FRAME_NS, subframes, None)
    ndc.step(0)
    assert not send(ndc, connect(ndc), frame).held
    assert 1000 <= len(signature_checks) < 1010


def test_a_station_may_stop_signing_frames_once_its_mark_is_deleted(ndc, keys, trust):
    subframes = [Subframe.build(block(20), keys.signer("A0"))]
    unsigned = build_data_frame("XARR", 2, at(20), FRAME_NS, subframes, None)
    assert send(ndc, connect(ndc), data_frame(keys, 1), unsigned).held == numbers((1, 1))
    layout = ndc.intakes["XARR"].store.layout
    layout.disk.remove(layout.folder / "signs-frames")
    ndc = open_ndc(trust, layout.disk)
    send(ndc, connect(ndc), unsigned)
    assert send(ndc, connect(ndc), offering=(1, 2)).held == numbers((1, 2))
