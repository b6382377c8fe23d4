"""Real services are backed up while data flows, lose their files, and are restored."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from sim.soak.checker import check_archive
from tests.support.backups import ask, day_files
from tests.support.benches import RATE_HZ
from tests.support.builders import block
from tests.support.waiting import PATIENCE_S, until


@pytest.fixture
def services(station):
    station.plug_in("A0")
    station.configure("A0")
    processes = {name: station.start(name) for name in ("ndc", "concentrator")}
    station.record(60)
    station.deliver()
    return processes


def back_up_while_recording(cli, station, *words):
    def back_up_thrice():
        return [ask(cli, "backup", *words) for _ in range(3)]

    with ThreadPoolExecutor(1) as pool:
        results = pool.submit(back_up_thrice)
        while not results.done():
            station.record(10)
    assert [each["problems"] for each in results.result()] == [[]] * 3
    return results.result()


def stop(process):
    process.terminate()
    assert process.wait(PATIENCE_S) == 0


def assert_archived_once(station, seconds):
    station.archive()
    channels = map(str, station.benches["A0"].unit.channels)
    made = [(block(0, seconds, each, RATE_HZ), False) for each in channels]
    counts = check_archive(made, day_files(station.folder / "archive"))
    assert counts.passed and counts.samples_archived == len(made) * seconds * RATE_HZ, counts


def test_an_ndc_comes_back_on_an_empty_host(cli, station, services):
    acknowledged_s = station.time_s
    first, *_ = back_up_while_recording(cli, station, station.ndc_config, "backups")
    assert "in use by a running service" in cli("restore", "backups", status=2).stderr
    station.deliver()
    for process in services.values():
        stop(process)
    for name in ("frames", "archive", "trust"):
        shutil.rmtree(name)
    for path in [station.ndc_config, *Path().glob("*.sqlite*")]:
        path.unlink()

    cli("restore", first["backup"])
    station.start("ndc")
    # The station is silent, so this much comes from the backup alone.
    assert min(len(trace) for trace in station.archive()) >= acknowledged_s * RATE_HZ
    station.start("concentrator")
    station.record(20)
    station.deliver()
    until(lambda: min(map(len, station.archive())) == station.time_s * RATE_HZ)
    assert_archived_once(station, station.time_s)


def test_a_station_comes_back_with_the_frames_that_it_had_not_sent(cli, station, services):
    stop(services["ndc"])
    station.record(60)
    back_up_while_recording(cli, station, station.config, "backups", "--keys")
    assert "in use by a running service" in cli("restore", "backups", status=2).stderr
    cli("backup", station.config, "backups", "--keys")
    services["concentrator"].kill()
    services["concentrator"].wait(PATIENCE_S)
    for name in ("buffer", "keys"):
        shutil.rmtree(name)
    station.config.unlink()

    cli("restore", "backups")
    for name in services:
        station.start(name)
    station.record(20)
    station.deliver()
    assert_archived_once(station, station.time_s)
