"""The server's state machine: commands, selectors, numbers and its buffer."""

import io
import json
import shutil
import sqlite3
from xml.etree import ElementTree

import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ndc.serving.seedlink.selection import V3_ARCHIVE_NUMBER
from station import InputError
from tests.support.builders import at, pieces
from tests.support.centres import Centre
from tests.support.seedlink import OK, OUT_OF_ORDER, V4, Server, assert_holds, split, stream

# T0 is 2023-11-14 22:13:20.
WINDOW = b"2023-11-14T22:13:25Z 2023-11-14T22:14:15Z"


@pytest.fixture(scope="module")
def server(tmp_path_factory, keys, trust):
    centre = Centre(tmp_path_factory.mktemp("seedlink"), keys, trust)
    return Server(centre.receive_at(*OUT_OF_ORDER).archive())


@pytest.fixture
def own_server(tmp_path, keys, trust):
    return Server(Centre(tmp_path, keys, trust).receive_at(0, 10))


def test_slinktools_v4_window_includes_back_fill(server):
    request = V4 + b"STATION XX_A0\rSELECT *_B_H_Z\rDATA ALL " + WINDOW + b"\rEND\r\n"
    first, second, rest = (answer := server.say(request)).split(b"\r\n", 2)
    assert first.startswith(b"SeedLink v4.0 (") and first.endswith(b":: SLPROTO:4.0 SLPROTO:3.1")
    assert len(first) < 98 and second == b"NDC"
    assert rest.startswith(OK * 5 + bytes.fromhex("53453244 00020000"))
    assert rest[36:42] == b"\x05XX_A0"
    packets, has_ended = split(answer)
    numbers = [number for number, _, _ in packets]
    assert has_ended and numbers == sorted(set(numbers))
    assert_holds(packets, 5, 55)
    assert max(trace.stats.endtime.ns for trace in stream(packets)) < at(60)


@given(st.lists(st.integers(0, 200), max_size=12))
def test_commands_may_be_cut_anywhere(server, cuts):
    request = b"hello\r\n\nstation  A0\tXX\rSELECT BHZ\n"
    request += b"TIME 2023,11,14,22,13,25 2023,11,14,22,14,15\rEND\r"
    session = server.connect()
    answer = b"".join(server.say(piece, session) for piece in pieces(request, cuts))
    assert answer == server.say(request)
    assert len(split(answer)[0]) == 6


@pytest.mark.parametrize(
    "request_",
    [
        V4 + b"STATION *\rDATA\rENDFETCH\r\n",
        b"HELLO\r\nCAPABILITIES EXTREPLY\r\nFETCH\r\n",
        b"STATION NONE XX\rSELECT BHZ\rTIME 2023,11,14,22,13,25 2023,11,14,22,14,15\rEND\r",
        b"STATION A0 XX\rTIME 2023,11,14,22,20,0 2023,11,14,22,21,0\rEND\r",
        V4 + b"STATION *\rDATA ALL 0001-01-01T00:00:00Z 1850-01-01T00:00:00Z\rEND\r",
    ],
)
def test_a_request_for_nothing_still_ends(server, request_):
    assert server.packets(request_) == ([], True)


def test_slarchive_resumes_at_its_number_whatever_the_time_says(server):
    hello = b"HELLO\rCAPABILITIES SLPROTO:3.1 CAP EXTREPLY NSWILDCARD BATCH\r"
    fetch = hello + b"STATION A0 XX\rSELECT BHZ\rFETCH %s 2023,11,14,22,14,40\rEND\r"
    everything, _ = server.packets(fetch % b"000001")
    assert len(everything) == 9
    for spelling in (b"%06X", b"%x", b"0x%x", b"1%06X"):
        assert server.packets(fetch % (spelling % (everything[5][0] + 1))) == (everything[6:], True)


@pytest.mark.parametrize(
    ("commands", "ids"),
    [
        (b"STATION * XX\rSELECT BHZ", "A0..BHZ A1.00.BHZ"),
        (b"STATION A?\rSELECT ??BHZ.D", "A0..BHZ A1.00.BHZ"),
        (b"STATION A?\rSELECT --BH?", "A0..BHN A0..BHZ"),
        (b"STATION A?\rSELECT 00???", "A1.00.BHZ"),
        (b"STATION A0\rSELECT !BHZ", "A0..BHN"),
        (b"STATION A0\rSELECT BHZ\rSELECT\rSELECT D", "A0..BHN A0..BHZ"),
        (b"STATION A0\rSELECT BHZ.L", ""),
        (b"BATCH\rSTATION A0\rSELECT BHN", "A0..BHN"),
        (V4 + b"STATION XX_*\rSELECT _B_H_? !*_N", "A0..BHZ"),
        (b"STATION A?\rSELECT 00B*", "A1.00.BHZ"),
        (b"STATION A?\rSELECT --*", "A0..BHN A0..BHZ"),
        (V4 + b"STATION *\rSELECT *.3", ""),
        # What slinktool makes of BH?.D, ??BHZ and BHZ.L, and three that it leaves as they are.
        (V4 + b"STATION *\rSELECT *_B_H_?.D", "A0..BHN A0..BHZ A1.00.BHZ"),
        (V4 + b"STATION *\rSELECT ??_B_H_Z", "A0..BHZ A1.00.BHZ"),
        (V4 + b"STATION *\rSELECT *_B_H_Z.L", ""),
        (V4 + b"STATION *\rSELECT !BHZ.D", "A0..BHN"),
        (V4 + b"STATION *\rSELECT B*", "A0..BHN A0..BHZ A1.00.BHZ"),
        (V4 + b"STATION *\rSELECT D", "A0..BHN A0..BHZ A1.00.BHZ"),
        (V4 + b"STATION *\rSELECT --_B_H_Z.d", "A0..BHZ"),
        (V4 + b"STATION *_A0\rSELECT *N.2D:native\rDATA ALL\rSTATION *", "A0..BHN A1.00.BHZ"),
    ],
)
def test_selectors(server, commands, ids):
    ending = b"\rDATA ALL\rENDFETCH\r" if commands.startswith(V4) else b"\rFETCH 1\rEND\r"
    packets, has_ended = server.packets(commands + ending)
    assert has_ended and sorted({trace.id[3:] for trace in stream(packets)}) == ids.split()


