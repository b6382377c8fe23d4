"""`import` and `ndc reprocess` beside an NDC that runs, and that serves what they bring."""

import json
from dataclasses import replace
from urllib.request import urlopen

import pytest

from ndc.status import ask_ndc
from sim.bench import free_address
from sim.network.recorded import write_store
from tests.support.carried import GROUND, SENSORS, Site, at, recorded_station
from tests.support.field_builders import write_blocks
from tests.support.processes import ARRAYSTATION, started
from tests.support.waiting import PATIENCE_S, until


def test_a_running_ndc_takes_serves_forwards_and_corrects_carried_data(tmp_path, cli):
    recorded, web, listen, idc = recorded_station(tmp_path), *(free_address() for _ in range(3))
    forward = f'[[station.forward]]\nname = "IDC"\nroutes = ["{idc}"]\n'
    config = recorded.write_ndc(tmp_path / "ndc", f'{forward}[services]\nweb = "{web}"\n')
    config.write_text(f'listen = "{listen}"\n{config.read_text()}')
    (other := tmp_path / "idc.toml").write_text(
        f'listen = "{idc}"\n[[station]]\nname = "SPITS"\nnetwork = "NO"\n'
    )
    site, store = Site(config, cli), write_store(recorded.frames(at(0), at(300)), tmp_path / "disk")
    unsigned = write_blocks(GROUND(at(200), at(600)), tmp_path / "flash.mseed")

    def get(path):
        try:
            with urlopen(f"http://{web}{path}", timeout=PATIENCE_S) as reply:
                return reply.read().decode()
        except OSError:
            return ""

    def advice():
        return ask_ndc(site.settings.store).stations[0].detector.advice

    with started(*ARRAYSTATION, "ndc", config), started(*ARRAYSTATION, "ndc", other):
        until(lambda: get("/report?month=2025-11"))
        assert site.counts(store, unsigned) == (600, 100, 0)
        assert sum(map(len, site.archive())) == 60_000
        sizes = [event.magnitude.value for event in site.events()]
        assert len(sizes) == 2
        until(lambda: "2025-11-01 00:10:00" in get("/report?month=2025-11"))
        assert "no data yet" in get("/")
        plot = f"http://{web}/detections/SPITS/{site.detections()[-1].time_ns}/plot.png"
        with urlopen(plot, timeout=PATIENCE_S) as reply:
            assert reply.read(4) == b"\x89PNG"
        until(lambda: ask_ndc(tmp_path / "frames").stations[0].frames["verified"] == 30)
        assert site.counts(store, unsigned) == (0, 700, 0)

        site.list_sensors([replace(s, nm_per_count=10 * s.nm_per_count) for s in SENSORS])
        until(lambda: "metadata that have changed" in get("/"))
        result = json.loads(cli("ndc", "reprocess", config, "--json").stdout)
        assert result["stations"][0]["detections"] == 4
        corrected = [event.magnitude.value - 1 for event in site.events()]
        assert corrected == pytest.approx(sizes, abs=0.011)
        until(lambda: not advice())
