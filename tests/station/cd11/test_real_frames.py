"""Frames of real stations, and vectors that other implementations have confirmed."""

import hashlib
import json

import numpy as np
import pytest

from station.cd11 import canadian
from station.cd11.control import Acknack, Alert, CommandBody, ConnectionBody, Options
from station.cd11.data import DataBody
from station.cd11.fields import decode_time, encode_time
from station.cd11.frame import Frame, crc64
from station.cd11.verdicts import Verdict
from station.ranges import RangeSet
from station.status import Flag


@pytest.fixture(scope="module")
def real_frames(reference_data):
    expected = json.loads((reference_data / "cd11/expected.json").read_text())
    paths = sorted((reference_data / "cd11/frames").iterdir())
    assert [path.name for path in paths] == sorted(expected)
    return [(Frame.parse(path.read_bytes()), expected[path.name]) for path in paths]


@pytest.fixture(scope="module")
def real_subframes(real_frames):
    return [
        pair
        for frame, expected in real_frames
        for pair in zip(DataBody.decode(frame.body).subframes, expected["subframes"], strict=True)
    ]


@pytest.fixture(scope="module")
def synthetic(reference_data):
    return json.loads((reference_data / "cd11/synthetic.json").read_text())


def test_crc_check_value():
    assert crc64(b"123456789") == 0xE4FFBEA588933790


def test_headers_and_trailers(real_frames):
    for frame, expected in real_frames:
        for name in ("trailer_offset", "creator", "destination", "sequence", "series", "key_id"):
            assert getattr(frame, name) == expected[name]
        assert (frame.signature.hex(), f"{frame.crc:016x}") == (
            expected["signature"],
            expected["crc64"],
        )
        body = DataBody.decode(frame.body)
        assert encode_time(body.start_ns).decode() == expected["nominal_time"]
        assert body.duration_ns == expected["frame_ms"] * 10**6


def test_subframe_fields_and_samples(real_subframes):
    same_names = "authenticated transformation sensor_type site channel location data_type"
    for subframe, expected in real_subframes:
        for name in [*same_names.split(), "duration_ms", "sample_count", "key_id"]:
            assert getattr(subframe, name) == expected[name]
        assert subframe.nm_per_count == np.float32(expected["calib"])
        assert subframe.calibration_period_s == np.float32(expected["calper"])
        assert subframe.digitizer_count == expected["subframe_count"]
        assert subframe.signature.hex() == expected["signature"]
        block = subframe.to_block("IM")
        assert encode_time(block.start_ns).decode() == expected["time"]
        assert block.rate_hz * expected["duration_ms"] == expected["sample_count"] * 1000
        digest = hashlib.sha256(block.samples.astype(">i4").tobytes()).hexdigest()
        assert digest == expected["samples_sha256"]
        assert block.status.clock_offset_us == expected["clock_differential_us"]
        assert block.status.last_gps_sync_ns == decode_time(expected["last_gps_sync"].encode())
        assert block.status.flags == int(expected["status_flags"][2:10], 16)


def test_the_clock_bits_of_a_site_without_gps(real_subframes):
    ged5 = next(subframe for subframe, _ in real_subframes if subframe.site == "GED5")
    assert Flag.CLOCK_DIFFERENTIAL | Flag.GPS_OFF | Flag.GPS_UNLOCKED in ged5.status.flags


def test_our_encoder_reproduces_real_subframes_byte_for_byte(real_subframes):
    compressed = [pair for pair in real_subframes if pair[0].transformation]
    assert len(compressed) == 44
    for subframe, expected in compressed:
        closing_value = 0 if subframe.site.startswith("H0") else None
        ours = canadian.encode(subframe.samples(), closing_value)
        assert ours == subframe.data[: expected["compressed_bytes_used"]]


def test_real_signatures_are_of_unknown_keys(real_frames, trust):
    for frame, _ in real_frames:
        verdicts = trust.judge(frame.creator, frame, DataBody.decode(frame.body))
        assert set(verdicts.subframes) == {Verdict.UNKNOWN_KEY}


def test_canadian_vectors(synthetic):
    for vector in synthetic["canadian"]:
        samples, data = np.array(vector["samples"], np.int32), bytes.fromhex(vector["compressed"])
        assert canadian.encode(samples, vector["closing_value"]) == data
        assert canadian.decode(data, len(samples)).tolist() == vector["samples"]


def test_control_frames(synthetic):
    ping = ("XARR", "XA0", "SHZ", "", decode_time(b"2024001 00:00:00.000"), "PING")
    messages = {
        "connection_request": ConnectionBody("XARR", "IMS", "127.0.0.1", 0),
        "connection_response": ConnectionBody("XNDC", "IDC", "127.0.0.1", 40001),
        "option_request": Options("XARR"),
        "option_response": Options("XARR"),
        "acknack_one_gap": Acknack("XARR:0", RangeSet([(100, 103), (106, 111)])),
        "acknack_empty": Acknack("XARR:0", RangeSet()),
        "alert": Alert("going down"),
        "command_request": CommandBody(*ping),
        "command_response": CommandBody(*ping, "DONE"),
    }
    assert messages.keys() == synthetic["control_frames"].keys()
    for name, message in messages.items():
        frame = Frame.parse(bytes.fromhex(synthetic["control_frames"][name]["hex"]))
        assert type(message).decode(frame.body) == message
        header = frame.creator, frame.destination, frame.sequence
        assert Frame.build(frame.type, message.encode(), *header).raw == frame.raw
