"""Parameters: how they are read from a URL or a POST, and how a WADL lists them."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from obspy.geodetics import locations2degrees

from ndc.archive.reading import Match, Wanted
from ndc.errors import Refusal
from ndc.serving.codes import Bounds, matcher, quoted, requested_time_ns
from ndc.sources import Sources
from station.times import EARLIEST_NS, LATEST_NS

_MAX_LINES = 10_000

TEXT, XML = "text/plain", "application/xml"


class Parameter(NamedTuple):
    """A query parameter: its names, its XML Schema type, and how its value is read."""

    name: str
    type: str
    read: Callable[[str], Any]
    default: str | None = None
    aliases: tuple[str, ...] = ()
    options: tuple[str, ...] = ()


def _codes(text: str) -> Match:
    patterns = [each.strip() for each in text.split(",")]
    # Some data centres take these to exclude. To ignore one would give what was not wanted.
    if excluding := [each for each in patterns if re.match(r"-+[^-]", each)]:
        raise Refusal(f"{quoted(excluding[0])}: codes cannot be excluded; list those to include")
    return matcher(*patterns)


def codes(name: str, *aliases: str) -> Parameter:
    """Define a parameter that takes patterns for codes, with commas between them."""
    return Parameter(name, "string", _codes, "*", aliases)


def time(name: str, *aliases: str) -> Parameter:
    """Define a parameter that takes a time, and gives it in nanoseconds."""
    return Parameter(name, "dateTime", requested_time_ns, None, aliases)


def text(name: str, *aliases: str) -> Parameter:
    """Define a parameter that takes any text."""
    return Parameter(name, "string", str, None, aliases)


def number(name: str, *aliases: str, low: float = -1e9, high: float = 1e9) -> Parameter:
    """Define a parameter that takes a number from `low` to `high`."""

    def read(text: str) -> float:
        try:
            if low <= float(text) <= high:
                return float(text)
        except ValueError:
            pass
        raise Refusal(f"{quoted(text)} is not a number from {low:g} to {high:g}")

    return Parameter(name, "double", read, None, aliases)


def count(name: str) -> Parameter:
    """Define a parameter that takes a whole number from 1 up."""

    def read(text: str) -> int:
        if not re.fullmatch(r"0*[1-9][0-9]{0,8}", text):
            raise Refusal(f"{quoted(text)} is not a whole number from 1 up")
        return int(text)

    return Parameter(name, "int", read)


def choice(name: str, *options: str, several: bool = False) -> Parameter:
    """Define a parameter that takes one of some options, in either case.

    The first option is the default, unless there may be `several`.
    """

    def read_one(text: str) -> str:
        if found := [option for option in options if option.lower() == text.lower()]:
            return found[0]
        raise Refusal(f"{quoted(text)} is not one of {', '.join(options)}")

    if several:
        return Parameter(name, "string", lambda text: set(map(read_one, text.split(","))))
    return Parameter(name, "string", read_one, options[0], (), options)


def flag(name: str, default: str = "false") -> Parameter:
    """Define a parameter that takes true or false."""
    read = choice(name, "true", "false").read
    return Parameter(name, "boolean", lambda text: read(text) == "true", default)


TIMES = time("starttime", "start"), time("endtime", "end")
CODES = (
    codes("network", "net"),
    codes("station", "sta"),
    codes("location", "loc"),
    codes("channel", "cha"),
)
NODATA = choice("nodata", "204", "404")._replace(type="int")
PLACES = (
    number("minlatitude", "minlat", low=-90, high=90),
    number("maxlatitude", "maxlat", low=-90, high=90),
    number("minlongitude", "minlon", low=-180, high=180),
    number("maxlongitude", "maxlon", low=-180, high=180),
    number("latitude", "lat", low=-90, high=90),
    number("longitude", "lon", low=-180, high=180),
    number("minradius", low=0, high=180),
    number("maxradius", low=0, high=180),
)


@dataclass(frozen=True)
class Query:
    """A request's checked parameters, and the channels and times that it asks for."""

    values: Mapping[str, Any]
    """Under each parameter's full name. None where it has neither a value nor a default."""
    given: frozenset[str]
    wanted: Sequence[Wanted]
    """The channels and windows. Each window includes the instant of the request's end."""

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def bounds(self, what: str, value: float) -> bool:
        """Tell whether a value lies between the parameters `min<what>` and `max<what>`."""
        return Bounds(self[f"min{what}"], self[f"max{what}"]).hold(value)

    def has_place(self, latitude_deg: float, longitude_deg: float) -> bool:
        """Tell whether a place is within the limits of latitude, longitude and radius."""
        centre = self["latitude"] or 0, self["longitude"] or 0
        return (
            self.bounds("latitude", latitude_deg)
            and self.bounds("longitude", longitude_deg)
            and self.bounds("radius", locations2degrees(*centre, latitude_deg, longitude_deg))
        )


class Answer(NamedTuple):
    """The body of a service's answer, and its content type."""

    content_type: str
    chunks: Iterator[bytes]
    """If it yields nothing, there is no data."""


