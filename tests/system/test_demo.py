"""The whole path, with real processes, pseudo-terminals and sockets."""

import asyncio
import json
import os
import re
import signal

import numpy as np
import obspy
import pytest

from ndc.settings import NdcSettings
from sim.demo.arrays import built_in
from sim.demo.testbed import Testbed
from sim.digitizers.kinds import DigitizerKind
from station.runtime.settings import load_settings
from tests.support.processes import ARRAYSTATION, started
from tests.support.waiting import PATIENCE_S, until


@pytest.mark.parametrize(
    ("name", "kind", "tolerance_deg"),
    [("yka_2012_okhotsk", "mixed", 5), ("ilar_2017_dprk", "guralp-scream", 10)],
)
def test_a_real_recording_arrives_exactly_and_is_detected(
    cli, reference_data, tmp_path, name, kind, tolerance_deg
):
    folder = reference_data / "arrays" / name
    truth = json.loads((folder / "truth.json").read_text())
    onset = obspy.UTCDateTime(truth["measured"]["p_onset"]["time"])
    second = obspy.UTCDateTime(int(onset.timestamp))
    sent = obspy.read(folder / "waveforms.mseed").trim(second - 600, second + 300)
    sent.write(tmp_path / "sent.mseed", "MSEED")
    recording = "--replay", tmp_path / "sent.mseed", "--inventory", folder / "stations.xml"
    result = json.loads(
        cli("demo", "--dir", tmp_path, *recording, "--digitizer", kind, "--json").stdout
    )

    archived = obspy.read(f"{result['archive']}/2*/*/*/*/*")
    assert result["samples_sent"] == result["samples_archived"] == sum(map(len, sent))
    for ours, theirs in zip(archived.sort(), sent.sort(), strict=True):
        assert (ours.id, ours.stats.starttime.ns) == (theirs.id, theirs.stats.starttime.ns)
        assert ours.stats.sampling_rate == theirs.stats.sampling_rate
        assert np.array_equal(ours.data, theirs.data)

    cli("frames", "export", result["ndc_config"], "-o", tmp_path / "all.cd11")
    counts = json.loads(
        cli("verify", tmp_path / "all.cd11", "--trust", result["trust"], "--json").stdout
    )
    subframes = sum(trace.stats.endtime - trace.stats.starttime for trace in sent) / 10
    assert counts["subframes"]["verified"] == sum(counts["subframes"].values()) >= subframes

    (found,) = [d for d in result["detections"] if abs(obspy.UTCDateTime(d["time"]) - onset) < 1.5]
    assert (found["phase"], found["late"]) == ("P", False)
    assert found["backazimuth_deg"] == pytest.approx(
        truth["computed"]["backazimuth_deg"], abs=tolerance_deg
    )


def test_the_live_demo_detects_and_stops_cleanly(cli, tmp_path):
    def printed():
        assert demo.poll() is None, output.read_text()
        return output.read_text()

    command, output = (*ARRAYSTATION, "demo", "--dir", tmp_path), tmp_path / "output"
    with (
        output.open("w") as file,
        started(*command, stdout=file, stderr=file, start_new_session=True) as demo,
    ):
        # Its noise goes by the time of day, and so a false alarm may come first.
        until(lambda: re.search(r"^Detection .*  P  ", printed(), re.MULTILINE))
        station = json.loads(cli("status", tmp_path / "concentrator.toml", "--json").stdout)
        channel_counts = [
            sum(c["latest_time"] is not None for c in each["channels"])
            for each in station["digitizers"]
        ]
        assert channel_counts == [3, 1, 1, 1, 3, 3, 3, 3, 3]
        assert "1 of 1 stations up" in cli("status", tmp_path / "ndc.toml").stdout
        assert "in use" in cli("ndc", "rebuild", tmp_path / "ndc.toml", status=2).stderr
        os.killpg(demo.pid, signal.SIGINT)
        assert demo.wait(PATIENCE_S) == 0
    assert "Stopped" in output.read_text()
    assert "no service is running" in cli("status", tmp_path / "ndc.toml", status=2).stderr
    assert "WARNING" not in (tmp_path / "concentrator.log").read_text()
    assert "No damage" in cli("frames", "check", tmp_path / "concentrator.toml").stdout
    (rebuilt,) = json.loads(cli("ndc", "rebuild", tmp_path / "ndc.toml", "--json").stdout)[
        "stations"
    ]
    assert rebuilt["frames"] > 5 and rebuilt["detections"] > 0


def test_a_second_demo_starts_without_the_events_and_alerts_of_the_first(tmp_path):
    async def set_up():
        async with Testbed(tmp_path, built_in(DigitizerKind.GURALP_SCREAM)).set_up():
            pass

    asyncio.run(set_up())
    settings = load_settings(tmp_path / "ndc.toml", NdcSettings)
    databases = [settings.catalogue, settings.events.file, settings.alerts.outbox]
    for path in databases:
        path.touch()
    asyncio.run(set_up())
    assert not any(path.exists() for path in databases)
    assert all((tmp_path / "earlier-1" / path.name).exists() for path in databases)
