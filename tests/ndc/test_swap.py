"""Sensors are swapped under a running station and NDC. Every part must go by the data's time."""

import io
import json
from urllib.request import urlopen

import obspy
import pytest
from obspy.clients.fdsn import Client

from ndc.monitoring.snapshot import Snapshots
from ndc.serving.autodrm import answer
from ndc.serving.web.server import WebServer
from ndc.sources import Sources
from sim.bench import free_address
from sim.network.arrays import network_arrays
from sim.network.sources import SimulatedSource
from sim.network.world import NetworkWorld
from sim.soak.run import START_NS
from station.metadata.writing import write_sensors
from station.times import SECOND_NS, iso
from tests.support.carried import bulletin_of, louder, swapped
from tests.support.waiting import PATIENCE_S, background_loop

SENSORS = network_arrays()["HFS"][3:9]
# In the middle of a frame, and between two samples.
SWAP_NS = START_NS + 163_310_000_000
QUAKES = [SimulatedSource(START_NS + s * SECOND_NS, 61.0, 15.0, 5, 2.0) for s in (50, 230)]
FACTOR = 4


def run(folder, swaps):
    with NetworkWorld(folder, START_NS, QUAKES, {"HFS": SENSORS}) as world:
        plan = world._stations[0].plan
        world.run(140)
        if swaps:
            write_sensors(swapped(SWAP_NS, FACTOR, SENSORS), folder / "HFS.xml", True)
            plan.ground = louder(plan.ground, SWAP_NS, FACTOR)
        world.run(220)
    return world.settings


def sizes(settings):
    sources = Sources(settings)
    events = bulletin_of(sources.settings)
    return (
        [each.detection.amplitude_nm for each in sources.detections()],
        [event.magnitude.value for event in events],
    )


@pytest.mark.slow
def test_every_part_agrees_on_both_sides_of_a_swap(tmp_path, cli):
    true_nm, true_ml = sizes(run(tmp_path / "unchanged", swaps=False))
    assert (len(true_nm), len(true_ml)) == (4, 2)
    settings = run(folder := tmp_path / "swapped", swaps=True)
    config, expected = (
        folder / "ndc.toml",
        (pytest.approx(true_nm, rel=0.02), pytest.approx(true_ml, abs=0.011)),
    )
    assert sizes(settings) == expected

    cli("ndc", "reprocess", config, "--start", iso(START_NS))
    assert sizes(settings) == expected
    for path in folder.glob("*.sqlite*"):
        path.unlink()
    cli("ndc", "rebuild", config)
    assert sizes(settings) == expected
    words = settings.archive, "-o", tmp_path / "job", "--inventory", folder / "HFS.xml", "--json"
    found = json.loads(cli("reprocess", *words).stdout)["detections"]
    assert [each["amplitude_nm"] for each in found] == expected[0]

    sources, address, channel = Sources(settings), free_address(), SENSORS[0].channel
    gains = [SENSORS[0].nm_per_count, SENSORS[0].nm_per_count / FACTOR]
    times = [obspy.UTCDateTime(ns=SWAP_NS) + seconds for seconds in (-20, 20)]
    with background_loop() as loop:
        loop(WebServer(sources, Snapshots(sources, 0)).listen(address.host, address.port))
        client = Client(f"http://{address}", _discover_services=False)
        inventory = client.get_stations(level="response")
        with urlopen(f"http://{address}/fdsnws/event/1/query", timeout=PATIENCE_S) as reply:
            events = obspy.read_events(io.BytesIO(reply.read()))
    responses = (inventory.get_response(str(channel), time) for time in times)
    at_1_hz = (each.get_evalresp_response_for_frequencies([1.0], "DISP") for each in responses)
    assert [1e9 / abs(each[0]) for each in at_1_hz] == pytest.approx(gains)
    assert [each.preferred_magnitude().mag for each in events][::-1] == expected[1]

    window = " TO ".join(each.strftime("%Y/%m/%d %H:%M:%S") for each in times)
    lines = "BEGIN IMS2.0", "MSG_TYPE REQUEST", "MSG_ID 1 XX", f"TIME {window}"
    request = "\n".join([*lines, f"STA_LIST {channel.site}", "WAVEFORM IMS2.0:CM6", "STOP", ""])
    text = b"".join(answer(sources, request).chunks)
    before, after = obspy.read(io.BytesIO(text[text.index(b"WID2") :]), "GSE2", verify_chksum=False)
    assert [before.stats.calib, after.stats.calib] == pytest.approx(gains, rel=0.005)
    assert before.stats.endtime.ns < SWAP_NS <= after.stats.starttime.ns
