"""A whole visit on one cable to a simulated unit, with no file edited, as its user types it."""

import json
import subprocess
from functools import partial
from pathlib import Path

from tests.support.layout import FAULTS_OF_LAYOUT
from tests.support.processes import ARRAYSTATION, started
from tests.support.waiting import PATIENCE_S, until
from tests.support.worlds import unit_of


def tap_as_asked(cli):
    """Taps until the guide has enough, since a simulated earthquake may spoil a tap."""
    words, said = (*ARRAYSTATION, "check", "tap", "./tty", "--json"), Path("said.txt")

    def has_enough(direction, done):
        has_ended, text = check.poll() is not None, said.read_text()
        if text.count("Good.") + text.count("That is all.") > done:
            return True
        assert not has_ended, text
        if direction in text:
            cli("sim", "tap", "tty", direction, "--times", "1")
        return False

    with said.open("w") as file, started(*words, stdout=subprocess.PIPE, stderr=file) as check:
        for done, direction in enumerate(["DOWN", "NORTH", "EAST"]):
            until(partial(has_enough, direction, done), every_s=2)
        assert check.wait(PATIENCE_S) == 1, said.read_text()
        return [each["verdict"] for each in json.load(check.stdout)["channels"]]


def test_from_an_unknown_port_to_the_report(cli, logbook, tmp_path, monkeypatch, open_page):
    monkeypatch.chdir(tmp_path)
    serve = *ARRAYSTATION, "sim", "serve", "--terminal", "tty", "--locked", "--reverse", "N"
    with started(*serve, "--baud", "38400", stdout=subprocess.PIPE) as unit:
        assert unit.stdout.readline()
        assert "HHZ: DEAD" in cli("check", "tap", "./tty", status=1).stdout
        cli("control", "./tty", "unlock", "--yes")
        cli("control", "./tty", "centre", "--yes")
        assert tap_as_asked(cli) == ["normal", "reversed", "normal"]
        cli("calibrate", "run", "./tty", "sine", "--minutes", "1", "--yes")
        cli("visit", "sensor", "spa0", "T3401")
        cli("visit", "note", "The cable is <b>chafed</b>.", "--site", "SPA0")
        printed = cli("visit", "report", "./tty", "-o", "visit.html", status=1).stdout
    assert printed.count("MEND THIS") == 1 and "MEND THIS: SPA0: tap HHN\n  Reversed." in printed
    for width in 360, 1100:
        (page := open_page(width)).goto((tmp_path / "visit.html").as_uri())
        assert page.evaluate(FAULTS_OF_LAYOUT) == []
    rows = [each.split("\t")[:2] for each in page.locator("tr:has(.verdict)").all_inner_texts()]
    verdicts = dict(rows)
    assert {verdicts[each] for each in ("Masses", "Supply", "GPS", "Tap, HHZ")} == {"fine"}
    assert verdicts["Tap, HHN"] == "mend this"
    assert verdicts["Channels, HHE, HHN, HHZ"] == "could not tell"
    assert page.evaluate("[...document.images].map((each) => each.naturalWidth > 0)") == [True]
    text = page.locator("body").inner_text()
    for words in "T3401", "UNLOCK", "Sine calibration", "The cable is <b>chafed</b>.":
        assert words in text


def test_a_running_station_adds_its_links_and_its_log(cli, logbook, station):
    station.plug_in("A0", unit=unit_of("guralp-serial", "A0", "ZNE"))
    station.configure("A0")
    station.start("concentrator")
    cli("visit", "start")
    cli("log", station.config, "--note", "The modem is away for repair.")
    printed = cli("visit", "report", station.config, "-o", "visit.html", "--json", status=1).stdout
    sites = {each["site"]: each["verdicts"] for each in json.loads(printed)["sites"]}
    verdicts = {each["subject"]: each["verdict"] for each in sites["XARR"]}
    assert verdicts["link to NDC"] == "mend this" and "masses" in str(sites["A0"])
    assert "The modem is away for repair." in Path("visit.html").read_text()
