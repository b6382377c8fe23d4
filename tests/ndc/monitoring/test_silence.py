"""Telling silence and gaps from long blocks, and giving each its cause and one alarm."""

import pytest

from ndc.health import Level
from sim.digitizers.dm24_scream import ScreamDm24
from station import ChannelId
from station.metadata.writing import write_sensors
from station.ranges import RangeSet
from station.times import SECOND_NS
from tests.support.watching import WatchedWorld, running
from tests.support.worlds import dm24, unit_of

pytestmark = pytest.mark.slow


def test_channels_in_long_blocks_raise_no_alarm(tmp_path):
    slow = ScreamDm24("A1", {"A1Z2": ChannelId("XX", "A1", "", "BHZ")}, 48, "tcp")
    world = WatchedWorld(tmp_path, dm24(), slow).start()
    world.watch(300)
    world.worst.clear()
    world.watch(600)
    assert world.worst["channels"] is Level.GOOD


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


def test_one_line_with_changing_errors_is_not_said_to_be_every_line(tmp_path, monkeypatch):
    world = running(tmp_path)
    cut_ns = world.scheduler.now_ns
    world.cables[world.units["A1"]].cut(silently=False)
    world.watch(300)
    thirds = [(cut_ns + n * 100 * SECOND_NS, cut_ns + (n + 1) * 100 * SECOND_NS) for n in range(3)]
    causes = [(f"A1: error {n}", ("A1..BHZ",), RangeSet([each])) for n, each in enumerate(thirds)]
    timeline = world.sources.history(world.settings.stations[0]).timeline
    monkeypatch.setattr(timeline, "causes", lambda end_ns: causes)
    assert [each[1:] for each in world.views().outages] == [["A1", "its line was down"]]
