"""From frames, through the intake's status, to the overview's findings and the outbox."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from ndc.health import Level
from ndc.monitoring.alarms import AlarmOutbox, StationAlarms
from ndc.monitoring.condition import HealthChecker
from ndc.monitoring.snapshot import Snapshots
from ndc.settings.services import ServicesSettings
from ndc.status import NdcStatus
from station.cd11.frame import Frame
from station.cd11.trust import Trust
from station.keys.certificates import generate_key
from station.runtime.problems import Problems
from station.status import ChannelStatus, Flag
from station.times import to_datetime
from tests.support.builders import altered, at, block
from tests.support.centres import CHANNELS, Centre

LINK = {"connected": True, "frames_to_come": 0}


class Monitor:
    def __init__(self, centre):
        self.centre, self._told = centre, 0
        self.restart()

    def restart(self):
        self._sources = self.centre.sources
        self._snapshots = Snapshots(self._sources, at(0))
        self._outbox = AlarmOutbox(self.centre.settings.alerts)
        self._alarms = StationAlarms(self._outbox, lambda *_: None)

    def alarms_at(self, now_s, flags=None):
        """With `flags`, a frame has just come."""
        if flags is not None:
            statuses = [ChannelStatus(Flag(each)) for each in (flags, flags, 0)]
            pairs = zip(CHANNELS, statuses, strict=True)
            self.centre.receive([block(now_s - 12, channel=c, status=s) for c, s in pairs])
        self.centre.intake.commit(0)
        self.centre.now_ns = at(now_s)
        self._sources.follow()
        status = NdcStatus(
            ndc="NDC", stations=[self.centre.intake.status(**LINK)], **Problems("NDC").summary()
        )
        snapshot = self._snapshots.assess(status, at(now_s))
        self.findings = snapshot.conditions[0].findings
        self._alarms.review(snapshot)
        messages = self._outbox.messages()
        subjects, self._told = messages[self._told :], len(messages)
        return [each.subject for each in subjects]


@pytest.fixture
def monitor(tmp_path, keys, trust):
    return Monitor(Centre(tmp_path, keys, trust, "[services]\nmin_free_disk = 0"))


@pytest.mark.parametrize(
    ("flag", "subject", "kind"),
    [
        (Flag.VAULT_OPEN, "tampered with (vault open: A0)", "tampered"),
        (Flag.GPS_UNLOCKED, "clock warning", "clock"),
        (Flag.CLOCK_DIFFERENTIAL, "clock fault", "clock"),
    ],
)
def test_an_alarm_is_raised_once_and_cleared_once(monitor, flag, subject, kind):
    assert monitor.alarms_at(10, 0) == []
    assert monitor.alarms_at(20, flag) == [f"XARR: {subject}"]
    assert monitor.alarms_at(30, 0) + monitor.alarms_at(40, flag) == []
    monitor.restart()
    assert monitor.alarms_at(50, flag) + monitor.alarms_at(60, 0) == []
    monitor.restart()
    assert monitor.alarms_at(70, 0) + monitor.alarms_at(200, 0) == [f"XARR: all clear ({kind})"]
    assert monitor.alarms_at(210, 0) + monitor.alarms_at(220, flag) == [f"XARR: {subject}"]


def test_silence_and_a_forgery(monitor):
    assert monitor.alarms_at(10, 0) + monitor.alarms_at(49) == []
    assert monitor.alarms_at(51) + monitor.alarms_at(9000) == ["XARR: silent"]
    monitor.centre.intake.take(Frame.parse(altered(monitor.centre.frame([block()]).raw, 200)))
    assert monitor.alarms_at(9010) == ["XARR: bad signature"]


@pytest.mark.parametrize(
    ("accept", "finding"),
    [
        ("[]", (Level.FAULT, "unsigned; 1 held back")),
        ('["unsigned"]', (Level.WARNING, "unsigned, accepted")),
    ],
)
def test_a_station_that_stops_signing(tmp_path, keys, trust, accept, finding):
    more = f"accept = {accept}\n[services]\nmin_free_disk = 0"
    monitor, piece = Monitor(Centre(tmp_path, keys, trust, more)), block(8, channel=CHANNELS[0])
    assert monitor.alarms_at(10, 0) == []
    monitor.centre.receive([piece], unsigned=[piece])
    *about_the_site, subject = monitor.alarms_at(20)
    assert (subject, monitor.findings["signatures"][:2]) == ("XARR: unsigned", finding)
    held_back = "XARR: A0 BHZ: held back (unsigned) since 22:13 on 2023-11-14"
    assert about_the_site == [held_back] * (accept == "[]")
    *_, cleared = monitor.alarms_at(700, 0) + monitor.alarms_at(830, 0)
    assert cleared == "XARR: all clear (unsigned)"


@pytest.mark.parametrize(
    ("accept", "level", "subjects"),
    [("[]", Level.FAULT, ["XARR: unknown key"]), ('["unknown_key"]', Level.UNKNOWN, [])],
)
def test_a_station_without_certificates(tmp_path, keys, accept, level, subjects):
    (tmp_path / "trust").mkdir()
    more = f"accept = {accept}\n[services]\nmin_free_disk = 0"
    monitor = Monitor(Centre(tmp_path, keys, Trust.load(tmp_path / "trust"), more))
    assert monitor.alarms_at(10, 0) == subjects and monitor.findings["signatures"].level is level


def test_a_vault_that_was_opened_while_the_link_was_down(monitor):
    assert monitor.alarms_at(200, 0) == []
    opened = ChannelStatus(Flag.VAULT_OPEN)
    for start_s, status in [(50, opened), (40, opened), (30, ChannelStatus(Flag(0)))]:
        monitor.centre.receive([block(start_s, channel=CHANNELS[0], status=status)], 195 - start_s)
    assert monitor.alarms_at(210, 0) == [
        "XARR: tampered with (vault open at 2023-11-14 22:14:10: A0)"
    ]
    monitor.centre.archive()
    monitor.restart()
    assert monitor.alarms_at(700, 0) == [] and monitor.findings["tamper"].level is Level.FAULT
    assert monitor.alarms_at(810, 0) + monitor.alarms_at(940, 0) == ["XARR: all clear (tampered)"]


def test_a_certificate_near_its_end_until_it_has_a_successor(monitor, tmp_path):
    def install(end_s):
        validity = datetime(2000, 1, 1, tzinfo=UTC), to_datetime(at(end_s))
        generate_key("XARR", "A0", tmp_path / "keys", tmp_path / "trust", validity)
        monitor.centre.intake.renew_trust(Trust.load(tmp_path / "trust"))

    install(29 * 86_400)
    assert monitor.alarms_at(10) == ["XARR: certificate warning"]
    install(400 * 86_400)
    assert monitor.alarms_at(20) == []
    assert monitor.alarms_at(150) == ["XARR: silent", "XARR: all clear (certificate)"]


def test_a_full_disk(tmp_path, keys, trust):
    monitor = Monitor(Centre(tmp_path, keys, trust, '[services]\nmin_free_disk = "90000 TB"'))
    assert monitor.alarms_at(10) == ["NDC: disk warning"]
    monitor.centre.intake.problems.report("disk", "no room")
    assert monitor.alarms_at(20) == ["NDC: disk fault"]


def test_back_fill_progress_and_worst_first(monitor):
    monitor.alarms_at(10, 0)
    status, station = monitor.centre.intake.status(**LINK), monitor.centre.station
    checker = HealthChecker(
        station.model_copy(update={"inventory": None}), ServicesSettings(), at(0)
    )
    history = monitor.centre.sources.history(station)

    def assess(**changes):
        return checker.assess(status.model_copy(update=changes), history, [], at(10))

    assert [assess(frames_to_come=n).backfill_done for n in (400, 100, 1)] == [0, 0.75, None]
    assert (
        assess(frames_to_come=1, frames_to_backfill=1).findings["backfill"].text == "1 frame left"
    )
    good, late, down = assess(), assess(frames_to_come=500), assess(connected=False)
    assert [each.level for each in (good, late, down)] == [Level.GOOD, Level.WARNING, Level.FAULT]
    conditions = [replace(good, name="A"), replace(late, name="B"), replace(down, name="C")]
    assert [each.name for each in sorted(conditions, key=lambda c: c.rank)] == ["C", "B", "A"]


@pytest.mark.parametrize(("delay_s", "text"), [(-4, "0 s"), (-600, "10 min in the future")])
def test_data_from_the_future(monitor, delay_s, text):
    monitor.centre.receive([block(-delay_s, channel=each) for each in CHANNELS], delay_s)
    monitor.alarms_at(10)
    assert monitor.findings["delay"].text == text


def test_the_alarms_of_a_station_that_is_removed_are_ended(monitor):
    body = {"kind": "silent", "state": "raised"}
    monitor._outbox.post_alarm("OLD-1-silent", "OLD-1: silent", "", body)
    monitor.restart()
    assert monitor.alarms_at(10, 0) == ["OLD-1: silent", "OLD-1: no longer watched (silent)"]
    assert monitor.alarms_at(20, 0) == []