@pytest.mark.parametrize(
    ("commands", "error"),
    [
        (b"SLPROTO 4.0", b"UNEXPECTED SLPROTO comes once"),
        (b"TIME 2024,1,1,0,0,0", b"UNSUPPORTED 'TIME'"),
        (b"AUTH USERPASS a b", b"UNSUPPORTED"),
        (b"SELECT *", b"UNEXPECTED a STATION"),
        (b"END", b"UNEXPECTED no STATION"),
        (b"STATION ../../etc", b"ARGUMENTS '../../etc' is not a code"),
        (b"STATION a b\rDATA", b"UNEXPECTED a STATION"),
        (b"STATION *\rSELECT", b"ARGUMENTS SELECT needs"),
        (b"STATION *\rSELECT !*:native", b"ARGUMENTS"),
        (b"STATION *\rSELECT 00_BHZ", b"ARGUMENTS '00_BHZ' is not a selector"),
        (b"STATION *\rSELECT XX_A0_00_B_H_Z", b"ARGUMENTS 'XX_A0_00_B_H_Z' is not a selector"),
        (b"STATION *\rSELECT *_B_H_Z.MSEED", b"ARGUMENTS 'MSEED' is not a format"),
        (b"STATION A0", b"ARGUMENTS 'A0' can match no station"),
        (b"STATION *\rSELECT *:3", b"UNSUPPORTED the only filter"),
        (b"STATION *\rDATA 0x10", b"ARGUMENTS '0x10' is neither"),
        (b"STATION *\rDATA ALL 2024-13-01T00:00:00Z", b"ARGUMENTS '2024-13-01T00:00:00Z'"),
        (b"STATION *\rDATA ALL 2024-01-02T00:00:00Z 2024-01-01T00:00:00Z", b"ARGUMENTS the window"),
        (b"STATION *\rEND\rHELLO", b"UNEXPECTED only INFO"),
        (b"\xff\x00\x1b[2J", b"UNSUPPORTED '"),
        (b"STATION " + b"A" * 300, b"LIMIT"),
    ],
)
def test_v4_errors_name_their_cause(server, commands, error):
    line = server.say(V4 + commands + b"\r").splitlines()[-1]
    assert line.startswith(b"ERROR " + error) and line.decode("ascii").isprintable()


def test_v3_errors_are_bare_unless_the_client_takes_more(server):
    assert server.say(b"STATION A0\rTIME 2024,2,30,0,0,0\r") == OK + b"ERROR\r\n"
    assert b"ERROR\r'XYZ' is not a hex" in server.say(b"CAPABILITIES EXTREPLY\rDATA XYZ\r")


@pytest.mark.parametrize("commands", [b"SELECT *_Z", b"SELECT B_H_Z", b"STATION XX_A0"])
def test_v3_refuses_the_patterns_of_v4(server, commands):
    assert server.say(commands + b"\r") == b"ERROR\r\n"


_WORDS = (
    "STATION SELECT DATA FETCH TIME INFO END ENDFETCH CAT ALL * ! 1 STREAMS 9999,12,31,23,59,60"
)


@given(
    st.booleans(),
    st.lists(st.sampled_from([*_WORDS.encode().split(), b"\r", b"\r"]) | st.binary(max_size=4)),
)
def test_no_input_raises(server, is_v4, words):
    assert server.say((V4 if is_v4 else b"HELLO\r") + b" ".join(words) + b"\r").startswith(b"Seed")


