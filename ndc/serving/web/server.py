"""The routes of the web port, and what all its answers have in common."""

import asyncio
import logging
import ssl
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib.resources import files
from typing import TypeVar

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ndc.errors import Refusal
from ndc.health import Level
from ndc.monitoring.metrics import ndc_metrics
from ndc.monitoring.snapshot import Snapshots
from ndc.serving.codes import MAX_REQUEST_BYTES, quoted
from ndc.serving.web.addresses import Options
from ndc.serving.web.data import DataRoutes, error_text, options_of, own_path
from ndc.serving.web.detection_view import DetectionPlots
from ndc.serving.web.pages import Pages
from ndc.serving.web.tls import renewing_context
from ndc.sources import Sources
from station.errors import InputError, reason
from station.runtime.logs import logger
from station.runtime.metrics import CONTENT_TYPE
from station.runtime.problems import Problems
from station.times import SECOND_NS

_problems = Problems("web")

_Result = TypeVar("_Result")
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
    "Server": "arraystation",
}
_STATIC = {
    **dict.fromkeys(["site.css", "charts.css"], "text/css"),
    **dict.fromkeys(["live.js", "plots.js", "forms.js", "tables.js"], "text/javascript"),
    "icon.svg": "image/svg+xml",
}
_KINDS_OF_WORK = "page", "search", "traces", "readings", "slow", "scrape"
_SERVICES = ("fdsnws", "autodrm", "metrics", "healthz")
_SHARED_FOR_NS = SECOND_NS
_PREPARED_LASTS_NS = 5 * SECOND_NS
_MAX_WAITING = 64
_MAX_CONNECTIONS = 256
# A new connection has this long to make its request, unless there is a flood of them.
_NEW_FOR_S = 1
_MAX_WITH_NEW = 1024
_REGISTERED_AFTER_S = 0.01
_IDLE_CONNECTION_S = 75
_HANDSHAKE_S = 10


