import os

import pytest

from station.errors import InputError
from station.runtime.disk import Disk
from station.runtime.followed_file import FollowedFile
from station.times import SECOND_NS


def number(path):
    if not (text := path.read_text()).isdigit():
        raise InputError(f"{path.name}: not a number")
    return int(text)


def put(path, text):
    """Replace the file as `rsync -t` may, with the date that it had before."""
    (new := path.with_suffix(".new")).write_text(text)
    os.utime(new, ns=(0, 0))
    new.replace(path)


def test_a_change_is_taken_up_although_size_and_date_stay(tmp_path):
    put(path := tmp_path / "file", "1")
    followed = FollowedFile(path, number)
    assert not followed.follow(0)
    put(path, "2")
    assert followed.follow(5 * SECOND_NS)
    assert followed.value == 2


def test_a_broken_or_missing_file_leaves_the_last_good_one_even_after_a_restart(tmp_path):
    put(path := tmp_path / "file", "1")
    followed = FollowedFile(path, number, copy := tmp_path / "store" / "copy", Disk())
    put(path, "x")
    assert not followed.look()
    for each in followed, FollowedFile(path, number, copy):
        assert (each.value, each.fault) == (1, "file: not a number")
    path.unlink()
    assert not followed.look()
    assert followed.value == 1
    assert "No such file" in followed.fault
    put(path, "3")
    assert followed.look()
    assert (followed.value, followed.fault, copy.read_text()) == (3, None, "3")


def test_a_file_that_was_never_good_is_refused(tmp_path):
    put(path := tmp_path / "file", "x")
    with pytest.raises(InputError, match="file: not a number"):
        FollowedFile(path, number, tmp_path / "copy")


def test_a_reader_that_missed_the_last_good_version_takes_it_from_the_copy(tmp_path):
    put(path := tmp_path / "file", "1")
    writer = FollowedFile(path, number, copy := tmp_path / "copy", Disk())
    reader = FollowedFile(path, number, copy)
    put(path, "2")
    writer.look()
    put(path, "x")
    assert reader.look()
    assert (reader.value, reader.look()) == (2, False)
