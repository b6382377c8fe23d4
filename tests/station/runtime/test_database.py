"""A later release's migrations, applied to the files of this one."""

import os
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from threading import Barrier

import pytest

from ndc.alerts import Outbox
from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from station import InputError
from station.runtime.database import Database

RELEASE = Path(__file__).parents[2] / "releases" / "0.1.0"
NEXT = max(Catalogue.MIGRATIONS) + 1


class Later(Catalogue):
    MIGRATIONS = Catalogue.MIGRATIONS | {
        NEXT: "CREATE TABLE remarks (text); INSERT INTO remarks VALUES ('one; two');",
        NEXT + 1: "UPDATE remarks SET text = text || '!'",
    }

    def remarks(self):
        return self._select("SELECT text FROM remarks")


@pytest.fixture
def path(tmp_path):
    return shutil.copy(RELEASE / "catalogue.sqlite", tmp_path / "catalogue.sqlite")


def query(path, text):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(text).fetchall()


@pytest.mark.parametrize("read_only", [False, True])
def test_an_older_file_opens_whole_and_only_a_writer_changes_it(path, read_only):
    with Later(path, read_only=read_only) as later:
        assert later.remarks() == [("one; two!",)]
        assert [entry.detection.phase for entry in later.detections()] == ["P", "S"]
    assert query(path, "PRAGMA user_version") == [(1 if read_only else NEXT + 1,)]


def test_a_reader_follows_the_file_once_a_writer_has_migrated_it(path):
    with Later(path, read_only=True) as reader, Later(path) as writer:
        writer.remove("SP", 0, 2**62)
        assert reader.detections() == []


def test_a_reading_without_locks_is_repeated_if_a_writer_came_meanwhile(path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    counts = []

    def count(sql):
        counts.extend(sql.execute("SELECT count(*) FROM detections").fetchone())
        if len(counts) == 1:
            with Catalogue(path) as writer:
                writer.remove("SP", 0, 2**62)
        return counts[-1]

    with Catalogue(path, read_only=True) as reader:
        assert reader._transact(count) == 0 and counts == [2, 0]


def test_each_migration_runs_once_when_many_open_the_file_together(path):
    barrier = Barrier(8)

    def remarks(_):
        barrier.wait(60)
        with Later(path) as later:
            return later.remarks()

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(remarks, range(8))) == [[("one; two!",)]] * 8


def test_a_migration_that_fails_leaves_the_file_as_it_was(path):
    class Broken(Later):
        MIGRATIONS = Later.MIGRATIONS | {NEXT + 2: "DELETE FROM detections; DROP TABLE absent;"}

    with pytest.raises(InputError, match=r"cannot be opened: no such table: absent"):
        Broken(path)
    assert query(path, "PRAGMA user_version") == [(1,)]
    assert query(path, "SELECT count(*) FROM detections") == [(2,)]


@pytest.mark.parametrize("read_only", [False, True])
def test_a_newer_file_is_refused_and_left_alone(path, read_only):
    Later(path).close()
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"has format {NEXT + 1}"):
        Catalogue(path, read_only=read_only)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("kind", "name"), [(Catalogue, "catalogue"), (EventStore, "events"), (Outbox, "outbox")]
)
def test_the_first_migration_still_makes_the_released_tables(tmp_path, kind, name):
    class First(Database):
        WHAT, MIGRATIONS = name, {1: kind.MIGRATIONS[1]}

    def tables(path):
        rows = query(path, "SELECT sql FROM sqlite_schema WHERE sql IS NOT NULL")
        return {" ".join(sql.split()) for (sql,) in rows}

    First(tmp_path / "new").close()
    released = shutil.copy(RELEASE / f"{name}.sqlite", tmp_path)
    assert tables(tmp_path / "new") == tables(released)
