import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.guralp.gcf import decode_block
from drivers.guralp.serial_frames import (
    ACK,
    NAK,
    FrameScanner,
    decode_reply,
    encode_frame,
    encode_reply,
)
from tests.support.builders import pieces
from tests.support.gcf_builders import any_blocks, flipped, gcf_block

# Enough for any frame that noise seems to begin to come to its end.
IDLE = bytes(1100)


def scan(*chunks):
    scanner = FrameScanner()
    return [frame for chunk in chunks for frame in scanner.feed(chunk)]


def test_24_bit_differences_wrap():
    block = gcf_block(0, [8388000, -8388000, 8388607, -8388608])
    frame = encode_frame(0, block, pack_24_bit=True)
    assert frame[20:-2] == bytes.fromhex("007ffda0 000000 0004c0 fffd9f 000001 ff800000")
    assert scan(frame)[0].block == block


@pytest.mark.parametrize(
    ("packed", "lead", "tail"),
    [(True, "47670144", "ffff3f609ae0"), (False, "476701a8", "ffff3f60cb14")],
)
def test_the_frames_that_guralps_library_accepts(reference_data, packed, lead, tail):
    block = (reference_data / "gcf/20160603_1955n.gcf").read_bytes()[1024:][:424]
    frame = encode_frame(0x67, block, packed)
    assert (frame[:4].hex(), frame[-6:].hex()) == (lead, tail)
    (found,) = scan(frame)
    assert (found.number, found.stream_word, found.block) == (0x67, 0x15A0BA00, block)
    assert decode_block(found.block).samples[-1] == -49312


@pytest.mark.parametrize(
    ("kind", "stream", "number", "reply"),
    [
        (ACK, "6018N4", 0, "01 00 00 ba a0 15"),
        (ACK, "6018N4", 0xE7, "01 00 e7 ba a0 15"),
        (NAK, "6018N4", 0x65, "02 00 65 ba a0 15"),
        (ACK, "6018N2", 0, "01 fe 00 b9 a0 15"),
    ],
)
def test_replies(kind, stream, number, reply):
    assert encode_reply(kind, int(stream, 36), number).hex(" ") == reply
    assert decode_reply(bytes.fromhex(reply)) == (kind, int(stream, 36), number)


@given(any_blocks(24), st.booleans(), st.lists(st.integers(0, 6000)))
def test_round_trip_split_anywhere(blocks, packed, cuts):
    line = b"".join(encode_frame(number, block, packed) for number, block in enumerate(blocks))
    assert [(f.number, f.block) for f in scan(*pieces(line, cuts))] == list(enumerate(blocks))


def test_one_byte_at_a_time():
    line = b"GPS switched Off\r\n" + encode_frame(255, gcf_block())
    assert [frame.block for frame in scan(*pieces(line, range(len(line))))] == [gcf_block()]


@given(st.binary(max_size=300), st.integers(0, 220))
def test_noise_and_a_cut_frame_hide_no_later_frame(noise, length):
    line = noise + encode_frame(1, gcf_block(1))[:length] + encode_frame(2, gcf_block(2)) + IDLE
    assert [frame.block for frame in scan(line) if frame.block] == [gcf_block(2)]


def test_a_flipped_byte_never_gives_a_block():
    frame = encode_frame(7, gcf_block())
    for offset in range(len(frame)):
        assert not any(found.block for found in scan(flipped(frame, offset), IDLE))
    assert [(found.number, found.block) for found in scan(flipped(frame, 60))] == [(7, None)]
