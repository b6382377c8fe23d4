"""A station or an NDC that is put back to an earlier state, whole or file by file."""

import pytest

from framestore.records import encode_state, load_state
from sim.foreign.consumer import CONSUMER_HABITS, ForeignConsumer
from sim.foreign.world import serve_consumer
from sim.virtual.world import STATION
from station.cd11.data import build_data_frame
from station.ranges import RangeSet
from station.runtime.conversation import Socket
from station.times import SECOND_NS
from tests.support.builders import FRAME_NS
from tests.support.worlds import TestWorld, dm24


def restore(machine, image):
    machine.kill(power_cut=True)
    machine.disk.restore(image)
    machine.start()


def copy_of(machine, word):
    return {path: data for path, data in machine.disk.image().items() if word in str(path)}


def archive_problems(world):
    return world.ndc.tasks[0].problems


@pytest.mark.parametrize("delay_s", [12, 400, 4000], ids=["seconds", "minutes", "over midnight"])
def test_an_archive_that_is_older_than_its_cursor_is_refilled(delay_s):
    world = TestWorld(dm24(components="ZN"), stormy=False, step_s=5)
    world.run(200)
    archive = copy_of(world.ndc, "/archive/")
    world.run(delay_s)
    world.ndc.flush()
    restore(world.ndc, archive | copy_of(world.ndc, "/frames/"))
    assert world.is_complete()
    assert "filled again from the frames" in archive_problems(world).latest
    assert not world.intake.store.outages.read()


def test_an_old_archive_is_refilled_under_a_cursor_of_the_first_release():
    world = TestWorld(stormy=False)
    world.run(100)
    archive = copy_of(world.ndc, "/archive/")
    world.run(100)
    world.ndc.flush()
    frames = copy_of(world.ndc, "/frames/")
    (path,) = copy_of(world.ndc, "/cursors/")
    state = load_state(world.ndc.disk, path)
    state["notes"] = {key: state["notes"][key] for key in ("latest", "late_tampering", "refused")}
    restore(world.ndc, archive | frames | {path: encode_state(state)})
    assert world.is_complete()
    assert "filled again from the frames" in archive_problems(world).latest


def test_what_the_station_will_resend_is_no_outage():
    world = TestWorld(stormy=False)
    world.interrupt(world.link, 300, silently=False)
    while len(world.arrivals) < 3:
        world.run(0.2)
    world.ndc.flush()
    early = copy_of(world.ndc, "/archive/") | copy_of(world.ndc, "/segments/")
    world.run(100)
    world.ndc.flush()
    world.link.cut(silently=False)
    restore(world.ndc, world.ndc.disk.image() | early)
    world.run(60)
    world.link.restore()
    assert world.is_complete() and not world.intake.store.outages.read()


def test_a_history_that_is_older_than_its_cursor_is_made_up():
    world = TestWorld(stormy=False)
    world.run(200)
    world.ndc.flush()
    history = copy_of(world.ndc, "/history/")
    world.run(100)
    assert world.drain()
    whole = copy_of(world.ndc, "/history/")
    restore(world.ndc, world.ndc.disk.image() | history)
    world.ndc.flush()
    assert history != copy_of(world.ndc, "/history/") == whole


def test_an_archive_that_is_put_back_under_a_running_ndc_is_refilled():
    world = TestWorld()
    world.run(200)
    archive = copy_of(world.ndc, "/archive/")
    world.run(100)
    for path, data in archive.items():
        world.ndc.disk.put(path, data)
    world.run(400)
    assert world.is_complete()


def test_day_files_that_are_longer_but_are_not_the_ones_written_are_refilled():
    """They are copied back from what a restore had set aside, after the NDC has run on."""
    world = TestWorld(stormy=False, step_s=5, station={"budget": 100_000})
    world.run(200)
    backup = world.ndc.disk.image()
    world.run(5000)
    world.ndc.flush()
    set_aside = copy_of(world.ndc, "/archive/")
    restore(world.ndc, backup)
    world.run(300)
    world.ndc.flush()
    restore(world.ndc, world.ndc.disk.image() | set_aside)
    assert world.is_complete()
    assert "filled again from the frames" in archive_problems(world).latest


def test_an_old_copy_that_is_laid_over_the_newer_files_is_sent_what_has_expired_since():
    world = TestWorld(stormy=False, step_s=5, at_the_ndc={"budget": 100_000})
    world.run(200)
    world.ndc.flush()
    old = world.ndc.disk.image()
    world.run(2000)
    assert world.intake.store.expired.size > 50
    restore(world.ndc, world.ndc.disk.image() | old)
    assert world.is_complete()


@pytest.mark.parametrize("cursor", ["kept", "lost", "as old as the archive"])
def test_what_an_old_archive_lacks_and_no_frame_holds_is_recorded_as_an_outage(cursor):
    world = TestWorld(stormy=False, step_s=5, at_the_ndc={"budget": 100_000})
    world.run(200)
    world.ndc.flush()
    old = copy_of(world.ndc, "/archive/")
    if cursor == "as old as the archive":
        old |= copy_of(world.ndc, "/cursors/")
    world.run(5000)
    world.ndc.flush()
    frames = copy_of(world.ndc, "/frames/")
    if cursor == "lost":
        del frames[world.intake.store.layout.cursors / "archive"]
    restore(world.ndc, frames | old)
    lost = world.sample_counts().samples_lost
    outages = world.intake.store.outages.read()
    assert {each.cause for each in outages} == {"missing from the archive"}
    assert sum(each.end_ns - each.start_ns for each in outages) * 20 == lost * SECOND_NS > 0


