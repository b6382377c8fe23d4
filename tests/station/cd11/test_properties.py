import struct
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from station import FormatError, SampleBlock
from station.cd11 import canadian
from station.cd11.control import MAX_GAPS, Acknack, Alert, CommandBody, ConnectionBody, Options
from station.cd11.data import DataBody
from station.cd11.fields import decode_time, sized
from station.cd11.frame import Frame, FrameSplitter, NotAFrame, scan_frames
from station.cd11.subframe import Subframe
from station.ranges import RangeSet
from station.status import ChannelStatus, Flag
from tests.support.builders import T0_NS, block, data_frame, pieces

names = st.text("ABCXYZ019", min_size=1, max_size=3)
texts = st.text("abc XYZ?", max_size=12).map(str.strip)
FRAMES = [data_frame(None, sequence) for sequence in range(3)]
STREAM = b"".join(frame.raw for frame in FRAMES)


def noise(seed, bits, count):
    return np.random.default_rng(seed).integers(
        -(2 ** (bits - 1)), 2 ** (bits - 1), count, np.int32
    )


@given(st.integers(0, 999), st.integers(1, 32), st.integers(1, 12))
def test_canadian_round_trip(seed, bits, block_count):
    samples = noise(seed, bits, 20 * block_count)
    assert np.array_equal(canadian.decode(canadian.encode(samples), len(samples)), samples)


@given(st.binary(max_size=200), st.integers(-5, 2**31))
def test_canadian_decodes_or_refuses_any_bytes(data, count):
    with suppress(FormatError):
        assert len(canadian.decode(data, count % 120)) == count % 120
    with suppress(FormatError):
        assert len(canadian.decode(data, count)) == count


@given(
    st.integers(1, 32),
    st.integers(1, 90),
    st.sampled_from(["1/10", "1", "20", "40", "80", "100"]),
    st.sets(st.sampled_from(list(Flag))),
)
def test_subframe_round_trip(bits, count, rate, flags):
    status = ChannelStatus(Flag(sum(flags)), T0_NS - 10**9, -count)
    sent = SampleBlock(block().channel, T0_NS, Fraction(rate), noise(count, bits, count), status)
    got = Subframe.parse(Subframe.build(sent, None).raw).to_block("XX")
    assert (got.channel, got.start_ns, got.rate_hz) == (sent.channel, T0_NS, sent.rate_hz)
    assert (got.status, got.samples.tolist()) == (status, sent.samples.tolist())


@given(
    st.builds(ConnectionBody, names, names, st.ip_addresses(v=4).map(str), st.integers(0, 65535))
    | st.builds(Options, names)
    | st.builds(Acknack, names, st.lists(st.tuples(*[st.integers(0, 2**62)] * 2)).map(RangeSet))
    | st.builds(Alert, texts)
    | st.builds(
        CommandBody, names, names, names, st.just(""), st.just(T0_NS), texts, st.none() | texts
    )
)
def test_control_round_trip(message):
    assert type(message).decode(message.encode()) == message


@pytest.mark.parametrize("pad", [sized, lambda text: struct.pack(">i", len(text)) + text])
@pytest.mark.parametrize("command, answer", [("A", "BCD"), ("AB", "C"), ("ABC", "DEFG")])
def test_command_texts_are_read_with_or_without_padding(pad, command, answer):
    expected = CommandBody("X", "A", "BHZ", "", T0_NS, command, answer)
    body = expected.encode()[:40] + pad(command.encode()) + pad(answer.encode())
    assert CommandBody.decode(body) == expected


def test_an_acknack_with_too_many_gaps_claims_too_little():
    held = RangeSet((2 * n, 2 * n + 1) for n in range(2 * MAX_GAPS))
    claimed = Acknack.decode(Acknack("X:0", held).encode()).held
    assert len(claimed.gaps()) == MAX_GAPS
    assert not claimed - held


@given(st.lists(st.integers(0, 10**6), max_size=30))
def test_a_stream_may_be_split_anywhere(cuts):
    splitter = FrameSplitter()
    assert [frame for piece in pieces(STREAM, cuts) for frame in splitter.feed(piece)] == FRAMES


@given(
    st.binary(max_size=300),
    st.sampled_from([ConnectionBody, Options, Acknack, Alert, CommandBody, DataBody]),
)
def test_any_body_decodes_or_is_refused(data, kind):
    with suppress(FormatError):
        assert isinstance(kind.decode(data), kind)


@given(st.lists(st.tuples(st.integers(0, 130), st.integers(0, 255)), max_size=4))
def test_a_damaged_data_body_decodes_or_is_refused(changes):
    body = bytearray(FRAMES[0].body)
    for offset, value in changes:
        body[offset] = value
    with suppress(FormatError):
        for subframe in DataBody.decode(bytes(body)).readable():
            assert len(subframe.to_block("XX")) == subframe.sample_count


@given(st.binary(min_size=1, max_size=100), st.integers(0, len(STREAM)))
def test_damage_in_a_file_costs_at_most_the_frame_that_it_hits(junk, offset):
    data = STREAM[:offset] + junk + STREAM[offset:]
    found = list(scan_frames(data))
    assert b"".join(item.raw for item in found) == data
    assert sum(frame in found for frame in FRAMES) >= 2
    assert any(isinstance(item, NotAFrame) for item in found)


def test_an_oversized_frame_is_refused_from_its_first_bytes():
    with pytest.raises(FormatError, match="limit"):
        list(FrameSplitter().feed(struct.pack(">ii", 5, 2**30)))


def test_a_wrong_crc_is_refused():
    with pytest.raises(FormatError, match="CRC"):
        Frame.parse(FRAMES[0].raw[:-1] + bytes([FRAMES[0].raw[-1] ^ 1]))


def test_a_time_with_two_decimals():
    assert decode_time(b"1970001 00:00:01.25\0") == 1_250_000_000


@pytest.mark.parametrize(
    "data_type, data",
    [
        ("s3", "fffffe 000100"),
        ("s2", "fffe 0100"),
        ("i2", "feff 0001"),
        ("i4", "feffffff 00010000"),
        ("CD", "00000018 41d954fc40000000 00000002 00000000 fffffffe 00000100"),
    ],
)
def test_uncompressed_data_types(data_type, data):
    two_samples = Subframe.build(block(0, 0.1), None)
    subframe = replace(two_samples, data_type=data_type, data=bytes.fromhex(data))
    assert subframe.samples().tolist() == [-2, 256]


def test_steim_is_reported_as_undecodable():
    with pytest.raises(FormatError, match="Steim"):
        replace(Subframe.build(block(), None), transformation=3).samples()
