"""A logbook and a visit's report of format 1 must open in every later release, and mean the same.

Never change the files. They hold one made-up visit, with an entry of each kind.
"""

import shutil
from pathlib import Path

from fieldkit.visit.logbook import Logbook
from fieldkit.visit.page import StoredReport
from fieldkit.visit.summary import sum_up

FILES = Path(__file__).with_name("0.2.0") / "visit"


def test_the_logbook_and_the_report_hold_the_same_visit(logbook):
    shutil.copytree(FILES / "logbook", logbook)
    book, report = Logbook("engineer", is_at_site=True), StoredReport(FILES / "report.html")
    entries = book.entries()
    assert entries == report.entries and len(entries) == 13
    visit = sum_up([entries], entries[-1].time_ns, None, [])
    assert visit.name == "Spring" and entries[-1].text == "Isbjørn by the hut."
    assert visit.sites[0].identity == {"serial number": "6018", "sensor's serial number": "T3401"}
    rows = {row.title: row for row in visit.sites[0].rows}
    assert rows["Supply"].result.values == {"supply_v": 12.2}
    assert rows["Step calibration, HHZ"].result.values == {"period_s": 100}
    assert [title for title, row in rows.items() if row.result.verdict != "fine"] == ["Tap, HHN"]
    (name,) = rows["Tap, HHN"].plots
    assert book.plot(name) == report.plots[name] and book.plot(name).startswith(b"\x89PNG")
