"""Finding the tables of a CSS 3.0 database, and reading their rows.

Few writers keep to the standard's widths. So a line is cut at the standard's columns if it fits
them, and else at its blanks. Either way each cell must be of its column's type, which tells the
dialects apart and keeps a missing cell from shifting the others.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from seismology.bulletins.fixed_columns import ColumnLine, column_lines
from station.errors import InputError, file_errors
from station.formats.tables import Row
from station.runtime.logs import some_names
from station.text import read_text

LIMIT_BYTES = 500_000_000

_ORIGIN = "lat:f9 lon:f9 depth:f9 time:f17 orid:i8 evid:i8 jdate:i8 nass:i4 ndef:i4 ndp:i4 grn:i8 "
_SIZES = " depdp:f9 dtype:c1 mb:f7 mbid:i8 ms:f7 msid:i8 ml:f7 mlid:i8"
_ARRIVAL = (
    "sta:a6 time:f17 arid:i8 jdate:i8 stassid:i8 chanid:i8 chan:a8 iphase:a8 stype:c1 "
    "deltim:f6 azimuth:f7 delaz:f7 slow:f7 delslo:f7 ema:f7 rect:f7 amp:f10 per:f7"
)
# The leading columns of each table in each dialect, with their types and widths: an integer, a
# real number, any text, or a code, which is text that is no number.
_DIALECTS = {
    "origin": [
        f"{_ORIGIN}srn:i8 etype:c7{_SIZES}",
        f"{_ORIGIN}srn:i8 etype:c2 review:c4{_SIZES}",  # Antelope
    ],
    "origerr": [
        "orid:i8 sxx:f15 syy:f15 szz:f15 stt:f15 sxy:f15 sxz:f15 syz:f15 stx:f15 sty:f15 stz:f15 "
        "sdobs:f9 smajax:f9 sminax:f9 strike:f6 sdepth:f9 stime:f8 conf:f5"
    ],
    "arrival": [f"{_ARRIVAL} logat:f7 clip:c1 fm:c2", _ARRIVAL],
    "assoc": [
        "arid:i8 orid:i8 sta:a6 phase:a8 belief:f4 delta:f8 seaz:f7 esaz:f7 timeres:f8 timedef:c1 "
        "azres:f7 azdef:c1 slores:f7 slodef:c1"
    ],
    "netmag": ["magid:i8 net:a8 orid:i8 evid:i8 magtype:c6 nsta:i8 magnitude:f7"],
    "stamag": [
        "magid:i8 sta:a6 arid:i8 orid:i8 evid:i8 phase:c8 magtype:c6 magnitude:f7",
        "magid:i8 ampid:i9 sta:a6 arid:i8 orid:i8 evid:i8 phase:c8 delta:f8 magtype:c6 "
        "magnitude:f7",  # The IDC
    ],
    "amplitude": ["ampid:i9 arid:i8 parid:i9 chan:a8 amp:f11 per:f7"],
}
_TABLES = {*_DIALECTS, "event", "site", "sitechan", "wfdisc", "remark", "lastid", "affiliation"}
_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?"
_TYPES = {
    "i": re.compile(r"-?\d*", re.ASCII),
    "f": re.compile(rf"{_REAL}|-?|\*+", re.ASCII),
    "a": re.compile(r"\S*"),
    "c": re.compile(rf"(?!{_REAL}$)\S*"),
}
_LAYOUTS = {
    table: [[(n, t, int(w)) for n, t, w in re.findall(r"(\w+):(\w)(\d+)", d)] for d in dialects]
    for table, dialects in _DIALECTS.items()
}
# A belief of -1.00 is too wide for its columns, and runs into the distance.
_RUN_TOGETHER = re.compile(r"(?<= -1\.00)(?=\d*\.\d)")


def is_css_table(path: Path) -> bool:
    """Tell whether a file is named as a table is. Only the name tells which table it is."""
    return path.name.rpartition(".")[2].lower() in _TABLES


def css_tables(path: Path) -> dict[str, Path]:
    """Find the tables of the database that a folder, a prefix or one table names, if it does."""
    folder = path if path.is_dir() else path.parent
    databases: dict[str, dict[str, Path]] = {}
    with file_errors(folder, "read"):
        for each in sorted(folder.iterdir()) if folder.is_dir() else ():
            prefix, _, table = each.name.rpartition(".")
            if is_css_table(each) and not prefix.startswith(".") and each.is_file():
                databases.setdefault(prefix, {})[table.lower()] = each
    if not path.is_dir():
        named = next((tables for tables in databases.values() if path in tables.values()), None)
        return named or databases.get(path.name.removesuffix("."), {})
    bulletins = [prefix for prefix, tables in databases.items() if "origin" in tables]
    if len(bulletins) > 1:
        raise InputError(
            f"{path}: holds the CSS 3.0 databases {some_names(bulletins)}; "
            f"name one, as in {path / bulletins[0]}"
        )
    return databases[bulletins[0]] if bulletins else next(iter(databases.values()), {})


def css_lines(path: Path | None) -> Iterator[ColumnLine]:
    """Yield the lines of a table that hold rows. A table that is not there has none."""
    if path is not None:
        lines = column_lines(path, read_text(path, LIMIT_BYTES, lenient=True))
        yield from (line for line in lines if line.content and not line.content.startswith("#"))


def css_rows(tables: dict[str, Path], table: str) -> Iterator[Row]:
    """Yield the rows of one of a database's tables."""
    for line in css_lines(tables.get(table)):
        if (cells := _cells(line.content, table)) is None:
            names = " ".join(name for name, _, _ in _LAYOUTS[table][0])
            raise InputError(
                f"{line.place}: is no row of the CSS 3.0 table {table}, which begins with {names}"
            )
        yield Row(line.place, cells)


def _cells(content: str, table: str) -> dict[str, str] | None:
    words = _RUN_TOGETHER.sub(" ", content).split()
    for layout in _LAYOUTS[table]:
        for cells in (_at_columns(content, [width for _, _, width in layout]), words):
            pairs = list(zip(layout, cells, strict=False))
            if len(pairs) == len(layout) and all(_TYPES[c[1]].fullmatch(t) for c, t in pairs):
                return {
                    column[0]: text.strip("*") if column[1] == "f" else text
                    for column, text in pairs
                }
    return None


def _at_columns(content: str, widths: list[int]) -> list[str]:
    """Cut a line at these widths, or return nothing if a cut does not fall on a blank."""
    cells, start = [], 0
    for width in widths:
        if start >= len(content) or content[start + width : start + width + 1].strip():
            return []
        cells.append(content[start : start + width].strip())
        start += width + 1
    return cells
