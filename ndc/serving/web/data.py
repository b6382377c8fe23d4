"""The HTTP of the FDSN services, AutoDRM and downloads. Answers are made as they leave."""

import asyncio
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http import HTTPStatus
from itertools import chain
from typing import NamedTuple
from urllib.parse import quote

from aiohttp import web

from ndc.errors import Refusal
from ndc.serving import autodrm
from ndc.serving.codes import MAX_REQUEST_BYTES, decoded, too_long
from ndc.serving.fdsn import SERVICES
from ndc.serving.fdsn.event import CATALOGS
from ndc.serving.fdsn.query import TEXT, XML, FdsnService, Method
from ndc.serving.web import downloads, threshold_view
from ndc.serving.web.addresses import Options
from ndc.sources import Sources
from station.runtime.logs import logger
from station.times import iso

_MAX_DOWNLOADS = 32
_PIECE_BYTES = 65_536
_STALLED_S = 120

_DOWNLOADS = {
    "/waveforms.mseed": downloads.window_waveforms,
    "/threshold.csv": threshold_view.trace_csv,
    "/report.csv": downloads.report_csv,
    "/detections/{name}/{time}/waveforms.mseed": downloads.detection_waveforms,
    "/events/{id}/waveforms.mseed": downloads.event_waveforms,
    "/events/{id}/event.{form}": downloads.event_bulletin,
}


class _Begun(NamedTuple):
    """An answer of which all but the bytes is settled."""

    status: int
    content_type: str
    chunks: Iterator[bytes]
    disposition: str | None = None


def options_of(request: web.Request) -> Options:
    """Return the values in a request's path and query, without those that a form left blank."""
    given = {key: value.strip() for key, value in request.query.items() if value.strip()}
    return given | dict(request.match_info)


def own_path(request: web.Request, prefix: str) -> str:
    """Return a request's path without the proxy's prefix, whether or not it came with it."""
    is_prefixed = f"{request.path}/".startswith(f"{prefix}/")
    return request.path.removeprefix(prefix) or "/" if is_prefixed else request.path


def error_text(request: web.Request, refusal: Refusal, prefix: str) -> str:
    """Word a refusal in the form that the FDSN specifications lay down."""
    text = f"Error {refusal.status}: {HTTPStatus(refusal.status).phrase}\n\n{refusal}\n"
    for service in SERVICES:
        if own_path(request, prefix).startswith(base := _base(service)):
            address = quote(request.raw_path[:2000], safe="/?&=%*,:", errors="replace")
            text += (
                f"\nUsage details are available from {prefix}{base}application.wadl\n"
                f"\nRequest:\n{address}\n"
                f"\nRequest Submitted:\n{iso(time.time_ns())}\n"
                f"\nService version:\n{service.version}\n"
            )
    return text


def _base(service: FdsnService) -> str:
    return f"/fdsnws/{service.name}/1/"


