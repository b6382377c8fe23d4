"""The visit's report: which verdicts hold, what is left to do, and what has changed."""

import json
from dataclasses import replace

import pytest

from fieldkit.visit.logbook import Logbook
from fieldkit.visit.results import VisitVerdict
from station import InputError
from tests.support.visits import CODES, Engineer, unit

MEND, UNKNOWN = VisitVerdict.MEND, VisitVerdict.UNKNOWN
SENSOR = [f"{check}, {code}" for check in ("Tap", "Channels", "Step calibration") for code in CODES]
PNG = b"\x89PNG a picture"


@pytest.fixture
def engineer(logbook):
    return Engineer()


def test_a_visit_is_fine_only_when_all_has_been_checked(engineer):
    engineer.reads()
    assert [(task.where, task.next_step) for task in engineer.visit().tasks(UNKNOWN)] == [
        ("A0: tap HHE, HHN, HHZ", "Run 'arraystation check tap'."),
        ("A0: channels HHE, HHN, HHZ", "Run 'arraystation check all'."),
        ("A0: calibration HHE, HHN, HHZ", "Run 'arraystation calibrate run', if that is due."),
    ]
    assert engineer.visit().verdict == UNKNOWN
    engineer.does_it_all()
    assert engineer.visit().verdict == "fine" and engineer.not_fine() == {}


def test_a_visit_with_no_check_is_not_called_fine(engineer):
    engineer.notes("The door was open.")
    assert (engineer.visit().verdict, engineer.visit().headline) == (
        UNKNOWN,
        "Nothing has been checked yet.",
    )


def test_a_tap_alone_leaves_the_health_to_be_read(engineer):
    engineer.checks("tap")
    assert engineer.not_fine() == {"Health": UNKNOWN}


def test_a_sensors_slower_streams_and_other_sensors_need_no_tap(engineer):
    engineer.does_it_all(codes=(*CODES, "BHZ", "LHZ", "BDF", "VMZ"))
    assert engineer.not_fine() == {}


def test_a_fault_is_cleared_by_a_fine_check_and_never_by_a_doubtful_one(engineer):
    engineer.does_it_all()
    engineer.checks("tap", MEND, ["HHZ"])
    engineer.checks("tap", UNKNOWN)
    assert engineer.not_fine() == {"Tap, HHZ": MEND, "Tap, HHN": UNKNOWN, "Tap, HHE": UNKNOWN}
    engineer.checks("tap")
    assert engineer.not_fine() == {}
    row = next(each for each in engineer.visit().sites[0].rows if each.title == "Tap, HHZ")
    assert row.remarks == ("At 2026-06-01 09:05 it was faulty: The tap says mend this.",)


def test_a_sine_does_not_clear_what_a_step_found(engineer):
    engineer.does_it_all()
    engineer.calibrates("undetermined", "none")
    engineer.calibrates("out of tolerance", "step", ["HHN"])
    engineer.calibrates("within tolerance", "sine")
    assert engineer.not_fine() == {"Step calibration, HHN": MEND}


def test_a_tap_settles_a_polarity_that_neighbours_could_not_but_hides_no_fault(engineer):
    engineer.does_it_all()
    engineer.checks("polarity", UNKNOWN, ["BHZ", "BHN"])
    engineer.checks("polarity", MEND, ["BHE"])
    assert engineer.not_fine() == {"Polarity, BHE": MEND}


def test_a_check_of_old_data_neither_passes_for_new_nor_replaces_a_new_verdict(engineer):
    engineer.does_it_all()
    engineer.checks("channels", MEND, ["HHZ"])
    engineer.checks("channels", "fine", ended_min_ago=600)
    engineer.checks("noise", "fine", ["HHZ"], ended_min_ago=600)
    engineer.checks("orientation", "fine", ["HH"], ended_min_ago=10)
    assert engineer.not_fine() == {"Channels, HHZ": MEND, "Noise, HHZ": UNKNOWN}


def test_sites_that_were_only_in_a_checked_file_need_nothing_more(engineer):
    engineer.does_it_all()
    engineer.checks("polarity", site="B1", ended_min_ago=0)
    assert [site.site for site in engineer.visit().sites] == ["A0", "B1"]
    assert engineer.visit().verdict == "fine"


def test_a_lock_withdraws_what_was_known_of_the_sensor(engineer):
    engineer.does_it_all()
    engineer.commands("lock")
    engineer.commands("unlock", "failed")
    assert engineer.not_fine() == dict.fromkeys([*SENSOR, "Masses"], UNKNOWN) | {"Lock": MEND}
    engineer.commands("unlock")
    engineer.reads()
    assert engineer.not_fine() == dict.fromkeys(SENSOR, UNKNOWN)


