"""What the bulletins with fixed columns share: their numbers, and times without a date."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from station.errors import InputError
from station.runtime.logs import some_names, warn
from station.text import require_decoded
from station.times import DAY_NS

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", re.ASCII)


@dataclass(frozen=True, slots=True)
class ColumnLine:
    """A line whose columns are counted from 1, with both ends, as the formats' manuals do."""

    place: str
    """The file and line, for messages."""
    content: str

    def text(self, first: int, last: int) -> str:
        """Return the text in some columns, without padding."""
        return require_decoded(self.content[first - 1 : last].strip(), self.place)

    def number(self, first: int, last: int, name: str) -> float | None:
        """Return the number in some columns; None for a blank, or Fortran's stars for overflow."""
        if not (text := self.text(first, last)).strip("*") or text.lower() == "nan":
            return None
        if not _NUMBER.fullmatch(text):
            raise self.error(first, last, name, "a number")
        return float(text)

    def count(self, first: int, last: int) -> int | None:
        """Return the count in some columns, if they hold one above zero."""
        text = self.content[first - 1 : last].strip()
        return (int(text) or None) if text.isdecimal() else None

    def error(self, first: int, last: int, name: str, wanted: str) -> InputError:
        """Make the error that says what some columns hold, and what is `wanted` there."""
        return InputError(
            f"{self.place}: the {name} in columns {first} to {last} is "
            f"{self.text(first, last)!r}; it must be {wanted}"
        )


def column_lines(path: Path, text: str) -> Iterator[ColumnLine]:
    """Yield the lines of a file's text."""
    for number, content in enumerate(text.split("\n"), 1):
        yield ColumnLine(
            f"{path}, line {number}", content.replace("\xa0", " ").expandtabs().rstrip()
        )


@contextmanager
def leaving_out_damage() -> Iterator[None]:
    """Note a reading that cannot be read, since one must not cost the whole bulletin."""
    try:
        yield
    except InputError as error:
        warn(f"{error}. The line is left out")


def on_nearest_day(time_of_day_ns: int, origin_ns: int) -> int:
    """Date a time of day by its event's origin, which may be on the other side of midnight."""
    return origin_ns + (time_of_day_ns - origin_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2


def fitted(value: float | None, width: int, decimals: int) -> str:
    """Format a number in `width` columns, dropping decimals to fit; blank if it still does not."""
    forms = [] if value is None else [f"{value:{width}.{n}f}" for n in range(decimals, -1, -1)]
    return next((form for form in forms if len(form) == width), " " * width)


def short_codes(names: Iterable[str], width: int) -> dict[str, str]:
    """Give each station a code of its own that fits some columns, and note those that change."""
    plain = {
        name: re.sub(r"[^!-~]", "_", name) for name in sorted(set(names), key=lambda n: (len(n), n))
    }
    codes: dict[str, str] = {}
    for name, text in plain.items():
        numbered = (f"{text[: width - len(str(n))]}{n}" for n in range(2, len(plain) + 2))
        codes[name] = next(c for c in chain([text[:width]], numbered) if c not in codes.values())
    if changed := [f"{name} as {code}" for name, code in codes.items() if name != code]:
        warn(f"This format's station codes have {width} characters: wrote {some_names(changed)}")
    return codes