class DataRoutes:
    """The HTTP handlers of the FDSN services, AutoDRM and downloads, with a limit on them all."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._workers = ThreadPoolExecutor(3, "data")
        self._download_count = 0

    def add_to(self, router: web.UrlDispatcher, under: str) -> None:
        """Add the routes of every data service to a router, under a path."""
        prefix = self._sources.settings.services.web_prefix
        for service in SERVICES:
            base, wadl = under + _base(service), service.wadl(prefix + _base(service))
            guide = f"{service.name} {service.version}: see application.wadl\n"
            router.add_get(base, partial(_fixed, TEXT, guide.encode()))
            router.add_get(f"{base}version", partial(_fixed, TEXT, service.version.encode()))
            router.add_get(f"{base}application.wadl", partial(_fixed, XML, wadl))
            for name, method in service.methods.items():
                router.add_get(base + name, partial(self._fdsn, method))
                if service.takes_posts:
                    router.add_post(base + name, partial(self._fdsn, method))
        name = self._sources.settings.name
        for word, names in [("Catalog", [name, *CATALOGS]), ("Contributor", [name])]:
            listed = "".join(f"<{word}>{each}</{word}>" for each in names)
            document = f"<{word}s>{listed}</{word}s>\n"
            path = f"{under}/fdsnws/event/1/{word.lower()}s"
            router.add_get(path, partial(_fixed, XML, document.encode()))
        for path, make in _DOWNLOADS.items():
            router.add_get(under + path, partial(self._download, make))
        router.add_get(f"{under}/autodrm", self._autodrm)
        router.add_post(f"{under}/autodrm", self._autodrm)

    async def _fdsn(self, method: Method, request: web.Request) -> web.StreamResponse:
        body = await _body(request) if request.method == "POST" else None
        if body is not None and request.query:
            raise Refusal("in a POST, the parameters belong in the body, one key=value to a line")

        def begin() -> _Begun:
            pairs = request.query.items()
            query = method.from_url(pairs) if body is None else method.from_post(body)
            content_type, chunks = method.answer(self._sources, query)
            if first := _piece(chunks):
                return _Begun(200, content_type, chain([first], chunks))
            if query["nodata"] == "404":
                raise Refusal("nothing matches the request", 404)
            return _Begun(204, TEXT, iter(()))

        return await self._stream(request, begin)

    async def _autodrm(self, request: web.Request) -> web.StreamResponse:
        try:
            text = await _body(request) if request.method == "POST" else "HELP"
            make_reply = partial(autodrm.answer, self._sources, text)
        except Refusal as refusal:
            make_reply = partial(autodrm.refuse, self._sources, refusal)

        def begin() -> _Begun:
            reply = make_reply()
            return _Begun(reply.status, TEXT, reply.chunks)

        return await self._stream(request, begin)

    async def _download(
        self, make: Callable[[Sources, Options], downloads.Download], request: web.Request
    ) -> web.StreamResponse:
        def begin() -> _Begun:
            file = make(self._sources, options_of(request))
            return _Begun(200, file.content_type, file.chunks, file.disposition)

        return await self._stream(request, begin)

    async def _stream(
        self, request: web.Request, begin: Callable[[], _Begun]
    ) -> web.StreamResponse:
        if self._download_count >= _MAX_DOWNLOADS:
            raise Refusal(f"{_MAX_DOWNLOADS} answers are under way; try again shortly", 503)
        self._download_count += 1
        try:
            loop = asyncio.get_running_loop()
            begun = await loop.run_in_executor(self._workers, begin)
            status, content_type, chunks, disposition = begun
            if status == 204:
                return web.Response(status=status)
            response = web.StreamResponse(status=status)
            response.content_type = content_type
            response.charset = "utf-8" if content_type.startswith("text/") else None
            if disposition is not None:
                response.headers["Content-Disposition"] = disposition
            await self._send(request, response, chunks)
            return response
        finally:
            self._download_count -= 1

    async def _send(
        self, request: web.Request, response: web.StreamResponse, chunks: Iterator[bytes]
    ) -> None:
        loop = asyncio.get_running_loop()
        try:
            await response.prepare(request)
            while request.method != "HEAD" and (
                piece := await loop.run_in_executor(self._workers, _piece, chunks)
            ):
                await asyncio.wait_for(response.write(piece), _STALLED_S)
        except Exception as error:
            if not isinstance(error, ConnectionError | TimeoutError):
                logger.exception("an answer was cut short")
            # It is too late for a status. A broken line tells the client that this is not all.
            if request.transport is not None:
                request.transport.abort()


async def _body(request: web.Request) -> str:
    if (request.content_length or 0) > MAX_REQUEST_BYTES:
        raise too_long()
    try:
        return decoded(await asyncio.wait_for(request.read(), _STALLED_S))
    except web.HTTPRequestEntityTooLarge:
        raise too_long() from None
    except (web.RequestPayloadError, ConnectionError, TimeoutError):
        raise Refusal("the request's body was cut short, or is not in its encoding") from None


async def _fixed(content_type: str, body: bytes, _: web.Request) -> web.Response:
    return web.Response(body=body, content_type=content_type)


def _piece(chunks: Iterator[bytes]) -> bytes:
    """Gather chunks into the next piece to send, which is empty only at the end."""
    piece = bytearray()
    for chunk in chunks:
        piece += chunk
        if len(piece) >= _PIECE_BYTES:
            break
    return bytes(piece)
