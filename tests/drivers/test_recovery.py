"""The drivers other than Güralp's against their simulators, through a concentrator and an NDC."""

import pytest

from drivers.nanometrics.nmxp import NmxpPacket, PacketType
from drivers.nanometrics.status_bundles import Bundle
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from framestore import FrameReader
from sim.digitizers import centaur
from sim.digitizers.nanometrics import DirectInstrument, Model
from station import ChannelId
from station.cd11.data import DataBody
from station.cd11.frame import Frame
from station.ranges import RangeSet
from station.times import SECOND_NS
from tests.support.builders import at, block
from tests.support.worlds import TestWorld, dm24, unit_of

RESENDING = [("nanometrics-naqs", 0), ("seedlink", 0), ("seedlink", 1), ("cd11", 0), ("cd11", 1)]


def instrument(over_udp, resend_requests):
    channels = [ChannelId("XX", "A0", "", f"BH{each}") for each in "ZN"]
    return DirectInstrument("A0", channels, 153, Model.HRD24, over_udp, resend_requests)


@pytest.mark.parametrize(("kind", "number"), RESENDING)
@pytest.mark.parametrize("fault", ["unplugged", "half open", "power cut", "new host"])
def test_a_break_is_made_good(kind, number, fault):
    world = TestWorld(unit_of(kind, components="ZN", number=number))
    world.run(100)
    if fault in ("unplugged", "half open"):
        world.interrupt(world.cable, 100, silently=fault == "half open")
    else:
        world.station.kill(power_cut=True)
        if fault == "new host":
            world.station.disk.restore({})
        world.run(100)
        world.station.start()
    world.run(300)
    assert world.is_complete()
    assert "clock" not in world.driver.problems.counts


def test_a_seedlink_server_that_never_ends_a_window():
    world = TestWorld(unit_of("seedlink"))
    world.unit.ends_windows = False
    world.run(100)
    world.interrupt(world.cable, 100, silently=False)
    world.run(700)
    assert world.driver.next_request() is None and world.is_complete()


@pytest.mark.parametrize("kind", ["seedlink", "nanometrics-naqs"])
def test_live_data_goes_on_whatever_the_clock_did_during_a_break(kind):
    world = TestWorld(unit_of(kind))
    world.run(100)
    world.unit.clock.error_ns = -(10**8) * SECOND_NS
    world.interrupt(world.cable, 20, silently=False)
    taken = world.station.core.status().samples_taken
    world.run(200)
    assert world.station.core.status().samples_taken - taken > 20 * 150


@pytest.mark.parametrize("over_udp", [False, True])
def test_nothing_is_sent_to_an_instrument_by_default_and_a_break_is_a_gap(over_udp):
    world, sent = TestWorld(instrument(over_udp, False)), []
    world.cable.mangle = lambda data: [(0, sent.append(len(data)) or data)]
    world.run(100)
    world.interrupt(world.cable, 100)
    world.run(100)
    assert min(sent) >= 280 and world.unit.request_count == 0
    assert 3000 < world.sample_counts().samples_lost < 5000


@pytest.mark.parametrize("over_udp", [False, True])
@pytest.mark.parametrize("reboot", [False, True])
def test_with_resend_requests_it_is_not(over_udp, reboot):
    world = TestWorld(instrument(over_udp, True))
    world.run(100)
    if reboot:
        world.unit.reboot()
    world.interrupt(world.cable, 200)
    world.run(200)
    assert world.is_complete()


def test_late_and_repeated_datagrams_end_up_in_order():
    world, delays = TestWorld(instrument(True, False)), iter(range(10**6))
    world.cable.mangle = lambda data: [
        (next(delays) * 7 % 40 * SECOND_NS, data),
        (SECOND_NS * 50, data),
    ]
    world.run(600)
    assert world.is_complete()


@pytest.mark.parametrize("number", [0, 1], ids=["ECDSA", "DSA"])
def test_a_units_own_subframes_are_merged_untouched_and_verified_at_the_ndc(number):
    world = TestWorld(unit_of("cd11", "A0", "ZN", number), dm24(site="A1"))
    world.run(125)
    made = [Frame.parse(world.unit.read(sequence)) for sequence in range(12)]
    stored = list(FrameReader(world.ndc.disk, world.intake.store.layout.folder))
    bodies = [DataBody.decode(each.frame.body).readable() for each in stored]
    assert [[each.site for each in body] for body in bodies] == [["A0", "A0", "A1"]] * 12
    theirs = {each.raw for frame in made for each in DataBody.decode(frame.body).readable()}
    assert {each.raw for body in bodies for each in body[:2]} == theirs
    assert {len(body[0].signature) for body in bodies} == {40 if number else 64}
    assert {verdict for each in stored for verdict in each.verdicts.subframes} == {"verified"}