class Method(NamedTuple):
    """A service's method, such as `query`: its parameters and the function that answers it."""

    parameters: Sequence[Parameter]
    answer: Callable[[Sources, Query], Answer]

    def from_url(self, pairs: Iterable[tuple[str, str]]) -> Query:
        """Read a query from the keys and values of a URL."""
        values, given = self._values(pairs)
        tests = [values.get(each.name) or matcher("*") for each in CODES]
        return Query(values, given, [_wanted(tests, values["starttime"], values["endtime"])])

    def from_post(self, body: str) -> Query:
        """Read a query from `key=value` lines and then `NET STA LOC CHA START END` lines."""
        lines = [(n, line.strip()) for n, line in enumerate(body.splitlines(), 1) if line.strip()]
        if len(lines) > _MAX_LINES:
            raise Refusal(f"the request has {len(lines):,} lines; the limit is {_MAX_LINES:,}", 413)
        pairs = [line.partition("=") for _, line in lines if "=" in line]
        values, given = self._values((key.strip(), value.strip()) for key, _, value in pairs)
        if misplaced := given.intersection(each.name for each in CODES):
            raise Refusal(f"in a POST, {min(misplaced)} belongs in the NET STA LOC CHA lines")
        wanted = []
        for number, line in lines:
            try:
                wanted += [] if "=" in line else [_line(line.split(), values)]
            except Refusal as refusal:
                raise Refusal(f"line {number}: {refusal}") from None
        if not wanted:
            raise Refusal("the request has no line of NET STA LOC CHA START END")
        return Query(values, given | {"starttime", "endtime"}, wanted)

    def _values(self, pairs: Iterable[tuple[str, str]]) -> tuple[dict[str, Any], frozenset[str]]:
        by_name = {name: each for each in self.parameters for name in (each.name, *each.aliases)}
        values: dict[str, Any] = {p.name: p.default and p.read(p.default) for p in self.parameters}
        given: set[str] = set()
        for key, value in pairs:
            if (parameter := by_name.get(key)) is None:
                raise Refusal(f"{quoted(key)} is not a parameter; there are {', '.join(values)}")
            if parameter.name in given:
                raise Refusal(f"{parameter.name} is given twice")
            try:
                values[parameter.name] = parameter.read(value)
            except Refusal as refusal:
                raise Refusal(f"{parameter.name}: {refusal}") from None
            given.add(parameter.name)
        for what in ("latitude", "radius", "depth", "magnitude"):
            low, high = f"min{what}", f"max{what}"
            if {low, high} <= given and values[low] > values[high]:
                raise Refusal(f"{low} is greater than {high}")
        return values, frozenset(given)


def _line(words: list[str], values: Mapping[str, Any]) -> Wanted:
    times_ns = [None if word == "*" else requested_time_ns(word) for word in words[4:]]
    if len(words) not in (4, 6):
        raise Refusal(f"{quoted(' '.join(words))} is not NET STA LOC CHA START END")
    start_ns, end_ns = times_ns or (values["starttime"], values["endtime"])
    return _wanted(list(map(_codes, words[:4])), start_ns, end_ns)


def _wanted(tests: Sequence[Match], start_ns: int | None, end_ns: int | None) -> Wanted:
    start_ns = EARLIEST_NS if start_ns is None else start_ns
    end_ns = LATEST_NS if end_ns is None else end_ns
    if end_ns < start_ns:
        raise Refusal("endtime is before starttime")
    network, site, location, channel = tests
    return Wanted(network, site, location, channel, start_ns, end_ns + 1)


@dataclass(frozen=True)
class FdsnService:
    """One FDSN web service and its methods."""

    name: str
    version: str
    methods: Mapping[str, Method]
    takes_posts: bool = True

    def wadl(self, base: str) -> bytes:
        """Return the WADL document that describes the service at the address `base`."""
        root = Element("application", xmlns="http://wadl.dev.java.net/2009/02")
        root.set("xmlns:xs", "http://www.w3.org/2001/XMLSchema")
        resources = SubElement(root, "resources", base=base)
        for path, method in self.methods.items():
            resource = SubElement(resources, "resource", path=path)
            request = SubElement(SubElement(resource, "method", name="GET", id=path), "request")
            for each in method.parameters:
                param = SubElement(request, "param", name=each.name, style="query")
                param.set("type", f"xs:{each.type}")
                if each.default is not None:
                    param.set("default", each.default)
                for option in each.options:
                    SubElement(param, "option", value=option)
            if self.takes_posts:
                SubElement(resource, "method", name="POST", id=f"post{path.title()}")
        for path in ("version", "application.wadl"):
            SubElement(SubElement(resources, "resource", path=path), "method", name="GET")
        indent(root)
        return bytes(tostring(root, "UTF-8", xml_declaration=True))


def table(heading: str, rows: Iterable[Iterable[object]]) -> Iterator[bytes]:
    """Yield rows in FDSN's text format, whose fields can hold neither a bar nor a line break."""
    for row in rows:
        fields = ("" if each is None else re.sub(r"[|\s]+", " ", str(each)) for each in row)
        yield f"{heading}{'|'.join(fields)}\n".encode()
        heading = ""