def test_a_lock_that_was_typed_counts_too(engineer):
    engineer.does_it_all()
    engineer.types("> GPS", "No GPS lock")
    assert "Supply" in engineer.not_fine() and "Tap, HHZ" not in engineer.not_fine()
    engineer.types("> lock")
    engineer.reads()
    assert engineer.not_fine() == dict.fromkeys(SENSOR, UNKNOWN) | {"Lock": MEND}
    engineer.types("> FOO UNLOCK", "FOO undefined")
    assert "Lock" in engineer.not_fine()
    engineer.types("> UNLOCK")
    assert "Lock" not in engineer.not_fine()


def test_masses_that_were_read_before_they_moved_are_not_shown_as_new(engineer):
    engineer.does_it_all(mass_n_percent=80)
    assert engineer.not_fine() == {"Masses": MEND}
    engineer.commands("centre")
    engineer.reads(mass_n_percent=80, age_s=200)
    assert engineer.not_fine() == {"Masses": UNKNOWN}
    engineer.reads()
    assert engineer.not_fine() == {}


def test_a_brief_look_does_not_undo_a_recent_reading(engineer):
    engineer.does_it_all()
    engineer.reads(supply_v=None)
    assert engineer.not_fine() == {}
    engineer.waits(30)
    engineer.reads(supply_v=None)
    assert engineer.not_fine() == {"Supply": UNKNOWN}


def test_another_digitizer_needs_its_own_checks(engineer):
    engineer.does_it_all()
    engineer.reads(serial="7000", supply_v=None)
    assert engineer.not_fine() == dict.fromkeys([*SENSOR, "Supply"], UNKNOWN)
    assert engineer.visit().sites[0].identity == {"serial number": "7000"}


def test_another_sensor_needs_its_own_checks(engineer):
    for serial in "T3401", "T3977":
        engineer.does_it_all()
        with engineer.writing() as logbook:
            logbook.sensor("A0", serial)
        engineer.reads()
        assert engineer.not_fine() == dict.fromkeys(SENSOR * (serial == "T3977"), UNKNOWN)
    assert engineer.visit().sites[0].identity["sensor's serial number"] == "T3977"


def test_a_glance_does_not_clear_a_bad_line(engineer):
    engineer.does_it_all()
    for errors, listened_s, left in (
        (30, 600, {"Line": MEND}),
        (0, 20, {"Line": MEND}),
        (0, 200, {}),
    ):
        with engineer.writing() as logbook:
            logbook.health(replace(unit(), line_errors=errors, listened_s=listened_s))
        assert engineer.not_fine() == left


def test_a_sound_digitizer_does_not_hide_its_neighbour_at_the_same_site(engineer):
    with engineer.writing() as logbook:
        logbook.health(replace(unit(codes=["BDF"], supply_v=9), name="A0-air"))
    engineer.does_it_all()
    assert engineer.not_fine() == {"Supply": MEND}


def test_the_last_reading_must_be_near_the_time_of_leaving(engineer):
    engineer.does_it_all()
    engineer.waits(60)
    assert engineer.not_fine() == {"Last reading": UNKNOWN}
    engineer.reads(site="B1")
    assert engineer.not_fine() == {}


def test_a_signal_that_nobody_saw_end_is_named(engineer):
    engineer.does_it_all()
    engineer.commands("sine", minutes=10)
    assert engineer.not_fine() == {"Calibration signal": UNKNOWN}
    engineer.waits(11)
    assert engineer.not_fine() == {}


def test_the_next_visit_shows_what_changed_and_what_was_left(engineer):
    engineer.does_it_all()
    engineer.checks("noise", MEND, ["HHE"])
    engineer.waits(200 * 24 * 60)
    engineer.does_it_all(period_s=97.5, serial="7000", supply_v=10.4)
    assert [(each.what, each.then, each.now) for each in engineer.visit().sites[0].changes] == [
        ("Serial number", "6018", "7000"),
        ("Supply", "fine", MEND),
        ("Supply", "13.1 V", "10.4 V"),
        *((f"Step calibration, {code}: period", "100 s", "97.5 s") for code in CODES),
    ]
    assert engineer.not_fine() == {"Supply": MEND, "Noise, HHE": MEND}


def test_an_old_fault_outlasts_doubtful_checks_until_it_is_cleared(engineer):
    engineer.does_it_all()
    engineer.checks("polarity", MEND, ["HHZ"])
    for _ in range(2):
        engineer.waits(30 * 24 * 60)
        engineer.checks("polarity", UNKNOWN)
        assert engineer.not_fine()["Polarity, HHZ"] == MEND
    for _ in range(2):
        engineer.does_it_all()
        assert engineer.not_fine() == {}
        engineer.waits(30 * 24 * 60)


def test_a_new_sensor_does_not_inherit_the_old_ones_faults(engineer):
    for serial, verdict in ("T3401", MEND), ("T3977", UNKNOWN):
        engineer.waits(30 * 24 * 60)
        with engineer.writing() as logbook:
            logbook.sensor("A0", serial)
        engineer.checks("noise", verdict)
        assert engineer.visit().verdict == verdict


def test_a_fault_in_a_recording_with_a_wrong_clock_is_not_taken_for_an_old_one(engineer):
    engineer.does_it_all()
    engineer.checks("tap", MEND, ["HHZ"], ended_min_ago=26 * 365 * 24 * 60)
    assert engineer.not_fine() == {"Tap, HHZ": MEND}


