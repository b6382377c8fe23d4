import pytest

from station.errors import FormatError, InputError
from station.renaming import Renames


@pytest.mark.parametrize(
    ("rule", "old", "new"),
    [
        ("XX.6018.02.HHZ=NO.SPA0..HHZ", "XX.6018.02.HHZ", "NO.SPA0..HHZ"),
        ("XX.6018.*.*=NO.SPA0.--.*", "XX.6018.02.HHN", "NO.SPA0..HHN"),
        ("XX.6018.*.*=NO.SPA0..*", "XX.6019.02.HHN", "XX.6019.02.HHN"),
        ("*=NO.*.*.*", ".SPA0..HHZ", "NO.SPA0..HHZ"),
        ("*.*.*.HH?=*.*.*.BH?", "NO.A0.00.HHE", "NO.A0.00.BHE"),
        ("*.A?.*.*=*.SPA?.*.S?Z", "NO.A3..BHZ", "NO.SPA3..SHZ"),
        ("*.A*.*.*=*.SPA*.*.*", "NO.A12..BHZ", "NO.SPA12..BHZ"),
        ("no.a0.--.sz=NO.A0..SHZ", "NO.A0..sz", "NO.A0..SHZ"),
        (".TESTbe..*=NO.TBE..*", ".TESTbe..HHZ", "NO.TBE..HHZ"),
        (".TESTb.e.*=NO.TBE..*", ".TESTbe..HHZ", "NO.TBE..HHZ"),
        ("*.S Z=*.*..SHZ", ".JMI..S Z", ".JMI..SHZ"),
        ("*=NO.*.*.*", ".JMI..S Z", "NO.JMI..SZ"),
    ],
)
def test_a_rule_gives_the_new_id(rule, old, new):
    assert Renames.parse([rule]).apply(old) == new


def test_the_first_rule_wins_and_idle_ones_are_listed():
    renames = Renames.parse(["*.A0.*.*=NO.B0..*", "*.A0.*.*=NO.C0..*", "*.Q.*.*=NO.Q..*"])
    assert renames.apply("XX.A0..BHZ") == "NO.B0..BHZ"
    assert renames.unused() == ["*.A0.*.*=NO.C0..*", "*.Q.*.*=NO.Q..*"]


@pytest.mark.parametrize(
    "text",
    [
        "# from the field book\nXX.1..*=NO.A1..*\nXX.2..* = NO.A2..*  # swapped\n",
        "old,new\nXX.1..*,NO.A1..*\n\nXX.2..*,NO.A2..*,\n",
        '\ufeffUnits in 2024\r\n"new id";"old id"\r\nNO.A1..*;XX.1..*\r\nNO.A2..*;XX.2..*\r\n',
        "serial,new_id,old_id,remark\n1,NO.A1..*,XX.1..*,in May\n2,NO.A2..*,XX.2..*,\n",
        "XX.1..*   NO.A1..*\nXX.2..*\tNO.A2..*",
    ],
)
def test_rules_from_a_file(tmp_path, text):
    (path := tmp_path / "ids").write_text(text)
    assert Renames.parse([str(path)]).rules == ["XX.1..*=NO.A1..*", "XX.2..*=NO.A2..*"]


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ("missing.csv", "neither a file nor a rule"),
        ("A0=NO.A0..BHZ", "'A0' is not NET.STA.LOC.CHA"),
        ("*=NO.TOOLONG..BHZ", "'NO.TOOLONG..BHZ' is not a channel id"),
        ("*.A0.*.*=NO.SP*..BHZ", "unclear what"),
    ],
)
def test_a_bad_rule_is_named(item, cause):
    with pytest.raises(InputError, match=cause):
        Renames.parse([item])


def test_a_rule_that_makes_a_code_too_long_is_named():
    with pytest.raises(InputError, match=r"for XX\.6018\.\.BHZ: 'XX\.SP6018\.\.BHZ' is not a"):
        Renames.parse(["*=*.SP*.*.*"]).apply("XX.6018..BHZ")


def test_a_bad_line_is_named(tmp_path):
    (path := tmp_path / "ids").write_text("XX.1..*=NO.A1..*\nXX.2..*\n")
    with pytest.raises(InputError, match="ids, line 2: is not a pair"):
        Renames.parse([str(path)])


def test_two_channels_under_one_id_are_told_once(caplog):
    renames = Renames.parse(["XX.*.*.*=NO.A0..*"])
    for trace_id in ["XX.1..BHZ", "XX.1..BHN", "XX.2..BHZ", "XX.2..BHZ"]:
        renames.apply(trace_id)
    (message,) = caplog.messages
    assert message.startswith("XX.1..BHZ and XX.2..BHZ are both read as NO.A0..BHZ")


@pytest.mark.parametrize(
    ("raw", "usable"),
    [
        ("BO.AKT013..EW", "BO.AKT01.3.EW"),
        ("ETNA.EMFO..Z", ".EMFO..Z"),
        (".ARA0..BHZ_00", ".ARA0.00.BHZ"),
        ("...a100", ".a100..UNK"),
        ("????????.????????.????????.????????", ".UNKN..UNK"),
        ("../...", ".UNKN..UNK"),
    ],
)
def test_an_unusable_id_is_repaired_with_a_note(raw, usable, caplog, tmp_path):
    renames = Renames()
    assert str(renames.channel(raw)) == usable
    renames.tell_of_repairs(tmp_path)
    assert f"{raw!r} to {usable}" in caplog.text


def test_a_repair_never_merges_two_channels():
    renames = Renames()
    renames.channel("ETNA.A0..BHZ")
    with pytest.raises(FormatError, match="give each an id with --rename"):
        renames.channel("VULC.A0..BHZ")
