"""The routes of the web port, and the limits on its connections."""

import asyncio
import logging
import ssl
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ndc.errors import Refusal
from ndc.health import Level
from ndc.monitoring.metrics import ndc_metrics
from ndc.monitoring.snapshot import Snapshots
from ndc.review.service import ReviewService
from ndc.review.setup import ndc_setup
from ndc.serving.codes import MAX_REQUEST_BYTES
from ndc.serving.web.addresses import Options
from ndc.serving.web.answers import (
    WorkThreads,
    add_headers,
    as_refusal,
    html,
    problems,
    static_file,
)
from ndc.serving.web.data import DataRoutes, error_text, options_of, own_path
from ndc.serving.web.detection_view import DetectionPlots
from ndc.serving.web.pages import Pages
from ndc.serving.web.review.login import LOGIN_PATH, Logins
from ndc.serving.web.review.routes import ReviewRoutes, refusal_answer
from ndc.serving.web.tls import renewing_context
from ndc.sources import Sources
from station.errors import InputError
from station.runtime.logs import logger
from station.runtime.metrics import CONTENT_TYPE
from station.times import SECOND_NS

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_OPEN_TO_ALL = "/healthz", "/static/", LOGIN_PATH, "/review/logout"
_SERVICES = ("fdsnws", "autodrm", "metrics", "healthz")
_SHARED_FOR_NS = SECOND_NS
_PREPARED_LASTS_NS = 5 * SECOND_NS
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
        self._threads = threads = WorkThreads()
        settings, renderer = sources.settings, self._pages.renderer
        port = self._services.web.port if self._services.web else 0
        self._logins = Logins(settings.review.accounts, renderer, port, threads)
        service = ReviewService(ndc_setup(sources))
        self._review = ReviewRoutes(service, renderer, self._logins, threads)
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
        application.on_response_prepare.append(add_headers)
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
            ("/threshold", "page", pages.threshold),
            ("/threshold/map", "page", pages.threshold_map),
            ("/report", "slow", pages.report),
            ("/data", "page", pages.data),
        ]:
            router.add_get(under + path, partial(self._page, kind, render))
        plots: list[tuple[str, str, Callable[[Options], str | bytes]]] = [
            ("/channels/{id}/waveform", "traces", pages.waveform_plot),
            ("/channels/{id}/spectrum", "traces", pages.spectrum_plot),
            ("/channels/{id}/health", "readings", pages.health_plot),
            ("/events/{id}/picks", "traces", pages.event_plot),
            ("/threshold/trace", "readings", pages.threshold_plot),
            ("/threshold/map.png", "slow", pages.threshold_picture),
            ("/detections/{name}/{time}/plot.png", "slow", self._detection_plots.png),
        ]
        for path, kind, draw in plots:
            router.add_get(under + path, partial(self._plot, kind, draw))
        router.add_get(f"{under}/", self._overview)
        router.add_get(under + "/static/{name}", static_file)
        router.add_get(f"{under}/metrics", self._metrics)
        router.add_get(f"{under}/healthz", self._health)
        for routes in (self._data, self._logins, self._review):
            routes.add_to(router, under)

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
            if self._logins.has_file:
                self._review.prepare()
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
            return renewing_context(certificate, key, partial(problems.report, "tls"))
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
            is_open = path.startswith(_OPEN_TO_ALL) or request.path == LOGIN_PATH
            if self._services.login_to_read and not is_open:
                await self._logins.require_reader(request)
            response = await handler(request)
        except Exception as error:
            refusal = as_refusal(error, request)
            if service == "pages":
                response = refusal_answer(
                    refusal, request, path, self._pages.renderer, self._logins
                )
            else:
                text = error_text(request, refusal, self._prefix)
                response = web.Response(status=refusal.status, text=text)
                if refusal.status == 401:
                    response.headers["WWW-Authenticate"] = 'Basic realm="NDC", charset="UTF-8"'
            if isinstance(error, web.HTTPMethodNotAllowed):
                response.headers["Allow"] = error.headers["Allow"]
            if refusal.status == 503:
                response.headers["Retry-After"] = "10"
        finally:
            self._answering.pop(line, None)
        self._requests[service, response.status] += 1
        return response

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
            self._shared[key] = now_ns, asyncio.create_task(self._threads.run(kind, work))
        return html(await asyncio.shield(self._shared[key][1]))

    async def _overview(self, request: web.Request) -> web.Response:
        match self._prepared:
            case made_ns, text if time.monotonic_ns() - made_ns < _PREPARED_LASTS_NS:
                return html(text)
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

        plot = await self._threads.run(kind, draw_if_wanted)
        if isinstance(plot, str):
            return html(plot)
        return web.Response(body=plot, content_type="image/png")

    async def _metrics(self, _: web.Request) -> web.Response:
        counts = dict(self.seedlink_counts), dict(self._requests)
        recent = partial(self._snapshots.recent, SECOND_NS)
        text = await self._threads.run("scrape", lambda: ndc_metrics(recent(), *counts))
        return web.Response(body=text.encode(), headers={"Content-Type": CONTENT_TYPE})

    async def _health(self, _: web.Request) -> web.Response:
        """Report on the NDC itself. A station's trouble is no reason to restart it."""
        snapshot = await self._threads.run("scrape", self._snapshots.recent)
        if snapshot.disk.level is Level.FAULT:
            raise Refusal(snapshot.disk.text, 503)
        return web.Response(text="ok\n")


def _is_our_fault(record: logging.LogRecord) -> bool:
    """Tell our bugs from broken requests, which aiohttp would log with the client's bytes."""
    error = record.exc_info and record.exc_info[1]
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError | ConnectionError)
