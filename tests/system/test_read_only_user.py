"""The commands that only read, run by a user who may read the NDC's folder but not write it."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from seismology.detection.model import Detection
from tests.support.builders import at
from tests.support.centres import Centre
from tests.support.event_builders import an_event
from tests.support.processes import ARRAYSTATION, run, started

REQUEST = """BEGIN IMS2.0
TIME 2023/11/14 TO 2023/11/15
STA_LIST *
WAVEFORM
OUTAGE
BULLETIN
STOP
"""
READER = """
import pathlib, sys
from ndc.catalogue.events import EventStore
with EventStore(pathlib.Path(sys.argv[1]), read_only=True) as store:
    for _ in sys.stdin:
        print(*(each.id for each in store.events()), flush=True)
"""
pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can play two users")


@pytest.fixture
def visitor(tool):
    """The words that run a command as a user to whom the files' modes apply."""
    return tool("setpriv"), "--bounding-set=-dac_override,-chown,-fowner"


def give_away(folder, visitor):
    for path in [folder, *folder.rglob("*")]:
        os.chown(path, 65534, 65534)
        path.chmod(0o755 if path.is_dir() else 0o644)
    run(*visitor, "touch", folder / "proof", status=1)


@pytest.fixture
def centre(tmp_path, keys, trust, visitor):
    centre = Centre(tmp_path, keys, trust).receive_at(0, 10).archive()
    with EventStore(centre.settings.events.file) as store:
        store.save([an_event("first", at(10))])
    with Catalogue(centre.settings.catalogue) as catalogue:
        catalogue.add("XARR", [Detection(at(5), 9.5, "C2-4/0", None, 0.0, 0.8, "P")])
    give_away(tmp_path, visitor)
    return centre


def bulletin(visitor, centre):
    result = run(*visitor, *ARRAYSTATION, "bulletin", centre.config, "--json")
    return [each["id"] for each in json.loads(result.stdout)["events"]]


@pytest.mark.parametrize(
    "words", ["bulletin --json", "report --json", "autodrm", "frames check --json"]
)
def test_a_visitor_reads_what_the_owner_reads(centre, visitor, words):
    def output(*user):
        text = run(*user, *ARRAYSTATION, *words.split(), centre.config, input=REQUEST).stdout
        return [line for line in text.splitlines() if not line.startswith("MSG_ID")]

    visitors = output(*visitor)
    assert visitors and visitors == output()


def test_a_visitor_exports_frames(centre, visitor, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "frames"
    result = run(*visitor, *ARRAYSTATION, "frames", "export", centre.config, "-o", path)
    assert "2 frames written" in result.stderr


def test_a_visitor_reads_a_stations_log_and_keys(spits, tmp_path, visitor, cli):
    folder = shutil.copytree(spits, tmp_path / "spits")
    cli("log", folder / "concentrator.toml", "--note", "a new battery")
    give_away(folder, visitor)
    assert "battery" in run(*visitor, *ARRAYSTATION, "log", folder / "concentrator.toml").stdout
    for name in ("concentrator.toml", "ndc.toml"):
        assert "SPA0" in run(*visitor, *ARRAYSTATION, "keys", "list", folder / name).stdout


def test_the_bulletin_has_what_a_running_ndc_has_only_in_its_log(centre, visitor):
    with EventStore(centre.settings.events.file) as store:
        store.save([an_event("second", at(20))])
        assert bulletin(visitor, centre) == ["first", "second"]


def test_the_bulletin_of_a_copy_has_what_is_in_its_log(centre, visitor):
    path = centre.settings.events.file
    with EventStore(path) as store:
        store.save([an_event("second", at(20))])
        copies = {each: each.read_bytes() for each in (path, path.with_suffix(".sqlite-wal"))}
    for each, data in copies.items():
        each.write_bytes(data)
    assert bulletin(visitor, centre) == ["first", "second"]


def test_a_visitor_who_could_write_leaves_no_file_that_the_ndc_cannot_write(centre, visitor):
    (folder := centre.config.parent).chmod(0o777)
    before = set(folder.iterdir())
    assert bulletin(visitor, centre) == ["first"]
    assert set(folder.iterdir()) == before


def test_a_visitor_follows_an_ndc_that_starts_and_stops(centre, visitor):
    path, pipe = centre.settings.events.file, subprocess.PIPE
    words = *visitor, sys.executable, "-c", READER, path
    with started(*words, stdin=pipe, stdout=pipe, text=True) as reader:

        def ids():
            print(file=reader.stdin, flush=True)
            return reader.stdout.readline().split()

        assert ids() == ["first"]
        with EventStore(path) as store:
            store.save([an_event("second", at(20))])
        assert ids() == ["first", "second"]
        with EventStore(path) as store:
            store.save([], withdrawn=["first"])
            assert ids() == ["second"]
