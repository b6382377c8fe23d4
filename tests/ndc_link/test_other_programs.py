"""Our two ends against the habits of other CD-1.1 programs."""

import shutil
from dataclasses import replace

import pytest

from framestore import FrameReader
from sim.foreign.consumer import CONSUMER_HABITS, ForeignConsumer
from sim.foreign.station import SENDER_HABITS, SenderHabits
from sim.foreign.world import ForeignSite, serve_consumer
from sim.links import LAN
from sim.soak.checker import check_archive
from sim.soak.run import day_files
from sim.virtual.world import FOREIGN_STATION
from station.cd11.control import Acknack, CommandBody, ConnectionBody
from station.cd11.frame import Frame, FrameType
from station.cd11.trust import Trust
from station.runtime.conversation import Socket
from tests.support.builders import data_frame, make_keys
from tests.support.wires import connect, control, last_sent, numbers, open_ndc, send, stored_frames
from tests.support.worlds import TestWorld, dm24, unit_of

OTHER = Socket("203.0.113.1", 8041)
TO_OTHER = {"name": "IDC", "routes": [str(OTHER)]}
PLAIN = SenderHabits()


def with_foreign_station(habits, **keys):
    world = TestWorld(foreign_at_the_ndc=keys, started=False, stormy=False)
    site = ForeignSite(world, habits)
    world.ndc.start()
    return world, site


def is_archived(world, site, ndc=None):
    world.is_recording = False
    world.run(300)
    (ndc or world.ndc).flush()
    counts = check_archive(((each, False) for each in site.produced), day_files(ndc or world.ndc))
    return counts.passed and counts.samples_archived > 0 and not site.sender.unacknowledged


@pytest.mark.parametrize(
    "habit",
    [
        {"option": None},
        {"option": "Station"},
        {"refuses_type_ndc": True},
        {"flags_channel_count": True},
    ],
)
def test_a_station_with_this_habit_delivers(habit):
    world, site = with_foreign_station(replace(PLAIN, **habit))
    world.run(100)
    assert is_archived(world, site)


def test_a_first_frame_of_any_size_names_its_station(keys, trust):
    ndc, frame = open_ndc(trust), data_frame(keys, 1, sites=["A0"] * 30)
    connection = connect(ndc, None)
    connection.receive(frame.raw[:20], 0)
    connection.receive(frame.raw[20:5000], 0)
    connection.receive(frame.raw[5000:], 0)
    assert send(ndc, connection).held == numbers((1, 1))


@pytest.mark.parametrize("is_silent_after", [False, True])
def test_an_outage_below_or_above_all_that_we_hold_is_listed(is_silent_after):
    world, site = with_foreign_station(PLAIN)
    world.run(100 * is_silent_after)
    site.link.cut(silently=False)
    world.run(200)
    world.is_recording = not is_silent_after
    site.link.restore()
    world.run(100)
    assert is_archived(world, site)


def test_its_command_responses_are_counted():
    world, site = with_foreign_station(PLAIN)
    world.run(35)
    site.sender.answer_command()
    world.run(30)
    world.ndc.kill(power_cut=True)
    world.ndc.start()
    assert is_archived(world, site)


@pytest.mark.parametrize("outage_s", [0, 100, 400], ids=["at once", "behind", "overtaking"])
@pytest.mark.parametrize("counts_series", [False, True])
@pytest.mark.parametrize("consumer", ["ours", "gms"])
def test_a_station_that_restarts_at_1_is_stored_and_forwarded(consumer, counts_series, outage_s):
    world, site = with_foreign_station(
        SenderHabits(counts_series=counts_series), forward=[TO_OTHER]
    )
    if consumer == "ours":
        idc = world.make_ndc("IDC", world.make_routes("203.0.113", [LAN]), {}, {})
        idc.start()
    else:
        habits = replace(CONSUMER_HABITS["gms"], refuses_type_ndc=False)
        serve_consumer(world, OTHER, gms := ForeignConsumer(habits))
    world.run(5)
    for _ in range(2):
        world.run(200)
        site.sender.restart()
        world.interrupt(site.link, outage_s, silently=False)
        world.run(40)
        world.ndc.kill(power_cut=True)
        world.ndc.start()
        world.run(150)
    assert is_archived(world, site)
    if consumer == "ours":
        assert is_archived(world, site, idc)
    else:
        assert {each.start_ns for each in gms.subframes} == {b.start_ns for b in site.produced}
    status = world.ndc.core.intakes[FOREIGN_STATION].status()
    assert status.destinations[0].frames_waiting == 0
    assert status.store.frames == len(site.produced)


