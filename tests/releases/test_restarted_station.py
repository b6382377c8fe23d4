"""A store of format 2 must open, whole, in every later release. Never change its files.

Its station sent the frames 1 to 8, began anew, and sent 20, 1 and 2. The first segment has expired.
"""

import json
import shutil
from pathlib import Path

import pytest

from ndc.receiver.core import Ndc
from ndc.settings import NdcSettings
from station.cd11.frame import Frame
from station.cd11.trust import Trust
from station.runtime.disk import Disk
from station.runtime.settings import load_settings
from tests.support.builders import T0_NS
from tests.support.wires import connect, numbers, send, stored_frames


@pytest.fixture
def site(tmp_path):
    return shutil.copytree(Path(__file__).with_name("0.2.0") / "restarted", tmp_path / "site")


def test_the_frames_of_both_runs_are_there(site, cli):
    (store,) = json.loads(cli("frames", "check", site / "ndc.toml", "--json").stdout)["stores"]
    assert (store["frames"], store["seconds_held"], store["problems"]) == (5, 50, [])


def test_the_latest_run_is_acknowledged_and_an_expired_frame_is_known(site):
    settings = load_settings(site / "ndc.toml", NdcSettings)
    ndc = Ndc(settings, Trust.load(settings.trust), Disk(), lambda: T0_NS)
    assert send(ndc, connect(ndc), offering=(1, 20)).held == numbers((1, 2), (20, 20))
    send(ndc, connect(ndc), Frame.parse((site / "expired.cd11").read_bytes()))
    assert [each.sequence for each in stored_frames(ndc)] == [7, 8, 20, 1, 2]
    assert ndc.status().stations[0].frames["verified"] == 0
