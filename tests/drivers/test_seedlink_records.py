"""The SeedLink driver on records of other lengths and versions, which others wrote."""

import io

import numpy as np
import obspy
import pytest
from pymseed import DataEncoding, MS3Record

from drivers.registry import make_driver
from drivers.seedlink.wire import END, SeedLinkSplitter
from drivers.settings import DigitizerSettings
from station import FormatError
from tests.support.builders import at, block


def version_2(start_s, length, byte_order):
    header = {"network": "XX", "station": "A0", "channel": "BHZ", "sampling_rate": 20}
    header["starttime"] = obspy.UTCDateTime(ns=at(start_s))
    trace, file = obspy.Trace(block(start_s, 2).samples, header), io.BytesIO()
    trace.write(file, "MSEED", reclen=length, byteorder=byte_order)
    assert file.tell() == length
    return file.getvalue()


def version_3(start_s):
    record = MS3Record()
    record.sourceid, record.formatversion, record.reclen = "FDSN:XX_A0__B_H_Z", 3, 4096
    record.starttime, record.samprate, record.encoding = at(start_s), 20, DataEncoding.STEIM2
    record.extra = '{"FDSN": {"Time": {"Quality": 100}}}'
    (data,) = record.generate(block(start_s, 2).samples, "i")
    return data


def packets(*records):
    return b"".join(b"SL%06X" % number + each for number, each in enumerate(records))


@pytest.mark.parametrize("piece_bytes", [1, 7, 100, 100_000])
def test_version_3_carries_records_of_any_length(piece_bytes):
    forms = [(256, ">"), (4096, ">"), (512, ">"), (4096, "<"), (256, "<")]
    records = [version_2(2 * n, *form) for n, form in enumerate(forms)]
    data = packets(*records, version_3(10), version_2(12, 256, ">"))
    table = {"name": "A", "driver": "seedlink", "address": "x:1", "streams": ["XX.A0..BHZ"]}
    driver = make_driver(DigitizerSettings.model_validate(table))
    line = driver.lines[0]
    line.opened(0)
    line.receive(b"SeedLink v3.1 (2020.075 RingServer)\r\nRing Server\r\n" + b"OK\r\n" * 3, 0)
    for offset in range(0, len(data), piece_bytes):
        line.receive(data[offset : offset + piece_bytes], 0)
    assert line.close_reason is None and not driver.problems.counts
    samples = np.concatenate([each.samples for each in driver.take_blocks()])
    assert np.array_equal(samples, block(0, 14).samples)


def test_a_record_that_does_not_tell_its_length_has_512_bytes():
    good = version_2(0, 512, ">")
    records = [good[:39] + b"\0" + good[40:46] + bytes(10) + good[56:], b"\xff" * 512, good]
    assert list(SeedLinkSplitter().feed(packets(*records) + END)) == [*records, END]


def test_an_implausible_length_ends_the_stream():
    record = version_3(0)
    with pytest.raises(FormatError, match="implausible"):
        list(SeedLinkSplitter().feed(packets(record[:36] + b"\0\0\0\x10" + record[40:])))
