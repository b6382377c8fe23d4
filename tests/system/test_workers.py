"""The processes of a real NDC that detects, and serves its pages."""

import os
import signal
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from urllib.request import urlopen

import pytest

from ndc.status import ask_ndc
from sim.bench import free_address
from station import ChannelId
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from tests.support.benches import RATE_HZ
from tests.support.processes import run_python, worker_pid
from tests.support.waiting import PATIENCE_S, until


@pytest.fixture
def ndc(station):
    """Its process, once the detector has worked on a minute of the station's two sensors."""
    sites, verticals = ["A0", "A1"], (each for each in spits_sensors() if each.is_vertical)
    sensors = [
        replace(sensor, channel=ChannelId("XX", site, "", "BHZ"), rate_hz=Fraction(RATE_HZ))
        for site, sensor in zip(sites, verticals, strict=False)
    ]
    write_sensors(sensors, station.folder / "stations.xml")
    station.web = free_address()
    with station.ndc_config.open("a") as file:
        file.write(f'inventory = "stations.xml"\n[services]\nweb = "{station.web}"\n')
    for site in sites:
        station.plug_in(site)
    station.configure(*sites)
    process = station.start("ndc")
    station.start("concentrator")
    detect_in_another_minute(station)
    until(lambda: is_healthy(station))
    return process


def detect_in_another_minute(station):
    def detected_until():
        return (station.ndc_status()["detector"] or {}).get("latest_time") or ""

    before = detected_until()
    station.record(60)
    station.deliver()
    until(lambda: detected_until() > before)


def is_healthy(station):
    with suppress(OSError), urlopen(f"http://{station.web}/healthz", timeout=PATIENCE_S) as answer:
        return answer.read() == b"ok\n"
    return False


def libraries_in(maps):
    """Only machine code is mapped. ObsPy shows by its own, or by the XML parser that it uses."""
    folders = {"scipy": "SciPy", "numba": "Numba", "obspy": "ObsPy", "lxml": "ObsPy"}
    return {name for folder, name in folders.items() if f"/{folder}/" in maps}


def test_the_receiving_process_loads_no_scientific_library(station, ndc):
    receiver, detector = (
        Path(f"/proc/{pid}/maps").read_text() for pid in (ndc.pid, worker_pid(ndc, "detector"))
    )
    assert station.ndc_status()["subframes"]["verified"] >= 12
    assert libraries_in(receiver) == set()
    assert libraries_in(detector) >= {"SciPy", "Numba"}
    # The detector is handed its inventory already read, so this shows that ObsPy would be seen.
    script = "import obspy; obspy.read_inventory('stations.xml'); print(*open('/proc/self/maps'))"
    assert "ObsPy" in libraries_in(run_python(script).stdout)


def test_a_killed_worker_and_the_services_are_started_again_and_counted(cli, station, ndc):
    def status():
        return ask_ndc(station.folder / "frames")

    assert status().problems == {}
    for count, name in enumerate(["detector", "services"], 1):
        os.kill(killed := worker_pid(ndc, name), signal.SIGKILL)
        until(lambda: worker_pid(ndc, name) not in (None, killed))  # noqa: B023
        assert status().problems == {"worker": count}
        told = f"the {name} process ended with status -9; starting it again"
        assert status().latest_problem == told
    until(lambda: is_healthy(station))
    detect_in_another_minute(station)
    assert told in cli("status", station.ndc_config, status=1).stdout  # The data is years old.
