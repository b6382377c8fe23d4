from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.nanometrics import messages, nmxp, np2
from drivers.nanometrics.nmxp import NmxpPacket
from drivers.nanometrics.serial_frames import SYNC, NmxpScanner, frame
from drivers.nanometrics.status_bundles import read_status
from fieldkit.raw_files.nanometrics import read_nanometrics
from station import FormatError
from station.health import Health
from tests.support.builders import at, pieces

SAMPLES = st.sampled_from([7, 15, 23, 31]).flatmap(
    lambda bits: st.lists(st.integers(-(2**bits), 2**bits - 1), min_size=2, max_size=300)
)
CUTS = st.lists(st.integers(0, 10_000), max_size=10)


def packet_of(values, bundle_count=15, sequence=0):
    bundles, count = nmxp.pack_bundles(np.array(values, np.int32), bundle_count, 0)
    return NmxpPacket(1, 153, sequence, at(0), bundles, rate_code=6, first_sample=values[0]), count


@given(SAMPLES, st.sampled_from([3, 15, 59]))
def test_nmxp_round_trip(values, bundle_count):
    packet, count = packet_of(values, bundle_count)
    series = NmxpPacket.decode(packet.encode()).series()
    assert [*series.samples, series.closing_value] == values[: count + 1]


@given(SAMPLES)
def test_np_round_trip(values):
    data, count = np2.encode_np(
        np2.NpPacket(1, 137, 0, at(0), Fraction(100), np.array(values, np.int32))
    )
    assert list(np2.decode_np(data).samples) == values[:count]


@given(SAMPLES, st.sampled_from([3, 15, 59]), st.binary(max_size=50), CUTS)
def test_frames_are_found_after_noise_and_split_anywhere(values, bundle_count, noise, cuts):
    frames = [frame(packet_of(values, bundle_count, number)[0].encode()) for number in range(4)]
    scanner, stream = NmxpScanner(), SYNC + noise + b"".join(frames)
    found = [p.sequence for piece in pieces(stream, cuts) for p in scanner.feed(piece) if p]
    assert found == [0, 1, 2, 3]


def test_a_changed_bundle_count_is_followed():
    scanner = NmxpScanner()
    counts = [15] * 3 + [59] * 6 + [3] * 40
    frames = [
        frame(packet_of([1, 2], count, number)[0].encode()) for number, count in enumerate(counts)
    ]
    found = {p.sequence for each in frames for p in scanner.feed(each) if p}
    assert {0, 1, 2, 7, 8, 47, 48} <= found and scanner.bundle_count == 3


def test_an_empty_first_bundle_is_not_an_extended_header():
    bundles = bytes(17) + bytes([0x40, 1, 1, 1, 1]).ljust(17, b"\0")
    packet = NmxpPacket(1, 153, 0, at(0), bundles, rate_code=6, first_sample=50)
    assert list(packet.series().samples) == [50, 51, 52, 53]


@given(
    st.sampled_from(
        [b"", SYNC, messages.SIGNATURE + bytes([0, 0, 0, 1, 0, 0, 0, 72]), b"NP\0\x73"]
    ),
    st.binary(max_size=400),
)
def test_arbitrary_bytes_give_only_format_errors(lead, data):
    body = data.ljust(72, b"\x07")[:72]
    for attempt in [
        lambda: list(NmxpScanner().feed(lead + data)),
        lambda: list(messages.MessageSplitter().feed(lead + data)),
        lambda: messages.decode_channel_list(data),
        lambda: messages.decode_decompressed(data),
        lambda: NmxpPacket.decode(body).series(),
        lambda: read_status(body[:68], Health(), 4),
        lambda: np2.decode_np(
            (b"NP\0\x73" + data[:31].ljust(31) + b"\0\0\0\0\0\x83" + data).ljust(115)[:115]
        ),
    ]:
        with suppress(FormatError):
            attempt()
    found = read_nanometrics(lead + data)
    assert found is None or found.problems or len(lead + data) >= 12


@pytest.mark.parametrize(("bundle_count", "filler"), [(15, b"\xff"), (16, b""), (131, b"")])
def test_even_and_large_counts_and_filler_between_frames(bundle_count, filler):
    frames = [frame(packet_of([1, 2], bundle_count, number)[0].encode()) for number in range(5)]
    scanner, stream = NmxpScanner(), filler.join(frames)
    assert (
        sum(bool(p) for at in range(0, len(stream), 64) for p in scanner.feed(stream[at : at + 64]))
        == 5
    )
