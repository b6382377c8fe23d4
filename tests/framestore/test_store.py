from functools import cache
from pathlib import Path
from random import Random

import pytest

from framestore import Cursor, FrameReader, FrameStore, StoredFrame
from framestore.check import check_store
from sim.virtual.disk import Crash, VirtualDisk
from station import InputError
from station.ranges import RangeSet
from tests.support.builders import at, data_frame

FOLDER = Path("/store")
BUDGET = 200_000


@pytest.fixture
def disk():
    return VirtualDisk(Random(1))


@cache
def frame(number):
    return data_frame(None, number)


def fill(store, numbers):
    for number in numbers:
        store.add(StoredFrame(frame(number), at(10 * number), at(10 * number + 10), 0))
        store.sync()
    return store


def delivered(store, numbers):
    store.is_needed = lambda segment: bool(segment.ids - RangeSet([numbers]))
    return store


@pytest.mark.parametrize("writes", range(60))
def test_a_power_cut_between_any_two_writes_keeps_what_was_held(writes):
    disk = VirtualDisk(Random(writes))
    disk.writes_until_crash = writes
    store = FrameStore(disk, FOLDER, BUDGET)
    with pytest.raises(Crash):
        fill(store, range(100))
    disk.writes_until_crash = None
    disk.cut_power()
    reopened = FrameStore(disk, FOLDER, BUDGET)
    assert not store.held - reopened.held
    count = fill(reopened, [500]).held.size
    assert len(list(FrameReader(disk, FOLDER))) == count
    assert check_store(disk, FOLDER)["problems"] == []


def test_delivered_frames_expire_before_older_undelivered_ones(disk):
    store = fill(delivered(FrameStore(disk, FOLDER, BUDGET), (50, 1000)), range(400))
    assert not RangeSet([(0, 50)]) - store.held
    assert 100 not in store.held and 100 in store.expired
    assert store.used_bytes < 1.05 * BUDGET
    assert store.outages.read() == []


@pytest.mark.parametrize("is_full", [True, False])
@pytest.mark.parametrize("writes", range(20))
def test_a_restart_remembers_the_frames_that_expired(disk, writes, is_full):
    store = fill(delivered(FrameStore(disk, FOLDER, BUDGET), (0, 1000)), range(200))
    known = store.held | store.expired
    disk.free_bytes, disk.writes_until_crash = 0 if is_full else None, writes
    with pytest.raises(Crash):
        fill(store, range(200, 300))
    disk.free_bytes = disk.writes_until_crash = None
    reopened = FrameStore(disk, FOLDER, BUDGET)
    assert not known - reopened.held - reopened.expired


def test_a_real_loss_is_recorded_as_an_outage(disk):
    store = fill(FrameStore(disk, FOLDER, BUDGET), range(300))
    (outage,) = FrameStore(disk, FOLDER, BUDGET).outages.read()
    assert (outage.start_ns, outage.end_ns) == (at(0), at(10 * store.held.lowest))
    assert outage.cause == "the buffer was full"


def test_a_full_disk_takes_delivered_frames_only(disk):
    store = fill(delivered(FrameStore(disk, FOLDER, BUDGET), (0, 20)), range(40))
    disk.free_bytes = 0
    with pytest.raises(OSError, match="No space"):
        fill(store, range(40, 100))
    assert 0 not in store.held
    assert not RangeSet([(20, 50)]) - store.held


@pytest.mark.parametrize("new_budget", [BUDGET // 2, 10 * BUDGET])
def test_changing_the_budget_keeps_the_data(disk, new_budget):
    fill(FrameStore(disk, FOLDER, BUDGET), range(120))
    store = fill(FrameStore(disk, FOLDER, new_budget), range(120, 130))
    assert store.held == RangeSet([(0, 130)])


@pytest.mark.parametrize("finder", ["sender", "cursor", "check", "nobody"])
def test_a_damaged_file_is_set_aside_and_its_good_frames_salvaged(disk, finder):
    store = fill(FrameStore(disk, FOLDER, BUDGET), range(30))
    disk.files[store.layout.segment(1)][1000] ^= 1
    if finder == "sender":
        assert store.read(1) is None
    elif finder == "cursor":
        Cursor(disk, FOLDER, "archive").read()
    elif finder == "check":
        assert "damaged" in check_store(disk, FOLDER)["problems"][0]
    for _ in store.segments[:] if finder == "nobody" else [1]:
        store.maintain()
    assert store.held == RangeSet([(0, 1), (2, 30)])
    assert store.read(2) == data_frame(None, 2).raw
    report = check_store(disk, FOLDER)
    assert (report["problems"], len(report["set_aside"]), len(report["gaps"])) == ([], 1, 1)
    assert [outage["cause"] for outage in report["outages"]] == ["a file was damaged"]


def test_losing_every_file_but_the_frames_costs_nothing(disk):
    fill(FrameStore(disk, FOLDER, BUDGET), range(30)).close()
    for path, data in disk.files.items():
        if path.suffix != ".frames":
            data[:] = b"junk"
    assert FrameStore(disk, FOLDER, BUDGET).held == RangeSet([(0, 30)])


def test_a_cursor_takes_up_where_it_saved(disk):
    store = fill(FrameStore(disk, FOLDER, BUDGET), range(3))
    cursor = Cursor(disk, FOLDER, "archive")
    cursor.read()
    cursor.save({"a": 1})
    fill(store, [3])
    cursor.read()
    again = Cursor(disk, FOLDER, "archive")
    assert ([s.frame.sequence for s in again.read()], again.saved_notes) == ([3], {"a": 1})


def test_a_time_window_includes_backfill(disk):
    fill(FrameStore(disk, FOLDER, BUDGET), [0, 1, 2, 6, 7, 8, 3, 4, 5])
    found = FrameReader(disk, FOLDER).between(at(5), at(55))
    assert [stored.frame.sequence for stored in found] == [0, 1, 2, 3, 4, 5]


def test_a_newer_format_is_refused_untouched(disk):
    disk.put(FOLDER / "FORMAT", b"arraystation frame store, format 3\n")
    before = disk.image()
    with pytest.raises(InputError, match=r"format 3.*upgrade"):
        FrameStore(disk, FOLDER, BUDGET)
    assert disk.image() == before


def test_a_deleted_segment_is_noticed(disk):
    fill(store := FrameStore(disk, FOLDER, BUDGET), range(30))
    disk.remove(store.layout.segment(1))
    assert "0 frames are good" in check_store(disk, FOLDER)["problems"][0]
    (store := FrameStore(disk, FOLDER, BUDGET)).maintain()
    assert 0 not in store.held and store.outages.read()[0].start_ns == at(0)


def test_frames_that_only_an_index_has_are_not_held_even_before_salvage(disk):
    fill(store := FrameStore(disk, FOLDER, BUDGET), range(4)).close()
    del disk.files[store.layout.segment(1)][-10:]
    assert FrameStore(disk, FOLDER, BUDGET).held == RangeSet([(0, 3)])
