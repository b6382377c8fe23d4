import json

import pytest

from tests.support.builders import altered, data_frame, make_keys
from tests.support.gcf_builders import gcf_block

NONE = {"verified": 0, "unsigned": 0, "unknown_key": 0, "bad_signature": 0}


@pytest.fixture
def signed(tmp_path):
    keys, _ = make_keys(tmp_path)
    (tmp_path / "frames").write_bytes(data_frame(keys, 1).raw)
    return tmp_path / "frames", "--trust", tmp_path / "trust"


def test_verified_and_then_altered(cli, signed):
    assert json.loads(cli("verify", *signed, "--json").stdout) == {
        "subframes": NONE | {"verified": 2},
        "frames": NONE | {"verified": 1},
        "problems": [],
    }
    signed[0].write_bytes(altered(signed[0].read_bytes(), 250))
    result = cli("verify", *signed, status=1)
    assert "frame 1 of XARR: bad signature on A0 BHZ" in result.stderr
    assert result.stdout.splitlines()[-1].split() == ["bad", "signature", "1", "1"]


def test_real_frames_have_unknown_keys(cli, signed, reference_data):
    expected = json.loads((reference_data / "cd11/expected.json").read_text())
    paths = reference_data.glob("cd11/frames/*")
    result = json.loads(cli("verify", *paths, *signed[1:], "--json", status=1).stdout)
    counts = result["subframes"]
    assert sum(counts.values()) == sum(frame["channel_count"] for frame in expected.values())
    assert counts["verified"] == counts["bad_signature"] == 0 < counts["unknown_key"]


def test_unusable_input(cli, signed, tmp_path):
    assert "not a folder" in cli("verify", *signed[:2], tmp_path / "absent", status=2).stderr
    signed[0].write_bytes(gcf_block())
    assert "holds no CD-1.1 frames" in cli("verify", *signed, status=2).stderr
