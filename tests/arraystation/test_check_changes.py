"""`check changes`, and the commands that it offers."""

import json
import shlex
import subprocess

import pytest
from matplotlib.image import imread

from fieldkit.visit.logbook import Logbook
from sim.long_archive import LongArchive
from station.metadata.writing import write_sensors
from tests.support.sensor_archives import (
    FOUR,
    MARCH_NS,
    at,
    hours,
    plant,
    sensors_of,
    write_watched_ndc,
)

pytestmark = pytest.mark.slow

PLANTED = [
    plant("reversed", "SPA0 Z", at(1, 12.5)),
    plant("gain", "SPB1 Z", at(1, 18.5), 2),
    plant("turned", "SPB2", at(2, 3.5), -35),
    plant("gain", "SPB3 E", at(2, 8.5), 0.25, at(3, 3.5)),
    plant("gain", "SPB1 Z", at(2, 20.5), 1.5),
    plant("reversed", "SPB2 N", at(3, 9.5)),
]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    root = tmp_path_factory.mktemp("sds")
    LongArchive(sensors_of(FOUR), MARCH_NS, 3, 2, PLANTED).write(root, hours(at(1), at(4)))
    return root


def check(cli, *words, status):
    return json.loads(cli("check", "changes", *words, "--json", status=status).stdout)


def run_offered(cli, command):
    """Have a real shell split the words."""
    split = subprocess.run(
        ["sh", "-c", f"printf '%s\\0' {command}"], capture_output=True, text=True
    )
    program, *words = split.stdout.split("\0")[:-1]
    assert program == "arraystation"
    cli(*words)


def test_the_offered_commands_record_every_change(cli, archive, tmp_path):
    write_sensors(sensors_of(FOUR), inventory := tmp_path / "Ole's $HOME `sites` *.xml")
    found = check(cli, archive, "--inventory", inventory, status=1)
    assert [(c["day"][-2:], c["aspect"], c["state"]) for c in found["changes"]] == [
        ("01", "polarity", "standing"),
        ("01", "gain", "standing"),
        ("02", "orientation", "standing"),
        ("02", "gain", "ended"),
        ("02", "gain", "standing"),
        ("03", "gain", "ending"),
        ("03", "polarity", "standing"),
    ]
    gains = next(c for c in found["channels"] if c["id"] == "NO.SPB1..HHZ")["aspects"]["gain"]
    assert list(gains["days"].values()) == pytest.approx([1, 2, 3], rel=0.06)
    for command in filter(None, (each["command"] for each in found["changes"])):
        run_offered(cli, command)
    after = check(cli, archive, "--inventory", inventory, status=0)
    assert [(c["day"], c["aspect"], c["state"]) for c in after["changes"]] == [
        (c["day"], c["aspect"], "recorded") for c in found["changes"]
    ]
    assert {each["verdict"] for each in after["channels"]} == {"fine"}


def test_a_reversal_that_was_recorded_by_mistake_is_taken_back(cli, archive, tmp_path):
    write_sensors(sensors_of(FOUR), inventory := tmp_path / "stations.xml")
    cli("inventory", "reverse", inventory, "SPB3.HHZ", "--from", "2026-03-03T17:20:11.5")
    words = archive, "--inventory", inventory, "--start", "2026-03-03T11:00"
    (change,) = check(cli, *words, status=1)["changes"]
    assert "lists a change that the data do not show" in change["explanation"]
    run_offered(cli, change["command"])
    assert check(cli, *words, status=0)["changes"] == []


def test_a_fault_that_is_older_than_the_data_is_recorded_until_it_was_mended(cli, tmp_path):
    planted = [
        plant("reversed", "SPA0 N", at(1), end_ns=at(1, 9.5)),
        plant("gain", "SPB1 Z", at(1), 32, at(1, 14.5)),
        plant("reversed", "SPB2 Z", at(1)),
    ]
    source = LongArchive(sensors_of(FOUR), MARCH_NS, 1, 2, planted)
    source.write(archive := tmp_path / "sds", hours(at(1), at(2)))
    write_sensors(source.sensors, inventory := tmp_path / "stations.xml")
    cli("inventory", "reverse", inventory, "SPB2.HHZ", "--from", "2026-03-01T17:30")
    found = check(cli, archive, "--inventory", inventory, status=1)["changes"]
    assert [each["state"] for each in found] == ["ended"] * 3 + ["ending"] * 3
    for each in found[:3]:
        assert "--from 2026-03-01 --until" in each["command"]
        run_offered(cli, each["command"])
    after = check(cli, archive, "--inventory", inventory, status=0)["changes"]
    assert [(c["channels"], c["state"]) for c in after] == [
        (["NO.SPA0..HHN"], "recorded"),
        (["NO.SPB1..HHZ"], "recorded"),
    ]


def test_a_span_without_an_inventory_is_printed_drawn_and_logged(cli, archive, tmp_path, logbook):
    cli("visit", "start")
    plot = tmp_path / "days.png"
    done = cli("check", "changes", archive, "--end", "2026-03-01T18:00", "--plot", plot, status=1)
    offer = "inventory reverse stations.xml NO.SPA0..HHZ --from 2026-03-01T12:32"
    assert offer in done.stdout and "2026-03-01: 1." in done.stdout
    assert "Without --inventory" in done.stderr and imread(plot).std() > 0
    entry = Logbook("", True).entries()[-1]
    to_mend = [(r.site, r.subject) for r in entry.results if r.verdict == "mend this"]
    assert (entry.name, to_mend) == ("changes", [("SPA0", "HHZ")])


def test_a_lone_sensor_is_never_called_unchanged(cli, archive):
    done = cli("check", "changes", archive / "2026/NO/SPA0", "--end", "2026-03-02")
    assert "Could not tell for 3 of 3" in done.stdout and "no change" not in done.stdout


def test_an_ndcs_file_gives_the_archive_and_the_inventory(cli, tmp_path):
    config, source = write_watched_ndc(tmp_path, PLANTED[0])
    source.write(tmp_path / "archive", hours(at(1), at(2)))
    (change,) = check(cli, config, "--station", "spits", status=1)["changes"]
    assert change["station"] == "SPITS"
    assert shlex.split(change["command"])[3] == str(tmp_path / "stations.xml")
    assert "no station X" in cli("check", "changes", config, "--station", "X", status=2).stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--start", "2030-01-01"], "no channel can be followed"),
        (["--start", "2026-03-02", "--end", "2026-03-01"], "is not after --start"),
        (["--plot", "days.pdf"], "end its name in .png"),
        (["--station", "SPITS"], "give the NDC's TOML file"),
    ],
)
def test_bad_input_is_named(cli, archive, words, cause):
    assert cause in cli("check", "changes", archive, *words, status=2).stderr