def test_a_station_resends_expired_frames_once_the_ndc_has_forgotten_that_they_expired():
    world = TestWorld(stormy=False, step_s=5, at_the_ndc={"budget": 100_000})
    world.run(200)
    archive = copy_of(world.ndc, "/archive/")
    world.run(2000)
    restore(world.ndc, archive | copy_of(world.ndc, "/frames/"))
    assert not world.is_complete()
    world.ndc.kill(power_cut=False)
    world.ndc.disk.remove(world.ndc.settings.store / "stations" / STATION / "state")
    world.ndc.start()
    assert world.is_complete()


@pytest.mark.parametrize("cursor", ["before", "after"])
def test_a_day_file_restored_without_its_unsorted_marker_gets_no_sample_twice(cursor):
    world = TestWorld(stormy=False, destination={"backfill": "oldest-first"})
    world.run(100)
    world.ndc.flush()
    frames = copy_of(world.ndc, "/cursors/")
    world.interrupt(world.link, 600, silently=False)
    while not copy_of(world.ndc, ".unsorted") or world.frames_waiting > 1:
        world.run(1)
    world.run(4)
    archive = copy_of(world.ndc, ".D.")
    if cursor == "after":
        world.ndc.flush()
    restore(
        world.ndc, archive | copy_of(world.ndc, "/frames/") | (frames if cursor == "before" else {})
    )
    assert world.is_complete()


def test_a_station_put_back_while_its_link_is_down_sends_all_its_new_frames():
    world = TestWorld()
    world.run(200)
    snapshot = world.station.disk.image()
    world.run(200)
    world.link.cut(silently=False)
    world.unit.reboot()
    restore(world.station, snapshot)
    world.produced.clear()
    world.run(150)
    world.link.restore()
    world.run(60)
    assert world.drain()
    made = world.station.core.store
    raws = {made.read(number) for first, stop in made.held for number in range(first, stop)}
    assert raws <= {frame.raw for _, frame in world.arrivals}
    assert len({frame.sequence for _, frame in world.arrivals}) >= len(world.arrivals) - 8


def test_a_restored_station_uses_no_number_again_which_another_program_would_discard():
    address, consumer = Socket("203.0.113.1", 8041), ForeignConsumer(CONSUMER_HABITS["edgecwb"])
    world = TestWorld(station={"destination": [{"name": "IDC", "routes": [str(address)]}]})
    serve_consumer(world, address, consumer)
    world.run(200)
    snapshot = world.station.disk.image()
    world.run(200)
    world.unit.reboot()
    restore(world.station, snapshot)
    world.run(300)
    times_ns = RangeSet((each.start_ns, each.end_ns) for each in consumer.subframes)
    assert times_ns.size >= 680 * SECOND_NS


@pytest.mark.parametrize("is_half_open", [False, True])
def test_a_station_believes_no_acknack_for_a_frame_that_did_not_get_there(is_half_open):
    """The NDC has no certificates, so it cannot tell the stranger from the station."""
    world = TestWorld(at_the_ndc={"accept": ["unsigned", "unknown_key"]}, started=False)
    world.ndc.trust = type(world.trust)([])
    world.start()
    world.run(100)
    world.link.cut(silently=is_half_open)
    first = world.intake.store.held.highest + 1
    for number in range(first, first + 200):
        world.intake.take(build_data_frame(STATION, number, 0, FRAME_NS, [], None))
    world.run(300)
    world.link.restore()
    assert world.is_complete()


def test_a_kill_of_the_station_costs_few_frames_sent_twice():
    world = TestWorld()
    world.run(1150)
    world.station.kill(power_cut=True)
    world.station.start()
    assert world.is_complete()
    assert len(world.arrivals) - len({frame.sequence for _, frame in world.arrivals}) <= 7


@pytest.mark.parametrize("where", ["start", "middle", "end"])
def test_zeros_in_the_open_segment_are_an_outage_or_else_are_made_good(where):
    world = TestWorld(dm24("tcp", components="ZNE"))
    world.link.cut(silently=False)
    world.run(300)
    world.station.core._journal._size = 10**9  # As after some hours.
    world.run(3)
    world.station.kill(power_cut=False)
    world.unit.reboot()
    data = world.station.disk.files[world.station.core.store.layout.segment(1)]
    first = {"start": 0, "middle": len(data) // 2, "end": len(data) - 4096}[where]
    data[first : first + 4096] = bytes(4096)
    world.station.start()
    world.link.restore()
    lost = world.sample_counts().samples_lost
    store = world.station.core.store
    outages_s = sum(each.end_ns - each.start_ns for each in store.outages.read()) / SECOND_NS
    assert outages_s * 60 == lost > 0
    assert store.problems.counts["loss"]


@pytest.mark.parametrize("is_delivered", [False, True])
def test_a_segment_that_is_deleted_with_its_index_is_an_outage_unless_it_was_delivered(
    is_delivered,
):
    world = TestWorld(stormy=False)
    world.link.cut(silently=False)
    for _ in range(3):
        world.run(100)
        world.station.kill(power_cut=False)
        world.station.start()
    if is_delivered:
        world.link.restore()
        world.run(130)
    layout = world.station.core.store.layout
    for _ in range(2):
        world.station.kill(power_cut=False)
        world.station.disk.remove(layout.index(1))
        world.station.disk.remove(layout.segment(1))
        world.station.start()
    world.link.restore()
    lost = world.sample_counts().samples_lost
    outages = world.station.core.store.outages.read()
    assert sum(each.end_ns - each.start_ns for each in outages) * 20 == lost * SECOND_NS
    assert (lost == 0) == is_delivered
