"""Faults that once showed as green. The page, `status`, the alarm and the metric must agree."""

import re

import pytest

from concentrator.metrics import station_metrics
from drivers.commands import Command
from ndc.monitoring.condition import HealthChecker
from station.cd11.trust import Trust
from station.times import HOUR_NS
from tests.support.watching import WatchedWorld, running, text_of
from tests.support.worlds import dm24

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("site", "silently", "diagnosis", "cause"),
    [
        ("A1", False, True, "no answer"),
        ("A0", True, True, "the line is open, but no samples arrive"),
        ("A0", False, True, "/dev/ttyS0: No such file or directory"),
        ("A1", True, False, "nothing from the digitizer"),
    ],
)
def test_an_unplugged_digitizer_is_named_within_a_minute(
    tmp_path, site, silently, diagnosis, cause
):
    world = running(tmp_path, diagnosis=diagnosis)
    world.run(3)
    (cable := world.cables[world.units[site]]).cut(silently)
    views = world.watch(58)
    assert views.level("channels") == "warning"
    assert views.text("channels") == ("2 of 4" if site == "A0" else "3 of 4")
    assert list(views.alarms) == ["channels"]
    assert re.match(
        f"XARR: {site}: {cause} since 23:0[12] on 2025-12-31 ", views.alarms["channels"]
    )
    assert (views.site_level(site), views.site_level("A2")) == ("fault", "good")
    assert views.metrics["channel_silent_seconds", "XARR", f"XX.{site}..BHZ"] > 25
    views = world.watch(180)
    assert len(world.outbox.messages()) == 1
    assert [(where, why.removeprefix(f"{site}: ")) for _, where, why in views.outages] == [
        (site, cause)
    ]
    cable.restore()
    views = world.watch(300)
    assert views.is_all_well() and not views.alarms
    assert (f"{site}: samples come again" in views.section("timeline")) == diagnosis


@pytest.mark.parametrize("diagnosis", [True, False])
def test_a_site_that_is_dead_from_the_start(tmp_path, diagnosis):
    world = WatchedWorld(tmp_path, diagnosis=diagnosis)
    world.cables[world.units["A2"]].cut(silently=False)
    views = world.start().watch(60)
    assert (views.level("channels"), views.text("channels")) == ("warning", "3 of 4")
    cause = "no answer" if diagnosis else "nothing from the digitizer"
    assert f"A2: {cause} since 23:00 on 2025-12-31, never heard" in views.alarms["channels"]
    assert views.site_level("A2") == "fault"
    assert views.metrics["station_availability_ratio", "XARR"] == pytest.approx(0.75)
    # The rule ChannelSilent has a series at both ends.
    assert views.metrics["channel_silent_seconds", "XARR", "XX.A2..BHZ"] == 60
    assert re.search(r'channel="XX.A2..BHZ"} (59|60)', station_metrics(world.station.core.status()))


def test_data_that_is_an_hour_old_when_it_arrives(tmp_path):
    world = WatchedWorld(tmp_path)
    world.ndc.clock_error_ns = HOUR_NS
    views = world.start().watch(60)
    assert (views.level("delay"), views.text("delay")) == ("warning", "60 min")
    assert (views.level("channels"), views.text("channels")) == ("warning", "0 of 4")
    assert {views.site_level(site) for site in world.units} == {"warning"}
    assert {views.level(check) for check in ("tamper", "gps", "power", "backfill")} == {"unknown"}
    assert views.alarms["channels"].startswith("XARR: A0, A1, A2: its data comes late")


def test_data_that_arrived_an_hour_before_the_ndc_started(tmp_path):
    world = running(tmp_path)
    world.station.kill(power_cut=True)
    world.ndc.kill(power_cut=False)
    world.ndc.clock_error_ns = HOUR_NS
    world.ndc.start()
    world.restart_services()
    views = world.watch(10)
    assert views.level("channels") == "unknown" and not views.alarms
    views = world.watch(40)
    assert (views.level("channels"), views.text("channels")) == ("fault", "0 of 4")
    assert {views.site_level(site) for site in world.units} == {"fault"}
    assert list(views.alarms) == ["silent"]


@pytest.mark.parametrize("how", ["cut", "frozen"])
def test_a_link_that_stays_open_and_brings_nothing(tmp_path, how):
    world = running(tmp_path)
    if how == "cut":
        world.link.cut(silently=True)
    else:
        world.station.kill(power_cut=True)
    views = world.watch(22)
    live = "link", "delay", "backfill", "channels", "signatures", "tamper", "gps", "concentrator"
    assert world.ndc.core.status().stations[0].connected
    assert {views.level(check) for check in live} == {"unknown"}
    views = world.watch(26)
    assert {views.level(check) for check in ("link", "delay", "channels")} == {"fault"}
    assert views.metrics["station_up", "XARR"] == 0
    assert "no contact with the station since 23:01" in views.alarms["silent"]
    assert [each[1:] for each in views.outages] == [["all", "no contact with the station"]]
    assert "Availability: 100" not in views.section("availability")
    assert "Out of date" in views.section("diagnosis")


def test_back_fill_is_not_complete_while_any_frame_is_missing(tmp_path):
    world = running(tmp_path, destination={"max_kbit_s": 4})
    world.link.cut(silently=True)
    world.watch(200)
    world.link.restore()
    states = []
    while not states or states[-1] != "complete":
        views = world.watch(2)
        states.append(views.text("backfill"))
        assert views.level("backfill") != "good" or not views.outages
        assert len(states) < 300
    assert any(each.endswith("frames left") for each in states)


