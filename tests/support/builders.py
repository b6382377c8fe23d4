"""Small real objects that many tests need."""

from fractions import Fraction
from itertools import pairwise

import numpy as np

from station import ChannelId, SampleBlock
from station.cd11.data import build_data_frame
from station.cd11.frame import crc64
from station.cd11.subframe import Subframe
from station.cd11.trust import Trust
from station.keys.certificates import generate_key
from station.keys.key_folder import KeyFolder
from station.status import UNKNOWN_STATUS
from station.times import SECOND_NS

T0_NS = 1_700_000_000 * SECOND_NS
FRAME_NS = 10 * SECOND_NS


def at(seconds):
    return T0_NS + round(seconds * SECOND_NS)


def block(start_s=0, duration_s=10, channel="XX.A0..BHZ", rate=20, status=UNKNOWN_STATUS, salt=0):
    """Samples that depend only on their time, so that overlapping blocks agree."""
    index = np.arange(round(start_s * rate), round((start_s + duration_s) * rate))
    samples = ((index * 7919 + salt) % 2003 - 1000).astype(np.int32)
    return SampleBlock(ChannelId.parse(channel), at(start_s), Fraction(rate), samples, status)


def make_keys(folder, station="XARR", sites=("A0", "A1")):
    for holder in (station, *sites):
        generate_key(station, holder, folder / "keys", folder / "trust")
    return KeyFolder(folder / "keys", station).ring(), Trust.load(folder / "trust")


def data_frame(keys, sequence, start_s=None, station="XARR", sites=("A0", "A1"), salt=0):
    """A frame signed with `keys`, or unsigned. By default frame n holds the nth ten seconds."""
    start_s = sequence * 10 if start_s is None else start_s
    subframes = [
        Subframe.build(
            block(start_s, channel=f"XX.{site}..BHZ", salt=salt),
            keys and keys.signer(site, at(start_s)),
        )
        for site in sites
    ]
    signer = keys and keys.station_key
    return build_data_frame(station, sequence, at(start_s), FRAME_NS, subframes, signer)


def altered(raw, offset, mask=0x01):
    """The frame with one byte changed and its CRC made good again."""
    data = bytearray(raw[:-8])
    data[offset] ^= mask
    return bytes(data) + crc64(bytes(data)).to_bytes(8)


def pieces(data, cuts):
    edges = sorted({0, len(data), *(cut % (len(data) + 1) for cut in cuts)})
    return [data[first:stop] for first, stop in pairwise(edges)]
