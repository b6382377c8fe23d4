"""The service works between any two steps of a backup, and the restored NDC must be right."""

import itertools
import shutil

import pytest

from arraystation.backup.order import OrderedCopy
from arraystation.backup.restore import restore
from arraystation.backup.writer import SnapshotWriter
from framestore import FrameReader
from framestore.check import check_store
from framestore.records import encode_state, load_state
from ndc.archive.archiver import Archiver
from ndc.receiver.intake import Intake
from ndc.settings import NdcSettings
from sim.soak.checker import check_archive
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.runtime.settings import load_settings
from tests.support.backups import backup, day_files, expire_what_is_archived
from tests.support.builders import block
from tests.support.centres import Centre


class BusyCentre(Centre):
    """Its day file is long enough that a sorted one is read only in part."""

    def __init__(self, folder, keys, trust):
        folder.mkdir(parents=True)
        super().__init__(folder, keys, trust)
        self.blocks, self.frames = [], []
        self.send(*range(500, 1000, 10))
        self.archive()
        self.intake.store.close()
        self.send(1000, 10)  # Acknowledged, and not yet archived.
        self.acknowledged_count = len(self.frames)

    def send(self, *starts_s):
        for start_s in starts_s:
            self.blocks.append(block(start_s))
            self.frames.append(self.frame(self.blocks[-1:]))
            self.intake.take(self.frames[-1])
        self.intake.commit(0)

    def back_fill(self):
        self.send(20, *range(1010, 1300, 10))
        archiver = Archiver(self.settings, self.station, Disk(), Problems("archive"))
        while archiver.step(0):
            pass
        archiver.checkpoint()

    def sort_and_expire(self):
        for start_s in (1300, 1310):
            self.intake.store.close()
            self.send(start_s)
        expire_what_is_archived(self.archive())


def restored_counts(centre, backups, folder, trust):
    """The station sends again only what it had not been told was safe before the backup."""
    assert restore(backups, folder).restored
    settings = load_settings(folder / "ndc.toml", NdcSettings)
    (station,) = settings.stations
    assert check_store(Disk(), settings.store_of(station))["problems"] == []
    intake = Intake(station, Disk(), settings.store_of(station), trust, lambda: 0)
    for frame in centre.frames[centre.acknowledged_count :]:
        if frame.sequence not in intake.numbers.acknowledged():
            intake.take(frame)
    intake.commit(0)
    archiver = Archiver(settings, station, Disk(), Problems("archive"))
    while archiver.step(0):
        pass
    archiver.close()
    return check_archive([(each, False) for each in centre.blocks], day_files(settings.archive))


def outcomes(folder, keys, trust, monkeypatch, steps_apart):
    """Back-fill comes before each file in turn, and sorting and expiry some files later."""
    add = SnapshotWriter.add
    for first in itertools.count():
        centre, steps = BusyCentre(folder / "run/centre", keys, trust), itertools.count()

        def add_while_busy(*arguments, centre=centre, steps=steps, first=first, **options):
            if (step := next(steps)) == first:
                centre.back_fill()
            if step == first + steps_apart:
                centre.sort_and_expire()
            return add(*arguments, **options)

        monkeypatch.setattr(SnapshotWriter, "add", add_while_busy)
        assert backup(centre.config, folder / "run/backups").problems == []
        if next(steps) <= first:
            return
        yield restored_counts(centre, folder / "run/backups", folder / "run/new", trust)
        shutil.rmtree(folder / "run")


@pytest.mark.slow
@pytest.mark.parametrize("steps_apart", [0, 1, 2, 4, 100])
def test_every_sample_is_archived_once_whenever_the_service_works(
    tmp_path, keys, trust, monkeypatch, steps_apart
):
    counts = list(outcomes(tmp_path, keys, trust, monkeypatch, steps_apart))
    assert len(counts) > 10 and [each for each in counts if not each.passed] == []


@pytest.mark.slow
def test_that_trial_catches_a_copy_that_takes_the_segments_only_at_the_end(
    tmp_path, keys, trust, monkeypatch
):
    copy_segments, calls = OrderedCopy._copy_segments, itertools.count()
    monkeypatch.setattr(
        OrderedCopy, "_copy_segments", lambda self: next(calls) % 2 and copy_segments(self)
    )
    assert any(each.samples_lost for each in outcomes(tmp_path, keys, trust, monkeypatch, 0))


def after_copying(monkeypatch, is_wanted, action):
    """Act once, just after a certain file has been copied."""
    add, actions = SnapshotWriter.add, [action]

    def add_and_act(self, source, **options):
        result = add(self, source, **options)
        if actions and is_wanted(source):
            actions.pop()()
        return result

    monkeypatch.setattr(SnapshotWriter, "add", add_and_act)


def test_a_day_file_that_is_sorted_before_its_marker_is_taken_is_copied_again(
    tmp_path, backups, keys, trust, monkeypatch
):
    centre = BusyCentre(tmp_path / "centre", keys, trust)
    centre.back_fill()
    after_copying(monkeypatch, lambda path: ".D." in path.name, centre.sort_and_expire)
    backup(centre.config, backups)
    counts = restored_counts(centre, backups, tmp_path / "new", trust)
    assert counts.passed and counts.samples_archived == 200 * len(centre.blocks)


def test_the_frames_of_all_that_is_archived_are_in_the_backup(centre, backups, monkeypatch):
    after_copying(
        monkeypatch, lambda p: p.suffix == ".frames", lambda: centre.receive_at(30).archive()
    )
    backup(centre.config, backups)
    (store,) = backups.glob("*/files/frames/stations/XARR")
    assert [each.frame.sequence for each in FrameReader(Disk(), store)] == [1, 2, 3, 4]


def test_frames_that_are_partly_refused_or_released_meanwhile_all_stay_listed(
    centre, backups, monkeypatch
):
    path = centre.settings.store_of(centre.station) / "partly-refused"
    path.write_bytes(encode_state({"sequences": [[1, 2]]}))
    later = encode_state({"sequences": [[3, 4]]})
    after_copying(monkeypatch, path.__eq__, lambda: path.write_bytes(later))
    backup(centre.config, backups)
    (copy,) = backups.rglob("partly-refused")
    assert load_state(Disk(), copy) == {"sequences": [[1, 2], [3, 4]]}


def test_a_key_that_is_rotated_meanwhile_is_taken_where_it_went(site, backups, monkeypatch):
    (waiting := site / "keys/waiting/SP.SP.7.key").parent.mkdir()
    waiting.write_text("new")
    after_copying(
        monkeypatch, lambda p: p.suffix == ".key", lambda: waiting.rename(site / "keys/SP.SP.7.key")
    )
    backup(site / "concentrator.toml", backups, with_keys=True)
    assert [path.parent.name for path in backups.rglob("SP.SP.7.key")] == ["keys"]