def test_a_range_that_goes_back_is_not_acknowledged_until_a_frame_shows_it_is_the_same(keys, trust):
    ndc, frames = open_ndc(trust), [data_frame(keys, n) for n in range(10)]
    send(ndc, connect(ndc), *frames)
    restored = connect(ndc)
    assert send(ndc, restored, offering=(0, 5)).listed_gaps == numbers((0, 5))
    assert send(ndc, restored, frames[5]).held == numbers((0, 5))
    assert stored_frames(ndc) == frames


def test_a_refused_frame_is_not_acknowledged_for_the_sake_of_its_number(keys, trust):
    ndc = open_ndc(trust)
    send(ndc, connect(ndc), data_frame(keys, 1), data_frame(keys, 2))
    assert send(ndc, connect(ndc), data_frame(None, 1, 500)).held == numbers((2, 2))


def test_the_type_that_an_ndc_states_is_a_setting(trust):
    ndc = open_ndc(trust, top={"station_type": "IMS"})
    connection = connect(ndc, None)
    connection.receive(control(FrameType.CONNECTION_REQUEST, ConnectionBody("XARR", "")).raw, 0)
    assert ConnectionBody.decode(last_sent(connection).body).station_type == "IMS"


def with_foreign_consumer(consumer, through_the_ndc, *units, **keys):
    to, station = TO_OTHER | keys, {"health_channels": "channels" in keys}
    if through_the_ndc:
        world = TestWorld(*units, stormy=False, station=station, at_the_ndc={"forward": [to]})
    else:
        world = TestWorld(*units, stormy=False, station=station | {"destination": [to]})
    return world, serve_consumer(world, OTHER, consumer)


def subframes_made(world):
    frames = FrameReader(world.station.disk, world.station.settings.store)
    return [each for stored in frames for each in stored.body.readable()]


@pytest.mark.parametrize("through_the_ndc", [False, True])
@pytest.mark.parametrize("program", CONSUMER_HABITS)
def test_a_consumer_of_this_kind_gets_every_frame_soon(program, through_the_ndc):
    consumer = ForeignConsumer(CONSUMER_HABITS[program])
    world, link = with_foreign_consumer(consumer, through_the_ndc)
    link.cut(silently=False)
    world.run(195)
    world.is_recording = False
    world.interrupt(link, 100, silently=False)
    world.run(300)
    assert {each.raw for each in consumer.subframes} == {each.raw for each in subframes_made(world)}
    assert len(consumer.subframes) < 1.2 * len(subframes_made(world))
    owner = world.intake if through_the_ndc else world.station.core
    assert owner.status().destinations[0].frames_waiting == 0


def test_a_gap_that_stays_is_answered_ever_more_rarely():
    consumer = ForeignConsumer(CONSUMER_HABITS["edgecwb"], knows=lambda subframe: False)
    world, _ = with_foreign_consumer(consumer, False)
    world.run(15)
    world.is_recording = False
    world.run(3600)
    assert 5 <= len(consumer.complaints) / len(subframes_made(world)) <= 14


def test_our_command_responses_are_numbered_in_the_frame_set():
    consumer = ForeignConsumer(CONSUMER_HABITS["edgecwb"])
    world, _ = with_foreign_consumer(consumer, False)
    consumer.commands_to_send = 2
    world.run(205)
    assert consumer.complaints == []
    assert consumer.stored.size == len(consumer.span) == world.station.core.store.held.size + 2


def test_an_ndc_that_forwards_answers_no_command():
    consumer = ForeignConsumer(CONSUMER_HABITS["edgecwb"])
    world, _ = with_foreign_consumer(consumer, True)
    consumer.commands_to_send = 2
    world.run(205)
    assert world.intake.destinations.senders[0].problems.counts["command"] == 2
    assert consumer.stored.size == world.intake.store.held.size


@pytest.mark.parametrize("through_the_ndc", [False, True])
@pytest.mark.parametrize(
    ("channels", "wanted"),
    [(["BH?"], {"A0 BHZ", "A0 BHN", "A1 BHZ"}), (["*.A1..*", "BHN", "!V??"], {"A0 BHN", "A1 BHZ"})],
)
def test_a_destination_chooses_its_channels(channels, wanted, through_the_ndc):
    def is_wanted(subframe):
        return f"{subframe.site} {subframe.channel}" in wanted

    consumer = ForeignConsumer(CONSUMER_HABITS["edgecwb"], is_wanted)
    units = dm24(components="ZN"), dm24("tcp", "A1")
    world, _ = with_foreign_consumer(consumer, through_the_ndc, *units, channels=channels)
    world.run(1300)
    world.is_recording = False
    world.run(200)
    made = subframes_made(world)
    assert any(each.channel.startswith("V") for each in made) and not consumer.complaints
    assert {each.raw for each in consumer.subframes} == {s.raw for s in made if is_wanted(s)}
    owner = world.intake if through_the_ndc else world.station.core
    assert owner.status().destinations[0].frames_waiting == 0