def test_a_unit_is_acknowledged_only_what_is_on_disk():
    world = TestWorld(unit_of("cd11"))
    world.run(35)
    world.station.disk.is_read_only = True
    world.run(100)
    assert world.driver.acknowledged().size == 3
    world.station.disk.is_read_only = False
    world.run(100)
    assert world.driver.acknowledged().size >= 22


def test_real_stations_subframes_pass_through(reference_data):
    frame = Frame.parse((reference_data / "cd11/frames/H04N_2018080_214200.cd11").read_bytes())
    subframes = DataBody.decode(frame.body).readable()
    streams = [f"XX.{each.site}.{each.location}.{each.channel}" for each in subframes]
    world = TestWorld(unit_of("cd11"), digitizer={"streams": streams})
    world.is_recording = False
    world.driver.take(frame)
    world.run(5)
    world.station.kill(power_cut=True)
    world.station.start()
    world.run(60)
    frames = {sent for _, sent in world.arrivals}
    passed = [each.raw for sent in frames for each in DataBody.decode(sent.body).readable()]
    assert sorted(passed) == sorted(each.raw for each in subframes)


def test_with_a_trust_folder_an_impostor_unit_is_refused(tmp_path):
    world = TestWorld(unit_of("cd11"), digitizer={"trust": tmp_path})
    world.run(60)
    assert "unknown key; not acknowledged" in world.driver.problems.latest
    assert not world.arrivals and not world.driver.acknowledged()


def wanted_after(*events):
    """Each event is the start of a ten-second record, or None for a break."""
    table = {"name": "A", "driver": "seedlink", "address": "x:1", "streams": ["XX.A0..BHZ"]}
    driver, spans = make_driver(DigitizerSettings.model_validate(table)), RangeSet()
    for second, event in enumerate(events):
        driver.note_break() if event is None else driver.take_live(
            "XX.A0..BHZ", block(event), second * SECOND_NS
        )
    while request := driver.next_request():
        spans.add(*(round((edge - at(0)) / SECOND_NS) for edge in request[1:]))
        driver.finish(request)
    return list(spans)[1:]


def test_late_records_neither_hide_a_break_nor_cause_one():
    assert wanted_after(0, None, -5000, 600) == [(10, 600)]
    assert wanted_after(0, -86_400, None, 10) == []


def test_a_hole_in_the_live_stream_is_fetched_unless_it_fills():
    assert wanted_after(0, 600, None, 700) == [(10, 600), (610, 700)]
    assert wanted_after(0, 30, 10, None, 40) == [(20, 30)]
    assert wanted_after(0, *range(20, 1500, 10)) == [(10, 20)]


def test_a_restart_keeps_the_order_of_requests():
    streams = [f"XX.A{number}..BHZ" for number in range(12)]
    table = {"name": "A", "driver": "seedlink", "address": "x:1", "streams": streams}
    before, after = (make_driver(DigitizerSettings.model_validate(table)) for _ in range(2))
    for stream in reversed(streams):
        before.take_live(stream, block(channel=stream), 0)
    after.resume(before.resume_point())
    for driver in (before, after):
        asked = []
        while request := driver.next_request():
            asked.append(request.stream)
            driver.finish(request)
        assert asked[: len(streams)] == streams[::-1]


def test_a_request_that_is_refused_for_a_while_is_tried_again(monkeypatch):
    world = TestWorld(unit_of("seedlink"))
    world.run(100)
    world.interrupt(world.cable, 100, silently=False)
    with monkeypatch.context() as patch:
        patch.setattr(centaur, "_time_ns", int)
        world.run(100)
    assert "ERROR" in world.driver.problems.latest and world.is_complete()


def test_a_unit_that_counts_anew_past_our_numbers_is_noticed():
    world = TestWorld(unit_of("cd11"))
    world.run(105)
    world.cable.cut(silently=False)
    world.unit.erase()
    world.run(200)
    world.cable.restore()
    world.run(200)
    assert world.is_complete()


def test_a_trident_takes_its_gps_state_from_its_timeserver():
    world = TestWorld(unit_of("nanometrics-udp"), digitizer={"clock_from": 7})
    no_lock = Bundle(61, 0, (7, 0, 0)).encode()
    world.driver.take_packet(NmxpPacket(PacketType.STATUS, 8 << 11 | 7, 0, 0, no_lock), 0)
    assert world.driver.health["A0"].is_locked is False


@pytest.mark.parametrize("hole_s", [-1000, 30])
@pytest.mark.parametrize("line", ["serial", "udp", "tcp", "nanometrics"])
def test_a_clock_that_goes_back_in_a_break_does_not_hide_what_the_numbers_miss(line, hole_s):
    unit = instrument(True, True) if line == "nanometrics" else dm24(line)
    world = TestWorld(unit)
    world.run(202.5)
    world.cable.cut(silently=True)
    # The count begins anew and passes its old value, so only the later part seems to be missing.
    unit.reboot()
    unit.clock.error_ns = (hole_s - 400) * SECOND_NS
    world.run(400)
    world.cable.restore()
    world.run(400)
    assert world.is_complete()
