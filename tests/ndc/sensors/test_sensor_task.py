"""The NDC's daily search for changed sensors, and its alarm, in virtual time."""

import shutil
from types import SimpleNamespace

import pytest

from ndc.health import HealthFinding, Level
from ndc.monitoring.alarms import AlarmOutbox, StationAlarms
from ndc.monitoring.condition import StationCondition
from ndc.monitoring.sensor_checks import sensors_check
from ndc.sensors import station_watch
from ndc.sensors.store import LookStore
from ndc.settings import NdcSettings
from ndc.worker_setup import worker_specs
from ndc.workers.protocol import NETWORK
from station.runtime.disk import Disk
from station.runtime.settings import load_settings
from station.times import DAY_NS, HOUR_NS, MINUTE_NS
from tests.support.sensor_archives import at, hours, plant, write_watched_ndc

pytestmark = pytest.mark.slow


class WatchedArchive:
    def __init__(self, folder, *planted, more=""):
        self.config, self.source = write_watched_ndc(folder, *planted, more=more)
        self.now_ns = at(1)
        self.restart()

    def restart(self):
        self.settings = load_settings(self.config, NdcSettings)
        specs = worker_specs(self.settings, Disk(), lambda: self.now_ns)
        self.task = next(each for each in specs if each.name == "sensors").tasks()[NETWORK]
        self.outbox = AlarmOutbox(self.settings.alerts)
        self.alarms, self.started_ns = StationAlarms(self.outbox, lambda *_: None), self.now_ns
        self.review(has_reported=False)
        self.review()

    def receive(self, start_ns, end_ns, every_h=1):
        self.source.write(self.settings.archive, hours(start_ns, end_ns, every_h))
        return self.wait_until(max(end_ns, self.now_ns + 2 * HOUR_NS))

    def wait_until(self, time_ns):
        self.now_ns = time_ns
        while self.task.step(self.now_ns):
            pass
        return self.review()

    def review(self, has_reported=True):
        """Return the finding, after the alarms have seen it for long enough to clear."""
        report = self.task.status() if has_reported else None
        finding = sensors_check(report, "SPITS", self.now_ns, self.started_ns)
        condition = StationCondition("SPITS", {}, {}, {}, {}, {}, None, None).with_sensors(finding)
        status = SimpleNamespace(ndc="NDC", stations=[condition])
        others = {"status": status, "watched": {}, "disk": HealthFinding(Level.GOOD, "")}
        for time_ns in (self.now_ns, self.now_ns + 3 * MINUTE_NS):
            self.alarms.review(SimpleNamespace(time_ns=time_ns, conditions=[condition], **others))
        return finding

    @property
    def is_alarmed(self):
        return list(self.outbox.standing()) == ["SPITS-sensors"]


def test_a_turn_raises_an_alarm_within_hours_and_recording_it_clears_that(tmp_path, cli):
    ndc = WatchedArchive(tmp_path, plant("turned", "SPA0", at(2, 9.5), 25))
    assert ndc.wait_until(at(1)) == (Level.UNKNOWN, "no data to compare yet", ())
    assert ndc.receive(at(1), at(2, 9)) == (Level.GOOD, "no change in 12 of 12", ())
    finding = ndc.receive(at(2, 9), at(2, 14))
    assert finding.text == "changed: orientation of NO.SPA0..HH?" and ndc.is_alarmed
    assert finding.details[0].endswith("° clockwise on 2026-03-02")
    cli(
        "inventory", "turn", tmp_path / "stations.xml", "SPA0", "--by", "25", "--from", "2026-03-02"
    )
    assert ndc.wait_until(ndc.now_ns + MINUTE_NS).level is Level.GOOD and not ndc.is_alarmed


def test_the_alarm_outlasts_months_restarts_and_the_archive_and_clears_on_mending(tmp_path):
    ndc = WatchedArchive(tmp_path, plant("reversed", "SPB1 Z", at(6, 13), end_ns=at(100, 7)))
    for day in range(1, 100, 11):
        shutil.rmtree(ndc.settings.archive, ignore_errors=True)
        finding = ndc.receive(at(day), at(day + 11), every_h=12)
        assert finding.details == ("NO.SPB1..HHZ: reversed between 2026-03-06 and 2026-03-07",)
        ndc.restart()
        assert ndc.is_alarmed
    with LookStore(ndc.settings.sensor_history) as store:
        assert len(store.bases("SPITS")) < 45
    assert ndc.receive(at(100), at(100, 14)).level is Level.GOOD and not ndc.is_alarmed
    for day in (101, 125, 150):
        assert ndc.receive(at(day), at(day + 5), every_h=8).level is Level.GOOD


