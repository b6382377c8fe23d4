import errno
import hashlib
import json
import os
import shutil
import socket
import sqlite3
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

from arraystation.backup import copying
from arraystation.backup.config_text import with_values
from arraystation.backup.restore import restore
from arraystation.backup.snapshots import snapshot_folders
from station import InputError
from station.runtime.process import sole_owner
from tests.support.backups import (
    ask,
    backup,
    contents,
    day_files,
    expire_what_is_archived,
    flip_a_bit,
)
from tests.support.builders import block
from tests.support.processes import run

NAQS = """
[[digitizer]]
name = "ARA0"
driver = "nanometrics-naqs"
address = "127.0.0.1:28000"
user = "hunter2"
# password = "hunter2"
password = 'hunter2'  # It's the same.
streams = { "ARA0.BHZ" = "NO.ARA0..BHZ" }
"""


def copied(outcome):
    return contents(Path(outcome.backup, "files"))


def test_a_store_is_taken_with_whatever_it_holds_but_sockets_locks_and_caches(
    centre, backups, monkeypatch
):
    monkeypatch.chdir(centre.settings.store)
    Path("locks/archive").mkdir(parents=True)
    for name in ("seedlink.sqlite", "seedlink.sqlite-wal", ".state.new", "stations/XARR/novel"):
        Path(name).write_text("something")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("control")
        outcome = backup(centre.config, backups)
    names = {str(path) for path in Path().rglob("*") if path.is_relative_to("stations")}
    store = Path(outcome.backup, "files/frames")
    assert {str(path.relative_to(store)) for path in store.rglob("*")} == names
    assert "stations/XARR/novel" in names


def test_every_path_of_the_settings_is_followed_wherever_it_leads(site, backups, tmp_path):
    (far := tmp_path / "far").mkdir()
    (far / "templates").mkdir()
    for name in ("model.csv", "beams.csv", "templates/blast.mseed"):
        (far / name).write_text(name)
    text = (
        (site / "ndc.toml").read_text().replace('# model = "ak135"', f'model = "{far}/model.csv"')
    )
    text = text.replace('# recipe = "beams.csv"', 'recipe = "../far/beams.csv"')
    (site / "ndc.toml").write_text(text.replace("# templates =", "templates ="))
    (site / "templates").symlink_to(far / "templates")
    outcome = backup(site / "ndc.toml", backups)
    assert set(contents(Path(f"{outcome.backup}/outside{far}"))) == {"model.csv", "beams.csv"}
    assert copied(outcome)["templates/blast.mseed"] == b"templates/blast.mseed"
    assert outcome.notes == [f"The configuration names these, which are not there: {site}/archive."]


def test_a_link_to_a_disk_that_is_not_mounted_is_a_fault(centre, backups):
    (link := centre.settings.archive / "2022").symlink_to("/nowhere/2022")
    assert backup(centre.config, backups).problems == [
        f"{link}: is a link to nothing, and was not copied"
    ]


def test_a_database_is_taken_with_its_log_and_without_an_open_transaction(site, backups):
    with closing(sqlite3.connect(site / "catalogue.sqlite", isolation_level=None)) as live:
        live.executescript("CREATE TABLE t (n); INSERT INTO t VALUES (1)")
        live.executescript("BEGIN IMMEDIATE; INSERT INTO t VALUES (2)")
        outcome = backup(site / "ndc.toml", backups)
    assert [name for name in copied(outcome) if "catalogue" in name] == ["catalogue.sqlite"]
    with closing(sqlite3.connect(f"{outcome.backup}/files/catalogue.sqlite")) as copy:
        assert copy.execute("SELECT n FROM t").fetchall() == [(1,)]
        assert copy.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_the_manifest_is_what_sha256sum_finds(cli, site, backups, tool):
    folder = Path(ask(cli, "backup", site / "ndc.toml", backups)["backup"])
    files = json.loads((folder / "manifest.json").read_text())["files"]
    lines = "".join(f"{each['sha256']}  {name}\n" for name, each in files.items())
    printed = run(tool("sha256sum"), "-c", "-", "manifest.sha256", input=lines, cwd=folder).stdout
    assert printed.count(": OK") == len(contents(folder)) - 1 > 20


