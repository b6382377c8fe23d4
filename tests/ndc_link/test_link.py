"""The sender and the receiver, over virtual links."""

from itertools import pairwise

import numpy as np
import pytest

from framestore import FrameReader
from sim.links import LAN, RADIO, VSAT
from sim.virtual.machines import FINE_TICK_NS
from sim.virtual.world import STATION
from station.times import SECOND_NS
from tests.support.worlds import TestWorld, dm24


def backfill_order(world, outage_s):
    world.run(60)
    newest = world.station.core.store.held.highest
    world.interrupt(world.link, outage_s, silently=False)
    last = world.station.core.store.held.highest
    world.run(600)
    return [f.sequence for _, f in world.arrivals if newest + 1 < f.sequence < last - 7]


@pytest.mark.parametrize("order", ["newest-first", "oldest-first"])
def test_backfill_goes_in_the_configured_order(order):
    world = TestWorld(destination={"backfill": order})
    sent = backfill_order(world, 1000)
    assert len(sent) > 80
    assert sent == sorted(set(sent), reverse=order == "newest-first")
    assert world.is_complete()


def test_what_is_about_to_expire_goes_first():
    world = TestWorld(station={"budget": 100_000}, stormy=False)
    sent = backfill_order(world, 1280)
    assert sent[0] == min(sent)
    assert any(later < earlier for earlier, later in pairwise(sent))


@pytest.mark.slow
def test_backfill_fills_a_slow_link_and_does_not_delay_live_frames():
    units = [dm24("udp", f"A{number}", "ZNE") for number in range(7)]
    world = TestWorld(*units, rate=80, stormy=False, routes=[VSAT], step_s=5, started=False)
    world.station.tick_ns = FINE_TICK_NS
    world.start()
    world.interrupt(world.link, 700, silently=False)
    world.run(340)
    assert world.frames_waiting > 0
    (first_ns, _), *rest = world.arrivals
    kbit_s = sum(len(frame.raw) for _, frame in rest) / 125 / ((rest[-1][0] - first_ns) / SECOND_NS)
    assert 0.9 * 64 < kbit_s < 64
    store = world.station.core.store
    closed = [(time_ns, store.load(frame.sequence).stored_ns) for time_ns, frame in rest]
    delays_s = [
        (time_ns - stored_ns) / SECOND_NS for time_ns, stored_ns in closed if stored_ns > first_ns
    ]
    assert len(delays_s) > 25
    assert np.percentile(delays_s, 95) < 10


def test_the_rate_cap_holds():
    world = TestWorld(routes=[LAN], destination={"max_kbit_s": 4})
    world.interrupt(world.link, 3000, silently=False)
    world.run(300)
    span_s = (world.arrivals[-1][0] - world.arrivals[0][0]) / SECOND_NS
    assert 3 < sum(len(frame.raw) for _, frame in world.arrivals[1:]) / 125 / span_s < 4.1


def test_a_half_open_connection_is_noticed_at_both_ends():
    world = TestWorld()
    world.run(60)
    world.interrupt(world.link, 5)
    world.run(200)
    assert "no heartbeat for 150 s" in world.sender.problems.latest
    assert len(world.ndc.core.receiver.connections(STATION)) == 1
    assert world.frames_waiting <= 1


def test_the_second_route_carries_the_data_until_the_first_is_back():
    world = TestWorld(routes=[RADIO, VSAT])
    radio, vsat = map(str, world.routes)
    world.run(60)
    assert world.sender.status().route == radio
    world.link.cut(silently=True)
    world.run(240)
    assert (world.sender.status().route, world.frames_waiting <= 1) == (vsat, True)
    world.link.restore()
    world.run(120)
    assert (world.sender.status().route, world.sender.is_streaming) == (radio, True)
    assert world.is_complete()


def test_each_destination_has_its_own_cursor():
    destinations = [
        {"name": "NDC", "routes": ["192.0.2.1:8041"]},
        {"name": "IDC", "routes": ["203.0.113.1:8041"]},
    ]
    world = TestWorld(station={"destination": destinations}, started=False)
    idc = world.make_ndc("IDC", world.make_routes("203.0.113", [VSAT]), {})
    idc.start()
    world.start()
    world.run(60)
    idc.kill(power_cut=True)
    world.run(600)
    waiting = [each.frames_waiting for each in world.station.core.status().destinations]
    assert waiting[0] <= 1 < 55 < waiting[1]
    idc.start()
    assert world.is_complete() and world.is_complete(idc)


def test_an_ndc_forwards_the_original_frames_and_they_verify_there():
    forward = {"forward": [{"name": "IDC", "routes": ["203.0.113.1:8041"]}]}
    world = TestWorld(at_the_ndc=forward, started=False)
    routes = world.make_routes("203.0.113", [LAN])
    idc = world.make_ndc("IDC", routes, {})
    idc.start()
    world.start()
    world.run(100)
    world.interrupt(world.link, 300)
    world.interrupt(*routes.values(), 400)
    assert world.is_complete(idc)
    there = FrameReader(idc.disk, idc.core.intakes[STATION].store.layout.folder)
    at_home = FrameReader(world.station.disk, world.station.settings.store)
    assert sorted(s.frame.raw for s in there) == sorted(s.frame.raw for s in at_home)
    assert {verdict for s in there for verdict in (s.verdicts.frame, *s.verdicts.subframes)} == {
        "verified"
    }


def test_an_ndc_restored_from_a_backup_is_sent_what_it_forgot():
    world = TestWorld()
    world.run(200)
    backup = world.ndc.disk.image()
    world.run(600)
    world.ndc.kill(power_cut=True)
    world.ndc.disk.restore(backup)
    world.ndc.start()
    assert world.is_complete()


@pytest.mark.parametrize("image", ["empty", "old"])
def test_frames_of_a_replaced_host_are_not_taken_for_duplicates(image):
    world = TestWorld()
    world.run(200)
    old = world.station.disk.image()
    world.run(900)
    world.station.kill(power_cut=True)
    world.station.disk.restore(old if image == "old" else {})
    world.station.start()
    world.run(600)
    assert world.is_complete()


def test_a_renamed_destination_is_sent_everything_and_first_what_it_lacks():
    world = TestWorld(destination={"backfill": "oldest-first"})
    world.run(300)
    world.link.cut(silently=False)
    had = world.intake.store.held.copy()
    world.run(300)
    world.station.kill(power_cut=False)
    lacked, settings = world.station.core.store.held - had, world.station.settings
    renamed = [settings.destinations[0].model_copy(update={"name": "NEW"})]
    world.station.settings = settings.model_copy(update={"destinations": renamed})
    world.arrivals.clear()
    world.link.restore()
    world.station.start()
    assert world.is_complete()
    old = [frame.sequence in had for _, frame in world.arrivals if frame.sequence in had | lacked]
    assert old == [False] * lacked.size + [True] * had.size
