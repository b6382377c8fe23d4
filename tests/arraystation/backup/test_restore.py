import errno
import hashlib
import itertools
import os
import pwd
import shutil
import sqlite3
import sys
import tempfile
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

from arraystation.backup.restore import restore
from station import InputError
from station.runtime.disk import Disk
from station.runtime.process import sole_owner
from tests.support.backups import ask, backup, contents, flip_a_bit
from tests.support.processes import run

WEBHOOK = '[[alerts.webhook]]\nurl = "https://127.0.0.1/hunter2"\ntoken_file = "token"\n'


def without_aside(folder):
    return {k: v for k, v in contents(folder).items() if "before-restore" not in k}


def test_onto_an_empty_host_and_into_another_folder(cli, centre, backups, tmp_path):
    home = centre.config.parent
    (home / "trust").mkdir()
    (home / "stations.xml").chmod(0o640)
    before, status = contents(home), (home / "stations.xml").stat()
    cli("backup", centre.config, backups)
    shutil.rmtree(home)
    assert f"arraystation preflight {centre.config}" in cli("restore", backups).stdout
    result = ask(cli, "restore", backups, "--to", other := tmp_path / "a/b")
    assert (result["config"], result["set_aside"]) == (str(other / "ndc.toml"), [])
    assert contents(home) == contents(other) == before and (other / "trust").is_dir()
    restored = (other / "stations.xml").stat()
    assert (restored.st_mode, restored.st_mtime_ns) == (status.st_mode, status.st_mtime_ns)
    assert restored.st_nlink == 1


def test_newer_data_is_set_aside_and_newer_revocations_stay(centre, backups):
    home = centre.config.parent
    (home / "trust").mkdir()
    before = contents(home)
    backup(centre.config, backups)
    centre.receive_at(30, 86_400).archive()
    newer = contents(home)
    (home / "trust/XARR.A0.1.revoked").write_text("revoked")
    assert restore(backups).set_aside == [str(home / "before-restore-1")]
    assert without_aside(home) == before | {"trust/XARR.A0.1.revoked": b"revoked"}
    assert before | contents(home / "before-restore-1") == newer
    assert backup(centre.config, backups).problems == []


def test_a_database_is_set_aside_with_its_log(site, backups):
    backup(site / "ndc.toml", backups)
    restore(backups)
    script = "import os, sqlite3; c = sqlite3.connect('catalogue.sqlite')\n"
    run(sys.executable, "-c", f"{script}c.execute('CREATE TABLE t (n)'); os._exit(0)", cwd=site)
    restore(backups)
    for folder, count in ((site, 0), (site / "before-restore-2", 1)):
        with closing(sqlite3.connect(folder / "catalogue.sqlite")) as database:
            assert len(database.execute("PRAGMA table_info(t)").fetchall()) == count


def test_another_folder_gets_what_lay_elsewhere_and_the_original_is_untouched(
    centre, backups, tmp_path
):
    far = centre.settings.archive.rename(tmp_path / "far")
    paths = f'archive = "{far}"  # Large.\nstore = "{centre.settings.store}"\n'
    centre.config.write_text(paths + centre.config.read_text())
    backup(centre.config, backups)
    archived = contents(far)
    (far / "newer").write_text("newer")
    with sole_owner(centre.settings.store):
        restore(backups, new := tmp_path / "new")
    text = (new / "ndc.toml").read_text()
    assert text.startswith(f'archive = "outside{far}"  # Large.\nstore = "frames"\n')
    assert contents(new / f"outside{far}") == archived
    assert contents(far) == archived | {"newer": b"newer"}


def test_what_lies_on_another_disk_is_set_aside_too(site, backups, tmp_path):
    if not os.access("/dev/shm", os.W_OK) or Path("/dev/shm").stat().st_dev == site.stat().st_dev:
        pytest.skip("there is no second file system")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as far:
        for name in ("frames", "trust"):
            (site / name).symlink_to(shutil.move(site / name, far))
        before = contents(far)
        backup(site / "ndc.toml", backups)
        for name in (certificate := "trust/SP.SP.66389040.pem", "frames/stations/SP/state"):
            (site / name).write_text("newer")
        result = restore(backups)
        assert contents(far) == before | {"frames/.before-restore-1/stations/SP/state": b"newer"}
        assert (site / "before-restore-1" / certificate).read_text() == "newer"
        assert len(result.set_aside) == 2
        assert backup(site / "ndc.toml", backups).files == result.files


