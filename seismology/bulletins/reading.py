"""The one reader of bulletins. It tells the format by the content."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from seismology.bulletins.css_files import LIMIT_BYTES, css_tables, is_css_table
from seismology.bulletins.from_css import read_css
from seismology.bulletins.from_ims import is_ims, read_ims
from seismology.bulletins.from_json import read_json
from seismology.bulletins.from_nordic import is_nordic, read_nordic
from seismology.bulletins.from_table import read_origins
from seismology.bulletins.reported import ReportedEvent
from station.errors import InputError, file_errors
from station.text import opening_text, read_bytes, read_text

FORMATS = "QuakeML, ISF or IMS1.0, Nordic, CSS 3.0 or our JSON"

_OPENING_BYTES = 65_536
_PACKED = (b"\x1f\x8b", b"PK\x03\x04", b"BZh9", b"\xfd7zXZ")
_QUAKEML = re.compile(r"<(\w+:)?quakeml\b")
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])')
_ANTELOPE_DESCRIPTOR = re.compile(r"^(schema\s+)?css3\.\d", re.MULTILINE)


def bulletin_format(path: Path) -> str | None:
    """Return quakeml, ims, nordic, css or json; or None for any other file, such as a table."""
    if path.is_dir() or not path.exists():
        if css_tables(path):
            return "css"
        if path.is_dir():
            raise InputError(f"{path}: is a folder without CSS 3.0 tables; name a file in it")
    elif not path.is_file():
        return None  # A pipe can be read only once.
    with file_errors(path, "read"), path.open("rb") as file:
        start = file.read(_OPENING_BYTES)
    if start.startswith(_PACKED):
        raise InputError(f"{path}: is compressed, or a spreadsheet; unpack it, or save it as CSV")
    opening = opening_text(start)
    is_markup = opening.lstrip().startswith("<")
    if is_markup and _QUAKEML.search(opening):
        return "quakeml"
    if is_ims(opening):
        return "ims"
    if is_nordic(opening):
        return "nordic"
    if _JSON.match(opening):
        return "json"
    if (is_css_table(path) or _ANTELOPE_DESCRIPTOR.search(opening)) and css_tables(path):
        return "css"
    if not opening.strip():
        raise InputError(f"{path}: is empty")
    if is_markup:
        raise InputError(f"{path}: is XML or HTML, but not QuakeML; a bulletin may be {FORMATS}")
    return None


def read_bulletin(path: Path) -> list[ReportedEvent]:
    """Read a bulletin in any format, or a table of origins. Each event gets an id of its own."""
    form = bulletin_format(path)
    if form is None:
        events = read_origins(path)
    elif form == "css":
        events = read_css(path, css_tables(path))
    elif form == "quakeml":
        from seismology.bulletins.from_quakeml import read_quakeml  # ObsPy is slow to load.

        events = read_quakeml(path, read_bytes(path, LIMIT_BYTES))
    else:
        reader = {"ims": read_ims, "nordic": read_nordic, "json": read_json}[form]
        events = reader(path, read_text(path, LIMIT_BYTES, lenient=form != "json"))
    return _with_own_ids(events)


def _with_own_ids(events: Iterable[ReportedEvent]) -> list[ReportedEvent]:
    named: dict[str, ReportedEvent] = {}
    for event in events:
        name, count = event.id, 1
        while name in named:
            count += 1
            name = f"{event.id}_{count}"
        named[name] = replace(event, id=name)
    return list(named.values())
