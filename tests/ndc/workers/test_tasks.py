"""Expiry waits for exactly the cursors that a station's tasks write."""

import errno

import pytest

from framestore.reader import Cursor, cursor_position
from ndc.worker_setup import worker_specs
from ndc.workers.tasks import TASKS
from station.runtime.disk import Disk
from tests.support.centres import Centre
from tests.support.worlds import TestWorld

KINDS = {
    "array": ("", ["archive", "detector"]),
    "three components": ("watch = {}", ["archive", "detector", "events"]),
}


@pytest.mark.parametrize(("more", "cursors"), KINDS.values(), ids=KINDS)
def test_frames_that_every_task_has_read_expire_without_an_outage(
    tmp_path, keys, trust, more, cursors
):
    centre = Centre(tmp_path, keys, trust, f'budget = "100 kB"\n{more}')
    tasks = [t for spec in worker_specs(centre.settings, Disk()) for t in spec.tasks().values()]
    for start_s in range(0, 1200, 200):
        centre.receive_at(*range(start_s, start_s + 200, 10))
        for task in tasks:
            while task.step(0, flush=True):
                pass
    store = centre.intake.store
    assert Disk().names(store.layout.cursors) == cursors
    assert [task.name for task in TASKS if task.reads(centre.station)] == cursors
    assert all(cursor_position(store.layout, name).segment for name in cursors)
    assert store.expired and store.outages.read() == []
    assert centre.intake.numbers.acknowledged().size == 120
    assert store.free_space(OSError(errno.ENOSPC, "full"))


def test_frames_that_a_three_component_task_has_not_read_are_kept(tmp_path, keys, trust):
    centre = Centre(tmp_path, keys, trust, 'budget = "100 kB"\nwatch = {}')
    centre.receive_at(*range(0, 200, 10)).archive()
    assert not centre.intake.store.free_space(OSError(errno.ENOSPC, "full"))


def test_a_budget_full_of_unarchived_frames_refuses_new_ones(tmp_path, keys, trust):
    centre = Centre(tmp_path, keys, trust, 'budget = "100 kB"\nwatch = {}')
    store, taken = centre.intake.store, 0
    with pytest.raises(OSError, match="not yet archived"):
        for start_s in range(0, 1200, 10):
            centre.receive_at(start_s)
            taken += 1
    assert store.held.size == centre.intake.numbers.acknowledged().size == taken
    assert store.outages.read() == []
    assert "not yet archived" in str(centre.intake.status())
    # Any other reader that is behind does not stop reception.
    oldest = store.held.lowest
    centre.archive().receive_at(start_s)
    assert oldest not in store.held


@pytest.mark.slow
def test_nothing_is_lost_when_the_archiver_stops_for_longer_than_the_budget_holds():
    world = TestWorld(stormy=False, step_s=5, at_the_ndc={"budget": 100_000})
    world.run(100)
    tasks, world.ndc.tasks = world.ndc.tasks, []
    world.run(2500)
    assert "not yet archived" in str(world.intake.status())
    world.ndc.tasks = tasks
    assert world.is_complete()
    assert world.intake.store.expired and world.intake.store.outages.read() == []


@pytest.mark.parametrize("first", [0, 40, 4000])
def test_a_reader_keeps_its_place_when_a_page_of_its_cursor_is_spoilt(first):
    """It would start over, and what expired before it had caught up would count as lost."""
    world = TestWorld(stormy=False, step_s=5, at_the_ndc={"budget": 100_000})
    world.run(1500)
    layout, disk = world.intake.store.layout, world.ndc.disk
    world.ndc.kill(power_cut=False)
    before = Cursor(disk, layout.folder, "archive")
    data = disk.files[layout.cursors / "archive"]
    data[first : first + 4096] = bytes(len(data[first : first + 4096]))
    after = Cursor(disk, layout.folder, "archive")
    assert after.position == before.position == cursor_position(layout, "archive") > (1, 0)
    assert after.saved_notes == before.saved_notes != {}


def test_a_damaged_cursor_makes_no_archived_frame_count_as_lost():
    world = TestWorld(stormy=False, step_s=5, at_the_ndc={"budget": 100_000})
    world.run(1500)
    store = world.intake.store
    for _ in range(30):
        world.ndc.disk.put(store.layout.cursors / "archive", b"damaged")
        world.intake.maintain()
        world.run(10)
    assert store.expired and store.outages.read() == []
