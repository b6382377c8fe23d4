"""A real NDC finds a reversed sensor, and still knows of it after a restore."""

import shutil
import time
import urllib.request
from contextlib import contextmanager

from playwright.sync_api import expect

from ndc.monitoring.alarms import AlarmOutbox
from ndc.settings import NdcSettings
from sim.bench import free_address
from station.runtime import control
from station.runtime.settings import load_settings
from station.times import DAY_NS, HOUR_NS, iso
from tests.support.layout import FAULTS_OF_LAYOUT
from tests.support.processes import ARRAYSTATION, started
from tests.support.sensor_archives import hours, plant, write_watched_ndc
from tests.support.waiting import is_listening, until


@contextmanager
def running(config):
    def level():
        health = control.ask(config.parent / "frames", "status")["health"]
        return health and health["stations"]["SPITS"].get("sensors", {}).get("level")

    with started(*ARRAYSTATION, "ndc", config):
        until(lambda: level() == "fault")
        yield level


def test_the_alarm_is_shown_everywhere_and_survives_a_restore(tmp_path, cli, open_page):
    (home := tmp_path / "ndc").mkdir()
    now_ns, web = time.time_ns() // HOUR_NS * HOUR_NS, free_address()
    config, source = write_watched_ndc(
        home,
        plant("reversed", "SPB1 Z", now_ns - 6 * HOUR_NS),
        start_ns=now_ns - DAY_NS,
        first=f'listen = "{free_address()}"\n',
        more=f'[services]\nweb = "{web}"\n',
    )
    source.write(home / "archive", hours(now_ns - DAY_NS, now_ns))
    with running(config), AlarmOutbox(load_settings(config, NdcSettings).alerts) as outbox:
        until(lambda: is_listening(web) and "SPITS-sensors" in outbox.standing())
        said = "SPITS sensors, FAULT: changed: polarity of NO.SPB1..HHZ"
        assert said in cli("status", config, status=1).stdout
        with urllib.request.urlopen(f"http://{web}/metrics") as answer:
            assert b'station_condition{station="SPITS",check="sensors"} 3' in answer.read()
        for width, path in [(1280, ""), (1280, "/stations/SPITS"), (390, "/stations/SPITS")]:
            (page := open_page(width)).goto(f"http://{web}{path}")
            expect(page.locator("li[data-check=sensors]")).to_contain_text("HHZ: reversed on")
            assert page.evaluate(FAULTS_OF_LAYOUT) == []
        for year in home.glob("archive/2*"):  # Only what was measured can tell of it now.
            shutil.rmtree(year)
        cli("backup", config, tmp_path / "backups")
    shutil.rmtree(home)
    cli("restore", tmp_path / "backups")
    with running(config) as level:
        words = "reverse", home / "stations.xml", "SPB1.HHZ"
        cli("inventory", *words, "--from", iso(now_ns - 6 * HOUR_NS))
        until(lambda: level() == "good")
