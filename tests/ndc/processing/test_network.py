"""From the ground to the webhook in virtual time, on two small arrays."""

import io
from dataclasses import replace

import obspy
import pytest

from benchmarks.alert_delay import delays_s
from ndc.rebuild import rebuild
from sim.network.arrays import network_arrays
from sim.network.sources import SimulatedSource
from sim.network.world import NetworkWorld
from sim.soak.run import START_NS
from station.runtime.disk import Disk
from station.times import SECOND_NS
from tests.support.servers import mail_server, web_server

ARRAYS = {"FINES": network_arrays()["FINES"][10:], "HFS": network_arrays()["HFS"][3:9]}
QUAKE = SimulatedSource(START_NS + 35 * SECOND_NS, 61.0, 21.0, 5, 3.4)


@pytest.mark.slow
def test_an_alert_leaves_in_seconds_and_a_late_array_revises_it(tmp_path):
    received = []

    def answer(alert):
        received.append((world.scheduler.now_ns, alert))
        return 200

    with web_server(answer=answer) as web, mail_server() as mail:
        keys = "".join(f'{key} = "{value}"\n' for key, value in mail.table.items())
        tables = f'[[alerts.webhook]]\nurl = "{web.url}"\n[[alerts.mail]]\n{keys}'
        with NetworkWorld(tmp_path, START_NS, [QUAKE], ARRAYS, 1, tables) as world:
            world.interrupt("HFS", 60, 110)
            world.run(165)
            (alone,) = world.events()
            assert alone.stations == ["FINES"]
            prompt = list(delays_s(received))
            world.restart_ndc()
            world.run(90)
            (event,) = world.events()
            count = len(received)
            world.restart_ndc()
            world.run(3)
    assert [kind for kind, _, _ in prompt] == ["first", "revision"]
    assert max(delay_s for _, _, delay_s in prompt) < 30
    assert (event.id, event.stations) == (alone.id, ["FINES", "HFS"])
    assert event.revision > alone.revision
    place = event.origin.latitude_deg, event.origin.longitude_deg
    assert place == pytest.approx((61, 21), abs=0.2)
    assert (event.magnitude.kind, event.magnitude.value) == ("ML", pytest.approx(3.4, abs=0.4))
    alerts = [alert for _, alert in received]
    assert [(a["id"], a["revision"]) for a in alerts] == [(event.id, n + 1) for n in range(count)]
    assert (alerts[0]["state"], alerts[0]["event"], alerts[-1]["p_onsets"]) == (
        "unlocated",
        None,
        2,
    )
    (mailed,) = obspy.read_events(io.BytesIO(mail.taken.queue[-1][1].get_content().encode()))
    assert mailed.origins[0].latitude == alerts[-1]["event"]["latitude"]

    rebuild(world.settings, Disk(), lambda *_: None)
    assert [each.id for each in world.events()] == [event.id]
    world.settings.events.file.unlink()
    rebuild(world.settings, Disk(), lambda *_: None)
    assert [each.stations for each in world.events()] == [event.stations]


@pytest.mark.slow
def test_a_great_earthquake_gets_its_higher_mb_after_two_minutes(tmp_path):
    great = SimulatedSource(START_NS - 660 * SECOND_NS, 3.3, 95.9, 30, 9.0)
    with NetworkWorld(tmp_path, START_NS, [great], ARRAYS) as world:
        world.run(250)
        alerts, (event,) = world.alerts(), world.events()
    assert {alert.id for alert in alerts} == {event.id}
    assert all(each.body["event"]["depth_fixed"] for each in alerts if each.body["event"])
    early, late = event.magnitudes
    assert (early.kind, early.is_lower_bound) == ("mb", False) and early.value < 6.8
    assert (late.kind, late.is_lower_bound) == ("mb120", True) and late.value > early.value + 0.7
    assert "FN.FIC1..BHZ" in late.stations[0].reading.clipped_channels
    told = next(alert for alert in alerts if "mb120 >" in alert.subject)
    assert 120 < (told.posted_ns - event.arrivals[0].onset.time_ns) / SECOND_NS < 150


@pytest.mark.parametrize("loses_its_events", [False, True])
def test_a_three_component_station_watches_its_region(tmp_path, loses_its_events):
    site = {"A0": [replace(each, nm_per_count=0.02) for each in network_arrays()["ARCES"][:3]]}
    near = SimulatedSource(START_NS + 30 * SECOND_NS, 68.6, 25.0, 0, 2.0)
    watch = "watch = { distance_km = [50, 200], backazimuth_deg = [150, 230] }\n"
    with NetworkWorld(tmp_path, START_NS, [near], site, 1, watch) as world:
        world.run(200 if loses_its_events else 110)
        if loses_its_events:
            for worker in world.ndc.workers:
                worker.close()
            for path in tmp_path.glob("events.sqlite*"):
                path.unlink()
            world.restart_ndc()
            world.run(10)
        (event,) = world.events()
    place = event.origin.latitude_deg, event.origin.longitude_deg
    assert place == pytest.approx((68.6, 25.0), abs=0.25)
    assert event.magnitude.value == pytest.approx(2.0, abs=0.4)
