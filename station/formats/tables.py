"""Reading the CSV tables that people saved, and writing CSV."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from station.errors import InputError
from station.formats.text import read_text, require_decoded

_DELIMITERS = ",;\t|"
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_GROUPED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:([ ',.])\d{3})+(?!\1)[.,]\d+")


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a table, with its cells by column name."""

    place: str
    """The file and line, for messages."""
    cells: Mapping[str, str]

    def text(self, column: str) -> str:
        """Return a cell's text, which is empty if the row has no such cell."""
        return require_decoded(self.cells.get(column, ""), self.place)

    def number(self, column: str) -> float:
        """Return a cell's value, which may be written with a decimal point or a decimal comma."""
        text = self.text(column).replace("−", "-")
        if grouped := _GROUPED_THOUSANDS.fullmatch(text):
            text = text.replace(grouped[1], "")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(column, "a number")
        return value

    def error(self, column: str, wanted: str) -> InputError:
        """Make the error that says where a cell is, what it holds and what is `wanted` there."""
        found = repr(self.text(column)) if self.text(column) else "empty"
        return InputError(f"{self.place}: {column} is {found}; it must be {wanted}")


def as_cell(cell: str) -> str:
    """Escape text for a CSV cell, so that no spreadsheet takes it for a formula."""
    return f"'{cell}" if cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell


def csv_text(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """Write a table as CSV, in which text stays text and None is an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [as_cell(cell) if isinstance(cell, str) else cell for cell in row]
        for row in [headings, *rows]
    )
    return text.getvalue()


def read_table(path: Path, columns: Sequence[str]) -> list[Row]:
    """Read the rows under the first line that names all `columns`, in any order, case or spacing.

    Blank rows, repeated headings and lines that start with # are passed over.
    """
    text = read_text(path, lenient=True)
    missing = list(columns)
    for delimiter in _DELIMITERS:
        lines = _lines(path, text, delimiter)
        for _, cells in lines:
            names = [_column_name(cell) for cell in cells]
            absent = [column for column in columns if column not in names]
            if not absent:
                return list(_rows(path, names, lines))
            missing = min(missing, absent, key=len)
    raise InputError(
        f"{path}: no column named {', '.join(missing)}; "
        f"the table needs a heading line with {','.join(columns)}"
    )


def _lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [_visible(cell) for cell in raw]
            if any(cells) and not cells[0].startswith("#"):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not CSV: {error}") from None


def _rows(path: Path, names: list[str], lines: Iterator[tuple[int, list[str]]]) -> Iterator[Row]:
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path}: two columns are named {twice[0]}; remove one")
    for line, cells in lines:
        if [_column_name(cell) for cell in cells] == names:
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} values under {len(names)} headings; "
                "put quotes around a value that holds the separator"
            )
        yield Row(f"{path}, line {line}", dict(zip(names, cells, strict=False)))


def _visible(cell: str) -> str:
    """Return the cell without padding, colour codes and zero-width marks, and with plain spaces."""
    plain = re.sub(r"\s+", " ", _COLOUR_CODE.sub("", unicodedata.normalize("NFKC", cell)))
    return "".join(each for each in plain if unicodedata.category(each) not in {"Cf", "Cc"}).strip()


def _column_name(cell: str) -> str:
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")
