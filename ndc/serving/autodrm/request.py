"""Reading a request message. A bad line costs only the products that would have rested on it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from ndc.archive.reading import Match
from ndc.errors import Refusal
from ndc.serving.codes import Bounds, matcher, quoted, requested_time_ns

MAX_LINES = 2000
MAX_PRODUCTS = 100
VERSIONS = ("IMS2.0", "IMS1.0", "GSE2.1", "GSE2.0")

_MAX_LINE_LENGTH = 1024
_TIME = re.compile(
    r"(\d{4})/(\d\d?)/(\d\d?)(?: (\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))?)?)?)?", re.ASCII
)
_SUBFORMATS = {"WAVEFORM": ("CM6", "INT", "CSF"), "BULLETIN": ("SHORT",)}
_NEEDS = {
    "WAVEFORM": ("TIME", "STA_LIST"),
    "OUTAGE": ("TIME",),
    "BULLETIN": ("TIME",),
    "STATION": (),
    "CHANNEL": (),
    "RESPONSE": (),
    "HELP": (),
}


@dataclass(frozen=True)
class Product:
    """One request line, such as WAVEFORM, with the environment that is in force there."""

    line_number: int
    keyword: str
    version: str
    subformat: str
    environment: dict[str, Any]
    """What each environment line said, by its keyword."""

    @property
    def window_ns(self) -> tuple[int, int] | None:
        """The start and end from the TIME line, if there is one."""
        return self.environment.get("TIME")

    @property
    def is_gse20(self) -> bool:
        """Whether it is wanted in GSE2.0, which knows neither networks nor datums."""
        return self.version == "GSE2.0"

    def codes(self, keyword: str, default: str = "*") -> Match:
        """Return the test for the codes of a list, such as STA_LIST."""
        return matcher(*self.environment.get(keyword, [default]))

    def holds(self, keyword: str, value: float) -> bool:
        """Tell whether a value lies in a range such as LAT. Any does if that was not given."""
        return bool(self.environment.get(keyword, Bounds()).hold(value))


@dataclass
class RequestMessage:
    """A parsed request: its envelope, its lines, its products and its errors."""

    version: str = VERSIONS[0]
    message_id: str = ""
    """What followed MSG_ID: the id, and its source if it has one."""
    address: str | None = None
    is_request: bool = True
    lines: list[str] = field(default_factory=list)
    products: list[Product] = field(default_factory=list)
    errors: dict[int, Refusal] = field(default_factory=dict)
    """By the number of the line in `lines`, from 1."""


def parse(text: str) -> RequestMessage:
    """Parse a request message. Faults go into its `errors`, and none is raised."""
    request, environment = RequestMessage(), dict[str, Any]()
    try:
        for line in message_lines(text):
            request.lines.append(line)
            try:
                _take(request, environment, line)
            except Refusal as refusal:
                request.errors[len(request.lines)] = refusal
        if not (request.products or request.errors):
            raise Refusal(f"nothing is asked for; the requests are {', '.join(_NEEDS)}")
    except Refusal as refusal:
        request.products.clear()
        request.errors[len(request.lines)] = refusal
    return request


def message_lines(text: str) -> Iterator[str]:
    """Yield the lines from BEGIN to STOP, with continued lines joined."""
    text = re.sub(r"\\[ \t]*\n", "", re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")))
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    keywords = [line.split()[0].upper() for line in lines]
    if "BEGIN" not in keywords:
        if "HELP" not in keywords:
            raise Refusal("there is no BEGIN line; send the word HELP for a guide")
        yield "HELP"
        return
    first = keywords.index("BEGIN")
    for line, keyword in list(zip(lines, keywords, strict=True))[first : first + MAX_LINES]:
        yield line
        if keyword == "STOP":
            return
    if len(lines) > first + MAX_LINES:
        raise Refusal(f"a request has at most {MAX_LINES:,} lines", 413)
    raise Refusal("there is no STOP line, so the request may have been cut short")


def _take(request: RequestMessage, environment: dict[str, Any], line: str) -> None:
    keyword, *words = line.split()
    keyword, rest = keyword.upper(), " ".join(words)
    if keyword in _ENVIRONMENT:
        environment[keyword] = None  # It counts as faulty until it has been read.
    if len(line) > _MAX_LINE_LENGTH:
        raise Refusal(f"a line has at most {_MAX_LINE_LENGTH} characters")
    if keyword in _ENVIRONMENT:
        if rest or keyword == "TIME_STAMP":
            environment[keyword] = _ENVIRONMENT[keyword](rest)
        else:
            del environment[keyword]
    elif keyword in _NEEDS:
        if not request.is_request:
            return
        if len(request.products) >= MAX_PRODUCTS:
            raise Refusal(f"a message may ask for at most {MAX_PRODUCTS} products", 413)
        product = Product(len(request.lines), keyword, request.version, "", dict(environment))
        request.products.append(_checked(product, rest.upper()))
    elif not keyword.startswith(("(", "%", "#")):
        _take_envelope(request, keyword, rest)


def _take_envelope(request: RequestMessage, keyword: str, rest: str) -> None:
    match keyword:
        case "BEGIN":
            request.version = _one_of("version", rest.upper() or VERSIONS[0], VERSIONS)
        case "MSG_TYPE":
            request.is_request = rest.upper() == "REQUEST"
            if rest.upper() == "COMMAND_REQUEST":
                raise Refusal("nothing was done: a command must be accepted by this NDC's operator")
            _one_of("message type", rest.upper(), ("REQUEST",))
        case "MSG_ID":
            request.message_id = message_id(rest)
        case "E-MAIL" | "EMAIL" | "E_MAIL":
            if not is_mailbox(rest):
                raise Refusal(f"{quoted(rest)} is not one mail address")
            request.address = rest
        case "STOP" | "REF_ID":
            pass
        case _:
            raise Refusal(f"{quoted(keyword)} is not served here; send HELP for what is")


def message_id(text: str) -> str:
    """Return what follows MSG_ID, or raise a Refusal if it is no id."""
    if not re.fullmatch(r"[!-~]{1,20}( [!-~]{1,40})?", text):
        raise Refusal("write MSG_ID ID [SOURCE], with an id of at most 20 characters")
    return text


def is_mailbox(text: str) -> bool:
    """Tell whether a text is one plain mail address, which is safe to put in a header."""
    return bool(re.fullmatch(r"\w[\w.+='-]{0,63}@[A-Za-z0-9][A-Za-z0-9.-]{0,200}", text, re.ASCII))


def _checked(product: Product, form: str) -> Product:
    keyword, environment = product.keyword, product.environment
    if keyword == "HELP":
        return product
    version, subformat, *more = [*form.replace(":", " ").split(), "", ""]
    if any(more):
        raise Refusal(f"write {keyword} [FORMAT[:SUBFORMAT]]")
    if version in (subformats := _SUBFORMATS.get(keyword, ())):
        version, subformat = "", version
    if subformat or subformats:
        subformat = _one_of("subformat", subformat or subformats[0], subformats)
    if faulty := [name for name, value in environment.items() if value is None]:
        raise Refusal(f"not answered, since the {faulty[0]} line before it is faulty")
    missing = [name for name in _NEEDS[keyword] if name not in environment]
    if missing and not (keyword == "BULLETIN" and "EVENT_LIST" in environment):
        raise Refusal(f"{keyword} needs a {missing[0]} line before it")
    version = _one_of("format", version or product.version, VERSIONS)
    return replace(product, version=version, subformat=subformat)


def _one_of(what: str, word: str, choices: tuple[str, ...]) -> str:
    if word not in choices:
        others = f"use {', '.join(choices)}" if choices else "leave it out"
        raise Refusal(f"the {what} {quoted(word)} is not served; {others}")
    return word


def _ends(text: str, form: str) -> list[str]:
    if len(ends := re.split(r"(?i)\bto\b", text)) != 2:
        raise Refusal(f"write {form}")
    return [each.strip() for each in ends]


def _window_ns(text: str) -> tuple[int, int]:
    start_ns, end_ns = map(
        message_time_ns, _ends(text, "TIME 2024/01/31 12:00 TO 2024/01/31 12:10")
    )
    if end_ns <= start_ns:
        raise Refusal("the end is not after the start")
    return start_ns, end_ns


def message_time_ns(text: str) -> int:
    """Read a time as the messages write it."""
    return requested_time_ns(text, _TIME, "yyyy/mm/dd hh:mm:ss.sss")


def _bounds(text: str) -> Bounds:
    ends = _ends(text, "the range as LOW TO HIGH; either end may be left out")
    if bad := [each for each in ends if not re.fullmatch(r"([+-]?(\d+\.?\d*|\.\d+))?", each)]:
        raise Refusal(f"{quoted(bad[0])} is not a number")
    return Bounds(*(float(each) if each else None for each in ends))


def _rising(text: str) -> Bounds:
    """Read a range that may not end below its start."""
    low, high = bounds = _bounds(text)
    if low is not None and high is not None and low > high:
        raise Refusal("the range ends below its start")
    return bounds


def _patterns(text: str) -> list[str]:
    matcher(*(patterns := text.replace(",", " ").split()))
    return patterns


_ENVIRONMENT: dict[str, Callable[[str], Any]] = {
    "TIME": _window_ns,
    "LON": _bounds,
    "TIME_STAMP": lambda _: True,
    "BULL_TYPE": str,
    **dict.fromkeys(("LAT", "DEPTH", "MAG"), _rising),
    **dict.fromkeys(("STA_LIST", "CHAN_LIST", "AUX_LIST", "NET_LIST", "EVENT_LIST"), _patterns),
}