def test_keys_are_left_alone_if_the_backup_has_none(cli, site, backups, tmp_path):
    keyed = backup(site / "concentrator.toml", backups, with_keys=True)
    backup(site / "concentrator.toml", backups)
    old = contents(site / "keys")
    for name in ("SP.SP.7.key", "terms.json"):
        (site / "keys" / name).write_text("newer")
    newer = contents(site / "keys")
    assert restore(backups).missing_secrets == [] and contents(site / "keys") == newer

    printed = cli("restore", backups, "--to", tmp_path / "new").stdout
    assert "NOT in the backup" in printed and f"{keyed.backup} was made with the keys" in printed
    assert printed.count(".key\n") == 7

    assert "SP.SP.7.key" in restore(Path(keyed.backup)).notes[-1]
    assert contents(site / "keys") == old
    assert (site / "before-restore-2/keys/SP.SP.7.key").read_text() == "newer"
    restore(Path(keyed.backup), tmp_path / "new")
    assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("new/keys/*.key")} == {0o600}


def test_an_inversion_that_is_undone_is_told(site, backups):
    backup(site / "concentrator.toml", backups)
    (path := site / "buffer/inversions").write_text("newer")
    assert restore(backups).notes[-1].endswith(f"is undone: {path}.")


def test_keys_that_were_brought_by_hand_get_their_terms_and_certificates(site, backups, tmp_path):
    backup(site / "concentrator.toml", backups)
    only_keys = shutil.ignore_patterns("*.pem", "*.json")
    shutil.copytree(site / "keys", folder := tmp_path / "new/keys", ignore=only_keys)
    assert restore(backups, folder.parent).missing_secrets == []
    assert contents(folder) == contents(site / "keys")


def test_a_file_name_need_not_be_utf_8(centre, backups, tmp_path):
    (centre.settings.archive / os.fsdecode(b"m\xe5ling")).write_text("notes")
    backup(centre.config, backups)
    restore(backups, tmp_path / "new")
    assert contents(tmp_path / "new") == contents(centre.config.parent)


def test_a_secret_address_is_kept_from_the_host_or_else_stops_the_start(
    cli, centre, backups, tmp_path
):
    centre.config.write_text(text := centre.config.read_text() + WEBHOOK)
    centre.config.with_name("token").write_text("hunter2")
    assert len(backup(centre.config, backups).left_out) == 2
    assert b"hunter2" not in b"".join(contents(backups).values())
    assert restore(backups).missing_secrets == []
    assert tomllib.loads(centre.config.read_text()) == tomllib.loads(text)
    missing = restore(backups, new := tmp_path / "new").missing_secrets
    assert missing == ["alerts.webhook[1].url", str(new / "token")]
    assert "alerts.webhook[1].url" in cli("ndc", new / "ndc.toml", status=2).stderr


def test_each_damaged_file_is_named_and_nothing_is_changed(cli, centre, backups, tmp_path):
    first = backup(centre.config, backups).backup
    second = Path(backup(centre.receive_at(30).archive().config, backups).backup)
    assert "is whole" in cli("restore", backups, "--check").stdout
    missing, damaged, _ = sorted(second.glob("files/archive/2*/*/*/*/*"))
    missing.unlink()
    flip_a_bit(damaged)
    before = contents(tmp_path)
    for options in (["--check"], [], ["--to", tmp_path / "new"]):
        result = ask(cli, "restore", backups, *options, status=1)
        assert result["damage"] == [f"{missing}: is missing", f"{damaged}: is damaged"]
    assert first in cli("restore", backups, status=1).stdout
    assert contents(tmp_path) == before and not (tmp_path / "new").exists()
    assert ask(cli, "restore", first)["restored"]


