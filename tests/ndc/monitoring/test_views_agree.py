"""Faults that once showed as green. The page, `status`, the alarm and the metric must agree."""

import re

import pytest

from concentrator.metrics import station_metrics
from drivers.commands import Command
from ndc.health import Level
from ndc.monitoring.condition import HealthChecker
from sim.digitizers.dm24_scream import ScreamDm24
from station import ChannelId
from station.cd11.trust import Trust
from station.metadata.writing import write_sensors
from station.times import HOUR_NS, SECOND_NS
from tests.support.watching import WatchedWorld, text_of
from tests.support.worlds import dm24, unit_of

pytestmark = pytest.mark.slow


def running(folder, *units, **more):
    """A station that has been well for two minutes, up to 23:02 on 2025-12-31."""
    world = WatchedWorld(folder, *units, **more).start()
    views = world.watch(120)
    assert views.is_all_well() and not world.outbox.messages() and not views.outages
    world.worst.clear()
    return world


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


def test_channels_in_long_blocks_raise_no_alarm(tmp_path):
    slow = ScreamDm24("A1", {"A1Z2": ChannelId("XX", "A1", "", "BHZ")}, 48, "tcp")
    world = WatchedWorld(tmp_path, dm24(), slow).start()
    world.watch(300)
    world.worst.clear()
    world.watch(600)
    assert world.worst["channels"] is Level.GOOD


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


@pytest.mark.parametrize("step_s", [600, 3600])
def test_a_clock_that_was_ahead_for_a_moment_leaves_no_false_silence(tmp_path, step_s):
    world = running(tmp_path)
    world.units["A1"].clock.error_ns = step_s * SECOND_NS
    world.watch(20)
    world.units["A1"].clock.error_ns = 0
    views = world.watch(100)
    assert (views.level("channels"), views.text("masses")) == ("good", "centred")
    assert world.station.core.acquisition.health.data_time_ns(
        world.station.host.now_ns()
    ) == pytest.approx(world.scheduler.now_ns, abs=10 * SECOND_NS)


@pytest.mark.parametrize(
    ("error_s", "words"),
    [(60, "its data is dated in the future"), (-3600, "only data of earlier times arrives")],
)
def test_a_clock_that_stays_wrong(tmp_path, error_s, words):
    world = running(tmp_path)
    world.units["A1"].clock.error_ns = error_s * SECOND_NS
    views = world.watch(200)
    assert views.level("channels") == "warning" and f"A1: {words}" in views.alarms["channels"]


def test_a_silent_sites_flags_outlast_a_restart_and_go_when_it_is_retired(tmp_path):
    world = running(tmp_path, station={"health_channels": False})
    world.units["A1"].clock.is_locked = False
    world.watch(90)
    world.cables[world.units["A1"]].cut(silently=False)
    world.watch(60)
    world.ndc.kill(power_cut=False)
    world.ndc.start()
    world.restart_services()
    views = world.watch(200)
    assert views.level("gps") == "warning" and "clock" in views.alarms
    assert views.text("power") == "no fault at 2 of 3 sites"
    assert views.text("tamper") == "closed at 2 of 3 sites"
    listed = world.sources.sensors(world.settings.stations[0])
    write_sensors([each for each in listed if each.channel.site != "A1"], tmp_path / "stations.xml")
    settings = world.station.settings
    world.station.kill(power_cut=False)
    others = [each for each in settings.digitizers if each.name != "A1"]
    world.station.settings = settings.model_copy(update={"digitizers": others})
    world.station.start()
    world.run(1200)
    views = world.watch(140)
    assert views.is_all_well() and not views.alarms
    assert not any(key[0] == "site_flag" for key in views.metrics)


@pytest.mark.parametrize(("diagnosis", "cause"), [(True, "no answer"), (False, "nothing from")])
def test_a_site_keeps_its_own_cause_when_the_link_fails_too(tmp_path, diagnosis, cause):
    world = running(tmp_path, diagnosis=diagnosis)
    world.cables[world.units["A1"]].cut(silently=False)
    world.watch(200)
    world.link.cut(silently=True)
    views = world.watch(100)
    assert "A0, A2: no contact with the station" in views.alarms["silent"]
    assert f"A1: {cause}" in views.alarms["silent"] and len(world.outbox.messages()) == 2


def test_every_line_is_down_and_comes_back_one_by_one(tmp_path):
    units = [dm24("tcp", f"A{n}") for n in range(6)]
    world = running(tmp_path, *units)
    for unit in units:
        world.cables[unit].cut(silently=False)
    views = world.watch(200)
    assert [each[1:] for each in views.outages] == [["all", "the line of every digitizer was down"]]
    for unit in units:
        world.cables[unit].restore()
        world.watch(10)
    assert world.watch(200).is_all_well()
    assert sum(each.body["kind"] == "channels" for each in world.outbox.messages()) <= 3


