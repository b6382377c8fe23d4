"""Making and restoring backups from tests, and looking at folders."""

import errno
import json
import shutil
from pathlib import Path

from arraystation.backup.create import back_up
from arraystation.cli.common.configs import load_either


def backup(config, backups, with_keys=False, keep_count=7):
    """In this process, so that a test can step in."""
    return back_up(config, load_either, backups, with_keys, keep_count)


def ask(cli, *words, status=0):
    return json.loads(cli(*words, "--json", status=status).stdout)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def day_files(archive):
    return [(path, path.read_bytes()) for path in sorted(archive.glob("2*/*/*/BH*/*"))]


def expire_what_is_archived(centre):
    store = centre.intake.store
    shutil.copy(store.layout.cursors / "archive", store.layout.cursors / "detector")
    count = len(store.segments)
    while store.free_space(OSError(errno.ENOSPC, "full")):
        pass
    assert len(store.segments) < count


def flip_a_bit(path, offset=100):
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)
