"""Reading the CSV tables that people saved, and writing CSV."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

from station.errors import InputError
from station.formats.columns import column_name, find_columns, possible_units
from station.runtime.logs import some_names, warn
from station.text import read_text, require_decoded

_DELIMITERS = ",;\t|"
_MISSING = {"", "-", "--", "na", "n/a", "nan", "null", "none", "#n/a"}
_FIGURES = re.compile(r"[-+−]?\d[\d.,:/ TZ+-]*")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_GROUPED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:([ ',.])\d{3})+(?!\1)[.,]\d+")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:([ '])\d{3})+")
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a table, with its cells by column name."""

    place: str
    """The file and line, for messages."""
    cells: Mapping[str, str]
    headings: Mapping[str, str] = field(default_factory=dict)
    """What the file calls each column."""
    factors: Mapping[str, float] = field(default_factory=dict)
    """What turns a column's numbers into the unit that its name has."""

    def text(self, column: str) -> str:
        """Return a cell's text, which is empty if the row has no such cell."""
        return require_decoded(self.cells.get(column, ""), self.place)

    def number(self, column: str) -> float:
        """Return a cell's value, which may be written with a decimal point or a decimal comma."""
        if not math.isfinite(value := _value(self.text(column))):
            raise self.error(column, "a number")
        if found := _THOUSANDS_OR_DECIMALS.fullmatch(self.text(column)):
            # 1,005 may be over a thousand in a row whose other numbers have decimal points.
            other_form = r"-?\d+\.\d+" if found[1] == "," else r"-?\d+,\d+"
            others = (cell for cell in self.cells.values() if re.fullmatch(other_form, cell))
            if any(not _THOUSANDS_OR_DECIMALS.fullmatch(cell) for cell in others):
                raise self.error(column, "written with the row's decimal mark, and no other mark")
        return value * self.factors.get(column, 1.0)

    def is_missing(self, column: str) -> bool:
        """Tell whether a cell is empty, or holds a word or a dash for "not known"."""
        return self.text(column).lower() in _MISSING

    def error(self, column: str, wanted: str) -> InputError:
        """Make the error that says where a cell is, what it holds and what is `wanted` there."""
        found = repr(self.text(column)) if self.text(column) else "empty"
        heading = self.headings.get(column, column)
        return InputError(f"{self.place}: {heading} is {found}; it must be {wanted}")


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


def read_table(
    path: Path, columns: Sequence[str], optional: Sequence[str] | None = None
) -> list[Row]:
    """Read the rows under the first line that names all `columns`, in any order, case or spacing.

    A column may go by a plain name, such as `lat`, or be in another unit. Blank rows, repeated
    headings and lines that start with # are passed over. Given the `optional` columns, it warns
    of every other, since nothing will read that.
    """
    text = read_text(path, lenient=True)
    missing = list(columns)
    # A heading may start with # too, unless there is one that does not.
    for is_comment, delimiter in product((False, True), _DELIMITERS):
        lines = _lines(path, text, delimiter)
        for _, cells in (each for each in lines if _is_comment(each[1]) == is_comment):
            names = [column_name(cell) for cell in cells]
            headings = find_columns([*columns, *(optional or ())], names)
            absent = [column for column in columns if column not in headings]
            if not absent:
                rows = _in_own_units(path, list(_rows(path, names, headings, lines)))
                if optional is not None:
                    _name_ignored(path, rows, [*columns, *optional])
                return rows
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
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not CSV: {error}") from None


def _rows(
    path: Path, names: list[str], headings: dict[str, str], lines: Iterator[tuple[int, list[str]]]
) -> Iterator[Row]:
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path}: two columns are named {twice[0]}; remove one")
    columns = {heading: column for column, heading in headings.items()}
    keys, passed_over = [columns.get(name, name) for name in names], []
    for line, cells in lines:
        if [column_name(cell) for cell in cells] == names:
            continue
        if _is_comment(cells):
            passed_over += [str(line)] if _looks_like_data(cells, names) else []
        elif any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} values under {len(names)} headings; "
                "put quotes around a value that holds the separator"
            )
        else:
            yield Row(f"{path}, line {line}", dict(zip(keys, cells, strict=False)), headings)
    if passed_over:
        lines_named = f"line{'s' * (len(passed_over) > 1)} {some_names(passed_over)}"
        warn(f"{path}, {lines_named}: passed over for the # in front, though it looks like data")


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def _looks_like_data(cells: list[str], names: list[str]) -> bool:
    is_as_wide = min(3, len(names)) <= len(cells) and not any(cells[len(names) :])
    return is_as_wide and any(_FIGURES.fullmatch(cell) for cell in cells[1:])


def _in_own_units(path: Path, rows: list[Row]) -> list[Row]:
    """Give the rows the factor for each column whose heading has another unit, or none."""
    factors = {}
    for column, heading in rows[0].headings.items() if rows else ():
        if heading == column:
            continue
        units = possible_units(column, heading, [_value(row.cells.get(column, "")) for row in rows])
        if len(units) > 1:
            raise InputError(
                f"{path}: the values of {heading} may be in {' or '.join(units)}; "
                f"name the column {' or '.join(f'{heading}_{unit}' for unit in units)}"
            )
        factors[column] = next(iter(units.values()), 1.0)
    return [replace(row, factors=factors) for row in rows] if factors else rows


def _name_ignored(path: Path, rows: list[Row], wanted: list[str]) -> None:
    filled = dict.fromkeys(name for row in rows for name, cell in row.cells.items() if cell)
    if ignored := [name or "without a heading" for name in filled if name not in wanted]:
        warn(f"{path}: ignored the column{'s' * (len(ignored) > 1)} {some_names(ignored, 12)}")


def _value(text: str) -> float:
    """Read a number, or return NaN."""
    text = text.replace("−", "-")
    if grouped := _GROUPED_THOUSANDS.fullmatch(text) or _SPACED_THOUSANDS.fullmatch(text):
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _visible(cell: str) -> str:
    """Return the cell without padding, colour codes and zero-width marks, and with plain spaces."""
    plain = re.sub(r"\s+", " ", _COLOUR_CODE.sub("", unicodedata.normalize("NFKC", cell)))
    return "".join(each for each in plain if unicodedata.category(each) not in {"Cf", "Cc"}).strip()
