"""The visit's report as one HTML file, which needs no network and no script.

The file carries the visit's entries too, so that another laptop can compare with it.
"""

import base64
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from html.parser import HTMLParser
from itertools import groupby
from pathlib import Path

from fieldkit.visit.entries import LogbookEntry, parse_entries
from fieldkit.visit.results import VisitVerdict
from fieldkit.visit.standing import VisitRow, minute
from fieldkit.visit.summary import Visit, VisitedSite
from station.errors import InputError, file_errors
from station.formats.pages import page_templates, png_address
from station.runtime.logs import unheard

_ENTRIES_ID = "arraystation-visit"


class StoredReport(HTMLParser):
    """The entries and the plots in a report that was written before."""

    def __init__(self, path: Path) -> None:
        """Read the file, or raise InputError if it is no visit's report."""
        super().__init__()
        self.plots: dict[str, bytes] = {}
        self._json, self._is_in_entries = "", False
        with file_errors(path, "read"):
            data = path.read_bytes()
        is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        rows = None
        with suppress(ValueError, AssertionError):  # The latter is HTMLParser's, for odd bytes.
            self.feed(data.decode("utf-16" if is_wide else "utf-8", errors="replace"))
            rows = json.loads(self._json)
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise InputError(f"{path}: is not a whole report as 'visit report' wrote it")
        self.entries = list(parse_entries(rows, path))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        """Take a plot, or note that the entries begin."""
        named = dict(attrs)
        self._is_in_entries = tag == "script" and named.get("id") == _ENTRIES_ID
        if tag == "img" and (name := named.get("data-plot")):
            self.plots[name] = base64.b64decode((named.get("src") or "").partition(",")[2])

    def handle_endtag(self, tag: str) -> None:
        """Note that the entries have ended."""
        self._is_in_entries = False

    def handle_data(self, data: str) -> None:
        """Take the text of the entries."""
        if self._is_in_entries:
            self._json += data


def can_replace(path: Path, visit: Visit) -> bool:
    """Tell whether a path is free, or holds a report that this one has all of."""
    if not path.exists():
        return True
    try:
        with unheard():
            stored = StoredReport(path).entries
    except InputError:
        return False
    # The station's own log is read again each time, and stays at the station.
    own = [each for each in stored if each.is_at_site or each.kind != "note"]
    return {each.fingerprint for each in own} <= {each.fingerprint for each in visit.entries}


def write_visit(visit: Visit, path: Path, plot: Callable[[str], bytes | None], now_ns: int) -> None:
    """Write the report. `plot` gives a picture by its name, if it is still there."""
    environment = page_templates("fieldkit.visit", "fieldkit")
    environment.filters |= {"minute": minute, "png": png_address}
    shown: set[str] = set()

    def new_plots(site: VisitedSite) -> Iterator[tuple[str, str, bytes]]:
        """Yield each picture only at the first site that it belongs to."""
        for row in site.rows:
            for name in row.plots:
                if name not in shown and (picture := plot(name)):
                    shown.add(name)
                    yield name, f"{row.check.capitalize()}, {minute(row.time_ns or 0)}", picture

    page = environment.get_template("visit.html").render(
        visit=visit,
        now_ns=now_ns,
        faults=visit.tasks(VisitVerdict.MEND),
        doubts=visit.tasks(VisitVerdict.UNKNOWN),
        users=list(dict.fromkeys(each.user for each in visit.entries if each.is_at_site)),
        plots={site.site: list(new_plots(site)) for site in visit.sites},
        rows={site.site: list(_merged(site.rows)) for site in visit.sites},
        done=list(_as_told(visit.entries)),
        has_links=any(each.name == "station" for each in visit.entries),
        entries_id=_ENTRIES_ID,
        entries=[each.as_json() for each in visit.entries],
    )
    partial = path.with_name(f"{path.name}.part")
    with file_errors(path, "written"):
        partial.write_text(page, encoding="utf-8", errors="replace")
        partial.replace(path)


def _merged(rows: Sequence[VisitRow]) -> Iterator[VisitRow]:
    """Yield one row for the channels of which a check says the same."""
    alike: dict[object, list[VisitRow]] = {}
    for row in rows:
        said = row.result.verdict, row.result.explanation, row.remarks
        alike.setdefault((row.check, row.variant, row.time_ns, said), []).append(row)
    for first, *others in alike.values():
        subject = ", ".join(each.result.subject for each in (first, *others))
        yield replace(first, result=first.result.model_copy(update={"subject": subject}))


def _as_told(entries: Sequence[LogbookEntry]) -> Iterator[LogbookEntry]:
    """Yield what was done, with a console's lines and a calibration's channels together."""
    done = [each for each in entries if each.kind not in ("health", "start")]
    for (kind, name, _), group in groupby(done, lambda each: (each.kind, each.name, each.sites)):
        run = list(group)
        if kind == "console" or name == "calibration":
            lines = tuple(line for each in run for line in each.lines)
            results = tuple(result for each in run for result in each.results)
            run = [run[0].model_copy(update={"lines": lines, "results": results})]
        yield from run
