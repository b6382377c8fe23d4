"""Expiry waits for exactly the cursors that a station's tasks write."""

import errno

import pytest

from framestore.reader import cursor_position
from ndc.worker_setup import worker_specs
from ndc.workers.tasks import TASKS
from station.runtime.disk import Disk
from tests.support.centres import Centre

KINDS = {
    "array": ("", ["archive", "detector"]),
    "three components": ("watch = {}", ["archive", "events"]),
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