def test_v4_info(server):
    def info(words):
        ((number, station, payload),), _ = server.packets(V4 + b"INFO " + words + b"\r\n")
        assert (number, station) == (0, "")
        return json.loads(payload)

    first, second = info(b"STREAMS")["station"]
    packets, _ = server.packets(V4 + b"STATION XX_A0\rDATA %d\rENDFETCH\r" % first["start_seq"])
    assert (packets[0][0], packets[-1][0] + 1) == (first["start_seq"], first["end_seq"])
    assert second["stream"] == [
        {
            "id": "00_B_H_Z",
            "format": "2",
            "subformat": "D",
            "start_time": "2023-11-14T22:13:20.000000Z",
            "end_time": "2023-11-14T22:14:50.000000Z",
        }
    ]
    assert [each["id"] for each in info(b"STATIONS * *_N")["station"]] == ["XX_A0"]
    assert set(info(b"ID")) == {"software", "organization"}
    assert "TIME" in info(b"CAPABILITIES")["capability"]
    assert info(b"FORMATS")["format"]["2"]["subformat"] == {"D": "data"}
    assert info(b"GAPS")["error"]["code"] == "ARGUMENTS"
    assert b"SEJE" in server.say(V4 + b"INFO\r")


def test_v3_info_is_xml_in_text_records(server):
    data = server.say(b"INFO STREAMS\r")
    heads = [data[n : n + 8] for n in range(0, len(data), 520)]
    assert len(heads) > 1 and heads == [b"SLINFO *"] * (len(heads) - 1) + [b"SLINFO  "]
    records = (obspy.read(io.BytesIO(data[n + 8 : n + 520])) for n in range(0, len(data), 520))
    root = ElementTree.fromstring(b"".join(each[0].data.tobytes() for each in records))
    assert [each.get("seedname") for each in root.iter("stream")] == ["BHN", "BHZ", "BHZ"]


def test_live_data_follows_and_a_window_waits_only_for_its_last_frame(own_server):
    live, window = own_server.connect(), own_server.connect()
    own_server.now_ns = at(26)
    own_server.feed()
    assert own_server.packets(b"STATION A1 XX\rDATA\rEND\r", live) == ([], False)
    request = b"STATION A1 XX\rTIME 2023,11,14,22,13,35 2023,11,14,22,13,45\rEND\r"
    assert not own_server.packets(request, window)[1]
    silent = own_server.connect()
    assert not own_server.packets(request, silent)[1]
    own_server.now_ns = at(41)
    assert own_server.packets(b"", silent) == ([], True)
    own_server.now_ns = at(32)
    own_server.feed(20)
    packets, has_ended = own_server.packets(b"", live)
    assert_holds(packets, 20, 30)
    assert not has_ended and own_server.packets(b"", window) == (packets, True)


def test_numbers_survive_a_crash_and_the_loss_of_the_buffer(own_server):
    everything = V4 + b"STATION *\rDATA ALL\rENDFETCH\r"
    before, _ = own_server.packets(everything)
    restarted = Server(own_server.centre.receive_at(20, 10))
    after, _ = restarted.packets(everything)
    assert after[:6] == before and len(after) == 9
    for each in (own_server, restarted):
        each.ring.close()
    restarted.path.write_bytes(b"rot" * 4000)
    assert Server(own_server.centre, now_ns=at(1010)).packets(everything)[0][0][0] > after[-1][0]


def test_v3_resumes_across_the_24_bit_wrap(own_server):
    with sqlite3.connect(own_server.path) as sql:
        sql.execute("UPDATE packets SET number = number + ?", [2**24 - 9])
    server = Server(own_server.centre.receive_at(20, 30))
    packets, _ = server.packets(b"FETCH FFFFFE\r")
    assert [number for number, _, _ in packets] == [0xFFFFFE, 0xFFFFFF, 0, 1, 2, 3]
    assert server.packets(b"FETCH 0x1000000\r")[0] == packets[2:]


def test_v3_resumes_after_any_packet_of_the_buffer(own_server):
    with sqlite3.connect(own_server.path) as sql:
        sql.execute("UPDATE packets SET number = number + ?", [V3_ARCHIVE_NUMBER - 3])
    server = Server(own_server.centre)
    packets, _ = server.packets(b"FETCH %X\r" % (V3_ARCHIVE_NUMBER - 2))
    assert len(packets) == 6
    for count, (number, _, _) in enumerate(packets, 1):
        rest, has_ended = server.packets(b"FETCH %X\r" % (number + 1))
        assert has_ended and rest in (packets[count:], packets[count - 1 :])


def test_a_newer_buffer_is_refused(own_server):
    with sqlite3.connect(own_server.path) as sql:
        sql.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="format 2"):
        Server(own_server.centre)


@pytest.mark.parametrize("version", [3, 4])
def test_a_buffer_that_is_put_back_gives_no_number_out_again(tmp_path, keys, trust, version):
    server = Server(Centre(tmp_path, keys, trust).receive_at(0))
    server.ring.close()
    copy = shutil.copytree(store := server.centre.settings.store, tmp_path / "copy")
    server = Server(server.centre.receive_at(10, 20))
    stop = server.ring.contents.stop
    server.ring.close()
    for path in copy.glob("seedlink.*"):
        shutil.copy2(path, store)
    server = Server(server.centre.receive_at(30), now_ns=at(2000))
    resume = {
        3: b"STATION A1 XX\r\nFETCH %06X\r\nEND\r\n" % (stop % 2**24),
        4: V4 + b"STATION XX_A1\r\nDATA %d\r\nENDFETCH\r\n" % stop,
    }
    assert len(server.packets(resume[version])[0]) == 4
