"""Files that a release wrote must open, whole, in every later one. Never change them.

Each folder holds a minute of five simulated sensors, with one earthquake. Its keys are empty.
"""

import json
import shutil
from pathlib import Path

import obspy
import pytest

from concentrator.inversions import Inversions
from concentrator.journal import Journal
from ndc.alerts import Outbox
from ndc.catalogue.detections import Catalogue
from ndc.settings import NdcSettings
from station import ChannelId, SampleBlock
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.runtime.settings import load_settings
from tests.support.builders import at


@pytest.fixture(params=["0.1.0"])
def site(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "site"))


def ask(cli, *words):
    return json.loads(cli(*words, "--json").stdout)


@pytest.mark.parametrize("config", ["concentrator.toml", "ndc.toml"])
def test_frames_and_certificates(site, cli, config):
    (store,) = ask(cli, "frames", "check", config)["stores"]
    assert (store["frames"], store["seconds_held"], store["problems"]) == (6, 60, [])
    cli("frames", "export", config, "-o", "frames.cd11")
    assert ask(cli, "verify", "frames.cd11", "--trust", "trust")["subframes"]["verified"] == 30
    listed = ask(cli, "keys", "list", config)["keys"]
    states = sorted(each["state"] for each in listed if ".SPA0." in each["name"])
    assert states == (["revoked", "valid"] if config == "ndc.toml" else ["retired", "signing"])


def test_the_stations_journal_inversions_and_log(site, cli):
    disk, store = Disk(), Path("buffer")
    *_, unframed = (each for each in Journal(disk, store).read() if isinstance(each, SampleBlock))
    assert (unframed.start_ns, len(unframed)) == (at(60), 160)
    inversions = Inversions(disk, store, Problems("test"))
    assert inversions.since_ns(ChannelId.parse("NO.SPB1..HHZ")) == at(1000)
    assert "Vault SPB1 pumped dry." in cli("log", "concentrator.toml").stdout


def test_the_catalogue_events_outbox_and_history(site, cli):
    settings = load_settings(Path("ndc.toml"), NdcSettings)
    with Catalogue(settings.catalogue) as catalogue, Outbox(settings.alerts) as outbox:
        p, s = (entry.detection for entry in catalogue.detections())
        assert (p.phase, s.phase, p.backazimuth_deg) == ("P", "S", pytest.approx(120, abs=3))
        assert outbox.messages()[-1].subject == "SP: silent"
    (event,) = ask(cli, "bulletin", "ndc.toml")["events"]
    assert (event["id"], event["magnitudes"][0]["type"]) == ("4zkr3o3q", "ML")
    shutil.rmtree("frames/stations/SP/segments")
    (station,) = ask(cli, "report", "ndc.toml", "--month", "2023-11")["stations"]
    assert station["signatures"]["subframes"]["verified"] == 30


def test_the_archive_is_made_again_from_the_frames(site, cli):
    cli("ndc", "rebuild", "ndc.toml")
    traces = obspy.read("archive/2023/*/*/*/*").merge(-1)
    assert [len(trace) for trace in traces] == [2400] * 5
    assert sum(int(trace.data.sum()) for trace in traces) == 35855