class WebServer:
    """The HTTP server of the pages, the data services, the metrics and the health check."""

    def __init__(self, sources: Sources, snapshots: Snapshots) -> None:
        self.seedlink_counts: Mapping[str, int] = {}
        self._snapshots = snapshots
        self._services = sources.settings.services
        self._prefix = self._services.web_prefix
        self._pages = Pages(sources, snapshots)
        self._detection_plots = DetectionPlots(sources)
        self._data = DataRoutes(sources)
        self._requests: Counter[tuple[str, int]] = Counter()
        self._shared: dict[str, tuple[int, asyncio.Future[str]]] = {}
        # Apart, so that a slow plot or report never keeps a live page or a scrape waiting.
        self._workers = {kind: ThreadPoolExecutor(1, kind) for kind in _KINDS_OF_WORK}
        self._waiting: Counter[str] = Counter()
        self._answering: dict[object, web.Request] = {}
        self._new: set[web.RequestHandler] = set()
        self._runner: web.AppRunner | None = None
        self._prepared: tuple[int, str] | None = None

    def prepare_overview(self) -> None:
        """Render the overview ahead of any request, so that a busy NDC still answers at once.

        It is called often, from another thread.
        """
        self._prepared = time.monotonic_ns(), self._pages.overview({})

    def _application(self) -> web.Application:
        application = web.Application(middlewares=[self._guard], client_max_size=MAX_REQUEST_BYTES)
        application.on_response_prepare.append(_add_headers)
        # A proxy may pass the prefix on or strip it, and a local scrape knows nothing of it.
        self._add_routes(application.router, "")
        if self._prefix:
            self._add_routes(application.router, self._prefix)
            application.router.add_get(self._prefix, self._overview)
        return application

    def _add_routes(self, router: web.UrlDispatcher, under: str) -> None:
        pages = self._pages
        for path, kind, render in [
            ("/stations/{name}", "page", pages.station),
            ("/channels", "page", pages.channels),
            ("/channels/{id}", "page", pages.channel),
            ("/detections", "search", pages.detections),
            ("/detections/{name}/{time}", "page", pages.detection),
            ("/events", "search", pages.events),
            ("/events/{id}", "page", pages.event),
            ("/report", "slow", pages.report),
            ("/data", "page", pages.data),
        ]:
            router.add_get(under + path, partial(self._page, kind, render))
        plots: list[tuple[str, str, Callable[[Options], str | bytes]]] = [
            ("/channels/{id}/waveform", "traces", pages.waveform_plot),
            ("/channels/{id}/spectrum", "traces", pages.spectrum_plot),
            ("/channels/{id}/health", "readings", pages.health_plot),
            ("/events/{id}/picks", "traces", pages.event_plot),
            ("/detections/{name}/{time}/plot.png", "slow", self._detection_plots.png),
        ]
        for path, kind, draw in plots:
            router.add_get(under + path, partial(self._plot, kind, draw))
        router.add_get(f"{under}/", self._overview)
        router.add_get(under + "/static/{name}", _static)
        router.add_get(f"{under}/metrics", self._metrics)
        router.add_get(f"{under}/healthz", self._health)
        self._data.add_to(router, under)

    async def listen(self, host: str, port: int) -> None:
        """Start serving on an address. It may be called again if that fails."""
        if self._runner is None:
            own = logging.Logger("http", logging.ERROR)
            own.parent = logger
            own.addFilter(_is_our_fault)
            self._runner = web.AppRunner(
                self._application(),
                access_log=None,
                logger=own,
                keepalive_timeout=_IDLE_CONNECTION_S,
            )
            await self._runner.setup()
        tls = self._tls_context()
        await asyncio.get_running_loop().create_server(
            self._admit,
            host,
            port,
            backlog=512,
            ssl=tls,
            ssl_handshake_timeout=_HANDSHAKE_S if tls else None,
        )

    def _tls_context(self) -> ssl.SSLContext | None:
        certificate, key = self._services.web_certificate_file, self._services.web_key_file
        if certificate is None or key is None:
            return None
        try:
            return renewing_context(certificate, key, partial(_problems.report, "tls"))
        except InputError as error:
            # The caller reports this and tries again, as it does for a port that is taken.
            raise ValueError(str(error)) from None

    def _admit(self) -> asyncio.Protocol:
        assert self._runner is not None and self._runner.server is not None
        loop, server = asyncio.get_running_loop(), self._runner.server
        self._new.add(connection := server())

        def settle() -> None:
            self._new.remove(connection)
            settled = [each for each in server.connections if each not in self._new]
            self._make_room(settled, _MAX_CONNECTIONS)

        loop.call_later(_NEW_FOR_S, settle)
        loop.call_later(
            _REGISTERED_AFTER_S, lambda: self._make_room(server.connections, _MAX_WITH_NEW)
        )
        return connection

    def _make_room(self, connections: list[web.RequestHandler], most: int) -> None:
        """Close connections over a limit, oldest idle first, so that idlers shut nobody out.

        One that has not sent the whole of its request is idle too.
        """
        busy = {line for line, request in self._answering.items() if request.content.is_eof()}
        lines = [each.transport for each in connections if each.transport]
        lines.sort(key=lambda line: line in busy)
        for line in lines[: max(0, len(lines) - most)]:
            line.abort()

    @web.middleware
    async def _guard(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        path = own_path(request, self._prefix)
        service = next((each for each in _SERVICES if path.startswith(f"/{each}")), "pages")
        self._answering[line := request.transport] = request
        try:
            response = await handler(request)
        except Exception as error:
            refusal = _as_refusal(error, request)
            if service == "pages":
                text, form = self._pages.error(refusal), "text/html"
            else:
                text, form = error_text(request, refusal, self._prefix), "text/plain"
            response = web.Response(status=refusal.status, text=text, content_type=form)
            if isinstance(error, web.HTTPMethodNotAllowed):
                response.headers["Allow"] = error.headers["Allow"]
            if refusal.status == 503:
                response.headers["Retry-After"] = "10"
        finally:
            self._answering.pop(line, None)
        self._requests[service, response.status] += 1
        return response

    async def _work(self, kind: str, work: Callable[[], _Result]) -> _Result:
        if self._waiting[kind] >= _MAX_WAITING:
            raise Refusal("too many requests are waiting; try again shortly", 503)
        self._waiting[kind] += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._workers[kind], work)
        finally:
            self._waiting[kind] -= 1

    async def _page(
        self, kind: str, render: Callable[[Options], str], request: web.Request
    ) -> web.Response:
        """Answer with a page. Everyone who has the same page open shares one rendering of it."""
        now_ns, key = time.monotonic_ns(), request.path_qs
        self._shared = {
            path: (made_ns, page)
            for path, (made_ns, page) in self._shared.items()
            if now_ns - made_ns < _SHARED_FOR_NS or not page.done()
        }
        if key not in self._shared:
            # A plain list is live and quick, and must not wait behind someone's search.
            kind = "page" if kind == "search" and not request.query else kind
            work = partial(render, options_of(request))
            self._shared[key] = now_ns, asyncio.create_task(self._work(kind, work))
        return _html(await asyncio.shield(self._shared[key][1]))

    async def _overview(self, request: web.Request) -> web.Response:
        match self._prepared:
            case made_ns, text if time.monotonic_ns() - made_ns < _PREPARED_LASTS_NS:
                return _html(text)
        return await self._page("page", self._pages.overview, request)

    async def _plot(
        self, kind: str, draw: Callable[[Options], str | bytes], request: web.Request
    ) -> web.Response:
        """Answer with a plot, as a piece of a page or as an image."""

        def draw_if_wanted() -> str | bytes:
            # Someone who zooms quickly leaves a queue of plots that nobody waits for.
            if request.transport is None:
                raise Refusal("the client has gone", 408)
            return draw(options_of(request))

        plot = await self._work(kind, draw_if_wanted)
        if isinstance(plot, str):
            return _html(plot)
        return web.Response(body=plot, content_type="image/png")

    async def _metrics(self, _: web.Request) -> web.Response:
        counts = dict(self.seedlink_counts), dict(self._requests)
        recent = partial(self._snapshots.recent, SECOND_NS)
        text = await self._work("scrape", lambda: ndc_metrics(recent(), *counts))
        return web.Response(body=text.encode(), headers={"Content-Type": CONTENT_TYPE})

    async def _health(self, _: web.Request) -> web.Response:
        """Report on the NDC itself. A station's trouble is no reason to restart it."""
        snapshot = await self._work("scrape", self._snapshots.recent)
        if snapshot.disk.level is Level.FAULT:
            raise Refusal(snapshot.disk.text, 503)
        return web.Response(text="ok\n")


