"""What all answers of a web port have in common: headers, static files, threads and refusals."""

import asyncio
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.resources import files
from typing import TypeVar

from aiohttp import web

from ndc.errors import Refusal
from ndc.serving.codes import quoted
from station.errors import InputError, describe_error
from station.runtime.logs import logger
from station.runtime.problems import Problems

_Result = TypeVar("_Result")

problems = Problems("web")

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Server": "arraystation",
}
_STATIC_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_STATIC = {
    each.name: each
    for folder in ("static", "review/static")
    for each in (files("ndc.serving.web") / folder).iterdir()
}
_MAX_WAITING = 64


class WorkThreads:
    """A thread for each kind of work, so that a slow plot never keeps a live page waiting."""

    def __init__(self) -> None:
        self._threads: dict[str, ThreadPoolExecutor] = {}
        self._waiting: Counter[str] = Counter()

    async def run(self, kind: str, work: Callable[[], _Result]) -> _Result:
        """Do some work in the thread of its kind, or refuse if too much is waiting there."""
        if self._waiting[kind] >= _MAX_WAITING:
            raise Refusal("too many requests are waiting; try again shortly", 503)
        if kind not in self._threads:
            self._threads[kind] = ThreadPoolExecutor(1, kind)
        self._waiting[kind] += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads[kind], work)
        finally:
            self._waiting[kind] -= 1


def html(text: str) -> web.Response:
    """Return a page as an answer."""
    response = web.Response(text=text, content_type="text/html")
    response.enable_compression()
    return response


def as_refusal(error: Exception, request: web.Request) -> Refusal:
    """Return what a client is told of an error, and log what it is not told."""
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
            cause = describe_error(error)
            problems.report("read", f"cannot answer {quoted(request.path)}: {cause}")
            return Refusal("the NDC cannot reach its receiver or read its files; see its log", 503)
    logger.error("internal error in answering %s", quoted(request.path_qs), exc_info=error)
    return Refusal("internal error; the NDC's log has the details", 500)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    """Add the headers that keep a browser from running or framing what is not ours."""
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-cache")


async def static_file(request: web.Request) -> web.Response:
    """Answer with one of the pages' style sheets, scripts or icons."""
    with suppress(KeyError):
        name = request.match_info["name"]
        form = _STATIC_TYPES[name.rpartition(".")[2]]
        return web.Response(text=_STATIC[name].read_text("utf-8"), content_type=form)
    raise web.HTTPNotFound