def test_a_site_that_loses_data_all_the_time(tmp_path):
    world = running(tmp_path, dm24(), lossy := unit_of("nanometrics-udp", "A1"))
    for _ in range(20):
        world.interrupt(world.cables[lossy], 6)
        views = world.watch(10)
    assert views.level("channels") == "warning" and views.site_level("A1") == "warning"
    assert "A1: its data has many gaps" in views.alarms["channels"]


def test_frames_of_a_minute_raise_no_alarm(tmp_path):
    world = WatchedWorld(tmp_path, station={"frame_s": 60}).start()
    assert world.watch(400).level("channels") == "good" and not world.outbox.messages()
    world.cables[world.units["A1"]].cut(silently=False)
    world.watch(30)
    assert {world.watch(10).site_level("A1") for _ in range(9)} == {"fault"}


def test_a_host_whose_clock_is_ahead(tmp_path):
    world = WatchedWorld(tmp_path)
    world.station.clock_error_ns = 2 * HOUR_NS
    views = world.start().watch(60)
    assert views.level("concentrator") == "warning" and "is ahead" in views.alarms["concentrator"]


@pytest.mark.parametrize(("diagnosis", "within_s"), [(True, 60), (False, 80)])
def test_outages_whose_data_was_resent_do_not_hide_the_next(tmp_path, diagnosis, within_s):
    world = running(tmp_path, diagnosis=diagnosis)
    cable = world.cables[world.units["A1"]]
    for _ in range(5):
        cable.cut(silently=False)
        world.watch(200)
        cable.restore()
        world.watch(30)
    cable.cut(silently=False)
    assert world.watch(within_s).site_level("A1") == "fault"
    assert "A1" in world.watch(140).alarms["channels"]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("dies_first", [False, True])
def test_silence_is_told_after_the_ndcs_clock_is_put_back(tmp_path, dies_first, restarts):
    world = WatchedWorld(tmp_path)
    world.ndc.clock_error_ns = HOUR_NS
    world.start().watch(60)
    cable = world.cables[world.units["A1"]]
    if dies_first:
        cable.cut(silently=False)
        world.watch(60)
    world.ndc.clock_error_ns = 0
    if restarts:
        world.restart_services()
    views = world.watch(2)
    assert not dies_first or views.site_level("A1") != "good"
    world.watch(30)
    cable.cut(silently=False)
    assert world.watch(60).site_level("A1") == "fault"
    assert "A1: no answer" in world.watch(70).alarms["channels"]
    world.link.cut(silently=True)
    assert "no contact" in world.watch(60).alarms["silent"]


def test_many_gaps_are_found_during_a_back_fill_and_its_own_are_not(tmp_path):
    lossy = unit_of("nanometrics-udp", "A1")
    world = WatchedWorld(tmp_path, dm24(), lossy, destination={"max_kbit_s": 1.7}).start()
    world.watch(60)
    world.link.cut(silently=True)
    world.run(3600)
    world.watch(4)
    world.link.restore()
    assert world.watch(300).level("channels") == "good"
    for _ in range(20):
        world.interrupt(world.cables[lossy], 6)
        views = world.watch(10)
    assert views.level("backfill") == "warning"
    assert (views.site_level("A0"), views.site_level("A1")) == ("good", "warning")


def test_a_silent_stations_alarm_is_sent_again_only_for_a_new_cause(tmp_path):
    def subjects():
        return [each.subject for each in world.outbox.messages() if each.body["kind"] == "silent"]

    world = running(tmp_path)
    world.link.cut(silently=True)
    world.watch(100)
    world.restart_services()
    world.watch(150)
    assert subjects() == ["XARR: silent"]
    for each in world.cables.values():
        each.cut(silently=False)
    world.watch(200)
    world.link.restore()
    views = world.watch(200)
    assert "no answer" in views.alarms["silent"] and "no contact" not in views.alarms["silent"]


@pytest.mark.parametrize("after_s", [8, 12, 16])
def test_healthy_digitizers_are_not_blamed_for_the_link(tmp_path, after_s):
    world = WatchedWorld(tmp_path).start()
    world.watch(60)
    world.cables[world.units["A1"]].cut(silently=False)
    world.watch(after_s)
    world.link.cut(silently=True)
    assert "no contact with the station" in world.watch(140).alarms["silent"]
    assert not any("A2: nothing from" in each.body["detail"] for each in world.outbox.messages())


def test_long_blocks_are_learnt_and_outlast_a_restart_of_the_station(tmp_path):
    slow = ScreamDm24("A1", {"A1Z2": ChannelId("XX", "A1", "", "BHZ")}, live="tcp", block_s=50)
    world = WatchedWorld(tmp_path, dm24(), slow).start()
    assert world.watch(600).is_all_well()
    count = len(world.outbox.messages())
    world.station.kill(power_cut=False)
    world.station.start()
    assert world.watch(300).is_all_well() and len(world.outbox.messages()) == count
