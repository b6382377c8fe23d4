"""Data under a digitizer's own ids, matched with the station's metadata in each command."""

import json

import obspy
import pytest

import arraystation
from seismology.waveforms.files import read_rescaled
from station.errors import InputError
from tests.support.gcf_builders import gcf_block, in_slots
from tests.support.waveform_files import obspy_sample

pytestmark = pytest.mark.slow

RULE = "XX.U*.02.*=NO.SP*..*"


@pytest.fixture
def foreign(stream, tmp_path):
    other = stream.copy()
    for trace in other:
        trace.id = f"XX.U{trace.stats.station[2:]}.02.{trace.stats.channel}"
    (folder := tmp_path / "data").mkdir()
    other.write(folder / "foreign.mseed")
    return folder


def test_the_python_functions(foreign, stream, inventory):
    with pytest.raises(InputError, match="no coordinates"):
        arraystation.detect(foreign, inventory)
    found = arraystation.detect(foreign, inventory, rename=dict([RULE.split("=")]))
    expected = arraystation.detect(stream, inventory)
    assert (found, found.notes) == (expected, expected.notes)
    events = arraystation.find_events(obspy.read(foreign / "*"), inventory, rename=RULE)
    assert events == arraystation.find_events(stream, inventory)


@pytest.mark.parametrize("command", [["detect"], ["events"], ["check", "channels"]])
def test_commands_give_what_the_listed_ids_give(cli, foreign, files, command, tmp_path):
    (table := tmp_path / "ids.csv").write_text("old,new\n" + RULE.replace("=", ","))
    options = "--inventory", files[1], "--json"
    renamed = cli(*command, foreign, *options, "--rename", table)
    assert json.loads(renamed.stdout) == json.loads(cli(*command, files[0], *options).stdout)


def test_templates_are_renamed_too_and_may_repeat_the_datas_ids(foreign, stream, files):
    start = stream[0].stats.starttime + 58
    expected = arraystation.correlate(stream, stream.slice(start, start + 20), (2, 8))
    assert expected[0].accepted
    for data, known in [(foreign, stream), (files[0], obspy.read(foreign / "*"))]:
        found = arraystation.correlate(data, known.slice(start, start + 20), (2, 8), rename=RULE)
        assert (found, found.notes) == (expected, expected.notes)


def test_a_resumed_job_notices_other_renames(cli, foreign, files, tmp_path):
    command = "reprocess", foreign, "-o", tmp_path / "job", "--inventory", files[1], "--json"
    assert json.loads(cli(*command, "--rename", RULE).stdout)["detections"]
    changed = cli(*command, "--rename", "XX.UA0.*.*=NO.SPB9..*", "--rename", RULE, status=2)
    assert "was begun with another set of renames" in changed.stderr


def test_decode_writes_the_new_ids_and_tells_of_idle_rules_and_mergers(cli, tmp_path):
    blocks = [gcf_block(0), gcf_block(5, stream="6019Z2")]
    (dump := tmp_path / "a.gcf").write_bytes(in_slots(blocks))
    rules = "--rename", "XX.601?.*.*=NO.SPA0..*", "--rename", "XX.7.*.*=NO.SPA1..*"
    result = cli("decode", dump, "-o", tmp_path / "a.mseed", "--json", *rules)
    assert {each.id for each in obspy.read(tmp_path / "a.mseed")} == {"NO.SPA0..HHZ"}
    assert "XX.6018.02.HHZ and XX.6019.02.HHZ are both read as NO.SPA0..HHZ" in result.stderr
    assert "Nothing was renamed by XX.7.*.*=NO.SPA1..*; the data has XX.6018" in result.stderr


@pytest.mark.parametrize(
    ("module", "name", "channels"),
    [
        ("css", "test_css.wfdisc", 6),
        ("reftek", "230000005_0036EE80_cropped.rt130", 3),
        ("gse2", "sta2.gse2", 1),
        ("sac", "test_encode.sac", 1),
        ("seisan", "9701-30-1048-54S.MVO_21_1", 21),
        ("seg2", "20130107_103041000.CET.3c.cont.0.seg2.gz", 3),
    ],
)
def test_no_file_is_refused_for_its_ids(module, name, channels, caplog):
    blocks, _ = read_rescaled([obspy_sample(module, name)])
    assert len({each.channel for each in blocks}) == channels
    assert "choose others with --rename" in caplog.text