def test_back_fill_dates_the_change_and_only_new_hours_are_measured(tmp_path, monkeypatch):
    ndc = WatchedArchive(tmp_path, plant("reversed", "SPB1 Z", at(2, 12.5)))
    assert ndc.receive(at(3, 6), at(3, 18)).level is Level.GOOD
    assert ndc.receive(at(1), at(1, 12)).details[0].endswith("between 2026-03-01 and 2026-03-03")
    ndc.receive(at(2), at(2, 12))
    spans, measure = [], station_watch.measure_look
    monkeypatch.setattr(station_watch, "measure_look", lambda *a: spans.append(a[1]) or measure(*a))
    ndc.restart()
    assert ndc.receive(at(2, 12), at(2, 15)).details[0].endswith("reversed on 2026-03-02")
    assert spans == hours(at(2, 12), at(2, 15))


def test_a_task_that_has_stopped_or_has_no_data_says_so(tmp_path):
    ndc = WatchedArchive(tmp_path, plant("dead", "SPB3 Z", at(1, 9)))
    assert ndc.receive(at(1), at(2)) == (
        Level.WARNING,
        "no longer moving with the others: NO.SPB3..HHZ",
        (
            "NO.SPB3..HHZ: could not tell, as it could not be compared with another sensor "
            "since 2026-03-01",
        ),
    )
    ndc.now_ns += DAY_NS
    assert ndc.review()[:2] == (Level.WARNING, "not checked")
    assert ndc.wait_until(at(4))[:2] == (Level.UNKNOWN, "could not tell")
    assert not ndc.is_alarmed


def test_a_lost_sensor_holds_no_other_alarm_and_its_days_are_named_afterwards(tmp_path):
    lost = plant("late", "SPB3 Z", at(1, 9), 18, at(2, 8))
    ndc = WatchedArchive(tmp_path, lost, plant("gain", "SPB1 N", at(1, 7), 2, at(1, 16)))
    assert ndc.receive(at(1), at(1, 16)).level is Level.FAULT and ndc.is_alarmed
    assert ndc.receive(at(1, 16), at(2, 8)).level is Level.WARNING and not ndc.is_alarmed
    assert ndc.receive(at(2, 8), at(2, 12)).details[-1] == (
        "NO.SPB3..HHZ: its data could not be compared with another sensor's "
        "from 2026-03-01 to 2026-03-02"
    )


def test_a_drift_raises_the_alarm_again_if_it_goes_on_after_it_was_accepted(tmp_path):
    drift = plant("gain", "SPB1 Z", at(2), 0.2, growing_days=10)
    ndc = WatchedArchive(tmp_path, drift, more="[sensors]\naccepted = { SPB1 = 2026-03-05 }\n")
    assert ndc.receive(at(1), at(6), every_h=3).level is Level.GOOD
    finding = ndc.receive(at(6), at(8), every_h=3)
    assert finding.text == "changed: gain of NO.SPB1..HHZ" and ndc.is_alarmed
    assert finding.details[0].endswith("still growing on 2026-03-07")


def test_a_failing_task_clears_no_alarm(tmp_path, monkeypatch):
    ndc = WatchedArchive(tmp_path, plant("reversed", "SPB1 Z", at(1, 9)))
    ndc.receive(at(1), at(1, 18))
    monkeypatch.setattr(station_watch, "station_holdings", lambda *_: tmp_path.read_bytes())
    assert ndc.wait_until(at(2))[:2] == (Level.WARNING, "not checked") and ndc.is_alarmed


def test_a_change_can_be_accepted_and_the_search_turned_off(tmp_path):
    ndc = WatchedArchive(tmp_path, plant("late", "SPB1", at(1, 9), 2))
    assert ndc.receive(at(1), at(1, 18)).text == "changed: timing of NO.SPB1..HH?"
    ndc.config.write_text(ndc.config.read_text() + "[sensors]\naccepted = { SPB1 = 2026-03-01 }\n")
    ndc.restart()
    assert ndc.wait_until(at(1, 19)).level is Level.GOOD and not ndc.is_alarmed
    ndc.config.write_text(ndc.config.read_text() + "follow = false\n")
    specs = worker_specs(load_settings(ndc.config, NdcSettings), Disk())
    assert "sensors" not in [each.name for each in specs]