def _is_our_fault(record: logging.LogRecord) -> bool:
    """Tell our bugs from broken requests, which aiohttp would log with the client's bytes."""
    error = record.exc_info and record.exc_info[1]
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError | ConnectionError)


def _html(text: str) -> web.Response:
    response = web.Response(text=text, content_type="text/html")
    response.enable_compression()
    return response


def _as_refusal(error: Exception, request: web.Request) -> Refusal:
    match error:
        case Refusal():
            return error
        case web.HTTPNotFound():
            return Refusal(f"there is nothing at {quoted(request.path)}", 404)
        case web.HTTPMethodNotAllowed():
            return Refusal(f"this address takes only {error.headers['Allow']}", 405)
        case web.HTTPException():
            return Refusal(error.text or error.reason, error.status)
        case InputError() | OSError():
            # The log gets the whole message. It has this machine's paths in it.
            cause = reason(error) if isinstance(error, OSError) else str(error)
            _problems.report("read", f"cannot answer {quoted(request.path)}: {cause}")
            return Refusal("the NDC cannot reach its receiver or read its files; see its log", 503)
    logger.error("internal error in answering %s", quoted(request.path_qs), exc_info=error)
    return Refusal("internal error; the NDC's log has the details", 500)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


async def _static(request: web.Request) -> web.Response:
    with suppress(KeyError):
        form = _STATIC[name := request.match_info["name"]]
        text = (files("ndc.serving.web") / "static" / name).read_text("utf-8")
        return web.Response(text=text, content_type=form)
    raise web.HTTPNotFound
