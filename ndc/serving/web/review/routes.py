"""The HTTP of the review: its two pages, and what their scripts ask for. All need a login."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from aiohttp import web

from ndc.catalogue.bulletin import BulletinKind
from ndc.catalogue.outlines import EVENT_ORDERS, EventOrder
from ndc.errors import Refusal
from ndc.review import requests as asked
from ndc.review.service import EventState, NoSuchEventError, ReviewService
from ndc.serving.codes import quoted
from ndc.serving.web.addresses import address, choice, read_time_ns
from ndc.serving.web.answers import WorkThreads, html
from ndc.serving.web.data import options_of
from ndc.serving.web.downloads import Download, bulletin_download
from ndc.serving.web.rendering import PageRenderer
from ndc.serving.web.review.event_state import PHASE_NAMES, event_state, map_values
from ndc.serving.web.review.login import Analyst, Logins, read_body
from ndc.serving.web.review.queue_view import next_in_queue, queue_view
from ndc.serving.web.review.studies import StudyPanels
from ndc.serving.web.review.wire import beam_power_message, direction_message, traces_message
from ndc.serving.web.search import EVENT_KEYS, ListOptions, event_filter
from ndc.sources import MAX_EVENTS
from seismology.review.direction import warm_up
from station.errors import InputError

_Result = TypeVar("_Result")
_Route = Callable[[web.Request, Analyst], Awaitable[web.Response]]


class ReviewRoutes:
    """The handlers of everything under `/review`, but for the login."""

    def __init__(
        self, service: ReviewService, pages: PageRenderer, logins: Logins, threads: WorkThreads
    ) -> None:
        self._service, self._pages, self._logins, self._threads = service, pages, logins, threads
        self._studies = StudyPanels(service, pages)
        self._warming: asyncio.Task[None] | None = None

    def add_to(self, router: web.UrlDispatcher, under: str) -> None:
        """Add the routes to a router, under a path."""
        routes: list[tuple[str, str, _Route]] = [
            ("GET", "queue", self._queue),
            ("GET", "bulletin.{form}", self._bulletin),
            ("POST", "new", self._new),
            ("GET", "event/{id}", self._page),
            ("GET", "event/{id}/state", self._state),
            ("POST", "event/{id}/state", self._act),
            ("GET", "event/{id}/map", self._map),
            ("GET", "event/{id}/faults", self._faults),
            ("GET", "event/{id}/next", self._next),
            ("GET", "event/{id}/studies/{study}", self._study),
            ("GET", "event/{id}/studies/{study}/plot.png", self._study_plot),
            ("GET", "event/{id}/mechanism.xml", self._mechanism),
            ("POST", "beam-power.{form}", self._beam_power),
            ("POST", "traces", self._traces),
            ("POST", "direction", self._direction),
        ]
        for method, path, route in routes:
            add = router.add_get if method == "GET" else router.add_post
            add(f"{under}/review/{path}", partial(self._for_analyst, route))

    async def _for_analyst(self, route: _Route, request: web.Request) -> web.Response:
        analyst = await self._logins.analyst(request)
        await asyncio.shield(self.prepare())
        try:
            response = await route(request, analyst)
        except NoSuchEventError as error:
            cause = f"there is no event {quoted(str(error))}; it may have been withdrawn"
            raise Refusal(cause, 404) from None
        response.headers["Cache-Control"] = "no-store"
        return response

    def prepare(self) -> asyncio.Task[None]:
        """Begin to load the tables and libraries that the first event would have to wait for."""
        if self._warming is None:
            self._warming = asyncio.create_task(self._threads.run("warm-up", self._warm_up))
        return self._warming

    def _warm_up(self) -> None:
        with suppress(InputError, OSError):  # Whoever needs what failed is told then.
            self._service.setup.times()
            for sensors, responses in (each.metadata() for each in self._service.setup.providers):
                list(map(responses.of, sensors[:1]))
        warm_up()

    async def _queue(self, request: web.Request, analyst: Analyst) -> web.Response:
        def render() -> str:
            values = queue_view(self._service, analyst.name, options_of(request))
            return self._pages.render("queue", analyst=analyst, **values)

        return html(await self._threads.run("queue", render))

    async def _next(self, request: web.Request, analyst: Analyst) -> web.Response:
        find = partial(next_in_queue, self._service, analyst.name, options_of(request))
        return web.json_response({"id": await self._threads.run("queue", find)})

    async def _bulletin(self, request: web.Request, _: Analyst) -> web.Response:
        options, setup = options_of(request), self._service.setup
        kind = BulletinKind(choice(options, "kind", *BulletinKind) or BulletinKind.REVIEWED)
        wanted = event_filter(
            ListOptions(options, EVENT_KEYS, EVENT_ORDERS), options.get("station")
        )

        def write() -> web.Response:
            with setup.bulletin() as bulletin:
                found = bulletin.events(wanted, EventOrder(is_falling=False), kind)
                if len(events := list(islice(found, MAX_EVENTS + 1))) > MAX_EVENTS:
                    raise Refusal(f"more than {MAX_EVENTS:,} events match; narrow the search", 413)
            return _file(bulletin_download(events, setup.name, kind, options["form"]))

        return await self._threads.run("slow", write)

    async def _new(self, request: web.Request, analyst: Analyst) -> web.Response:
        time_ns = read_time_ns((await read_body(request, asked.NewEvent)).time.strip())
        name = await self._threads.run("edit", partial(self._service.begin, time_ns, analyst.name))
        return web.json_response({"next": address(self._pages.root, "review", "event", name)})

    async def _page(self, request: web.Request, analyst: Analyst) -> web.Response:
        name = request.match_info["id"]
        await self._threads.run("edit", partial(self._service.state, name, analyst.name))
        return html(self._pages.render("review", analyst=analyst, phases=PHASE_NAMES))

    def _described(self, request: web.Request, analyst: Analyst) -> dict[str, Any]:
        name = request.match_info["id"]
        state = event_state(self._service, self._pages, name, analyst.name)
        self._service.note_looking(name, analyst.name)
        return {"state": state, "csrf_token": analyst.csrf_token}

    async def _state(self, request: web.Request, analyst: Analyst) -> web.Response:
        def describe() -> dict[str, Any]:
            if "opening" in request.query:
                self._service.waveforms.refresh()
            return self._described(request, analyst)

        return _json(await self._threads.run("edit", describe))

    async def _act(self, request: web.Request, analyst: Analyst) -> web.Response:
        body = await read_body(request, asked.EventRequest)

        def act() -> web.Response:
            try:
                told = {"message": self._service.act(request.match_info["id"], analyst.name, body)}
                status = 200
            except Refusal as refusal:
                told, status = {"error": str(refusal)}, refusal.status
            with suppress(NoSuchEventError):  # An event that was made from nothing can be undone.
                return _json(self._described(request, analyst) | told, status)
            return _json(told, status)

        return await self._threads.run("edit", act)

    async def _map(self, request: web.Request, analyst: Analyst) -> web.Response:
        def render() -> str:
            draft = self._service.state(request.match_info["id"], analyst.name).draft
            return self._pages.render("review_map", **map_values(draft))

        return html(await self._threads.run("map", render))

    async def _faults(self, request: web.Request, analyst: Analyst) -> web.Response:
        def check() -> dict[str, Any]:
            state = self._service.state(request.match_info["id"], analyst.name)
            time_ns, waveforms = state.draft.event.origin.time_ns, self._service.waveforms
            faults = {p.id: waveforms.faults_at(p.onset, time_ns) for p in state.draft.picks}
            return {"version": state.version, "faults": faults}

        return web.json_response(await self._threads.run("map", check))

    async def _on_study(
        self, request: web.Request, analyst: Analyst, work: Callable[[EventState], _Result]
    ) -> _Result:
        asked_for = request.match_info["id"], analyst.name, request.query.get("version", "")
        return await self._threads.run("studies", lambda: work(self._studies.current(*asked_for)))

    async def _study(self, request: web.Request, analyst: Analyst) -> web.Response:
        render = partial(self._studies.html, request.match_info["study"])
        return _json({"html": await self._on_study(request, analyst, render)})

    async def _study_plot(self, request: web.Request, analyst: Analyst) -> web.Response:
        draw = partial(self._studies.png, request.match_info["study"])
        picture = await self._on_study(request, analyst, draw)
        return web.Response(body=picture, content_type="image/png")

    async def _mechanism(self, request: web.Request, analyst: Analyst) -> web.Response:
        return _file(await self._on_study(request, analyst, self._studies.quakeml))

    async def _beam_power(self, request: web.Request, _: Analyst) -> web.Response:
        body, form = await read_body(request, asked.WindowRequest), request.match_info["form"]
        if form not in ("json", "png", "gif"):
            raise web.HTTPNotFound

        def answer() -> web.Response:
            found = self._service.waveforms.beam_power(body)
            if form == "json":
                return _json(beam_power_message(found))
            from seismology.plots import beam_power as plots  # Matplotlib is slow to load.

            draw = plots.beam_power_png if form == "png" else plots.beam_power_gif
            picture = draw(found, body.row.station, found.peaks[0].time_ns)
            return web.Response(body=picture, content_type=f"image/{form}")

        return await self._on_waveforms(answer, "studies")

    async def _traces(self, request: web.Request, _: Analyst) -> web.Response:
        body = await read_body(request, asked.TracesRequest)
        rows = self._service.waveforms.traces(body)
        message = await self._on_waveforms(lambda: traces_message(rows, body.columns))
        return web.Response(body=message, content_type="application/octet-stream")

    async def _direction(self, request: web.Request, _: Analyst) -> web.Response:
        body = await read_body(request, asked.DirectionRequest)
        found = await self._on_waveforms(partial(self._service.waveforms.direction, body))
        return _json(direction_message(found))

    async def _on_waveforms(
        self, work: Callable[[], _Result], thread: str = "waveforms"
    ) -> _Result:
        try:
            return await self._threads.run(thread, work)
        except InputError as error:
            raise Refusal(str(error), 422) from None


def _file(file: Download) -> web.Response:
    headers = {"Content-Disposition": file.disposition}
    return web.Response(body=b"".join(file.chunks), content_type=file.content_type, headers=headers)


def _json(value: object, status: int = 200) -> web.Response:
    return web.json_response(value, status=status, dumps=partial(json.dumps, allow_nan=False))


def refusal_answer(
    refusal: Refusal, request: web.Request, own_path: str, pages: PageRenderer, logins: Logins
) -> web.Response:
    """Word a refusal for a page's script or for a person, who is sent to log in if that helps."""
    if request.method == "POST" or "X-CSRF-Token" in request.headers:
        return web.json_response({"error": str(refusal)}, status=refusal.status)
    if refusal.status == 401:
        return logins.to_login(request, own_path)
    return web.Response(status=refusal.status, text=pages.error(refusal), content_type="text/html")
