"""A report's figures as tables, which all three of its forms share."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from ndc.archive.history.day import DELAY_EDGES_S
from ndc.monitoring.reports.figures import Figures
from station.cd11.verdicts import Verdict
from station.formats.pages import page_templates
from station.formats.tables import as_cell, csv_text

_DELAYS = {15: "15 s", 30: "30 s", 60: "1 min", 300: "5 min", 3600: "1 h", 86_400: "1 day"}
_EVENT_COUNTS = {
    "detections": "Detections",
    "automatic": "Automatic events",
    "accepted": "Of those, accepted",
    "rejected": "Of those, rejected",
    "merged": "Of those, merged into others",
    "unreviewed": "Of those, not yet reviewed",
    "reviewed": "Reviewed events",
    "added_by_analysts": "Of those, added by analysts",
}

Cell = str | int | float | None
"""None is a figure that does not exist, which is not the same as 0."""


class Table(NamedTuple):
    """One table of a report. `name` is for programs, and `title` for people."""

    name: str
    title: str
    headings: list[str]
    rows: list[list[Cell]]

    def has_numbers(self, column: int) -> bool:
        """Tell whether a column holds numbers, and so is aligned to the right."""
        return not any(isinstance(row[column], str) for row in self.rows)


def tables(report: Figures) -> list[Table]:
    """Lay out a report's figures as tables."""
    stations = report["stations"]
    outage = ["Start", "End", "Seconds", "Cause"]
    summary = ["NDC %", "IDC %", "Within 5 min %", "Outages", "MTBF h", "Detections", "From"]
    return [
        Table(
            "summary",
            "Availability",
            ["Station", *summary, "Not counted"],
            list(map(_summary, stations)),
        ),
        Table(
            "not-counted",
            "What is not counted",
            ["Station", "Start", "End", "Reason"],
            [[s["name"], *each.values()] for s in stations for each in s["not_counted"]],
        ),
        Table(
            "outages",
            "Outages of a whole station",
            ["Station", *outage],
            [[s["name"], *each.values()] for s in stations for each in s["outages"]],
        ),
        Table(
            "timeliness",
            "Timeliness: the share of the expected data that came within",
            ["Station", *(f"{_DELAYS[edge_s]} %" for edge_s in DELAY_EDGES_S)],
            [[s["name"], *s["percent_within_s"].values()] for s in stations],
        ),
        Table(
            "signatures",
            "Signatures",
            ["Station", "Of", *(verdict.words.capitalize() for verdict in Verdict)],
            [
                [s["name"], "refused frames" if part == "refused" else part, *counts.values()]
                for s in stations
                for part, counts in s["signatures"].items()
            ],
        ),
        Table(
            "imported",
            "Data that was imported without a signature",
            ["Station", "Share of the expected data %"],
            [[s["name"], share] for s in stations if (share := s["imported_unsigned_percent"])],
        ),
        Table(
            "detections",
            "Detections",
            ["Station", "Phase", "Count"],
            [[s["name"], *each] for s in stations for each in s["detections"]["by_phase"].items()],
        ),
        Table(
            "events",
            "Events of the whole NDC",
            ["What", "Count"],
            [[words, report["events"][key]] for key, words in _EVENT_COUNTS.items()],
        ),
        Table(
            "lines",
            "Line quality",
            ["Station", "Site", "Watched h", "Degraded h", "In outage h"],
            [[s["name"], *each.values()] for s in stations for each in s["lines"]],
        ),
        Table(
            "channels",
            "Channels",
            ["Station", "Channel", "Available %", "Outages"],
            [
                [s["name"], each["id"], each["availability_percent"], len(each["outages"])]
                for s in stations
                for each in s["channels"]
            ],
        ),
        Table(
            "channel-outages",
            "Other outages of single channels",
            ["Station", "Channel", *outage],
            [row for station in stations for row in _channel_outages(station)],
        ),
    ]


def _summary(station: Figures) -> list[Cell]:
    return [
        station["name"],
        station["availability_ndc_percent"],
        station["availability_idc_percent"],
        station["percent_within_s"]["300"],
        len(station["outages"]) if station["start"] else None,
        station["mean_time_between_failures_h"],
        station["detections"]["total"],
        station["start"] or "",
        "; ".join(dict.fromkeys(each["reason"] for each in station["not_counted"])),
    ]


def _channel_outages(station: Figures) -> Iterator[list[Cell]]:
    listed = {(each["start"], each["end"]) for each in station["outages"]}
    for channel in station["channels"]:
        for each in channel["outages"]:
            if (each["start"], each["end"]) not in listed:
                yield [station["name"], channel["id"], *each.values()]


def shown(cell: Cell) -> str:
    """Format a cell for people. Rounding never turns a month with a gap into 100 %."""
    if cell is None:
        return "-"
    if isinstance(cell, float):
        return f"{math.floor(cell * 100) / 100 if 99.99 < cell < 100 else cell:,.2f}"
    if isinstance(cell, int):
        return f"{cell:,}"
    return re.sub(r"^([\d-]{10})T([\d:]{8})\.\d+Z$", r"\1 \2", _printable(cell))


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text)


def title(report: Figures) -> str:
    """Return a report's heading: the NDC and the period."""
    return f"{report['ndc']}: {shown(report['start'])} to {shown(report['end'])} UTC"


def as_text(report: Figures) -> str:
    """Return a report as plain text in aligned columns."""
    lines = [title(report)]
    for table in tables(report):
        cells = [table.headings, *([shown(cell) for cell in row] for row in table.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        are_numbers = list(map(table.has_numbers, range(len(widths))))
        lines += ["", table.title if table.rows else f"{table.title}: none"]
        for row in cells if table.rows else ():
            columns = zip(row, widths, are_numbers, strict=True)
            padded = (c.rjust(w) if is_number else c.ljust(w) for c, w, is_number in columns)
            lines.append(f"  {'  '.join(padded)}".rstrip())
    return "\n".join(lines) + "\n"


def as_csv(table: Table) -> str:
    """Return one table as CSV."""
    return csv_text(table.headings, (map(csv_cell, row) for row in table.rows))


def csv_cell(cell: Cell) -> str | int | float:
    """Round a number to six decimals, or make a text safe for a spreadsheet."""
    if cell is None:
        return ""
    return as_cell(_printable(cell)) if isinstance(cell, str) else round(cell, 6)


def as_html(report: Figures) -> str:
    """Return a report as one HTML page that needs no other file."""
    page = page_templates("ndc.monitoring.reports").get_template("report.html")
    return page.render(title=title(report), tables=tables(report), shown=shown)