def test_secrets_are_taken_only_when_asked_for(cli, site, backups):
    config = site / "concentrator.toml"
    token = 'token = { module = "/bin/sh", label = "station", pin_file = "pin" }\n'
    config.write_text(token + config.read_text() + NAQS.replace('user = "hunter2"', 'user = "me"'))
    (site / "pin").write_text("the secret PIN")
    (site / "keys/old.bak").write_text("the secret of old")
    (site / "keys/both.pem").write_text("-----BEGIN PRIVATE KEY-----\nthe secret")
    (site / "buffer/tls.key").write_text("the secret of the link")
    printed = cli("backup", config, backups).stdout
    assert (
        "LEFT OUT" in printed and f"{site}/pin\n" in printed and "digitizer[6].password" in printed
    )
    everything = b"".join(contents(backups).values())
    assert b"the secret" not in everything and b"hunter2" not in everything
    assert b"# It's the same." in everything

    result = ask(cli, "backup", config, backups, "--keys")
    files = Path(result["backup"], "files")
    secret = [p for p in files.rglob("*") if p.is_file() and b"the secret" in p.read_bytes()]
    assert len(secret) == 11 and result["left_out"] == []
    assert {path.stat().st_mode & 0o777 for path in [*secret, files / config.name]} == {0o600}
    assert (files / config.name).read_bytes() == config.read_bytes()
    assert not files.with_name("outside").exists()


def test_only_the_wanted_key_gets_a_new_value():
    changed = with_values(NAQS, {("digitizer", 0, "password"): 'a "b"'})
    (before,), (after,) = (tomllib.loads(each)["digitizer"] for each in (NAQS, changed))
    assert after == before | {"password": 'a "b"'} and changed.count("hunter2") == 1


def test_a_second_run_copies_only_what_changed(centre, backups):
    first = backup(centre.config, backups)
    assert backup(centre.config, backups).bytes_copied == 0
    before = contents(first.backup)
    centre.receive([day_block := block(30)])
    third = backup(centre.archive().config, backups)
    fresh = [
        p for p in Path(third.backup, "files").rglob("*") if p.is_file() and p.stat().st_nlink == 1
    ]
    assert {path.name for path in fresh} == {
        "0000000001.frames", "archive", "2023-11-14", f"{day_block.channel}.D.2023.318"
    }  # fmt: skip
    assert contents(first.backup) == before and third.problems == []


def test_a_file_that_rots_without_a_new_time_does_not_replace_its_copy(
    centre, backups, monkeypatch
):
    monkeypatch.setattr("arraystation.backup.writer._COARSEST_FILE_TIME_NS", 0)
    monkeypatch.setattr("arraystation.backup.writer._stamp", lambda status: str(status.st_size))
    good = copied(backup(centre.config, backups))
    flip_a_bit(day_files(centre.settings.archive)[0][0])
    assert copied(backup(centre.config, backups)) == good


