"""How the options in a page's address are read and written."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar
from urllib.parse import quote, urlencode

from ndc.errors import Refusal
from ndc.serving.codes import quoted
from ndc.serving.fdsn import query
from ndc.settings import StationSettings
from ndc.sources import Sources
from station.times import EARLIEST_NS, LATEST_NS, SECOND_NS, iso, parse_time_ns

Options = Mapping[str, str]
"""The values in an address's path and query. A field that was left blank is not among them."""

_Value = TypeVar("_Value")


class TimeWindow(NamedTuple):
    """A span of time, which does not include its end."""

    start_ns: int
    end_ns: int

    @property
    def length_ns(self) -> int:
        """The time from the start to the end."""
        return self.end_ns - self.start_ns

    def as_options(self) -> dict[str, str]:
        """Return the `start` and `end` that stand for this window in an address."""
        return {"start": exact_iso(self.start_ns), "end": exact_iso(self.end_ns)}


def exact_iso(time_ns: int) -> str:
    """Write a time in ISO 8601, with as many decimals as it has."""
    return f"{iso(time_ns)[:19]}.{time_ns % SECOND_NS:09}".rstrip("0").rstrip(".") + "Z"


def address(root: str, *parts: object, **options: object) -> str:
    """Join the parts of a path and add the options that are not None, escaping all of them."""
    path = "/".join([root, *(quote(str(part), safe=":") for part in parts)])
    given = {key: value for key, value in options.items() if value is not None}
    return f"{path}?{urlencode(given, safe=':,*')}" if given else path


def option(options: Options, key: str, read: Callable[[str], _Value]) -> _Value | None:
    """Read an option if it is given. A refusal names it."""
    try:
        return read(options[key]) if key in options else None
    except Refusal as refusal:
        raise Refusal(f"{key}: {refusal}") from None


def number(options: Options, key: str, low: float, high: float) -> float | None:
    """Read an option that is a number from `low` to `high`."""
    return option(options, key, query.number(key, low=low, high=high).read)


def choice(options: Options, key: str, *allowed: str) -> str | None:
    """Read an option that is one of some words."""
    return option(options, key, query.choice(key, *allowed).read)


def read_time_ns(text: str) -> int:
    """Read a time in ISO 8601."""
    try:
        return parse_time_ns(text)
    except ValueError:
        cause = f"{quoted(text)} is not a time from 1901 to 2199; write it as 2024-01-31T12:00:00Z"
        raise Refusal(cause) from None


def released_time_ns(text: str) -> int:
    """Read a time where the first release took nanoseconds since 1970, and still must."""
    if re.fullmatch(r"-?[0-9]{1,19}", text) and EARLIEST_NS < int(text) < LATEST_NS:
        return int(text)
    return read_time_ns(text)


def read_limits_ns(options: Options) -> tuple[int | None, int | None]:
    """Read `start` and `end`, of which either may be left out."""
    start_ns, end_ns = (option(options, key, read_time_ns) for key in ("start", "end"))
    if start_ns is not None and end_ns is not None and end_ns <= start_ns:
        raise Refusal(f"the end, {exact_iso(end_ns)}, is not after the start")
    return start_ns, end_ns


def station_named(sources: Sources, name: str) -> StationSettings:
    """Return the station that an address names."""
    if name not in sources.stations:
        raise Refusal(f"there is no station {quoted(name)}", 404)
    return sources.stations[name]