@pytest.mark.parametrize("holder", ["A1", "XARR"])
def test_a_certificate_that_is_removed(tmp_path, holder):
    world = running(tmp_path)
    certificates = [each for alike in world.trust._certificates.values() for each in alike]
    world.ndc.core.renew_trust(Trust(each for each in certificates if each.name.holder != holder))
    views = world.watch(14 if holder == "A1" else 50)
    assert views.level("signatures") == "fault" and views.site_level("A1") == "fault"
    if holder == "A1":
        assert (views.level("channels"), views.site_level("A2")) == ("warning", "good")
        assert "A1: held back (unknown key) since 23:01" in views.alarms["channels"]
    else:
        assert "A0, A1, A2: held back (unknown key) since" in views.alarms["silent"]
    assert re.search(f"certificate of XARR.{holder}.*: removed", views.section("timeline"))
    world.ndc.core.renew_trust(world.trust)
    assert world.watch(30).site_level("A1") == "good"


def test_a_calibration_leaves_its_site_well(tmp_path):
    unit = dm24(components="ZN")
    unit.records_the_coil = True
    world = running(tmp_path, unit, dm24("tcp", "A1"))
    order = Command(action="random", minutes=1, amplitude_percent=20)
    world.station.core.acquisition.commands.start("A0", order, "someone")
    views = world.watch(300)
    assert views.is_all_well() and views.site_level("A0") == "good" and not world.outbox.messages()
    assert views.status_json["stations"][0]["flags"] == {}
    assert not any(key[0] == "site_flag" for key in views.metrics)
    assert "A0: calibrating" in views.section("timeline")
    at_the_station = world.station.core.status()
    assert not any(each.flags for each in at_the_station.digitizers[0].channels)
    assert "BCZ" not in "".join(re.findall("channel_silent.*", station_metrics(at_the_station)))


@pytest.mark.parametrize(
    ("meaning", "check", "kind", "words"),
    [
        ("vault_open", "tamper", "tampered", "vault open"),
        ("main_power_failure", "power", "power", "main power failure"),
    ],
)
def test_a_switch_makes_no_outage_and_leaves_a_trace(tmp_path, meaning, check, kind, words):
    (switch := tmp_path / "switch").write_text("0")
    world = running(
        tmp_path, station={"input": [{"file": switch, "meaning": meaning, "sites": ["A1"]}]}
    )
    switch.write_text("1")
    assert not any(world.watch(2).outages for _ in range(15))
    views = world.views()
    assert (views.level(check), views.site_level("A1")) == ("fault", "fault")
    assert f"A1: {words} since 23:02 on 2025-12-31" in views.alarms[kind]
    switch.write_text("0")
    assert not any(world.watch(2).outages for _ in range(15))
    world.restart_services()
    views = world.watch(160)
    assert views.is_all_well() and not views.alarms
    assert re.search(f"23:02:00 {check} A1: {words}, in [45]0 s of data", views.section("timeline"))
    assert ("A1: vault open at 23:02" in text_of(views.overview)) == (check == "tamper")


@pytest.mark.parametrize(
    ("diagnosis", "cause"),
    [(True, "the concentrator was not running"), (False, "no contact with the station")],
)
def test_a_concentrator_that_is_killed(tmp_path, diagnosis, cause):
    world = running(tmp_path, diagnosis=diagnosis)
    world.station.kill(power_cut=False)
    views = world.watch(50)
    assert views.level("link") == "fault" and list(views.alarms) == ["silent"]
    assert [each[1:] for each in views.outages] == [["all", "no contact with the station"]]
    world.watch(100)
    world.units["A1"].reboot()  # So that it cannot send what it had.
    world.station.start()
    views = world.watch(240)
    assert views.is_all_well() and not views.alarms
    assert {tuple(each[1:]) for each in views.outages} == {("A1", cause)}


@pytest.mark.parametrize("component", "ZNE")
def test_a_mass_that_is_off_centre(tmp_path, component):
    world = running(tmp_path)
    world.units["A0"].sensor.masses[component] = -0.7
    views = world.watch(90)
    assert (views.level("masses"), views.text("masses")) == ("warning", f"A0 {component} -70 %")
    assert views.alarms["masses"].startswith(f"XARR: A0: mass {component} off centre")
    assert views.site_level("A0") == "warning"
    world.station.core.acquisition.commands.start("A0", Command(action="centre"), "someone")
    views = world.watch(240)
    assert views.is_all_well() and not views.alarms


def test_the_ndcs_own_disk(tmp_path):
    world = running(tmp_path)
    world.intake.problems.report("disk", "no room")
    views = world.watch(2)
    assert "NDC disk, FAULT: writes to the disk fail" in views.status and views.needs_attention
    assert views.metrics["disk_condition",] == 3 and "disk fault" in views.alarms["disk"]
    assert "writes to the disk fail" in views.overview


def test_a_station_that_cannot_be_checked_is_not_left_green(tmp_path, monkeypatch):
    world = running(tmp_path)
    monkeypatch.setattr(HealthChecker, "_metadata", lambda *_: 1 / 0)
    views = world.watch(2)
    assert (views.level("reception"), views.level("channels")) == ("fault", "unknown")