@pytest.mark.parametrize(
    ("code", "setting", "sensor_type"),
    [
        ("BHZ", None, 0),
        ("EDH", None, 1),
        ("BDF", None, 2),
        ("LWS", None, 3),
        ("BDZ", "infrasound", 2),
    ],
)
def test_the_signed_sensor_type_follows_the_channel(code, setting, sensor_type):
    unit = unit_of("seedlink")
    unit.channels[0] = replace(unit.channels[0], channel=code)
    channels = {f"XX.A0..{code}": {"sensor_type": setting}} if setting else {}
    world = TestWorld(unit, station={"channels": channels})
    world.run(100)
    assert {each.sensor_type for each in subframes_made(world)} == {sensor_type}


@pytest.mark.parametrize("program", SENDER_HABITS)
def test_each_programs_sender_survives_an_outage_and_a_restart(program):
    world, site = with_foreign_station(SENDER_HABITS[program])
    world.interrupt(site.link, 100)
    world.run(205)
    site.sender.restart()
    world.run(100)
    assert is_archived(world, site)


def fill_gaps(ndc, connection, frames, acknack):
    """Answer each listed gap from a run's frames, newest first, for some rounds."""
    for _ in range(5):
        wanted = [f for f in reversed(frames) if f.sequence in acknack.listed_gaps]
        acknack = send(ndc, connection, *wanted) if wanted else acknack


def by_site(keys, count, first_s):
    """A run with a frame for each of two sites in every interval."""
    return [
        data_frame(keys, n + 1, first_s + n // 2 * 10, sites=[f"A{n % 2}"]) for n in range(count)
    ]


@pytest.mark.parametrize("answer", ["data", "a command response", "not offered", "none"])
def test_a_restart_is_found_although_there_are_several_frames_in_an_interval(keys, trust, answer):
    ndc, old, new = open_ndc(trust), by_site(keys, 20, 0), by_site(keys, 60, 100)
    offered = numbers((1, 60))
    if answer == "a command response":
        body = CommandBody("XARR", "", "", "", 0, "STATUS", "OK").encode()
        new[19] = Frame.build(FrameType.COMMAND_RESPONSE, body, "XARR", "0", 20, keys.station_key)
    elif answer == "not offered":
        offered.remove(new.pop(19).sequence, 21)
    elif answer == "none":
        del new[19]
    send(ndc, connect(ndc), *old)
    connection = connect(ndc)
    acknack = send(ndc, connection, control(FrameType.ACKNACK, Acknack("XARR:0", offered)), new[-1])
    fill_gaps(ndc, connection, new, acknack)
    assert set(stored_frames(ndc)) == {each for each in old + new if each.carries_data}


@pytest.mark.parametrize("held_back", [5, 25])
def test_a_restart_with_a_key_whose_certificate_comes_late(tmp_path, held_back):
    old_keys, old_trust = make_keys(tmp_path)
    new_keys = make_keys(tmp_path / "new")[0]
    ndc = open_ndc(old_trust)
    old = [data_frame(old_keys, n) for n in range(1, 21)]
    new = [data_frame(new_keys, n, 300 + 10 * n) for n in range(1, 31)]
    send(ndc, connect(ndc), *old)
    send(ndc, connect(ndc), *new[:held_back])
    assert ndc.status().stations[0].frames_held_back == held_back
    shutil.copytree(tmp_path / "new/trust", tmp_path / "trust", dirs_exist_ok=True)
    trust = Trust.load(tmp_path / "trust")
    for _ in range(2):
        ndc = open_ndc(trust, ndc.intakes["XARR"].store.layout.disk)
        for _ in range(3):
            ndc.step(0)
    assert stored_frames(ndc) == old + new[:held_back]
    connection = connect(ndc)
    fill_gaps(ndc, connection, new, send(ndc, connection, new[-1], offering=(1, 30)))
    assert sorted(each.raw for each in stored_frames(ndc)) == sorted(f.raw for f in old + new)
    assert ndc.status().stations[0].frames_held_back == 0


def test_a_restored_destination_is_sent_the_earlier_runs_too_and_only_once():
    world, site = with_foreign_station(PLAIN, forward=[TO_OTHER])
    idc = world.make_ndc("IDC", world.make_routes("203.0.113", [LAN]), {}, {})
    idc.start()
    world.run(55)
    backup = idc.disk.image()
    for _ in range(2):
        world.run(150)
        site.sender.restart()
    world.run(100)
    idc.kill(power_cut=True)
    idc.disk.restore(backup)
    idc.start()
    arrivals = []
    idc.on_frame = arrivals.append
    world.run(3000)
    assert is_archived(world, site, idc)
    assert len(arrivals) < len(site.produced) + 30
