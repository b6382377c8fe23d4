"""A whole data message. Every refusal is known before its first byte, and the rest is streamed."""

import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ndc.errors import Refusal
from ndc.serving.autodrm import tables
from ndc.serving.autodrm.channels import moment
from ndc.serving.autodrm.request import MAX_LINES, MAX_PRODUCTS, Product, RequestMessage, parse
from ndc.serving.autodrm.responses import responses
from ndc.serving.autodrm.waveforms import Waveforms
from ndc.sources import Sources
from station.times import MICROSECOND_NS

_TABLES = {
    "STATION": tables.stations,
    "CHANNEL": tables.channels,
    "RESPONSE": responses,
    "OUTAGE": tables.outages,
    "BULLETIN": tables.bulletin,
}
_HELP = """\
This is the AutoDRM of {name}. A request looks like this:

  BEGIN IMS2.0
  MSG_TYPE REQUEST
  MSG_ID 42 MY_NDC
  TIME 2024/01/31 12:00 TO 2024/01/31 12:10:30.5
  STA_LIST {example}
  CHAN_LIST *Z
  WAVEFORM IMS2.0:CM6
  STOP

A setting holds until it is changed, or is given without a value.
  TIME start TO end    UTC; the end is not included
  STA_LIST, CHAN_LIST, AUX_LIST, NET_LIST, EVENT_LIST
                       codes with commas between them; * and ? are wildcards;
                       an array's name stands for all its sites
  LAT, LON, DEPTH, MAG low TO high
  BULL_TYPE            AUTOMATIC, REVIEWED or, by default, BOTH
  TIME_STAMP, E-MAIL

Requests:
  WAVEFORM   needs TIME and STA_LIST; CHAN_LIST is *Z unless it is given.
             CM6, INT, or CSF: the signed CD-1.1 subframes, while they are kept
  STATION, CHANNEL
  RESPONSE   the epochs that touch TIME, or without it the present ones
  OUTAGE     needs TIME
  BULLETIN   needs TIME or EVENT_LIST; as IMS1.0:short
  HELP

Limits: {lines} lines, {products} requests, and waveforms from {size_mb:,.0f} MB of the archive.
Stations: {stations}"""


@dataclass(frozen=True)
class Reply:
    """A data message, as a stream of bytes, with the request that it answers."""

    request: RequestMessage
    chunks: Iterator[bytes]

    @property
    def status(self) -> int:
        """The HTTP status. An answer with any product in it is a success."""
        errors = self.request.errors.values()
        return 200 if self.request.products else max(each.status for each in errors)


def answer(sources: Sources, text: str) -> Reply:
    """Answer a request message. Products that are refused go into its error log."""
    request, sections, size_bytes = parse(text), [], 0
    for product in list(request.products):
        try:
            section = _section(sources, product)
            if isinstance(section, Waveforms):
                sources.check_size(size_bytes + section.size_bytes)
                size_bytes += section.size_bytes
            sections.append(_stamped(section) if "TIME_STAMP" in product.environment else section)
        except Refusal as refusal:
            request.errors[product.line_number] = refusal
            request.products.remove(product)
    return Reply(request, _message(sources.settings.name, request, sections))


def refuse(sources: Sources, refusal: Refusal) -> Reply:
    """Answer a request that could not even be read, with only an error log."""
    request = RequestMessage(errors={0: refusal})
    return Reply(request, _message(sources.settings.name, request, []))


def _section(sources: Sources, product: Product) -> Iterable[bytes]:
    if product.keyword == "WAVEFORM":
        return Waveforms(sources, product)
    if product.keyword in _TABLES:
        return _encoded(_TABLES[product.keyword](sources, product))
    guide = _HELP.format(
        name=sources.settings.name,
        example=sources.settings.stations[0].name,
        lines=MAX_LINES,
        products=MAX_PRODUCTS,
        size_mb=sources.settings.services.max_request / 1e6,
        stations="\n  ".join(sources.stations),
    )
    return _encoded([f"DATA_TYPE LOG {product.version}", *(f" {x}" for x in guide.splitlines())])


def _stamped(section: Iterable[bytes]) -> Iterator[bytes]:
    """Put a TIME_STAMP line before and after a section."""
    yield f"TIME_STAMP {moment(time.time_ns())[:19]}\n".encode()
    yield from section
    yield f"TIME_STAMP {moment(time.time_ns())[:19]}\n".encode()


def _message(
    name: str, request: RequestMessage, sections: list[Iterable[bytes]]
) -> Iterator[bytes]:
    head = [f"BEGIN {request.version}", "MSG_TYPE DATA"]
    head.append(f"MSG_ID {time.time_ns() // MICROSECOND_NS} {name}")
    if request.message_id:
        head.append(f"REF_ID {request.message_id}")
    yield from _encoded(head)
    for section in sections:
        yield from section
    if request.errors:
        yield from _encoded(_error_log(request))
    yield b"STOP\n"


def _error_log(request: RequestMessage) -> Iterator[str]:
    yield f"DATA_TYPE ERROR_LOG {request.version}"
    for number in range(len(request.lines) + 1):
        if number:
            # Marked, so that no reader takes the request's STOP or WID2 for one of ours.
            yield f" > {request.lines[number - 1][:200]}"
        if number in request.errors:
            yield f" *** {request.errors[number]} ***"


def _encoded(lines: Iterable[str]) -> Iterator[bytes]:
    return (re.sub(r"[^ -~]", "?", line.rstrip()).encode() + b"\n" for line in lines)
