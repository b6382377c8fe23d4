"""Commands, a timeline and a diagnosis of format 1 must open in every later release.

Never change their files. The station did one command and refused one, and lost a line and then its
link. A third command was waiting.
"""

from pathlib import Path

from concentrator.remote.ledger import CommandLedger
from ndc.remote.command_queue import read_commands
from ndc.remote.diagnoses import Diagnoses
from ndc.timeline import Timeline
from station.runtime.disk import Disk
from station.times import LATEST_NS

FOLDER = Path(__file__).with_name("0.2.0") / "remote"


def test_both_ends_know_their_commands():
    commands = read_commands(Disk(), FOLDER / "ndc")
    assert [each.state for each in commands] == ["done", "refused", "waiting"]
    assert "hello" in [each["text"] for each in commands[0].result["entries"]]
    ledger = CommandLedger(Disk(), FOLDER / "station")
    assert [ledger.state(each.signed.id) for each in commands] == ["done", "refused", "unseen"]


def test_the_timeline_and_the_diagnosis():
    timeline = Timeline(Disk(), FOLDER / "ndc")
    assert [each.text for each in timeline.entries(kinds=["note"])] == ["Visited"]
    causes = [cause for cause, _, _ in timeline.causes(LATEST_NS)]
    assert causes[-2:] == ["A1: no answer", "no contact with the station"]
    diagnosis = Diagnoses(Disk(), FOLDER / "ndc", timeline).latest
    assert [each.fault for each in diagnosis.lines] == [None, "no answer"]
