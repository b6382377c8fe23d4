import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.guralp.scream_packets import (
    GONE,
    ScreamPacket,
    ScreamSplitter,
    decode_packet,
    encode_packet,
)
from station.errors import FormatError
from tests.support.builders import pieces
from tests.support.gcf_builders import any_blocks, gcf_block, in_slots

SOURCE = "6018N4/COM1/SIM"
SLOT = in_slots([gcf_block()])
NAME = SOURCE.encode()
FOOTERS = {
    31: b"\x1f\x0f" + NAME + bytes(17) + bytes.fromhex("1234 01 0000"),
    40: bytes.fromhex("28 01 1234 0f") + NAME + bytes(33),
    45: bytes.fromhex("2d 01 1234 0f") + NAME + bytes(37) + bytes.fromhex("0000000000011234"),
}


@pytest.mark.parametrize(("version", "length"), [(31, 1063), (40, 1077), (45, 1089)])
def test_footers(version, length):
    data = encode_packet(0x11234, gcf_block(), SOURCE, version)
    assert (len(data), data) == (length, SLOT + FOOTERS[version])
    assert decode_packet(data) == ScreamPacket(0x1234, SLOT, ">", {45: 0x11234}.get(version))


def test_the_other_forms_that_servers_send():
    assert decode_packet(SLOT + FOOTERS[31][:-2]) == ScreamPacket(0x1234, SLOT, ">")
    unpadded = ScreamPacket(0x1234, gcf_block(), ">", 0x11234)
    assert decode_packet(gcf_block() + FOOTERS[45]) == unpadded
    assert decode_packet(SLOT + b"\x28\x02" + FOOTERS[40][2:]) == ScreamPacket(0x3412, SLOT, "<")


@given(any_blocks(), st.sampled_from(list(FOOTERS)), st.lists(st.integers(0, 6000)))
def test_round_trip_split_anywhere(blocks, version, cuts):
    stream, expected = b"", []
    for number, block in enumerate(blocks, 65534):
        stream += encode_packet(number, block, SOURCE, version) + GONE
        expected += [
            ScreamPacket(number % 65536, in_slots([block]), ">", {45: number}.get(version)),
            None,
        ]
    splitter = ScreamSplitter()
    assert [each for chunk in pieces(stream, cuts) for each in splitter.feed(chunk)] == expected


@given(st.sampled_from([b"", SLOT, *(SLOT + bytes([v]) for v in FOOTERS)]), st.binary(max_size=90))
def test_any_bytes_give_packets_or_are_refused(lead, rest):
    for read in (lambda data: [decode_packet(data)], ScreamSplitter().feed):
        try:
            packets = list(read(lead + rest))
        except FormatError as error:
            assert "Scream packet" in str(error)
        else:
            assert all(each is None or (lead + rest).startswith(each.block) for each in packets)