def test_a_unit_that_has_fallen_silent_is_not_fine_on_its_earlier_word(engineer):
    engineer.does_it_all()
    for silent_s in None, 25:
        with engineer.writing() as logbook:
            logbook.health(replace(unit(), silent_s=silent_s, listened_s=30))
        assert engineer.not_fine() == {"Data": UNKNOWN}


@pytest.mark.parametrize("begins", ["2026-06-01T08:00", "2026-06-01T11:00"])
def test_two_laptops_that_each_began_a_visit_make_one_report(cli, tmp_path, monkeypatch, begins):
    for site, time in ("B1", begins), ("A0", "2026-06-01T09:00"):
        monkeypatch.setenv("ARRAYSTATION_LOGBOOK", str(tmp_path / site))
        with (engineer := Engineer(time)).writing() as logbook:
            logbook.start("")
        engineer.checks("tap", MEND, ["HHZ"], site)
        other = ["--include", tmp_path / "B1.html"] * (site == "A0")
        printed = cli("visit", "report", "-o", tmp_path / f"{site}.html", *other, status=1).stdout
    assert "MEND THIS: A0, B1: tap HHZ" in printed


def test_a_late_note_belongs_to_the_visit_before_it(engineer):
    engineer.does_it_all()
    engineer.waits(5 * 24 * 60)
    engineer.notes("The spare cable is in the hut.")
    assert engineer.visit().verdict == "fine" and engineer.visit().entries[-1].kind == "note"


def test_checks_of_files_in_the_office_are_not_entered(engineer, logbook):
    engineer.checks("noise", ended_min_ago=0)
    assert not logbook.exists()


def test_a_torn_entry_costs_only_itself(engineer, logbook):
    engineer.reads()
    with (logbook / "logbook.jsonl").open("ab") as file:
        file.write(b'\n{"format": 1, "time_ns": 17')
    engineer.notes("After the power cut.")
    assert [each.kind for each in engineer.visit().entries] == ["health", "note"]


def test_a_logbook_of_a_later_release_is_refused(engineer, logbook):
    logbook.mkdir()
    (logbook / "logbook.jsonl").write_text('{"format": 2}\n')
    with pytest.raises(InputError, match="later release"):
        engineer.visit()


def test_a_full_disk_stops_a_note_but_not_the_work(cli, logbook, caplog):
    logbook.write_text("a file where the folder should be")
    Logbook("engineer", is_at_site=True).recording(["A0"], "saved")
    assert "the report will lack this" in caplog.text
    assert "cannot be written" in cli("visit", "note", "lost?", status=2).stderr


def test_another_laptop_compares_with_the_report_alone(cli, engineer, tmp_path, monkeypatch):
    engineer.does_it_all(supply_v=12.2)
    engineer.checks("tap", plots=[PNG])
    engineer.notes(note := '</script><b>"Isbjørn" & 20 %</b>\nsecond line', "A0")
    cli("visit", "report", "-o", old := tmp_path / "old.html")
    assert '<b>"Isb' not in old.read_text() and old.read_text().count("</script>") == 1
    monkeypatch.setenv("ARRAYSTATION_LOGBOOK", str(tmp_path / "other"))
    cli("visit", "report", "--include", old, "--include", old, "-o", copy := tmp_path / "copy.html")
    assert copy.read_text().partition("<h2>")[2] == old.read_text().partition("<h2>")[2]
    assert note.splitlines()[1] in copy.read_text()
    Engineer("2026-12-01T09:00").reads(supply_v=10.1)
    words = "visit", "report", "--include", old, "-o"
    assert "holds something that this report lacks" in cli(*words, old, status=2).stderr
    result = json.loads(cli(*words, tmp_path / "new.html", "--json", status=1).stdout)
    assert {"what": "Supply", "then": "12.2 V", "now": "10.1 V"} in result["sites"][0]["changes"]
    assert result["to_do"][0]["where"] == "A0: supply"


def test_a_report_is_replaced_only_by_a_fuller_one_of_the_same_visit(
    cli, engineer, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for deed in (engineer.reads, engineer.does_it_all):
        deed()
        assert cli("visit", "report").stdout.endswith("Report: visit-2026-06-01.html\n")
    with engineer.writing() as logbook:
        logbook.start("The afternoon")
    assert cli("visit", "report").stdout.endswith("Report: visit-2026-06-01-2.html\n")
    (tmp_path / "mine.html").write_text("<p>My own page")
    cli("visit", "report", "-o", "mine.html", status=2)
    assert "not a whole report" in cli("visit", "report", "--include", "mine.html", status=2).stderr


def test_a_station_that_was_left_stopped_is_a_fault(cli, logbook, spits, tmp_path):
    words = "visit", "report", spits / "concentrator.toml", "-o", tmp_path / "visit.html"
    assert "MEND THIS: SPITS: concentrator\n  It is not running." in cli(*words, status=1).stdout