@pytest.mark.parametrize(
    ("old", "new", "is_summed", "status", "complaint"),
    [
        ('"format": 1', '"format": 2', False, 2, "has format 2"),
        ('"mode": 4', '"mode": 3', False, 1, "does not match"),
        ("{", "", False, 1, "manifest.json: is damaged"),
        ('"files/stations.xml"', '"files/../stations.xml"', True, 1, "not a path within"),
    ],
)
def test_a_bad_manifest(cli, centre, backups, old, new, is_summed, status, complaint):
    path = Path(backup(centre.config, backups).backup, "manifest.json")
    path.write_text(path.read_text().replace(old, new))
    if is_summed:
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        path.with_suffix(".sha256").write_text(f"{digest}  manifest.json\n")
    assert complaint in cli("restore", backups, status=status).stderr
    assert complaint in cli("backup", centre.config, backups, status=status).stderr


def test_unusable_input_and_a_running_service_are_refused(cli, centre, backups, tmp_path):
    def complaint(*words):
        return cli("restore", *words, status=2).stderr

    assert "no such folder" in complaint(backups)
    assert "holds no finished backup" in complaint(tmp_path)
    made = backup(centre.config, backups).backup
    before = contents(tmp_path)
    assert "is a file" in complaint(backups, "--to", centre.config)
    assert "lies in the backup" in complaint(backups, "--to", f"{made}/files")
    with sole_owner(centre.settings.store):
        assert "in use by a running service" in complaint(backups)
    assert contents(tmp_path) == before
    centre.config.write_text(f'store = "moved"\n{centre.config.read_text()}')
    with sole_owner(centre.config.with_name("moved")):
        assert "moved: in use by a running service" in complaint(backups)


def test_a_full_disk_replaces_nothing(centre, backups, monkeypatch):
    backup(centre.config, backups)
    before = contents(centre.receive_at(30).archive().config.parent)
    syncs = iter(range(5))

    def fsync(_):
        if next(syncs, None) is None:
            raise OSError(errno.ENOSPC, "No space")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match=r"No space\. No file was replaced"):
        restore(backups)
    assert contents(centre.config.parent) == before


def test_an_interrupted_restore_cannot_start_and_is_finished_by_the_next(
    centre, backups, tmp_path, monkeypatch
):
    before = contents(centre.config.parent)
    backup(centre.config, backups)
    newer = contents(centre.receive_at(30, 86_400).archive().config.parent)
    move = Disk.move
    for count in itertools.count(1):
        home = shutil.copytree(centre.config.parent, tmp_path / f"try-{count}")
        moves = iter(range(count))

        def move_or_stop(*arguments, moves=moves):
            if next(moves, None) is None:
                raise KeyboardInterrupt
            move(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(Disk, "move", move_or_stop)
            try:
                restore(backups, home)
                break
            except KeyboardInterrupt:
                assert not (home / "ndc.toml").exists()
        restore(backups, home)
        assert without_aside(home) == before
        assert set(newer.values()) <= set(contents(home).values())
    assert count > 15


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_root_restores_for_the_services_user(site, backups, tmp_path):
    nobody = pwd.getpwnam("nobody").pw_uid
    os.chown(site / "buffer", nobody, -1)
    backup(site / "concentrator.toml", backups, with_keys=True)
    for name in ("empty", "installed"):
        (tmp_path / name).mkdir()
    os.chown(tmp_path / "installed", 4321, 4321)
    for name, user in (("new", nobody), ("empty", nobody), ("installed", 4321)):
        restore(backups, home := tmp_path / name)
        assert {path.stat().st_uid for path in [home, *home.rglob("*")]} == {user}


@pytest.mark.slow
def test_both_commands_work_without_the_scientific_stack(site, backups, tmp_path):
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys('scipy obspy numba matplotlib rich'.split()))\n"
        "from arraystation.cli.main import main\nmain()"
    )
    run(sys.executable, "-c", script, "backup", site / "concentrator.toml", backups, "--keys")
    run(sys.executable, "-c", script, "restore", backups, "--to", tmp_path / "new")
    assert contents(tmp_path / "new/buffer") == contents(site / "buffer")


@pytest.mark.parametrize("with_keys", [False, True])
def test_newer_keys_for_tls_stay(cli, centre, backups, with_keys):
    home = centre.config.parent
    cli("keys", "tls", centre.config, "-o", home)
    backup(centre.config, backups, with_keys)
    (home / "tls/own.key").unlink()
    cli("keys", "tls", centre.config, "-o", home)
    newer = contents(home / "tls")
    assert "left alone" in " ".join(restore(backups).notes)
    assert contents(home / "tls") == newer