def test_without_hard_links_each_backup_is_a_full_copy(centre, backups, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    first, second = backup(centre.config, backups), backup(centre.config, backups)
    assert copied(first) == copied(second) and "no hard links" in second.notes[-1]


def test_a_damaged_copy_is_not_shared_with_the_next_backup(centre, backups):
    flip_a_bit(copy := Path(backup(centre.config, backups).backup, "files/stations.xml"))
    (problem,) = backup(centre.config, backups).problems
    assert problem.startswith(f"{copy}: is damaged")
    assert restore(backups, only_check=True).damage == []


def test_old_backups_go_but_not_the_last_with_keys(site, backups):
    (backups / "mine").mkdir(parents=True)
    for with_keys in (True, True, False, False, False):
        backup(site / "concentrator.toml", backups, with_keys, keep_count=2)
    assert sorted(each.name[:6] for each in backups.iterdir()) == [
        "000002",
        "000004",
        "000005",
        "mine",
    ]


def test_back_fill_sorting_and_expiry_are_no_losses(centre, backups):
    backup(centre.config, backups)
    centre.intake.store.close()
    expire_what_is_archived(centre.receive_at(-10).archive())
    assert backup(centre.config, backups, keep_count=1).problems == []
    assert len(snapshot_folders(backups)) == 1


def cut_short(path):
    path.write_bytes(path.read_bytes()[:512])


def begin_anew(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 1")


@pytest.mark.parametrize(
    ("pattern", "harm"),
    [
        ("archive/2*/*/*/*/*", Path.unlink),
        ("archive/2*/*/*/*/*", flip_a_bit),
        ("archive/2*/*/*/*/*", cut_short),
        ("frames/*/*/segments/*.frames", Path.unlink),
        ("frames/*/*/segments/*.frames", flip_a_bit),
        ("frames/*/*/history/*", flip_a_bit),
        ("catalogue.sqlite", cut_short),
        ("catalogue.sqlite", begin_anew),
        ("stations.xml", lambda path: path.write_text("")),
    ],
)
def test_the_last_good_copy_of_a_file_is_kept_and_its_loss_is_told(
    centre, site, backups, pattern, harm
):
    shutil.copy(site / "catalogue.sqlite", home := centre.config.parent)
    first = Path(backup(centre.config, backups).backup)
    harm(path := min(home.glob(pattern)))
    problems = backup(centre.config, backups, keep_count=1).problems
    assert problems and all(each.startswith(f"{path}: ") for each in problems)
    for _ in range(2):
        last = backup(centre.config, backups, keep_count=1)
    assert snapshot_folders(backups) == [first, Path(last.backup)]
    assert str(path) in (first / "KEEP").read_text() and str(first) in last.notes[-1]
    assert restore(first, only_check=True).damage == []


def test_a_key_that_was_lost_between_two_backups_with_keys_is_kept(cli, site, backups):
    config = site / "concentrator.toml"
    first = backup(config, backups, with_keys=True)
    backup(config, backups)
    (key := min(site.glob("keys/*.key"))).unlink()
    result = cli("backup", config, backups, "--keys", "--keep", 1, status=1)
    assert f"{key}: has gone" in result.stderr and f"keys/{key.name}" in copied(first)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["os.kill(os.getpid(), 9)", "raise OSError(28, 'No space')"])
def test_a_kill_or_a_full_disk_leaves_the_last_backup_whole(centre, backups, ending):
    backup(centre.config, backups)
    before = contents(backups)
    centre.receive_at(30).archive()
    script = (
        "import os\nfrom arraystation.cli.main import main\nsyncs = iter(range(4))\n"
        f"def fsync(_):\n    if next(syncs, None) is None: {ending}\nos.fsync = fsync\nmain()"
    )
    words = "backup", centre.config, backups, "--keep", "1"
    result = run(sys.executable, "-c", script, *words, status=-9 if "kill" in ending else 2)
    assert "kill" in ending or "No space. No backup was made" in result.stderr
    assert {k: v for k, v in contents(backups).items() if k[0] != "."} == before
    assert restore(backups, only_check=True).damage == []
    assert backup(centre.config, backups).problems == []
    assert sorted(backups.iterdir()) == snapshot_folders(backups)


def test_a_disk_that_gives_back_other_bytes_fails_the_backup(centre, backups, monkeypatch):
    monkeypatch.setattr(copying, "sha256_on_disk", lambda path: hashlib.sha256().hexdigest())
    with pytest.raises(InputError, match="reads back other than it was written"):
        backup(centre.config, backups)
    assert list(backups.iterdir()) == []


def test_unusable_folders_are_refused(cli, site, backups):
    def complaint(config, folder):
        return cli("backup", site / config, folder, status=2).stderr

    assert "keep backups elsewhere" in complaint("ndc.toml", site / "frames/backups")
    assert "is a file" in complaint("ndc.toml", site / "concentrator.toml")
    assert "mount its disk" in complaint("ndc.toml", backups / "usb/ndc")
    assert "cannot be read" in complaint("none.toml", backups)
    backup(site / "ndc.toml", backups)
    assert "backups of the ndc NDC" in complaint("concentrator.toml", backups)
    with sole_owner(backups):
        assert "another backup or restore" in complaint("ndc.toml", backups)
